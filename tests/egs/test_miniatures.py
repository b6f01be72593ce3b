"""The recipes from their sources to RESULTS, on a language in which each phone is a tone."""

import os
from pathlib import Path

import numpy as np
import pytest
import soundfile

from common.make_noises import FILES
from kaldinat.formats.text import read_keyed

EGS = Path(__file__).parents[2] / "egs"
WORDS = ["ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE"]
HERTZ = {"A": 400, "B": 900, "C": 1600, "D": 2700}
SPELLINGS = dict(zip(WORDS, ["AB", "CD", "DA", "BC", "AC", "AD", "BA", "BD", "CA", "CB"], strict=True))


def write(path, content, rate=16000):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        path.write_text(content)
    else:
        soundfile.write(path, content, rate)


def speak(words, rate, rng):
    pause, time = np.zeros(rate // 10), np.arange(rate // 6) / rate
    parts = [pause]
    for word in words:
        parts += [0.2 * np.sin(2 * np.pi * HERTZ[phone] * rng.uniform(0.97, 1.03) * time) for phone in SPELLINGS[word]]
        parts.append(pause)
    samples = np.concatenate(parts)
    return samples + rng.normal(0, 0.005, len(samples))


@pytest.fixture
def recipe(tmp_path, rng, run):
    """Writes the sources that the recipes share, and gives a function that runs one and returns its averages."""
    write(tmp_path / "cmudict/cmudict.dict", "".join(f"{w.lower()} {' '.join(p)}\n" for w, p in SPELLINGS.items()))
    write(tmp_path / "an4/etc/an4_train.fileids", "a\n")
    write(tmp_path / "an4/wav/a.wav", rng.normal(0, 0.1, 16000))
    for file in FILES.values():
        write(tmp_path / f"blanket/data/resources/sounds/{file}.ogg", rng.normal(0, 0.1, 22050), 22050)

    def run_recipe(name, plan, sources, *options, root=""):
        write(tmp_path / "plan", "\n".join(["set utterance speaker source noises snrs_db microphone room", *plan]))
        copies = [f"--{source}={source}" for source in ("cmudict", "an4", "blanket", "plan", *sources)]
        command = EGS / name / "s5/run.sh", "--quick=true", "--nj=1", "--work=work", *copies, *options
        run(*command, cwd=tmp_path, env=os.environ | {"KALDI_ROOT": str(root)})
        rows = [line.split() for line in (tmp_path / "work/RESULTS").read_text().splitlines() if line[0] not in "#%"]
        return {row[0]: float(row[-3]) for row in rows}

    return run_recipe


@pytest.fixture
def digits(recipe, tmp_path, rng):
    plan = []
    for digit in range(4):
        for take in range(14):
            name = f"{digit}_ann_{take}"
            write(tmp_path / f"fsdd/recordings/{name}.wav", speak([WORDS[digit]], 8000, rng), 8000)
            sets = {"test_10dB": "cafe 20"} if take < 3 else {"train_clean": "- -", "train_multi": "babble 20"}
            plan += [f"{key} ann-{name} ann {name} {noise} - -" for key, noise in sets.items()]
    return lambda *options, root="": recipe("digits", plan, ["fsdd"], *options, root=root)


def test_digits(digits):
    rates = digits()
    assert {"tri_clean", "tri_clean/vts", "nat_mmi", "nat_sat_mmi/speaker"} <= rates.keys()
    assert rates["tri_multi"] == rates["nat_multi"] == 0


def test_kaldis_systems_join_the_results_of_an_earlier_run(digits, kaldi_root):
    digits("--stop-stage=2")
    rates = digits("--stage=12", root=kaldi_root)
    assert rates["tri_multi"] == rates["kaldi_alone_cmvn_lda_mmi0.1"] == rates["kaldi_speaker_cmvn_lda_sat"] == 0


def test_mini_librispeech(recipe, tmp_path, rng):
    sentences = {f"1-1-{number:02}": rng.choice(WORDS[:4], 4).tolist() for number in range(24)}
    sentences["1-1-00"][0] = "FOUR"  # in the test set alone
    plan = []
    for number, (name, words) in enumerate(sentences.items()):
        write(tmp_path / f"librispeech/1/1/{name}.flac", speak(words, 16000, rng))
        sets = {"train_clean": "- - - -", "train_multi": "babble 25 - -"}
        for key, cells in ({"test_D": "rain,wind 25,25 - shop"} if number < 4 else sets).items():
            plan.append(f"{key} {name} 1 {name} {cells}")
    write(tmp_path / "librispeech/1/1/1-1.trans.txt", "".join(f"{k} {' '.join(v)}\n" for k, v in sentences.items()))
    write(tmp_path / "books/book.txt", "Nine, nine. Nine nine unspeakable!")
    for file in read_keyed(EGS / "mini_librispeech/s5/conf/rooms.tsv").values():
        write(tmp_path / "rooms" / file, np.bincount([90, 300], [0.5, 0.05]), 48000)
    rates = recipe("mini_librispeech", plan, ["librispeech", "books", "rooms"], "--stop-stage=2")
    assert rates["tri_multi"] <= 12.5  # one word of the 16 has phones in a context that training lacks
    arpa = (tmp_path / "work/data/source/local/bigram.arpa").read_text().splitlines()
    entries = {line.split("\t")[1] for line in arpa if "\t" in line}
    assert {entry for entry in entries if " " not in entry} == {"<s>", "</s>", "NINE", *WORDS[:5]}
    assert "NINE NINE" in entries and not any("FOUR" in entry for entry in entries - {"FOUR"})
