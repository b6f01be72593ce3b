import zipfile

import pytest

from kaldinat.errors import KaldinatError
from kaldinat.formats import mfa
from kaldinat.formats.front_end import read_front_end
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
