"""align-corpus, transcribe and make-data, on folders as people have them."""

import json
import os
import re
import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import soundfile
from praatio import textgrid

from kaldinat.formats.text import read_keyed
from kaldinat.formats.textgrid import Interval, read_tiers, write_tiers
from tests.conftest import TINY
from tests.support.corpora import TEXT, mfa_zip, table
from tests.support.data_dirs import KEYS, tiny_samples


def dialogue():
    """In stereo, with a speaker on each side. They overlap."""
    samples = np.random.default_rng(0).integers(-2, 3, (48000, 2)).astype(np.int16)
    for side, key, start in (0, "m1-00", 8000), (1, "f2-00", 16000):
        samples[start : start + len(tiny_samples(key)), side] = tiny_samples(key)
    soundfile.write("corpus/talk.flac", samples, 16000)
    tiers = {"Al": [Interval(0.5, 1.7, "Five, four")], "Bo Li": [Interval(1, 1.98, "two one")]}
    write_tiers(Path("corpus/talk.TextGrid"), tiers | {"notes": [Interval(0, 1, "a remark")]}, 3)
    Path("corpus/talk.TextGrid").write_text(Path("corpus/talk.TextGrid").read_text(), "utf-16")  # as Praat may


def test_the_results_mirror_the_corpus(step):
    dialogue()
    step(f"align-corpus --output-format all corpus dict {mfa_zip(Path('m.zip'))} out")
    for key in KEYS:
        grid = textgrid.openTextgrid(f"out/{key[:2]}/{key}.TextGrid", False)
        assert grid.tierNames == ("words", "phones")
        assert grid.maxTimestamp == pytest.approx(len(tiny_samples(key)) / 16000)
        words = grid.getTier("words").entries
        assert [word.label for word in words] == TEXT[key].lower().split()
        ctm = [line.split() for line in Path(f"out/{key[:2]}/{key}.ctm").read_text().splitlines()]
        (stored,) = json.loads(Path(f"out/{key[:2]}/{key}.json").read_text())["speakers"].values()
        assert (
            [float(line[2]) for line in ctm] == [each["start"] for each in stored["words"]] == [w.start for w in words]
        )
    tiers = read_tiers(Path("out/talk.TextGrid"))
    assert list(tiers) == ["Al - words", "Al - phones", "Bo Li - words", "Bo Li - phones"]
    for tier, key, start in ("Al - words", "m1-00", 0.5), ("Bo Li - words", "f2-00", 1):
        alone = read_tiers(Path(f"out/{key[:2]}/{key}.TextGrid"))["words"]
        assert tiers[tier][1].start == pytest.approx(start + alone[1].start, abs=0.03)
    assert all(float(row["snr_db"]) > 10 for row in table("out/alignments.tsv"))


def test_faulty_files_are_named_and_come_first(step):
    Path("corpus/f2/f2-00.lab").write_text("three three")
    Path("corpus/m1/m1-00.lab").write_text("Five <img src=x onerror=alert(1)> =cmd =cmd")
    for suffix in "wav", "lab":
        Path(f"corpus/=cut <b>.{suffix}").write_bytes(Path(f"corpus/f4/f4-00.{suffix}").read_bytes()[:3000])
    shutil.copy("corpus/f4/f4-00.wav", "corpus/alone.WAV")
    Path("corpus/._alone.wav").write_text("macOS")
    log = step("align-corpus corpus dict model out").stderr
    assert re.search("alone: it has no transcript", log) and "is cut off" in log and "Aligned 4 of 6" in log
    rows = [(row["file"], row["status"]) for row in table("out/alignments.tsv")]
    assert rows[:2] == [("'=cut <b>", "failed"), ("alone", "failed")]
    assert ("f2/f2-00", "doubtful") in rows[2:4] and rows[-1][1] == "ok"
    assert table("out/unknown_words.tsv") == [{"word": "'=cmd", "count": "2"}]
    page = Path("out/review.html").read_text()
    assert "<img_src" not in page and "cut <b>" not in page and page.index("f2/f2-00") < page.index("m3/m3-00")
    sources = re.findall(r'src="([^"]*)"', page)
    assert len(sources) == 8 and all(Path("out", source).stat().st_size for source in sources)


def test_corrected_textgrids_are_never_overwritten(step):
    step("align-corpus corpus dict model out")
    step("align-corpus corpus dict model out")
    later = Path("out/.align-corpus.json").stat().st_mtime + 5
    os.utime("out/f2/f2-00.TextGrid", (later, later))
    assert "f2-00.TextGrid would be overwritten" in step("align-corpus corpus dict model out", fails=True).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("corpus dict model corpus", "give a new folder"),
        ("corpus model dict out", "check the arguments' order"),
        ("corpus dict corpus out", "final.mdl is missing"),
        ("corpus dict model model", "would damage"),
        ("model dict model out", "There is no audio"),
        ("corpus ipa model out", "phones that the model lacks"),
    ],
)
def test_wrong_arguments_write_nothing(step, arguments, message):
    Path("ipa").write_text("five\tf aj v\n")
    before = sorted(Path().rglob("*"))
    assert message in step(f"align-corpus {arguments}", fails=True).stderr
    assert sorted(Path().rglob("*")) == before


