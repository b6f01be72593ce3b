"""The step, the twin, the folder command and the library give one recording the same words and times."""

import json
import re
import shutil

import numpy as np
import pytest
import soundfile

import kaldinat
from kaldinat.compensation.options import SAFEGUARDS
from kaldinat.formats.text import read_keyed
from kaldinat.search.lattice import best_path
from tests.conftest import TINY
from tests.support.data_dirs import tiny_samples, write_files
from tests.support.recognisers import MODEL

SILENCE = 1  # the phone


@pytest.fixture(scope="module")
def work(tmp_path_factory, run):
    """Holds noisy.wav, its data directory, its features with deltas, and the model exp with its graph."""
    work = tmp_path_factory.mktemp("doors")
    speech = np.concatenate([tiny_samples("m1-00"), tiny_samples("m3-00")])
    noisy = speech + np.random.default_rng(0).normal(0, 700, len(speech))
    soundfile.write(work / "noisy.wav", noisy.astype(np.int16), 16000)
    shutil.copytree(TINY / "gmm", work / "exp")
    shutil.copytree(TINY / "lang", work / "exp/graph", dirs_exist_ok=True)
    shutil.copy(TINY / "lang/phones.txt", work / "exp")
    words, phones = (read_keyed(TINY / "lang" / name) for name in ("words.txt", "phones.txt"))
    entries = map(str.split, (TINY / "lang/lexicon.txt").read_text().splitlines())
    lines = (" ".join([words[word], words[word], *map(phones.get, own)]) + "\n" for word, *own in entries)
    write_files(work / "exp/graph/phones", {"align_lexicon.int": "".join(lines)})
    write_files(work / "conf", {"mfcc.conf": "--use-energy=false\n--dither=0\n"})
    write_files(work / "data", {"wav.scp": f"noisy {work}/noisy.wav\n", "utt2spk": "noisy noisy\n"})
    run("kaldinat", "make-mfcc", "--compress=false", "data", cwd=work)
    with kaldinat.TableWriter(f"ark:{work}/feats.ark", kaldinat.MATRIX) as writer:
        for key, statics in kaldinat.read_table(f"scp:{work}/data/feats.scp", kaldinat.MATRIX):
            writer.write(key, kaldinat.add_deltas(statics))
    return work


def only(table, codec):
    ((_, value),) = kaldinat.read_table(f"ark:{table}", codec)
    return value


@pytest.mark.parametrize("safeguards", ["all", "none"])
def test_every_door_gives_the_same_words_and_times(work, run, monkeypatch, safeguards):
    monkeypatch.chdir(work)
    flag = f"--safeguards={safeguards}"
    options = kaldinat.CompensationOptions(safeguards=safeguards)

    run("kaldinat", "decode", flag, "exp/graph", "data", "exp/decode")
    step = best_path(only("exp/decode/lat.1.gz", kaldinat.LATTICE), lm_weight=10)
    assert len(step.words) == 4

    tables = "ark:feats.ark", "ark:words.ark", "ark:ali.ark"
    run("gmm-nat-decode-faster", flag, "--beam=13", "exp/final.mdl", "exp/graph/HCLG.fst", *tables)
    assert only("words.ark", kaldinat.INT_VECTOR).tolist() == step.words.tolist()
    assert only("ali.ark", kaldinat.INT_VECTOR).tolist() == step.alignment.tolist()

    graph = kaldinat.read_fst("exp/graph/HCLG.fst")
    arrays = kaldinat.CompensatedModel(MODEL, options=options).decode(graph, only("feats.ark", kaldinat.MATRIX))
    assert arrays.words.tolist() == step.words.tolist()
    assert arrays.alignment.tolist() == step.alignment.tolist()

    printed = run("kaldinat", "transcribe", flag, "--acwt=0.1", "--output-format=json", "exp", "noisy.wav").stdout
    words = kaldinat.SpeechSystem("exp", options=options).transcribe("noisy.wav", acoustic_scale=0.1).words
    times = [(word.text, word.start, word.end) for word in words]
    assert [(word["text"], word["start"], word["end"]) for word in json.loads(printed)["words"]] == times
    assert [word.text for word in words] == (work / "exp/decode/hyp.txt").read_text().split()[1:]
    on_grid = kaldinat.SpeechSystem("exp", options=options, refine_boundaries=False)
    words = on_grid.transcribe("noisy.wav", acoustic_scale=0.1).words
    frames = np.concatenate([np.arange(int(100 * word.start), int(100 * word.end)) for word in words])
    assert frames.tolist() == np.flatnonzero(MODEL.transitions.phone_of_id[step.alignment] != SILENCE).tolist()


@pytest.mark.parametrize(
    "command",
    [
        "kaldinat decode exp/graph data exp/counted",
        "kaldinat transcribe exp noisy.wav",
        "gmm-nat-compute-likes exp/final.mdl ark:feats.ark ark:likes.ark",
    ],
)
def test_the_log_says_how_often_each_chosen_safeguard_acted(work, run, command):
    def counts(*flags):
        (line,) = re.findall("each safeguard acted: (.*)\\.", run(*command.split(), *flags, cwd=work).stderr)
        return {name: int(count) for name, count in map(str.split, line.split(", "))}

    assert tuple(counts()) == SAFEGUARDS
    assert counts("--safeguards=priors,dropouts") == {"dropouts": 0, "priors": 1}


def test_an_unknown_safeguard_is_refused():
    with pytest.raises(kaldinat.KaldinatError, match=r"no safeguard 'prior'.* dropouts,"):
        kaldinat.CompensationOptions(safeguards="dropouts,prior")
