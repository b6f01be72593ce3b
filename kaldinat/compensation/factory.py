"""Chooses the compensator for a model and the options."""

from pkgutil import resolve_name
from typing import cast

from kaldinat.compensation.compensator import Compensator
from kaldinat.compensation.methods import COMPENSATORS
from kaldinat.compensation.options import CompensationOptions
from kaldinat.errors import KaldinatError
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.front_end import FrontEnd
from kaldinat.models.accumulator import Origin, fingerprint
from kaldinat.models.gmm import GmmSet
from kaldinat.models.sgmm import Sgmm


def make_compensator(pdfs: GmmSet | Sgmm, options: CompensationOptions, front_end: FrontEnd) -> Compensator:
    kind = type(pdfs).__name__
    place = COMPENSATORS.get((options.compensation, kind))
    if place is None:
        offered = ", ".join(method for method, each in COMPENSATORS if each == kind)
        raise KaldinatError(f"--compensation={options.compensation} is not for this kind of model: give {offered}")
    if options.is_published and front_end.projection:
        raise KaldinatError(
            "The papers compensate cepstra with C0 and deltas, and no LDA, fMLLR, pitch or log energy: "
            "give --as-published=none"
        )
    return cast(Compensator, resolve_name(f"kaldinat.compensation.{place}")(pdfs, front_end, options))


def origin_of(pdfs: GmmSet | Sgmm, options: CompensationOptions, basis: CepstralBasis | None) -> Origin:
    """What an accumulator file records of the model and of the options that its statistics depend on."""
    if basis is None:
        return Origin(fingerprint(pdfs))
    front_end = f"ceps={len(basis.order)},bins={basis.num_bins},{fingerprint(basis.order, basis.scales.round(4))[:8]}"
    method = f"{'jud' if isinstance(pdfs, Sgmm) else options.compensation},alpha={options.alpha:g}"
    if options.compensation == "jud" and isinstance(pdfs, GmmSet):
        method += f",classes={options.num_classes}"
    if options.is_published:
        method += f",published={options.as_published}"
    return Origin(fingerprint(pdfs), front_end, method)
