"""Audio files of any length, block by block: through libsndfile, or FFmpeg's libraries for M4A, video and the like."""

import os
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.audio import FULL_SCALE, HEAD_BYTES, MAX_RATE, check_loss, check_whole, read_audio
from kaldinat.log import logger

_LIBSNDFILES = (".wav", ".flac", ".aif", ".aiff", ".sph", ".au", ".caf", ".w64", ".ogg", ".oga", ".opus", ".mp3")
AUDIO_SUFFIXES = (*_LIBSNDFILES, ".m4a", ".aac", ".wma", ".amr", ".webm", ".mp4", ".mov", ".mkv")  # best first
_SHORT = 1 << 23  # samples in all channels; such a file is read whole
_BLOCK = 1 << 16
_GUESSED_LENGTH = ("aac", "amr", "mp3")  # bare streams, whose length FFmpeg estimates from the size of the file
_SLACK_SECONDS = 0.3
_MALFORMED = 3  # libsndfile's code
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
    try:
        file = soundfile.SoundFile(os.fsencode(path))
    except soundfile.LibsndfileError as error:
        yield from _by_ffmpeg(path)
        if error.code == _MALFORMED:
            logger.warning("%s does not agree with its header: check that it is not cut off", path)
        return
    with file:
        if file.frames * file.channels <= _SHORT:
            audio = read_audio(path)
            yield audio.rate, audio.samples
        elif file.frames > 1 << 40:  # a stream that does not state its length
            yield from _by_ffmpeg(path)
        else:
            length = 0
            try:
                while len(block := file.read(_BLOCK, "float32", always_2d=True)):
                    length += len(block)
                    yield file.samplerate, block * FULL_SCALE
            except soundfile.LibsndfileError as error:
                raise KaldinatError(f"{path} is cut off or damaged ({error.error_string}): copy it again") from None
            with open(path, "rb") as stream:
                head = stream.read(HEAD_BYTES)
            check_whole(head, length, file.channels, file.frames, f"{file.format} {file.extra_info}", path)


def _by_ffmpeg(path: Path) -> Iterator[tuple[int, Floats]]:
    import av

    try:
        with open(path, "rb") as stream, av.open(stream, "r", options={"format_whitelist": _CONTAINERS}) as container:
            to_floats = av.AudioResampler(format="fltp")
            sound = next(iter(container.streams.audio), None)
            reached = 0.0  # seconds, in any stream: a video may outlast its sound
            for packet in container.demux() if sound else ():
                if packet.pts is not None and packet.time_base:
                    reached = max(reached, float((packet.pts + (packet.duration or 0)) * packet.time_base))
                for frame in sound.decode(packet) if sound and packet.stream is sound else ():
                    for each in to_floats.resample(frame):
                        yield each.sample_rate, each.to_ndarray().T.astype(np.float32) * FULL_SCALE
            stated = (container.duration or 0) / av.time_base
            if container.format.name not in _GUESSED_LENGTH and 0 < reached < stated - _SLACK_SECONDS:
                check_loss(reached, stated, path)
    except (av.FFmpegError, ValueError, OSError):
        raise KaldinatError(f"Cannot read {path} as audio: check that it is whole, or convert it to WAV") from None
