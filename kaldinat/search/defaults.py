"""The released defaults of the search, for each way into the recognition pipeline.

They differ because programs follow Kaldi's programs and steps follow Kaldi's steps, while recordings have no scoring
script to choose a language-model weight, so they decode at a usual one of 13.
"""

from typing import NamedTuple

NO_LIMIT = 2**31 - 1


class Defaults(NamedTuple):
    acoustic_scale: float
    beam: float
    max_active: int = NO_LIMIT
    lattice_beam: float = 0.0
    retry_beam: float = 0.0  # of alignment; 0 is no second try


DECODE_PROGRAM = Defaults(acoustic_scale=0.1, beam=16.0, lattice_beam=10.0)
DECODE_STEP = Defaults(acoustic_scale=0.1, beam=13.0, max_active=7000, lattice_beam=6.0)
DECODE_RECORDINGS = Defaults(acoustic_scale=0.077, beam=13.0, max_active=7000, lattice_beam=6.0)
DECODE_ARRAYS = Defaults(acoustic_scale=0.1, beam=13.0)
DECODE_FOR_SPEAKER = Defaults(acoustic_scale=0.1, beam=10.0, max_active=2000)  # it narrows the beams of the others
ALIGN_PROGRAM = Defaults(acoustic_scale=1.0, beam=200.0)
ALIGN_STEP = Defaults(acoustic_scale=0.1, beam=10.0, retry_beam=40.0)  # also of arrays
ALIGN_RECORDINGS = Defaults(acoustic_scale=0.1, beam=20.0, retry_beam=160.0)
