import json
import os
import shutil
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import soundfile

from kaldinat.cli.commands import corrupt, decode, make_mfcc, report as report_command
from kaldinat.directories.data import DataDir, write_data_dir
from kaldinat.directories.decode import DecodeResults
from kaldinat.errors import KaldinatError
from kaldinat.evaluation.comparison import Comparison
from kaldinat.evaluation.page import error_against_snr
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.mfcc import compute_mfcc
from kaldinat.features.options import MfccOptions
from kaldinat.formats.text import write_keyed
from kaldinat.steps.inspect.report import ReportOptions, report
from tests.conftest import TINY

MARKUP = '<img src=x onerror="f()">$\\frac'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href", "xlink:href")]

    def handle_data(self, data):
        self.text += data


def written(folder, data, references, hypotheses):
    """A decode directory as another decoder would leave it, and its data."""
    write_data_dir(data, dict.fromkeys(references, "s"), {key: line.split() for key, line in references.items()})
    folder.mkdir(parents=True)
    write_keyed(folder / "hyp.txt", hypotheses)
    (folder / "data").symlink_to(data)
    return folder


def table(decode_dirs, **options):
    """The cells of the printed table, without the intervals."""
    lines = report(decode_dirs, ReportOptions(**{"html": "", **options})).splitlines()
    return [[word for word in line.split() if word[0] != "[" and word[-1] != "]"] for line in lines]


def test_rows_are_systems_and_the_average_pools_words(tmp_path):
    sets = {"test_A": {"u": "a b c d"}, "test_B": {"u": "a", "v": "b"}, "test_E": {"u": "c"}}
    results = {
        "tri/decode_test_A": {"u": "a b c x"},
        "tri/decode_test_B": {"u": "x"},
        "tri/decode_test_E": {"u": "x"},
        "tri/decode_vts_A": {"u": "a b c d"},
        "tri/decode_vts_B": {"u": "a", "v": "b x"},
        "nat/decode_test_A": {"u": "a b"},
    }
    folders = [
        written(tmp_path / "exp" / name, tmp_path / f"test_{name[-1]}", sets[f"test_{name[-1]}"], hypotheses)
        for name, hypotheses in results.items()
    ]
    assert table([*folders, folders[0]], apart="test_E") == [
        ["%WER", "test_A", "test_B", "average", "test_E"],
        ["tri", "25.0", "100.0", "50.0", "100.0"],
        ["tri/vts", "0.0", "50.0", "16.7", "-"],
        ["nat", "50.0", "-", "-", "-"],
    ]
    with pytest.raises(KaldinatError, match="one of test_A, test_B, test_E"):
        table(folders, apart="E")


def test_one_data_directory_is_split_by_environment(tmp_path):
    folder = written(tmp_path / "nat/decode", tmp_path / "test", {"u": "a", "v": "a b c"}, {"u": "x", "v": "a b c"})
    write_keyed(tmp_path / "test/utt2env", {"u": "rain", "v": "clean"})
    assert table([folder]) == [["%WER", "clean", "rain", "average"], ["nat", "0.0", "100.0", "25.0"]]


def test_sets_of_one_name_share_a_column_only_if_they_share_transcripts(tmp_path):
    whole = written(tmp_path / "a/decode", tmp_path / "test", {"u": "a", "v": "b"}, {"u": "a", "v": "b"})
    cleaned = written(tmp_path / "b/decode", tmp_path / "cleaned/test", {"u": "a"}, {"u": "a"})
    other = written(tmp_path / "c/decode", tmp_path / "other/test", {"u": "z"}, {"u": "z"})
    assert [row[:3] for row in table([whole, cleaned, other])[1:]] == [
        ["a", "0.0", "-"],
        ["b", "50.0", "-"],
        ["c", "-", "0.0"],
    ]


def test_unusable_directories_are_named_with_a_remedy(tmp_path):
    with pytest.raises(KaldinatError, match=r"hyp\.txt is missing"):
        table([tmp_path])
    folder = written(tmp_path / "decode", tmp_path / "test", {"u": "a"}, {})
    (tmp_path / "test/text").unlink()
    with pytest.raises(KaldinatError, match="put the transcripts in"):
        table([folder])
    shutil.rmtree(tmp_path / "test")
    with pytest.raises(KaldinatError, match="ln -s"):
        table([folder])


def test_errors_are_binned_by_snr():
    references = {f"u{snr}": ["a"] for snr in range(45)}
    comparison = Comparison()
    comparison.add("system", "test", references, {f"u{snr}": ["a"] for snr in range(20, 45)})
    snrs, rates = error_against_snr(comparison, {"test": {f"u{snr}": snr for snr in range(45)}})["system"]
    np.testing.assert_allclose([snrs, rates], [[7, 22, 37], [100, 100 / 3, 0]])


