"""Chooses the compensator for a model and the options."""

from typing import Any

from kaldinat.compensation.base import Compensator
from kaldinat.compensation.gmm import GmmCompensator
from kaldinat.compensation.jud import JudCompensator, regression_classes
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.vts import VtsCompensator
from kaldinat.errors import KaldinatError
from kaldinat.features.basis import CepstralBasis
from kaldinat.models.gmm import GmmSet


def make_mismatch(dim: int, options: CompensationOptions, basis: CepstralBasis | None) -> Mismatch | None:
    """None for --compensation=none, the only case that needs no basis."""
    if options.compensation == "none":
        return None
    if basis is None:
        raise ValueError("compensation needs a cepstral basis")
    mismatch = Mismatch(basis, options.alpha)
    if dim % mismatch.num_ceps:
        raise KaldinatError(
            f"The model's dimension, {dim}, is not a multiple of the front end's {mismatch.num_ceps} cepstra. "
            "Only MFCCs with deltas can be compensated, not LDA, fMLLR or pitch: use a model from train_deltas.sh, "
            "or name the right front end with --mfcc-config"
        )
    return mismatch


def make_compensator(pdfs: Any, options: CompensationOptions, basis: CepstralBasis | None) -> Compensator:
    """For a GmmSet or an Sgmm. An SGMM is always compensated by JUD, with its UBM's components as classes."""
    mismatch = make_mismatch(pdfs.dim, options, basis)
    if not isinstance(pdfs, GmmSet):
        from kaldinat.compensation.sgmm import SgmmCompensator

        return SgmmCompensator(pdfs, mismatch)
    if mismatch is None:
        return GmmCompensator(pdfs)
    if options.compensation == "jud":
        return JudCompensator(pdfs, mismatch, regression_classes(pdfs, mismatch, options.num_classes))
    return VtsCompensator(pdfs, mismatch)
