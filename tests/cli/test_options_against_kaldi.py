"""Each twin takes what its original takes, by the original's own --help."""

import re
import shutil

import numpy as np
import pytest

import kaldinat
from kaldinat.cli.main import _modules
from kaldinat.formats.configs import read_options
from kaldinat.options import BOOLEANS, format_value, option_fields
from tests.support.data_dirs import tiny_samples
from tools import interface

OUR_OWN = ("gmm-nat-est-noise", "sgmm2-nat-est-noise", "sgmm2-nat-compute-likes")
MODEL, GRAPH, FEATS = "gmm/final.mdl", "gmm/graph/HCLG.fst", "ark:tables/feats.ark"


def value(text):
    text = text.strip('"')
    if text in ("true", "false"):
        return BOOLEANS[text]
    try:
        return pytest.approx(float(text), rel=1e-5)
    except ValueError:
        return text


def kaldis_defaults(run, program):
    found = dict(re.findall(r"^  --(\S+) +:.*default = (.*)\)$", run(program, "--help").stderr, re.M))
    assert "config" in found
    return {flag: value(text) for flag, text in found.items() if flag != "help"}


def same(ours, theirs):
    return ours == theirs or (hasattr(ours, "expected") and ours.expected == theirs)


@pytest.mark.parametrize("twin", [name for name in _modules("programs") if name not in OUR_OWN])
def test_every_option_is_there_with_its_default(run, kaldi, twin):
    original = twin.replace("-nat", "")
    if not shutil.which(original):
        pytest.skip("needs Kaldi's SGMM programs: set KALDI_ROOT to a Kaldi built with them")
    ours = {flag: shown.rpartition("default: ")[2] for flag, shown in interface.flags()[twin].items()}
    theirs = kaldis_defaults(run, original)
    assert [flag for flag in theirs if flag not in ours or not same(value(ours[flag]), theirs[flag])] == []


def test_mfcc_options_are_kaldis(run, kaldi, tmp_path):
    (tmp_path / "empty").touch()
    options, theirs = read_options(kaldinat.MfccOptions, tmp_path / "empty"), kaldis_defaults(run, "compute-mfcc-feats")
    ours = {flag: value(format_value(getattr(options, field.name))) for flag, field in option_fields(options).items()}
    assert theirs.keys() - ours.keys() == {"config", "print-args", "verbose", "utt2spk", "vtln-map", "write-utt2dur"}
    assert [flag for flag in ours.keys() & theirs.keys() if not same(ours[flag], theirs[flag])] == []


@pytest.mark.parametrize(
    "flag", ["--lattice-beam=0", "--acoustic-scale=0", "--beam=0", "--beam-delta=0", "--max-active=1", "--delta=0"]
)
def test_limits_of_the_search_give_kaldis_words(run, kaldi, tiny, flag):
    words = [
        run(program, flag, "--allow-partial", *plain, MODEL, GRAPH, FEATS, "ark:/dev/null", "ark,t:-").stdout.split(
            "\n"
        )
        for program, *plain in (["gmm-latgen-faster"], ["gmm-nat-latgen-faster", "--compensation=none"])
    ]
    assert len(words[1]) == len(words[0]) == 5
    if flag not in ("--acoustic-scale=0", "--max-active=1"):  # these leave ties, or depend on a hash table's order
        assert words[1] == words[0]


@pytest.mark.parametrize("flag", ["--lattice-beam=0", "--acoustic-scale=0"])
def test_they_work_with_compensation_too(run, tiny, flag):
    result = run("gmm-nat-latgen-faster", flag, MODEL, GRAPH, FEATS, "ark:/dev/null", "ark,t:-")
    assert len(result.stdout.splitlines()) == 4 and "nan" not in result.stderr


@pytest.mark.parametrize(
    "flags",
    [
        "--num-mel-bins=100",
        "--cepstral-lifter=-22",
        "--round-to-power-of-two=false --frame-length=25.125",
        "--use-energy=true",
        "--use-energy=true --raw-energy=false --htk-compat=true --energy-floor=1000",
    ],
)
def test_unusual_front_ends_give_kaldis_features(run, kaldi, tiny, tmp_path, flags):
    (config := tmp_path / "conf").write_text("\n".join(["--use-energy=false", "--dither=0", *flags.split()]))
    run("compute-mfcc-feats", f"--config={config}", "scp:data/wav.scp", f"ark:{tmp_path}/ark")
    ours = kaldinat.compute_mfcc(tiny_samples(), read_options(kaldinat.MfccOptions, config))
    np.testing.assert_allclose(ours, next(kaldinat.read_table(tmp_path / "ark", kaldinat.MATRIX))[1], atol=0.02)


@pytest.mark.parametrize(
    "options", [{"num_mel_bins": 128}, {"round_to_power_of_two": False, "sample_frequency": 22050}]
)
def test_an_empty_filter_or_an_odd_window_gives_features(options):
    feats = kaldinat.compute_mfcc(tiny_samples(), kaldinat.MfccOptions(**options))
    assert len(feats) > 50 and np.isfinite(feats).all() and feats[:, 0].std() > 5
