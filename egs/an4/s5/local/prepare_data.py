#!/usr/bin/env python3
"""Turn checkouts of AN4 and Blanket into clean data directories, a lexicon, noise folders and microphones.

Usage: prepare_data.py <an4> <blanket> <data-root>
"""

import re
import sys
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import butter, sosfiltfilt

from kaldinat.arrays import Floats
from kaldinat.corpus.mixing import resample, speech_power, to_int16

RATE = 16000
MAX_SAMPLES = 60 * RATE
HEARD = {"cafe": "coffee-shop", "city": "city", "train": "train", "rain": "rain", "wind": "wind"}
UNHEARD = {"boat": "boat", "waves": "waves", "fire": "fireplace"}
BABBLE_STREAMS = 16
FREQUENCIES = [0, 150, 300, 600, 1200, 2400, 3600, 5600, 8000]


def write_lines(path: Path, lines: list[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines))


def write_set(an4: Path, part: str, out: Path) -> list[Path]:
    """Returns the set's recordings. AN4's an251-fash-b becomes fash-an251, so that ids sort by speaker."""
    transcripts = {}
    for line in (an4 / f"etc/an4_{part}.transcription").read_text().splitlines():
        *words, name = line.split()
        transcripts[name.strip("()")] = " ".join(word for word in words if word not in ("<s>", "</s>"))
    recordings = [an4.resolve() / f"wav/{name}.wav" for name in (an4 / f"etc/an4_{part}.fileids").read_text().split()]
    rows = sorted((f"{path.parent.name}-{path.name.partition('-')[0]}", path) for path in recordings)
    write_lines(out / "wav.scp", [f"{key} {path}" for key, path in rows])
    write_lines(out / "text", [f"{key} {transcripts[path.stem]}" for key, path in rows])
    write_lines(out / "utt2spk", [f"{key} {path.parent.name}" for key, path in rows])
    return recordings


def write_language(an4: Path, out: Path) -> None:
    """The lexicon without its (2) marks, and a language model in which all words are equally likely."""
    entries = [re.sub(r"\(\d+\)", "", line).split() for line in (an4 / "etc/an4.dic").read_text().splitlines()]
    write_lines(out / "lexicon.txt", [" ".join(entry) for entry in entries])
    words = ["</s>", *sorted({entry[0] for entry in entries})]
    unigrams = ["-99\t<s>", *(f"{-np.log10(len(words)):.4f}\t{word}" for word in words)]
    header = ["\\data\\", f"ngram 1={len(unigrams)}", "", "\\1-grams:"]
    write_lines(out / "word_loop.arpa", [*header, *unigrams, "", "\\end\\"])


def read_noise(path: Path) -> Floats:
    channels, rate = soundfile.read(path, always_2d=True)
    samples = resample(channels[:, 0], rate, RATE)[:MAX_SAMPLES]
    return sosfiltfilt(butter(4, 80, "highpass", fs=RATE, output="sos"), samples)


def make_babble(recordings: list[Path], rng: np.random.Generator) -> Floats:
    babble = np.zeros(MAX_SAMPLES)
    for stream in np.array_split(rng.permutation(len(recordings)), BABBLE_STREAMS):
        utterances = [soundfile.read(recordings[number])[0] for number in stream]
        babble += np.resize(np.concatenate([x / speech_power(x, RATE) ** 0.5 for x in utterances]), MAX_SAMPLES)
    return babble


def write_noise(path: Path, samples: Floats) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, to_int16(samples * 30000 / np.abs(samples).max()), RATE)


def write_microphones(path: Path, numbers: range, rng: np.random.Generator) -> None:
    """Random responses: ripple, an overall loss, and a roll-off at each end."""
    lines = ["\t".join(["microphone", *map(str, FREQUENCIES)])]
    for number in numbers:
        gains = rng.normal(-rng.uniform(0, 10), 5, len(FREQUENCIES))
        gains[:3] -= rng.uniform(0, 25) * np.array([1, 0.5, 0.1])
        gains[-2:] -= rng.uniform(0, 20) * np.array([0.5, 1])
        lines.append("\t".join([f"mic{number:02}", *(f"{gain:.1f}" for gain in gains)]))
    write_lines(path, lines)


def main(an4: Path, blanket: Path, data: Path) -> None:
    rng = np.random.default_rng(0)
    sounds, local = blanket / "data/resources/sounds", data / "local"
    training = write_set(an4, "train", data / "train_clean")
    write_set(an4, "test", data / "test_A")
    write_language(an4, local)
    heard = {name: read_noise(sounds / f"{file}.ogg") for name, file in HEARD.items()}
    for name, samples in (heard | {"babble": make_babble(training, rng)}).items():
        for folder, half in zip(("noise_train", "noise_test"), np.array_split(samples, 2), strict=True):
            write_noise(local / folder / f"{name}.flac", half)
    for name, file in UNHEARD.items():
        write_noise(local / "noise_unheard" / f"{name}.flac", read_noise(sounds / f"{file}.ogg"))
    write_microphones(local / "microphones_train.tsv", range(8), rng)
    write_microphones(local / "microphones_test.tsv", range(8, 12), rng)


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
