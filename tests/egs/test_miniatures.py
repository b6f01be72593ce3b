"""The recipes from their sources to RESULTS, on a language in which each phone is a tone."""

import gzip
import os
import re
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
    assert rates["tri_multi"] == rates["nat_multi"] == rates["nat_lda"] == rates["nat_lda_sat"] == 0


def test_kaldis_systems_join_the_results_of_an_earlier_run(digits, kaldi_root):
    digits("--stop-stage=2")
    rates = digits("--stage=12", "--stop-stage=12", root=kaldi_root)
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
    for file in read_keyed(EGS / "common/rooms.tsv").values():
        write(tmp_path / "rooms" / file, np.bincount([90, 300], [0.5, 0.05]), 48000)
    rates = recipe("mini_librispeech", plan, ["librispeech", "books", "rooms"], "--stop-stage=2")
    assert rates["tri_multi"] <= 12.5  # one word of the 16 has phones in a context that training lacks
    for first, last in (4, 4), (13, 14):
        rates = recipe("mini_librispeech", plan, [], f"--stage={first}", f"--stop-stage={last}")
    assert max(rates["rooms_lda"], rates["rooms_sat"]) <= 12.5
    arpa = (tmp_path / "work/data/source/local/bigram.arpa").read_text().splitlines()
    entries = {line.split("\t")[1] for line in arpa if "\t" in line}
    assert {entry for entry in entries if " " not in entry} == {"<s>", "</s>", "NINE", *WORDS[:5]}
    assert "NINE NINE" in entries and not any("FOUR" in entry for entry in entries - {"FOUR"})


@pytest.fixture
def aurora4(tmp_path, kaldi_root, rng, run):
    """A corpus in the layout of the distribution. Gives its training texts, and a function that runs a script on it.

    Kaldi's own preparation runs. Stand-ins take the place of the programs by which it downloads, and of IRSTLM.
    """
    corpus, wsj, kaldi = tmp_path / "AURORA", tmp_path / "wsj0/11-13.1/wsj0", tmp_path / "kaldi"
    keys = [f"{speaker}c02{n:02}" for speaker in ("011", "440") for n in range(1, 21)]
    texts = {key: rng.choice(WORDS[:4], 3).tolist() for key in keys}

    def write_set(name, folder, keys, listed=None):
        for key in keys:
            (corpus / folder).mkdir(parents=True, exist_ok=True)
            (speak(texts[key], 16000, rng) * 30000).astype(">i2").tofile(corpus / folder / f"{key}.wv1")
        write(corpus / f"lists/{name}_16k.list", "".join(f"{listed or folder}/{key}.wv1\n" for key in keys))

    write_set("training_clean_sennh", "train_clean/011", keys[:20])
    write_set("training_multicondition", "train_multi/011", keys[:20])
    for condition in range(1, 15):
        for size in "0166", "0330":
            write_set(f"test{condition:02}_{size}", f"test{condition}/440", ["440c0201"])
        for size in "0330", "1206":
            write_set(
                f"devtest{condition:02}_{size}",
                f"dev{condition}_16k/dev_{condition}_16k",
                ["440c0202"],
                f"dev_{condition}_16k",
            )
    for speaker in "011", "440":
        lines = (f"{' '.join(words)} ({key})\n" for key, words in texts.items() if key.startswith(speaker))
        write(wsj / f"si_tr_s/{speaker}/{speaker}c0200.dot", "".join(lines))
    write(wsj / "doc/spkrinfo.txt", "011 F\n440 M\n")
    write(wsj / "doc/lng_modl/vocab/wfl_64.lst", "ZERO\n")
    unigrams = "".join(f"-1 {word}\n" for word in ["<s>", "</s>", *WORDS[:4]])
    arpa = f"\\data\\\nngram 1=6\n\n\\1-grams:\n{unigrams}\n\\end\\\n"
    for name in "bcb20onp", "tcb20onp", "bcb05onp", "tcb05cnp":
        write(path := wsj / f"doc/lng_modl/base_lm/{name}.z", "")
        path.write_bytes(arpa.encode() if name == "tcb20onp" else gzip.compress(arpa.encode()))
    write(tmp_path / "cmudict/cmudict.0.7a", "".join(f"{w} {' '.join(p)}\n" for w, p in SPELLINGS.items()))
    write(tmp_path / "cmudict/cmudict.0.7a.symbols", "A\nB\nC\nD\n")
    stand_ins = {
        "bin/svn": f'cp -R "{tmp_path}/cmudict" "$3"',
        "bin/wget": "touch wsj0-train-spkrinfo.txt",
        "bin/prune-lm": 'gunzip -c "$2" >"$3"',
        "sph2pipe_v2.5/sph2pipe": "false",
    }
    for name, line in stand_ins.items():
        write(path := kaldi / "tools" / name, f"#!/bin/sh\n{line}\n")
        path.chmod(0o755)
    for name in "egs", "src", "tools/config":
        (kaldi / name).symlink_to(kaldi_root / name)
    env = os.environ | {"KALDI_ROOT": str(kaldi), "PATH": f"{kaldi}/tools/bin:{os.environ['PATH']}"}
    flags = "--quick=true", "--nj=1", "--work=work"

    def run_script(name, *more, corpora=("--aurora4=AURORA", "--wsj0=wsj0")):
        return run(EGS / "aurora4/s5" / name, *corpora, *flags, *more, cwd=tmp_path, env=env)

    return {key: " ".join(texts[key]) for key in keys[:20]}, run_script


