"""The batched NumPy statement of VTS that the tests check the kernels against, as a baseline."""

import runpy
from pathlib import Path

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.distortion import Distortion
from kaldinat.directories.system import System
from tools.bench.timing import cpu_seconds

# By its path, as an installed package named `tests` would hide ours.
_STATEMENT = runpy.run_path(str(Path(__file__).parents[2] / "tests" / "support" / "numpy_vts.py"))
_compensate, _training_pass = _STATEMENT["compensate"], _STATEMENT["training_pass"]


def compensate(system: System, distortion: Distortion) -> None:
    gmms = system.model.pdfs
    _compensate(gmms.means, gmms.variances, distortion, system.basis, system.options.alpha)


def training_seconds(system: System, utterances: list[tuple[Floats, Ints]]) -> float:
    """For features and their aligned pdfs."""
    gmms, alpha = system.model.pdfs, system.options.alpha
    cases = [(system.recogniser.estimator.start(feats), feats, pdfs) for feats, pdfs in utterances]
    return cpu_seconds(lambda: [_training_pass(gmms, *case, system.basis, alpha) for case in cases])
