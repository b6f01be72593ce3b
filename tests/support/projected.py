"""The tiny system as a projected one: its deltas as a matrix, with each dimension scaled and shifted."""

import shutil
from dataclasses import replace

import numpy as np

import kaldinat
from kaldinat.features.options import DeltaOptions
from kaldinat.features.projection import Projection
from kaldinat.formats.wire import write_object
from tests.conftest import TINY

SCALE, SHIFT = np.linspace(0.1, 2, 39), np.linspace(-3, 3, 39)
PROJECTION = Projection.of_deltas(DeltaOptions(), 13).then(np.column_stack([np.diag(SCALE), SHIFT]))


def projected_model(scale=SCALE, shift=SHIFT):
    model = kaldinat.read_model(TINY / "gmm/final.mdl")
    gmms = replace(model.pdfs, means=model.pdfs.means * scale + shift, variances=model.pdfs.variances * scale**2)
    return replace(model, pdfs=gmms)


def projected_system(source, exp):
    exp = shutil.copytree(source, exp)
    kaldinat.write_model(exp / "final.mdl", projected_model())
    with write_object(exp / "final.mat") as writer:
        writer.matrix(PROJECTION.to_matrix())
    return exp
