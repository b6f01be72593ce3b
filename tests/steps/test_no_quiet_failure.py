"""What goes wrong is a failure, or a warning on the terminal, and not only a line in a job's log."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldinat
from kaldinat.formats.records import read_record
from kaldinat.formats.text import read_keyed
from kaldinat.models.accumulator import fingerprint
from tests.support.data_dirs import KEYS, tiny_samples, write_files


def change_text(change):
    lines = read_keyed("data/text").items()
    Path("data/text").write_text("".join(f"{key} {change(words)}\n" for key, words in lines))


def test_losing_most_utterances_fails_and_keeps_the_old_features(scratch):
    before = Path("data/feats.scp").read_text()
    write_files(Path("data"), {"segments": "".join(f"{key} {key} {500 * n} 900000\n" for n, key in enumerate(KEYS))})
    Path("data/segments").write_text(Path("data/segments").read_text().replace(" 0 900000", " 0 -1"))
    assert "Only 1 of 4" in scratch("make-mfcc data", fails=True).stderr
    assert Path("data/feats.scp").read_text() == before


@pytest.mark.parametrize("line", ["make-mfcc --nj=2 data", "corrupt --nj=2 --noises=data/wav data out"])
def test_a_jobs_warnings_reach_the_terminal_once(scratch, line):
    for key in KEYS:
        soundfile.write(f"data/wav/{key}.wav", np.column_stack([tiny_samples(key)] * 2), 16000)
    assert scratch(line).stderr.count("has 2 channels") == 1


@pytest.mark.parametrize("line", ["align data lang gmm out", "train-mono --num-iters=1 data lang out"])
def test_unknown_words_are_counted_and_none_known_is_a_failure(scratch, line):
    change_text(lambda words: words.replace("FOUR", "four,"))
    log = scratch(line).stderr
    assert "3 of the 8 words" in log and "such as four,: write the text in the lexicon's case and without" in log
    change_text(str.lower)
    assert "8 of the 8 words" in scratch(line, fails=True).stderr


def test_marks_of_a_sentences_ends_are_no_words(scratch):
    scratch("align data lang gmm plain")
    change_text("<s> {} </s>".format)
    scratch("align data lang gmm marked")
    assert Path("marked/words.ctm").read_text() == Path("plain/words.ctm").read_text()
    assert "%WER 0.00" in scratch("decode gmm/graph data gmm/decode").stdout


@pytest.mark.parametrize("name", ["text", "utt2spk", "wav.scp"])
def test_a_list_saved_with_commas_is_named(scratch, name):
    lines = read_keyed(f"data/{name}").items()
    Path("data", name).write_text("".join(f"{key},{rest}\n" for key, rest in lines))
    line = "make-mfcc data" if name == "wav.scp" else "align data lang gmm out"
    assert f"{name} has ',' between its columns" in scratch(line, fails=True).stderr


def test_a_wrong_transcript_is_listed_first_as_doubtful(scratch):
    assert "doubtful" not in scratch("align data lang gmm ali").stderr
    change_text(lambda words: words.replace("TWO ONE", "FIVE THREE"))
    assert "1 of 4 alignments are doubtful, first f2-00" in scratch("align --retry-beam=1000 data lang gmm ali").stderr
    header, *rows = map(str.split, Path("ali/scores.tsv").read_text().splitlines())
    assert header == ["utterance", "score", "worst_score", "worst_start", "doubtful"]
    assert [row[-1] for row in rows] == ["yes", "no", "no", "no"] and 0.15 < float(rows[0][3]) < 0.8


@pytest.mark.parametrize("command", ["kaldinat", "kaldinat align", "gmm-nat-est"])
def test_help_is_output_and_misuse_is_an_error(run, command):
    helped = run(*command.split(), "--help")
    assert "Usage" in helped.stdout and not helped.stderr
    misused = run(*command.split(), "one", fails=True)
    assert "Usage" in misused.stderr and not misused.stdout


@pytest.mark.parametrize(
    "line", ["--help", "align --help", "--version", "decode gmm/graph data gmm/decode", "check data"]
)
def test_a_closed_pipe_is_no_traceback(scratch, line):
    reader, writer = os.pipe()
    os.close(reader)
    result = subprocess.run(["kaldinat", *line.split()], stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert result.returncode and "Traceback" not in result.stderr and "Exception" not in result.stderr


def test_scoring_is_called_without_text_and_takes_the_decoders_options(scratch, run):
    scratch("add-to-recipe")
    Path("data/text").unlink()
    write_files(Path("local"), {"score.sh": 'touch "${@: -1}/scored"; exit 1\n'})
    extra = "--min-active=500 --acoustic-scale=0.08 --max-mem=1000000"
    log = run("nat/decode_nat.sh", "--decode-extra-opts", extra, "gmm/graph", "data", "gmm/decode").stderr
    assert "WARNING (kaldinat decode) local/score.sh failed" in log and Path("gmm/decode/scored").exists()
    options = read_record(Path("gmm/decode/decode.json"))["options"]
    assert (options["min_active"], options["acwt"]) == (500, 0.08)


def test_every_iteration_of_mmi_can_be_decoded(scratch, run):
    scratch("add-to-recipe")
    run("nat/train_nat_mmi.sh", "--num-iters", "2", "--drop-frames", "true", "data", "lang", "gmm", "denlats", "mmi")
    first, second, final = (fingerprint(kaldinat.read_model(f"mmi/{name}.mdl").pdfs) for name in (1, 2, "final"))
    assert second == final != first
    assert "%WER" in run("nat/decode_nat.sh", "--iter", "1", "gmm/graph", "data", "mmi/decode_it1").stdout
