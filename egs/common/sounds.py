"""Noises and room responses, which are kept at 16 kHz."""

import io
from pathlib import Path

import numpy as np
import soundfile

from kaldinat.arrays import Floats
from kaldinat.corpus.mixing import resample, to_int16
from kaldinat.errors import KaldinatError
from kaldinat.formats.streams import open_output

RATE = 16000


def read_sound(path: Path) -> Floats:
    """The first channel."""
    try:
        channels, rate = soundfile.read(path, always_2d=True)
    except soundfile.LibsndfileError as error:
        raise KaldinatError(f"Cannot read {path} ({error.error_string}): get a complete copy of its source") from None
    if not channels[:, 0].any():
        raise KaldinatError(f"{path} is empty or silent: get a complete copy of its source")
    return resample(channels[:, 0], rate, RATE)[: round(len(channels) * RATE / rate)]


def write_sound(path: Path, samples: Floats, peak: float) -> None:
    """`peak` is a fraction of full scale."""
    path.parent.mkdir(parents=True, exist_ok=True)
    flac = io.BytesIO()
    soundfile.write(flac, to_int16(samples * (peak * 32768 / np.abs(samples).max())), RATE, format="FLAC")
    with open_output(path) as stream:
        stream.write(flac.getbuffer())
