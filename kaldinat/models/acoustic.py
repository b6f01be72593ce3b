"""What a Kaldi .mdl file holds."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from kaldinat.models.transitions import TransitionModel

Pdfs = TypeVar("Pdfs")


@dataclass(frozen=True, eq=False)
class AcousticModel(Generic[Pdfs]):
    transitions: TransitionModel
    pdfs: Pdfs  # a GmmSet or an Sgmm
