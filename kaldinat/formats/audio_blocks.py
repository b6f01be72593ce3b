"""Audio files of any length, block by block: through libsndfile, or FFmpeg's libraries for M4A, video and the like."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.audio import FULL_SCALE, MAX_RATE, read_audio

_LIBSNDFILES = (".wav", ".flac", ".aif", ".aiff", ".sph", ".au", ".caf", ".w64", ".ogg", ".oga", ".opus", ".mp3")
AUDIO_SUFFIXES = (*_LIBSNDFILES, ".m4a", ".aac", ".wma", ".amr", ".webm", ".mp4", ".mov", ".mkv")  # best first
_SHORT = 1 << 23  # samples in all channels; such a file is read whole, which also shows if it is cut off
_BLOCK = 1 << 16
_CONTAINERS = "mov,matroska,aac,asf,amr,ogg,mp3,wav,flac,aiff,caf,nistsphere"  # no playlists, which name other files


def read_blocks(path: Path) -> tuple[int, Iterator[Floats]]:
    """The rate, and blocks (samples, channels) on the scale of 16-bit integers. Any fault is an UtteranceError."""
    blocks = _checked(path)
    rate, first = next(blocks, (0, np.zeros(0)))
    if not rate:
        raise UtteranceError(f"{path} holds no audio: remove it")
    return rate, chain([first], (block for _, block in blocks))


def _checked(path: Path) -> Iterator[tuple[int, Floats]]:
    try:
        for rate, block in _decoded(path):
            if not (0 < rate <= MAX_RATE and np.abs(block).max(initial=0) <= 32 * FULL_SCALE):
                raise KaldinatError(f"{path} has a rate or samples that no recording has: convert it again")
            if len(block):
                yield rate, block
    except (KaldinatError, OSError) as error:
        raise UtteranceError(str(error)) from None


def _decoded(path: Path) -> Iterator[tuple[int, Floats]]:
    import soundfile

    if not path.is_file():
        raise KaldinatError(f"{path} is not a file: give a recording")
    with open(path, "rb") as stream:
        try:
            file = soundfile.SoundFile(stream)
        except soundfile.LibsndfileError:
            yield from _by_ffmpeg(path)
            return
        with file:
            if file.frames * file.channels <= _SHORT:
                audio = read_audio(path)
                yield audio.rate, audio.samples
            elif file.frames > 1 << 40:  # a stream that does not state its length
                yield from _by_ffmpeg(path)
            else:
                try:
                    while len(block := file.read(_BLOCK, "float32", always_2d=True)):
                        yield file.samplerate, block * FULL_SCALE
                except soundfile.LibsndfileError as error:
                    raise KaldinatError(f"{path} is damaged ({error.error_string}): copy it again") from None


def _by_ffmpeg(path: Path) -> Iterator[tuple[int, Floats]]:
    import av

    try:
        with open(path, "rb") as stream, av.open(stream, "r", options={"format_whitelist": _CONTAINERS}) as container:
            to_floats = av.AudioResampler(format="fltp")
            for frame in container.decode(audio=0) if container.streams.audio else ():
                for each in to_floats.resample(frame):
                    yield each.sample_rate, each.to_ndarray().T.astype(np.float32) * FULL_SCALE
    except (av.FFmpegError, ValueError, OSError):
        raise KaldinatError(f"Cannot read {path} as audio: check that it is whole, or convert it to WAV") from None
