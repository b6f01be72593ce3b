"""The compensator of a GMM for each method. On projected features, VTS and JUD are both extended VTS."""

from kaldinat.arrays import Ints
from kaldinat.compensation.compensator import Compensator
from kaldinat.compensation.gmm.extended import ExtendedVtsCompensator
from kaldinat.compensation.gmm.jud import JudCompensator, regression_classes
from kaldinat.compensation.gmm.plain import GmmCompensator
from kaldinat.compensation.gmm.published import PublishedCompensator, StaticVtsCompensator
from kaldinat.compensation.gmm.vts import VtsCompensator
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.compensation.options import CompensationOptions
from kaldinat.features.front_end import FrontEnd
from kaldinat.models.gmm import GmmSet

_EXTENDED_CLASSES = 32  # twice as many gave no fewer errors


def uncompensated(gmms: GmmSet, front_end: FrontEnd, options: CompensationOptions) -> Compensator:
    return GmmCompensator(gmms)


def vts(gmms: GmmSet, front_end: FrontEnd, options: CompensationOptions) -> Compensator:
    mismatch = Mismatch.of(front_end, options.alpha)
    if mismatch.projection:
        return ExtendedVtsCompensator(gmms, mismatch, _EXTENDED_CLASSES)
    kind = StaticVtsCompensator if options.as_published == "ivn" else VtsCompensator
    return _with_updates(kind(gmms, mismatch), options)


def jud(gmms: GmmSet, front_end: FrontEnd, options: CompensationOptions) -> Compensator:
    if front_end.projection:
        return vts(gmms, front_end, options)
    classes = regression_classes(gmms, Mismatch.of(front_end, options.alpha), options.num_classes)
    return with_classes(gmms, front_end, options, classes)


def with_classes(gmms: GmmSet, front_end: FrontEnd, options: CompensationOptions, classes: Ints) -> Compensator:
    """The Gaussians of a class share one linearisation. `classes` (gaussians,) are numbered from 0."""
    mismatch = Mismatch.of(front_end, options.alpha)
    if mismatch.projection:
        return ExtendedVtsCompensator(gmms, mismatch, classes)
    return _with_updates(JudCompensator(gmms, mismatch, classes), options)


def _with_updates(compensator: VtsCompensator, options: CompensationOptions) -> Compensator:
    """Ours, or those of a paper."""
    return PublishedCompensator(compensator, options) if options.is_published else compensator
