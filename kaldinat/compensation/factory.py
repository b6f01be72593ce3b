"""Chooses the compensator for a model and the options."""

from pkgutil import resolve_name
from typing import cast

from kaldinat.compensation.compensator import Compensator
from kaldinat.compensation.methods import COMPENSATORS
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.compensation.options import CompensationOptions
from kaldinat.errors import KaldinatError
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.front_end import FrontEnd
from kaldinat.models.accumulator import Origin, fingerprint
from kaldinat.models.gmm import GmmSet
from kaldinat.models.sgmm import Sgmm


def _compensator_class(pdfs: GmmSet | Sgmm, method: str, projected: bool) -> type[Compensator]:
    kind = "projected " * projected + type(pdfs).__name__
    if (place := COMPENSATORS.get((method, kind))) is None:
        offered = ", ".join([*(other for other, each in COMPENSATORS if each == kind and other != "none"), "none"])
        raise KaldinatError(f"--compensation={method} is not for this kind of model ({kind}): give {offered}")
    return cast(type[Compensator], resolve_name(f"kaldinat.compensation.{place}"))


def make_mismatch(options: CompensationOptions, front_end: FrontEnd) -> Mismatch | None:
    """None for --compensation=none, the only case in which the front end's cepstra may be unknown."""
    if options.compensation == "none":
        return None
    assert front_end.basis is not None
    return Mismatch(front_end.basis, options.alpha, front_end.num_streams, front_end.projection_of_cepstra)


def make_compensator(pdfs: GmmSet | Sgmm, options: CompensationOptions, front_end: FrontEnd) -> Compensator:
    mismatch = make_mismatch(options, front_end)
    projected = bool(mismatch and mismatch.projection)
    return _compensator_class(pdfs, options.compensation, projected).build(pdfs, mismatch, options)


def origin_of(pdfs: GmmSet | Sgmm, options: CompensationOptions, basis: CepstralBasis | None) -> Origin:
    """What the statistics of that compensator are marked with."""
    if basis is None or options.compensation == "none":
        return Origin(fingerprint(pdfs))
    front_end = f"ceps={len(basis.order)},bins={basis.num_bins},{fingerprint(basis.order, basis.scales.round(4))[:8]}"
    return Origin(fingerprint(pdfs), front_end, _compensator_class(pdfs, options.compensation, False).describe(options))
