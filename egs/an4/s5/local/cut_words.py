"""Cut aligned recordings into single words, and plan their mixes through many microphones.

Usage: python3 -m local.cut_words <train-ctm> <test-ctm> <data> <out>

The CTMs are of <data>/train_clean and <data>/test_A. Writes <out>/plan.tsv, and for the mixer <out>/trimmed, with the
words alone, and <out>/padded, with each in a second of its recording's own pause, as a voice command is.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from common.mix import MICROPHONES
from common.script import require, run, write_lines
from kaldinat.corpus.sources import FilterTable
from kaldinat.formats.text import read_keyed

Samples = NDArray[np.int16]

_RATE = 16000
_PAUSE = _RATE // 10
_TRAINING_NOISES = ("babble", "cafe", "city", "train", "rain", "wind")
_CHANGING_NOISES = ("boat", "waves", "fire")


def quietest_stretch(samples: Samples) -> Samples:
    stretches = samples[: len(samples) // _PAUSE * _PAUSE].reshape(-1, _PAUSE)
    return np.asarray(stretches[stretches.std(axis=1).argmin()])


def padded(word: Samples, pause: Samples, rng: np.random.Generator) -> Samples:
    """The pause is repeated forwards and backwards, so that it has no clicks."""
    clip = np.resize(np.concatenate([pause, pause[::-1]]), max(_RATE, len(word)))
    start = rng.integers(len(clip) - len(word) + 1)
    clip[start : start + len(word)] = word
    return clip


def words(ctm: Path, data: Path) -> Iterator[tuple[str, str, Samples, Samples]]:
    """Each word's id, text and samples, and a pause of its recording."""
    recordings = read_keyed(require(data / "wav.scp", "run stages 0 to 2 of run.sh first"))
    for number, line in enumerate(ctm.read_text().splitlines()):
        key, _, start, length, text = line.split()
        samples = soundfile.read(recordings[key], dtype="int16")[0]
        first, last = round(float(start) * _RATE), round((float(start) + float(length)) * _RATE)
        yield f"{key}-{number:04}", text, samples[first:last], quietest_stretch(samples)


def conditions(part: str, rng: np.random.Generator) -> dict[str, str]:
    """By set: a word's noise and SNR."""
    steady, changing = rng.choice(_TRAINING_NOISES), rng.choice(_CHANGING_NOISES)
    if part == "test":
        return {"test_clean": "- -", "test_steady": f"{steady} 5", "test_changing": f"{changing} 5"}
    return {
        "train_clean": "- -",
        "train_multi": f"{steady} {rng.uniform(10, 20):.1f}" if rng.random() < 0.75 else "- -",
    }


def main(train_ctm: Path, test_ctm: Path, data: Path, out: Path) -> None:
    rng, microphones = np.random.default_rng(0), FilterTable(MICROPHONES).names
    speakers = read_keyed(data / "train_clean/utt2spk") | read_keyed(data / "test_A/utt2spk")
    plan, text = ["set utterance speaker source noises snrs_db offset microphone"], {}
    for part, ctm, source in (("train", train_ctm, "train_clean"), ("test", test_ctm, "test_A")):
        for key, text[key], word, pause in words(ctm, data / source):
            for style, clip in (("trimmed", word), ("padded", padded(word, pause, rng))):
                (out / style / "wav").mkdir(parents=True, exist_ok=True)
                soundfile.write(out / style / f"wav/{key}.wav", clip, _RATE)
            microphone, offset = rng.choice(microphones), rng.integers(30 * _RATE)
            speaker = f"{microphone}-{speakers[key.rpartition('-')[0]]}"  # one person at one microphone
            for name, noise in conditions(part, rng).items():
                plan.append(f"{name} {microphone}-{key} {speaker} {key} {noise} {offset} {microphone}")
    for style in ("trimmed", "padded"):
        write_lines(out / style / "speech/wav.scp", (f"{key} {out.resolve()}/{style}/wav/{key}.wav" for key in text))
        write_lines(out / style / "speech/text", map(" ".join, text.items()))
    (out / "trimmed/speech/trimmed").touch()
    write_lines(out / "plan.tsv", plan)


if __name__ == "__main__":
    run(main, __doc__)
