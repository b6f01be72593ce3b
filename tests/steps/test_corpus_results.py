"""In the folder commands a user's work is never lost, no result is stale, and an impossible job is refused."""

import os
import resource
import shutil
from pathlib import Path

import numpy as np
import soundfile

from kaldinat.compensation.options import CompensationOptions
from kaldinat.formats.text import read_keyed
from kaldinat.formats.textgrid import Interval, read_tiers, write_tiers
from kaldinat.jobs.job import JobOptions
from kaldinat.steps.recognise import align_corpus
from tests.conftest import TINY
from tests.support.corpora import long_recording, mfa_zip, table
from tests.support.data_dirs import tiny_samples

GRID = Path("out/m1/m1-00.TextGrid")


def correct(path=GRID):
    """It keeps its time, as when it is copied back from another machine."""
    before = path.stat()
    path.write_text(path.read_text().replace("five", "corrected") + " ")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_a_correction_outlives_other_formats_and_nothing_else_is_stale(step):
    step("align-corpus corpus dict model out")
    correct()
    correct(Path("out/unknown_words.tsv"))
    Path("corpus/f2/f2-00.lab").write_text("two two")
    Path("corpus/f4/f4-00.lab").unlink()
    step("align-corpus --output-format ctm corpus dict model out")
    assert [each.label for each in read_tiers(Path("out/f2/f2-00.TextGrid"))["words"]] == ["two", "two"]
    assert not Path("out/f4/f4-00.TextGrid").exists() and Path("out/.backup/f4/f4-00.TextGrid").exists()
    assert Path("out/unknown_words.edited.tsv").read_text().endswith(" ")
    assert "would be overwritten" in step("align-corpus corpus dict model out", fails=True).stderr
    assert "corrected" in GRID.read_text()


def test_a_correction_that_is_saved_during_a_run_stays(step, monkeypatch):
    step("align-corpus corpus dict model out")
    finish = align_corpus.Results.finish
    monkeypatch.setattr(align_corpus.Results, "finish", lambda results: (finish(results), correct()))
    setup = align_corpus.CorpusSetup(Path("corpus"), Path("dict"), Path("model"), CompensationOptions())
    align_corpus.align_corpus(setup, Path("out"), jobs=JobOptions(1))
    assert "corrected" in GRID.read_text()
    step("align-corpus corpus dict model out", fails=True)


def test_the_stored_record_still_tells_what_was_corrected(step):
    shutil.copytree(TINY.parent / "stored/3/aligned", "out")
    Path("out/.align-corpus.json").touch()
    shutil.copytree("out", "corrected")
    correct(Path("corrected/m1-00.TextGrid"))
    step("align-corpus corpus/m1 dict model out")
    step("align-corpus corpus/m1 dict model corrected", fails=True)


def test_no_two_recordings_share_a_key(step):
    for name in "one/a b", "one/a_b", "two/a b":
        Path("c", name).parent.mkdir(parents=True, exist_ok=True)
        for suffix in ".wav", ".lab":
            shutil.copy(f"corpus/m1/m1-00{suffix}", f"c/{name}{suffix}")
    step("align-corpus --output-format ctm c dict model out")
    assert len({path.read_text().split()[0] for path in Path("out").glob("*/*.ctm")}) == 3
    soundfile.write("c/one/a_b.flac", tiny_samples("m1-00"), 16000)
    assert len({line.split()[0] for line in step("transcribe --output-format ctm model c").stdout.splitlines()}) == 4


def test_nothing_stays_in_the_temporary_folder_and_a_full_disk_is_named(step):
    Path("tmp").mkdir()
    step(f"align-corpus corpus dict {mfa_zip(Path('m.zip'))} out", env=os.environ | {"TMPDIR": os.path.abspath("tmp")})
    assert not list(Path("tmp").iterdir())
    full = step(
        "align-corpus corpus dict model full",
        fails=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000)),
    )
    assert "free space" in full.stderr


def test_other_audio_gives_another_model_and_no_old_report(step):
    step("train-corpus --held-out 0.25 --nj 1 corpus dict own")
    soundfile.write("corpus/m1/m1-00.wav", tiny_samples("m1-00") // 2, 16000)
    assert "== 2 of 6" in step("train-corpus --held-out 0.25 --nj 1 corpus dict own").stderr
    step("train-corpus --held-out 0 --nj 1 corpus dict own")
    assert not Path("own/report.html").exists()


def test_impossible_jobs_are_refused_with_their_cause(step):
    Path("corpus/m1/m1-00.lab").write_text("five four " * 5000)
    Path("corpus/m3/m3-00.lab").write_text("five four " * 15)
    soundfile.write("corpus/f2/f2-00.wav", np.zeros(16000), 16000)
    log = step("align-corpus corpus dict model out").stderr
    assert "10000 words do not fit into" in log and "digital silence" in log and "beam" not in log
    long_recording("corpus/m1/m1-00.wav", ["m1-00"] * 60)
    Path("corpus/m1/m1-00.lab").write_text("five four " * 60)
    assert "a TextGrid with a sentence" in step("train-corpus corpus dict own", fails=True).stderr


def test_digital_silence_moves_the_times_and_nothing_else(step, rng):
    speech = tiny_samples("m1-00")
    speech = (speech + rng.normal(size=len(speech)) * 100).astype(np.int16)
    dither = rng.integers(-1, 2, 80000).astype(np.int16)
    versions = {"plain": [speech], "zeros": [0 * dither, speech, 0 * dither], "dither": [dither, speech]}
    for name, parts in (versions | {"gap": [speech[:1600], 0 * dither[:4000], speech[1600:]]}).items():
        Path("c", name).mkdir(parents=True)
        soundfile.write(f"c/{name}/x.wav", np.concatenate(parts), 16000)
        Path(f"c/{name}/x.lab").write_text("five four")
    step(f"align-corpus c dict {mfa_zip(Path('m.zip'), uses_cmvn=True)} out")
    plain, *padded = (np.array([w[:2] for w in read_tiers(Path(f"out/{n}/x.TextGrid"))["words"]]) for n in versions)
    assert np.abs(np.array(padded) - 5 - plain).max() < 0.021
    assert np.ptp([float(row["snr_db"]) for row in table("out/alignments.tsv")]) < 3
    step("make-data c data")
    assert read_keyed(Path("data/segments"))["zeros-zeros_x"].split()[1] == "5.000"


def test_a_tier_of_words_and_dictionaries_by_speaker(step):
    Path("corpus/m1/m1-00.lab").unlink()
    write_tiers(Path("corpus/m1/m1-00.TextGrid"), {"Al - words": [Interval(0, 1.1, "five four")]}, 1.2)
    Path("al.dict").write_text("five F AY\nfour F AO\n")
    Path("all.yaml").write_text("default: dict\nAl: al.dict\n")
    step("align-corpus corpus all.yaml model out")
    assert [len(read_tiers(Path(f"out/{key}/{key}-00.TextGrid"))["phones"]) for key in ("m1", "m3")] == [4, 6]


def test_a_sat_model_without_its_first_pass_is_warned_of(step):
    Path("model/trans.1").touch()
    assert "no final.alimdl" in step("transcribe model corpus/m1").stderr


def test_advice_names_only_the_commands_own_options(step):
    Path("corpus/m1/m1-00.lab").write_text("five four " * 15)
    log = step("train-corpus --held-out 0 --nj 1 corpus dict own").stderr
    assert "do not fit its transcript" in log and "beam" not in log
