"""What a Kaldi .mdl file holds."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from kaldinat.errors import KaldinatError
from kaldinat.models.transitions import TransitionModel

Pdfs = TypeVar("Pdfs")


@dataclass(frozen=True, eq=False)
class AcousticModel(Generic[Pdfs]):
    transitions: TransitionModel
    pdfs: Pdfs  # a GmmSet or an Sgmm


def require_kind(pdfs: object, kind: type[Pdfs], refusal: str) -> Pdfs:
    """For work that exists for one kind of model alone. This is the only place that asks for the kind."""
    if not isinstance(pdfs, kind):
        raise KaldinatError(refusal)
    return pdfs
