"""eSpeak NG, which speaks and gives pronunciations, from the optional espeakng-loader wheel, through ctypes."""

import ctypes
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import takewhile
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
Phonemes = Callable[[str], list[tuple[str, ...]]]  # from a text to the phones of each of its words
_UTF8 = 1
_IPA_WITH_BARS = 2 | ord("|") << 8
_NO_PHONE = re.compile(r"\([\w-]+\)|[\u02c8\u02cc\"^_#.-]")  # changes of language, stress, and eSpeak's own marks


class _Voice(ctypes.Structure):
    """The start of espeak_VOICE. `languages` is a byte of priority and a code, of the first among several."""

    _fields_ = (("name", ctypes.c_char_p), ("languages", ctypes.c_char_p), ("identifier", ctypes.c_char_p))


@contextmanager
def _started(need: str) -> Iterator[ctypes.CDLL]:
    """The library keeps its state globally, so use one at a time."""
    try:
        import espeakng_loader
    except ImportError:
        raise KaldinatError(
            f"{need} eSpeak NG, which is GPL, is not installed: "
            "install kaldinat with its espeak or demo extra, or run: pip install espeakng-loader"
        ) from None
    library = ctypes.CDLL(espeakng_loader.get_library_path())
    with tempfile.TemporaryDirectory() as folder:
        # The library cuts long paths short, as those of deep virtual environments are.
        Path(folder, "espeak-ng-data").symlink_to(espeakng_loader.get_data_path())
        if library.espeak_Initialize(_SYNCHRONOUS, 0, folder.encode(), _DO_NOT_EXIT) != RATE:
            raise KaldinatError("eSpeak NG did not start: install espeakng-loader again")
        yield library


def find_voice(language: str, otherwise: str) -> str:
    """The voice for a code or an English name, such as pt-br or Spanish, or "". `otherwise` opens an error."""
    wanted = language.lower().replace("_", "-")
    found = []
    with _started(f"{otherwise}. It may be a language's name, but") as library:
        library.espeak_ListVoices.restype = ctypes.POINTER(ctypes.POINTER(_Voice))
        for pointer in takewhile(bool, library.espeak_ListVoices(None)):
            name, code, file = (
                text.decode().lower() for text in (pointer[0].name, pointer[0].languages[1:], pointer[0].identifier)
            )
            voice = file.rpartition("/")[2]
            if wanted in (voice, code, name, *re.split(r" \(|[,)]", name)[:2]):
                found.append(voice)
    return min(found, key=lambda voice: (voice != wanted, len(voice)), default="")


@contextmanager
def phonemiser(voice: str) -> Iterator[Phonemes]:
    """Its phones are in the IPA, without stress."""

    def phonemes(text: str) -> list[tuple[str, ...]]:
        rest = ctypes.c_char_p(encoded := text.encode(errors="replace"))
        words: list[str] = []
        for _ in encoded:  # a clause at a time
            words += (library.espeak_TextToPhonemes(ctypes.byref(rest), _UTF8, _IPA_WITH_BARS) or b"").decode().split()
            if not rest.value:
                break
        return [tuple(filter(None, _NO_PHONE.sub("", word).split("|"))) for word in words]

    with _started("The source of pronunciations,") as library:
        library.espeak_TextToPhonemes.restype = ctypes.c_char_p
        if library.espeak_SetVoiceByName(voice.encode()):
            raise KaldinatError(f"eSpeak NG cannot speak as {voice}: install espeakng-loader again")
        yield phonemes


@contextmanager
def synthesiser() -> Iterator[Speak]:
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

    with _started("The speech synthesiser,") as library:
        library.espeak_SetSynthCallback(collect)
        library.espeak_ng_SetRandSeed(ctypes.c_long(1))
        yield speak
