"""The eSpeak NG synthesiser, from the optional espeakng-loader wheel, through ctypes."""

import ctypes
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError

RATE = 22050
_SYNCHRONOUS = 2
_DO_NOT_EXIT = 0x8000
_SPEED, _PITCH = 1, 3
_Callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.c_void_p)

Speak = Callable[[str, str, int, int], Floats]  # text, voice, words a minute, pitch from 0 to 100


@contextmanager
def synthesiser() -> Iterator[Speak]:
    """The library keeps its state globally, so use one at a time."""
    try:
        import espeakng_loader
    except ImportError:
        raise KaldinatError(
            "The speech synthesiser (eSpeak NG, which is GPL) is not installed: "
            "install kaldinat with its demo extra, or run: pip install espeakng-loader"
        ) from None
    library = ctypes.CDLL(espeakng_loader.get_library_path())
    chunks: list[bytes] = []

    @_Callback
    def collect(samples: ctypes.c_void_p, count: int, _events: object) -> int:
        if count > 0:
            chunks.append(ctypes.string_at(samples, 2 * count))
        return 0

    def speak(text: str, voice: str, speed: int, pitch: int) -> Floats:
        chunks.clear()
        encoded = text.encode()
        if (
            library.espeak_SetVoiceByName(voice.encode())
            or library.espeak_SetParameter(_SPEED, speed, 0)
            or library.espeak_SetParameter(_PITCH, pitch, 0)
            or library.espeak_Synth(encoded, ctypes.c_size_t(len(encoded) + 1), 0, 0, 0, 0, None, None)
        ):
            raise KaldinatError(f"eSpeak NG cannot speak as {voice}: install espeakng-loader again")
        return np.frombuffer(b"".join(chunks), np.int16).astype(np.float64)

    with tempfile.TemporaryDirectory() as folder:
        # The library cuts long paths short, as those of deep virtual environments are.
        Path(folder, "espeak-ng-data").symlink_to(espeakng_loader.get_data_path())
        if library.espeak_Initialize(_SYNCHRONOUS, 0, folder.encode(), _DO_NOT_EXIT) != RATE:
            raise KaldinatError("eSpeak NG did not start: install espeakng-loader again")
        library.espeak_SetSynthCallback(collect)
        library.espeak_ng_SetRandSeed(ctypes.c_long(1))
        yield speak