def test_aurora4_gives_the_lines_of_kaldis_results(tmp_path, aurora4):
    _, run_script = aurora4
    run_script("run.sh")
    rows = [line.split() for line in (tmp_path / "work/RESULTS").read_text().splitlines()]
    errors = {str(Path(row[-1]).parent): float(row[1]) for row in rows}
    kaldis = re.findall(
        r"^%WER.* (exp/\S+)/wer", Path(os.environ["KALDI_ROOT"], "egs/aurora4/s5/RESULTS").read_text(), re.M
    )
    assert sorted(errors) == sorted(kaldis)
    assert max(error for name, error in errors.items() if "mono" not in name) < 20


def test_aurora4s_survey_prepares_its_sets(tmp_path, aurora4):
    texts, run_script = aurora4
    run_script("local/run_survey.sh", "--stop-stage=1")
    data = tmp_path / "work/data"
    assert [len(read_keyed(data / f"test_{name}/feats.scp")) for name in "ABCD"] == [1, 6, 1, 6]
    assert read_keyed(data / "train_multi/text") == {f"{key}0": text for key, text in texts.items()}
    assert (data / "lang_test/G.fst").is_file()


def tables_of(printed):
    """By the first word of each title: the average error rate of each row."""
    tables = {}
    for words in map(str.split, printed.splitlines()):
        if words[0] == "#":
            rows = tables.setdefault(words[1], {})
        elif words[0] != "%WER":
            rows[words[0]] = float(words[-3])
    return tables


def test_aurora4_runs_the_papers(aurora4):
    _, run_script = aurora4
    run_script("local/run_survey.sh", "--stop-stage=2")
    tables = tables_of(run_script("local/run_papers.sh", corpora=()).stdout)
    assert {"cmvn", "nat", "ivn", "jat"} <= tables["Kalinli"].keys()
    assert {"clean_jud", "multi_jud", "nat", "nat_jud", "nat_jud_old_ubm"} <= tables["Lu"].keys()
    assert {"mllr", "splice", "mate16", "mate16_default"} <= tables["Buera"].keys()
    assert tables["Kalinli"]["baseline"] == tables["Buera"]["clean"] < 20


def test_an4_prints_the_tables_that_are_asked_for(digits, tmp_path, run):
    digits("--stop-stage=2")
    (tmp_path / "work/data/test_10dB").rename(tmp_path / "work/data/test_B")
    run("kaldinat", "make-mfcc", "--nj=1", "data/test_B", cwd=tmp_path / "work")
    command = EGS / "an4/s5/local/run_papers.sh", "--quick=true", "--nj=1", "--work=work", "--papers=li departures"
    tables = tables_of(run(*command, cwd=tmp_path).stdout)
    assert [*tables["Li"]] == ["alpha2.5", "alpha2.5_static", "alpha2.5_default"]
    assert len(tables["From"]) == 5 and tables["From"]["safeguards"] < 20
