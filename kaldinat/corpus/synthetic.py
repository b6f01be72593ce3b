"""A synthetic corpus: strings of digits spoken by eSpeak NG, with made-up noises and microphones."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.corpus import espeak
from kaldinat.corpus.mixing import apply_filter, design_filter, resample

RATE = 16000
PRONUNCIATIONS = {
    "OH": "OW",
    "ZERO": "Z IY R OW",
    "ONE": "W AH N",
    "TWO": "T UW",
    "THREE": "TH R IY",
    "FOUR": "F AO R",
    "FIVE": "F AY V",
    "SIX": "S IH K S",
    "SEVEN": "S EH V AH N",
    "EIGHT": "EY T",
    "NINE": "N AY N",
}
TRAIN_VOICES = ("m1", "f1", "m2", "f2", "m4", "f4", "m5", "Annie", "m7", "linda", "david", "steph", "john", "belinda")
TEST_VOICES = ("m3", "f3", "m6", "f5", "paul", "Andrea")
MICROPHONE_HZ = (100, 300, 700, 1500, 3000, 5000, 7500)
_NOISE_SECONDS = 20
_NOISE_LEVEL = 2000
_FLOOR_LEVEL = 8  # a recording is never digital silence


class Utterance(NamedTuple):
    key: str
    speaker: str
    words: list[str]
    samples: Floats


def word_loop_arpa() -> str:
    """A language model in which all the words are equally likely."""
    log_prob = -math.log10(len(PRONUNCIATIONS) + 1)
    unigrams = ["-99 <s>", *(f"{log_prob:.4f} {word}" for word in ["</s>", *PRONUNCIATIONS])]
    return "\n".join(["\\data\\", f"ngram 1={len(unigrams)}", "", "\\1-grams:", *unigrams, "", "\\end\\", ""])


def utterances(speak: espeak.Speak, voices: Sequence[str], count: int, rng: np.random.Generator) -> Iterator[Utterance]:
    """`count` for each voice, at varied speed, pitch and level, with silence at both ends."""
    for voice in voices:
        for number in range(count):
            words = rng.choice(list(PRONUNCIATIONS), rng.integers(2, 7)).tolist()
            speed, pitch = rng.integers((130, 35), (190, 65)).tolist()
            speech = resample(speak(" ".join(words).lower(), f"en-us+{voice}", speed, pitch), espeak.RATE, RATE)
            samples = np.pad(speech * rng.uniform(0.3, 0.8), rng.integers(RATE // 5, RATE // 2, 2))
            yield Utterance(f"{voice}-{number:03}", voice, words, samples + rng.normal(0, _FLOOR_LEVEL, len(samples)))


def noises(speak: espeak.Speak, rng: np.random.Generator) -> dict[str, Floats]:
    """Each call gives other samples of the same four kinds. The babble is of training voices."""
    time = np.arange(_NOISE_SECONDS * RATE) / RATE

    def coloured(frequencies: Sequence[float], gains_db: Sequence[float]) -> Floats:
        return apply_filter(rng.normal(size=len(time)), design_filter(frequencies, gains_db, RATE))

    talkers = [np.concatenate([each.samples for each in utterances(speak, [voice], 5, rng)]) for voice in TRAIN_VOICES]
    hum = sum(np.sin(2 * np.pi * (110 * harmonic * time + rng.random())) / harmonic for harmonic in range(1, 25))
    kinds = {
        "babble": np.sum([np.roll(np.resize(talk, len(time)), rng.integers(len(time))) for talk in talkers], axis=0),
        "engine": hum + 3 * coloured([200, 1000, 6000], [0, -10, -30]),
        "hiss": coloured([300, 3000], [-6, 0]),
        "surf": coloured([100, 600, 2500, 7000], [0, 0, -12, -24]) * (1 + 0.4 * np.sin(2 * np.pi * 0.3 * time)),
    }
    return {name: samples * (_NOISE_LEVEL / samples.std()) for name, samples in kinds.items()}


def microphones(count: int, rng: np.random.Generator) -> Floats:
    """(count, len(MICROPHONE_HZ)) gains in dB, which wander over frequency."""
    gains = rng.normal(0, 4, (count, len(MICROPHONE_HZ))).cumsum(axis=1)
    return gains - gains.max(axis=1, keepdims=True)
