"""Audio from files and pipes, in any format that libsndfile knows."""

import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldinat.aliases import old_names
from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.streams import Name, describe, is_pipe, open_input, open_output
from kaldinat.formats.wire import MAX_ARRAY_BYTES
from kaldinat.log import logger

FULL_SCALE = 32768
MAX_RATE = 768_000
_CHUNK_HEADER = re.compile(rb"[A-Za-z_][ -~]{3}(.{4})", re.DOTALL)
_BLOCK = 1 << 14
HEAD_BYTES = 1 << 22  # hold any header, even after an MP3's cover picture
_LEAST_FRACTION = 0.95  # of the stated audio; a file with less is cut off
# How libsndfile logs the size of a chunk that the file is too short for.
_SHORT_CHUNK = re.compile(r"(?:FORM|Data Size|data|riff|Riff size) *: (\d+) \(should be (\d+)\)")


@dataclass(frozen=True, eq=False)
class Audio:
    samples: Floats  # (samples, channels) float32, on the scale of 16-bit integers
    rate: int


def check_loss(present: float, stated: float, name: Name) -> None:
    """Recorders often overstate a length a little."""
    if present < _LEAST_FRACTION * stated:
        raise KaldinatError(f"{describe(name)} is cut off: it holds less audio than its header states; copy it again")
    logger.warning("%s holds a little less audio than its header states", describe(name))


def _too_long(name: Name) -> KaldinatError:
    return KaldinatError(f"{describe(name)} is above the limit of {MAX_ARRAY_BYTES >> 30} GiB: cut it into parts")


def _wav_data_start(data: bytearray) -> int | None:
    position = 12
    while position + 8 <= len(data):
        if data[position : position + 4] == b"data":
            return position + 8
        size = int.from_bytes(data[position + 4 : position + 8], "little")
        position += 8 + size + size % 2
    return None


def _correct_wav_length(data: bytearray, name: Name) -> None:
    """A pipe's header is written before its length is known, so there the data that arrives is what counts."""
    start = _wav_data_start(data)
    if start is None:
        return
    stated = int.from_bytes(data[start - 4 : start], "little")
    present = len(data) - start
    chunk = _CHUNK_HEADER.match(data, start + stated + stated % 2)
    chunk_follows = chunk and chunk.end() + int.from_bytes(chunk[1], "little") <= len(data)
    if not chunk_follows and (is_pipe(name) or name == "-" or not stated or _is_placeholder(stated)):
        data[4:8] = (len(data) - 8).to_bytes(4, "little")
        data[start - 4 : start] = present.to_bytes(4, "little")
    elif stated > present:
        check_loss(present, stated, name)


def _decode(data: bytearray, name: Name) -> tuple[Audio, int, str]:
    """The audio, with full scale at 1; the number of samples that the header states; and libsndfile's log."""
    import soundfile

    class ForwardFile(soundfile.SoundFile):
        def seekable(self) -> bool:
            return False  # seeking fails in a FLAC stream of unknown length

    try:
        with ForwardFile(io.BytesIO(data)) as file:
            blocks = [np.zeros((0, file.channels), np.float32)]
            size = 0
            while len(block := file.read(_BLOCK // file.channels, "float32", always_2d=True)):
                blocks.append(block)
                if (size := size + block.nbytes) > MAX_ARRAY_BYTES:
                    raise _too_long(name)
            return Audio(np.concatenate(blocks), file.samplerate), file.frames, f"{file.format} {file.extra_info}"
    except soundfile.LibsndfileError as error:
        raise KaldinatError(
            f"Cannot read {describe(name)} as audio ({error.error_string.rstrip('.')}): check that it is whole, "
            "or convert it with a pipe such as `sox FILE -t wav - |`"
        ) from None


def check_whole(head: bytes, length: int, channels: int, stated: int, log: str, name: Name) -> None:
    """Of a file that starts with `head` and gave `length` samples. `log` is libsndfile's, after the format's name."""
    if count := log.startswith("NIST") and re.search(rb"sample_count -i (\d{1,18})", head[:1024]):
        stated = int(count[1]) // channels  # some corpora count the samples of all channels
    # An MP3 states its length only in a Xing or Info frame; otherwise libsndfile guesses it.
    is_stated = log.startswith(("FLAC", "NIST")) or (log.startswith("MP3") and re.search(rb"(Xing|Info)\0\0\0", head))
    if is_stated and length < stated < 1 << 40:
        check_loss(length, stated, name)
    elif (chunk := _SHORT_CHUNK.search(log)) and int(chunk[2]) < int(chunk[1]) and not _is_placeholder(int(chunk[1])):
        check_loss(int(chunk[2]), int(chunk[1]), name)
    elif "lacks an end-of-stream bit" in log:
        logger.warning("%s does not end as an Ogg stream should: check that it is not cut off", describe(name))


def _is_placeholder(size: int) -> bool:
    """Programs that cannot seek state a size near 2 or 4 GiB."""
    return any(abs(size - limit) <= 1 << 24 for limit in (1 << 31, 1 << 32))


def _read_bytes(name: Name) -> bytearray:
    """An entry of an archive (wav.ark:offset) ends where its header says."""
    with open_input(name) as stream:
        data = bytearray(stream.read(8))
        size = MAX_ARRAY_BYTES + 1
        if data.startswith(b"RIFF") and isinstance(name, str) and re.search(r":\d+\s*$", name):
            size = min(size, 8 + int.from_bytes(data[4:], "little"))
        while len(data) < size and (block := stream.read(min(_BLOCK, size - len(data)))):
            data += block
    if len(data) > MAX_ARRAY_BYTES:
        raise _too_long(name)
    return data


def write_audio(path: Path, samples: np.ndarray, rate: int) -> None:
    """In the format of its suffix. libsndfile's own writing gives no cause when the disk is full."""
    import soundfile

    soundfile.write(encoded := io.BytesIO(), samples, rate, format=path.suffix[1:])
    with open_output(path) as stream:
        stream.write(encoded.getvalue())


def read_audio(name: Name) -> Audio:
    data = _read_bytes(name)
    if data.startswith(b"NIST_1A") and b"shorten" in data[:1024]:
        raise KaldinatError(f"{describe(name)} is SPHERE packed with shorten: read it with `sph2pipe -f wav FILE |`")
    if data.startswith(b"RIFF"):
        _correct_wav_length(data, name)
    audio, stated, log = _decode(data, name)
    if not is_pipe(name):
        length, channels = audio.samples.shape
        check_whole(bytes(data[:HEAD_BYTES]), length, channels, stated, log, name)
    if not 0 < audio.rate <= MAX_RATE:
        raise KaldinatError(f"{describe(name)} claims a rate of {audio.rate} Hz: correct its header")
    peak = np.abs(audio.samples).max(initial=0)
    if not np.isfinite(peak):
        raise UtteranceError(f"{describe(name)} has samples that are not finite; repair it")
    if peak > 32:
        raise KaldinatError(
            f"{describe(name)} has floating-point samples up to {peak:g}: scale them to between -1 and 1"
        )
    return Audio(np.multiply(audio.samples, FULL_SCALE, out=audio.samples), audio.rate)


__getattr__ = old_names(__name__)
