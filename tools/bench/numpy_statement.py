"""The batched NumPy statement of VTS that the tests check the kernels against, as a baseline."""

import runpy
from pathlib import Path

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.distortion import Distortion
from kaldinat.directories.model import ModelDir
from kaldinat.features.parts import Features
from tools.bench.timing import cpu_seconds

# By its path, as an installed package named `tests` would hide ours.
_STATEMENT = runpy.run_path(str(Path(__file__).parents[2] / "tests" / "support" / "numpy_vts.py"))
_compensate, _training_pass = _STATEMENT["compensate"], _STATEMENT["training_pass"]


def start(system: ModelDir, feats: Floats) -> Distortion:
    """The first distortion of features with deltas."""
    return system.recogniser.start(Features(feats, feats, system.recogniser.compensator.mismatch.num_ceps))


def compensate(system: ModelDir, distortion: Distortion) -> None:
    gmms = system.model.pdfs
    _compensate(gmms.means, gmms.variances, distortion, system.front_end.basis, system.options.alpha)


def training_seconds(system: ModelDir, utterances: list[tuple[Floats, Ints]]) -> float:
    """For features and their aligned pdfs."""
    gmms, alpha = system.model.pdfs, system.options.alpha
    cases = [(start(system, feats), feats, pdfs) for feats, pdfs in utterances]
    return cpu_seconds(lambda: [_training_pass(gmms, *case, system.front_end.basis, alpha) for case in cases])
