"""Reads and writes the accumulator files of any kind of model."""

import os
from collections.abc import Callable

from kaldinat.errors import KaldinatError
from kaldinat.formats.models.gmm_stats import read_gmm_accumulator, write_gmm_accumulator
from kaldinat.formats.models.sgmm_stats import read_sgmm_accumulator, write_sgmm_accumulator
from kaldinat.formats.streams import Name
from kaldinat.models.accumulator import Accumulator
from kaldinat.models.gmm import GmmSet
from kaldinat.models.sgmm import Sgmm
from kaldinat.models.sgmm_stats import SgmmStats

_READERS: dict[type, Callable[[Name], Accumulator]] = {GmmSet: read_gmm_accumulator, Sgmm: read_sgmm_accumulator}


def read_accumulator(name: Name, pdfs: GmmSet | Sgmm) -> Accumulator:
    """Of the kind that goes with `pdfs`."""
    return _READERS[type(pdfs)](name)


def write_accumulator(name: Name, accumulator: Accumulator, binary: bool = True) -> None:
    """Refuses to overwrite a model, which swapped arguments would do."""
    if os.path.isfile(name):
        with open(name, "rb") as old:
            if b"<TransitionModel>" in old.read(20):
                raise KaldinatError(
                    f"{name} is a model, which statistics would overwrite: check the order of the arguments"
                )
    write = write_sgmm_accumulator if type(accumulator.stats) is SgmmStats else write_gmm_accumulator
    write(name, accumulator, binary)
