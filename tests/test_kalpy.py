"""kalpy is only on conda-forge, so it runs in an interpreter of its own: KALPY_PYTHON, of the same version as this."""

import os
import subprocess
import sysconfig
from pathlib import Path

import pytest

import kaldinat

SCRIPT = """
import sys
import numpy as np
from _kalpy.matrix import FloatMatrix
from kalpy.gmm.utils import read_gmm_model

sys.path.append(sys.argv[2])  # for those of our dependencies that kalpy does not have
import kaldinat

plain = kaldinat.CompensatedModel(kaldinat.read_model(sys.argv[1]), options=kaldinat.CompensationOptions("none"))
feats, matrix = next(kaldinat.read_table("ark:tables/feats.ark", kaldinat.MATRIX))[1], FloatMatrix()
matrix.from_numpy(feats)
ours, (transitions, gmms) = plain.loglikes(matrix), read_gmm_model(sys.argv[1])
theirs = [gmms.LogLikelihood(pdf, matrix.Row(40)) for pdf in range(transitions.NumPdfs())]
np.testing.assert_allclose(ours[40], theirs, rtol=1e-4)
np.testing.assert_array_equal(kaldinat.add_deltas(matrix), kaldinat.add_deltas(feats))
"""


@pytest.mark.skipif("KALPY_PYTHON" not in os.environ, reason="needs kalpy: name its interpreter in KALPY_PYTHON")
def test_kalpy_loads_our_models_and_we_take_its_matrices(tiny, tmp_path):
    tables = (
        kaldinat.read_table("ark:tables/feats.ark", kaldinat.MATRIX),
        kaldinat.read_table("ark:gmm/ali.txt", kaldinat.INT_VECTOR),
    )
    kaldinat.write_model(
        tmp_path / "nat.mdl", kaldinat.train_nat(kaldinat.read_model("gmm/final.mdl"), *tables, num_iters=1)
    )
    environment = os.environ | {"PYTHONPATH": str(Path(kaldinat.__file__).parents[1])}
    arguments = tmp_path / "nat.mdl", sysconfig.get_path("purelib")
    subprocess.run([os.environ["KALPY_PYTHON"], "-c", SCRIPT, *arguments], check=True, env=environment)