@pytest.fixture(scope="module")
def decoded(tmp_path_factory):
    """The tiny system on its speech in white noise at 5 and at 20 dB, in folders that are named as markup."""
    root = tmp_path_factory.mktemp("report")
    exp = root / MARKUP
    shutil.copytree(TINY / "gmm", exp)
    shutil.copy(TINY / "lang/words.txt", exp / "graph")
    (exp / "train_log.tsv").write_text("iteration\tloglike_per_frame\n0\t-90\n1\t-88\n")
    (root / "noise").mkdir()
    soundfile.write(root / "noise/white.wav", np.random.default_rng(0).normal(0, 0.1, 50000), 16000)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(TINY)
        for snr in (5, 20):
            data = str(root / f"{MARKUP}{snr}")
            corrupt.main([f"--noises={root}/noise", f"--min-snr={snr}", f"--max-snr={snr}", "--nj=1", "data", data])
            make_mfcc.main(["--mfcc-config=data/mfcc.conf", "--nj=1", data])
            decode.main(["--nj=1", f"{exp}/graph", data, f"{exp}/decode_{MARKUP}{snr}"])
    return [exp / f"decode_{MARKUP}{snr}" for snr in (5, 20)]


def test_estimates_follow_the_noise_that_was_added(decoded):
    loud, quiet = map(DecodeResults, decoded)
    low, high = (results.snrs(results.references) for results in (loud, quiet))
    assert np.mean([high[key] - low[key] for key in loud.references]) == pytest.approx(15, abs=3)
    spectra = loud.spectra("m1-00")
    # Only the loud noise is clear of the floor that the model was trained in, which explains part of the quiet one.
    paths = (loud.data.wav_scp["m1-00"], TINY / "data/wav/m1-00.wav")
    noisy, clean = (soundfile.read(path, dtype="int16")[0].astype(np.float32) for path in paths)
    added = compute_mfcc(noisy - clean, MfccOptions(), 0) @ CepstralBasis.from_options(MfccOptions()).inverse.T
    assert spectra.noise.mean() == pytest.approx(10 * np.log10(np.e) * added.mean(), abs=2.5)
    pause = spectra.noisy.mean(axis=1).argsort()[:10]
    assert spectra.cleaned[pause].mean() < spectra.noisy[pause].mean() - 10


def test_the_noise_spectrum_is_that_of_the_pauses_in_every_band(decoded):
    spectra = DecodeResults(decoded[0]).spectra("m1-00")
    pause = spectra.noisy.mean(axis=1).argsort()[:10]
    np.testing.assert_allclose(spectra.noisy[pause].mean(axis=0), spectra.noise, atol=3)


def test_mean_normalisation_does_not_move_the_estimates(decoded, tmp_path):
    record = json.loads((decoded[0] / "decode.json").read_text())
    shutil.copy(record["model"], tmp_path)  # with no cmvn_opts, so means are normalised
    decode.main(["--nj=1", record["graph"], record["data"], f"{tmp_path}/decode"])
    raw, normalised = (DecodeResults(path).spectra("m1-00") for path in (decoded[0], tmp_path / "decode"))
    np.testing.assert_allclose(normalised.noisy, raw.noisy, atol=1e-3)
    np.testing.assert_allclose(normalised.noise, raw.noise, atol=2)


def test_the_page_is_whole_and_names_stay_text(decoded, tmp_path, capsys):
    data = DataDir(DecodeResults(decoded[0]).data.path)
    write_keyed(data.path / "utt2env", {key: f"<script>{key[0]}" for key in data.utterances})
    write_keyed(decoded[0] / "hyp.txt", {"m1-00": "<iframe>"})
    report_command.main([f"--html={tmp_path}/page.html", "--utterance=m1-00", *map(str, decoded)])
    assert MARKUP in capsys.readouterr().out
    page = Page(tmp_path / "page.html")
    assert page.tags.count("section") == 6 and page.tags.count("svg") == 3
    assert all(text in page.text for text in (MARKUP, "<script>f", "<iframe>", "m1-00", "Estimated channel"))
    assert not {"img", "script", "iframe", "link"} & set(page.tags)
    assert all(link.startswith(("#", "data:")) for link in page.links)
    with pytest.raises(KaldinatError, match="--utterance=absent"):
        table(decoded, html=f"{tmp_path}/page.html", utterance="absent")


def test_a_name_outside_the_locale_is_escaped(run, tmp_path):
    folder = written(tmp_path / "exp/tri/decode_café", tmp_path / "café", {"u": "a b"}, {"u": "a"})
    result = run("kaldinat", "report", "--html=", folder, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "caf\\xe9" in result.stdout and "50.0" in result.stdout