def test_a_dictionary_with_silence_probabilities_and_clitics(step):
    Path("dict").write_text("fi'\t0.99\t0.1\t1.0\t1.1\tF AY\nve\t1.0\t0.3\t1.2\t0.9\tV\nfour\tF AO R\nodd\tQ\n")
    Path("corpus/m1/m1-00.lab").write_text("Fi\u2019ve four")
    assert "such as Q" in step("align-corpus corpus/m1 dict model out").stderr
    tiers = read_tiers(Path("out/m1-00.TextGrid"))
    assert [each.label for tier in tiers.values() for each in tier] == ["fi've", "four", "F", "AY", "V", "F", "AO", "R"]


def test_transcribe(step):
    result = step("transcribe model corpus absent.wav")
    assert result.stdout == "".join(f"corpus/{key[:2]}/{key}.wav\t{TEXT[key]}\n" for key in KEYS)
    assert "absent.wav" in result.stderr
    ctm = step("transcribe --output-format ctm --same-speaker true model corpus/m1 corpus/m3").stdout.splitlines()
    assert [line.split()[4] for line in ctm] == ["FIVE", "FOUR"] * 2
    words = json.loads(step("transcribe --output-format json model corpus/m1/m1-00.wav").stdout)["words"]
    assert [phone["label"] for phone in words[1]["phones"]] == ["F", "AO", "R"]
    step("transcribe model absent.wav", fails=True)


def test_make_data_gives_what_the_other_steps_take(step):
    dialogue()
    Path("corpus/broken.wav").write_text("no audio")
    Path("corpus/broken.txt").write_text("one")
    for name in "a b", "a_b":
        shutil.copytree("corpus/f2", f"corpus/{name}")
    assert "broken.wav" in step("make-data --dictionary dict corpus data").stderr
    text = read_keyed(Path("data/text"))
    assert len(text) == 8 and text["Bo_Li-talk_2"] == "TWO ONE"
    assert len(set(read_keyed(Path("data/utt2spk")).values())) == 8
    step("make-mfcc data")
    assert "%WER 0.00" in step("decode model/graph data model/decode").stdout


def test_kaldi_accepts_that_data(step, kaldi_root, run):
    shutil.copytree("corpus/f2", "corpus/f2-0")
    step("make-data corpus data")
    Path("utils").symlink_to(kaldi_root / "egs/wsj/s5/utils")
    run("utils/validate_data_dir.sh", "--no-feats", "data")


def test_the_stored_json_is_still_what_is_written(step):
    step("align-corpus --output-format json corpus/m1 dict model out")
    old, new = (json.loads(path.read_text()) for path in (TINY.parent / "stored/2/m1-00.json", Path("out/m1-00.json")))
    assert old["version"] == new["version"]
    (old,), (new,) = old["speakers"].values(), new["speakers"].values()
    assert old.keys() <= new.keys() and old["words"][0].keys() <= new["words"][0].keys()


def test_train_corpus_goes_on_where_it_stopped_and_keeps_out_of_other_folders(step):
    assert "== 2 of 6" in step("train-corpus --keep-stages --held-out 0.25 --nj 1 corpus dict own").stderr
    assert len(read_keyed(Path("own/stages/held_out/text"))) == 1 and Path("own/report.html").is_file()
    shutil.rmtree("own/stages/nat")
    log = step("train-corpus --keep-stages --held-out 0.25 --nj 1 corpus dict own").stderr
    assert re.findall(r"== (\d) of", log) == ["4"]
    assert len(step("transcribe own corpus").stdout.splitlines()) == 4
    assert "holds other files" in step("train-corpus corpus dict model", fails=True).stderr


def test_two_commands_need_no_dictionary(step):
    Path("corpus/m1/m1-00.lab").write_text("5, 4.")
    log = step("train-corpus --language en --held-out 0 --nj 1 corpus letters own").stderr
    assert [line for line in log.splitlines() if line.startswith("LOG") and "==" not in line] == [
        "LOG (kaldinat train-corpus) Wrote the model own"
    ]
    assert not Path("own/stages").exists()
    assert "already" in step("train-corpus --language en --held-out 0 corpus letters own").stderr
    step("align-corpus corpus letters own out")
    tiers = read_tiers(Path("out/m1/m1-00.TextGrid"))
    assert ["".join(each.label for each in tier) for tier in tiers.values()] == ["54", "fivefour"]


def test_guesses_are_listed_and_corrections_are_taken_back(step):
    sounds = {"f": "F", "i": "AY", "v": "V", "e": "IY", "t": "T"}
    words = ("".join(letters) for letters in product(sounds, repeat=3))
    lines = [f"{word} {' '.join(map(sounds.get, word))}\n" for word in words]
    Path("dict").write_text("".join(lines) + "four F AO R\n")
    assert "1 get a guessed pronunciation" in step("align-corpus corpus/m1 dict model out").stderr
    assert Path("out/pronunciations.txt").read_text() == "five\tF AY V IY\n"
    Path("out/pronunciations.txt").write_text("five\tF AY V\n")
    step("align-corpus --pronunciations out/pronunciations.txt corpus/m1 dict model out")
    assert len(read_tiers(Path("out/m1-00.TextGrid"))["phones"]) == 6
    assert Path("out/pronunciations.txt").read_text() == "five\tF AY V\n"
