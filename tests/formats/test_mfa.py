import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

from kaldinat.errors import KaldinatError
from kaldinat.formats import mfa
from kaldinat.formats.front_end import read_front_end
from kaldinat.formats.lexicon import Pauses
from kaldinat.formats.text import read_symbols
from kaldinat.recordings.dictionary import read_dictionary
from tests.conftest import TINY
from tests.support.corpora import mfa_zip


@pytest.fixture
def out(tmp_path):
    (folder := tmp_path / "deep/out").mkdir(parents=True)
    return folder


def test_the_splicing_follows_from_the_matrix(tmp_path, out):
    mfa.unpack_model(mfa_zip(tmp_path / "m.zip", snip_edges=False, uses_cmvn=True), out)
    front_end = read_front_end(out)
    assert front_end.projection.splice.num_frames == 9
    assert front_end.cmvn.norm_means
    assert "--snip-edges=false" in (out / "mfcc.conf").read_text()


def test_pitch_is_left_out_of_the_means(tmp_path, out):
    with zipfile.ZipFile(mfa_zip(tmp_path / "m.zip", use_pitch=True, use_delta_pitch=True, uses_cmvn=True)) as archive:
        archive.extractall(tmp_path)
    with pytest.raises(KaldinatError, match="does not fit frames of 16"):
        mfa.unpack_model(tmp_path / "model", out)
    (tmp_path / "model/lda.mat").unlink()
    (out / "lda.mat").unlink()
    mfa.unpack_model(tmp_path / "model", out)
    assert read_front_end(out).cmvn.skip_dims == "13:14:15"
    assert mfa.read_meta(out / "meta.json").pitch.features == ("voicing", "normalised", "delta")


def test_no_name_in_a_zip_leads_out_of_its_folder(tmp_path, out):
    names = ["../tree", "model/../../tree", str(tmp_path / "deep/tree"), "model/other", "..\\tree"]
    mfa.unpack_model(mfa_zip(tmp_path / "m.zip", [(name, "text") for name in names]), out)
    assert [path.name for path in out.parent.iterdir()] == ["out"]
    assert not (out / "other").exists()
    assert (out / "tree").read_bytes() != b"text"


def test_a_file_that_is_too_large_is_not_unpacked(tmp_path, out, monkeypatch):
    monkeypatch.setattr(mfa, "_MOST_BYTES", 1000)
    with pytest.raises(KaldinatError, match="too large"):
        mfa.unpack_model(mfa_zip(tmp_path / "m.zip"), out)
    assert not list(out.iterdir())


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "Cannot read"),
        (lambda path: zipfile.ZipFile(path, "w").close(), "has no meta.json"),
        (lambda path: mfa_zip(path, [("other/final.mdl", "")]), "several models"),
        (lambda path: mfa_zip(path, num_coefficients="many"), "meta.json is not"),
        (lambda path: mfa_zip(path, type="plp"), "plp"),
    ],
)
def test_a_wrong_zip_is_explained(tmp_path, out, damage, message):
    damage(path := mfa_zip(tmp_path / "m.zip"))
    with pytest.raises(KaldinatError, match=message):
        mfa.unpack_model(path, out)


def old_model(folder, meta, name="meta.json"):
    """Without phones.txt. The tiny model has 14 phones, of which the second stands for spn."""
    folder.mkdir(parents=True)
    for each in "final.mdl", "tree":
        shutil.copy(TINY / "gmm" / each, folder)
    (folder / name).write_text(meta)
    return folder


PHONES = ["W", "V", "UW", "TH", "T", "R", "N", "IY", "HH", "F", "AY", "AO"]


@pytest.mark.parametrize(
    ("name", "meta", "expected"),
    [
        ("meta.json", json.dumps({"phones": PHONES, "features": {}}), ["sil", "spn", *PHONES[::-1]]),
        ("meta.yaml", f"phones: {PHONES[1:]}\nfeatures: mfcc+deltas", ["sil", "sp", "spn", *PHONES[:0:-1]]),
        ("meta.yaml", f"phones: !!python/tuple {PHONES}\nfeatures: {{type: mfcc}}", ["sil", "spn", *PHONES[::-1]]),
        (
            "meta.json",
            json.dumps({"phones": ["a", "b", "c"], "features": {}}),
            None,
        ),
    ],
)
def test_phones_are_numbered_as_mfa_numbered_them(tmp_path, out, name, meta, expected):
    model = old_model(tmp_path / "m/acoustic", meta, name).parent
    assert mfa.is_mfa_model(model)
    if expected:
        mfa.unpack_model(model, out)
        assert list(read_symbols(out / "phones.txt")) == ["<eps>", *expected]
    else:
        with pytest.raises(KaldinatError, match="do not make up its 14 HMMs"):
            mfa.unpack_model(model, out)


def test_positions_and_defaults_are_mfas(tmp_path):
    (path := tmp_path / "meta.json").write_text(json.dumps({"phones": ["b", "a"], "features": {}}))
    meta = mfa.read_meta(path)
    marks = "_B", "_E", "_I", "_S"
    silences = [phone + mark for phone in ("sil", "spn") for mark in ("", *marks)]
    assert [*silences, *(phone + mark for phone in "ab" for mark in marks)] in meta.numberings()
    assert (meta.mfcc.snip_edges, meta.mfcc.dither, meta.mfcc.energy_floor) == (False, 0, 0)


def test_the_pitch_features_follow_from_the_matrix(tmp_path, out):
    model = old_model(tmp_path / "m", json.dumps({"version": "2.0.6", "phones": PHONES, "features": {"use_pitch": 1}}))
    for width, features in (16, ("voicing", "normalised", "delta")), (15, ("voicing", "normalised")):
        np.savetxt(model / "lda.mat", np.eye(39, 7 * width), "%g", header="[", footer="]", comments="")
        assert mfa.unpack_model(model, out).pitch.features == features


def test_a_huge_meta_json_is_not_read(tmp_path, out):
    model = old_model(tmp_path / "m", " " * (1 << 23))
    for source in model, Path(shutil.make_archive(tmp_path / "m", "zip", model)):
        with pytest.raises(KaldinatError, match="too large"):
            mfa.unpack_model(source, out)


def test_a_dictionary_is_read_as_mfa_reads_it(tmp_path, caplog):
    lines = ["a 1.0\tA", "b\t0.5\t0.2\tB", "c\t1\t0.2\t1.5\tK", "d\t0.0\tD", "e 1 1 1 1 E", "ice cream\tAY", "f\tF"]
    (path := tmp_path / "a.dict").write_text("\n".join(lines))
    entries = {entry.word: (entry.probability, entry.phones, pauses) for entry, pauses in read_dictionary(path).items()}
    assert entries == {
        "a": (1, ("A",), None),
        "b": (0.5, ("B",), Pauses(0.2)),
        "c": (1, ("K",), Pauses(0.2, 0.5, 1.5)),
        "d": (0.01, ("D",), None),
        "e": (1, ("E",), Pauses(1)),
        "f": (1, ("F",), None),
    }
    assert "line 6" in caplog.text
