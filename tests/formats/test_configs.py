from pathlib import Path

import pytest

from kaldinat.errors import KaldinatError
from kaldinat.features.options import CmvnOptions, MfccOptions
from kaldinat.formats.configs import find_mfcc_config, format_options, read_mfcc_config, read_options


@pytest.fixture
def conf(tmp_path):
    return tmp_path / "mfcc.conf"


def test_comments_underscores_and_bare_flags(conf):
    conf.write_bytes(b"\xef\xbb\xbf# mine\r\n--use_energy=false   # C0\r\n\r\n\t--num_mel-bins=40\r\n--htk-compat")
    assert read_options(MfccOptions, conf) == MfccOptions(num_mel_bins=40, htk_compat=True)


def test_a_file_that_is_silent_on_the_energy_has_it(conf):
    conf.write_text("--dither=0\n")
    assert read_options(MfccOptions, conf).use_energy


@pytest.mark.parametrize("options", [MfccOptions(), MfccOptions(dither=0, num_ceps=20, window_type="sine")])
def test_written_options_read_back(conf, options):
    conf.write_text(format_options(options))
    assert read_options(MfccOptions, conf) == options


def test_options_on_one_line_and_from_another_file(tmp_path, conf):
    conf.write_text("--norm-means=false\n--skip-dims=0\n")
    (tmp_path / "cmvn_opts").write_text(f"--config={conf} --skip-dims=1\n")
    assert read_options(CmvnOptions, tmp_path / "cmvn_opts") == CmvnOptions(norm_means=False, skip_dims="1")


@pytest.mark.parametrize(
    ("line", "message"),
    [("--num-cep=3", "did you mean --num-ceps"), ("num-ceps=3", "line 1"), ("--num-ceps=30", "as many bins")],
)
def test_faults_name_the_file(conf, line, message):
    conf.write_text(line)
    with pytest.raises(KaldinatError, match=rf"mfcc\.conf.*{message}"):
        read_options(MfccOptions, conf)


def test_which_config_is_used(tmp_path, monkeypatch, conf):
    monkeypatch.chdir(tmp_path)
    assert read_mfcc_config(find_mfcc_config("", conf)) == MfccOptions(use_energy=False)
    Path("conf").mkdir()
    Path("conf/mfcc.conf").touch()
    assert find_mfcc_config("", conf) == Path("conf/mfcc.conf")
    conf.touch()
    assert find_mfcc_config("", conf) == conf
    assert find_mfcc_config("given", conf) == Path("given")
