import dataclasses

import numpy as np
import pytest

from kaldinat.errors import KaldinatError
from kaldinat.formats.models.acoustic import read_model, write_model
from kaldinat.formats.models.sgmm import read_sgmm, read_ubm, write_sgmm, write_ubm
from kaldinat.formats.models.sgmm_stats import read_sgmm_accumulator, write_sgmm_accumulator
from kaldinat.formats.wire import read_object, write_object
from kaldinat.models.accumulator import Origin
from tests.support.sgmm import random_sgmm


def assert_same_fields(ours, theirs, tolerance):
    for field in dataclasses.fields(ours):
        mine, other = getattr(ours, field.name), getattr(theirs, field.name)
        if dataclasses.is_dataclass(mine):
            assert_same_fields(mine, other, tolerance)
        elif mine is None:
            assert other is None
        else:
            np.testing.assert_allclose(mine, other, atol=tolerance * np.abs(other).max(), err_msg=field.name)


def test_text_and_binary_agree(tiny):
    text, binary = read_model("sgmm/final.alimdl.txt").pdfs, read_model("sgmm/final.alimdl").pdfs
    for stored in (
        "precisions",
        "mean_projections",
        "weight_projections",
        "vectors",
        "substate_weights",
        "group_of_pdf",
    ):
        np.testing.assert_allclose(getattr(text, stored), getattr(binary, stored), rtol=1e-6, atol=1e-10)


def test_written_text_is_kaldis_with_its_derived_normalisers(tiny, tmp_path):
    write_model(tmp_path / "text", read_model("sgmm/final.alimdl"), binary=False)
    ours, theirs = ((path.read_text().split()) for path in (tmp_path / "text", tiny / "sgmm/final.alimdl.txt"))
    assert [word for word in ours if word[0] in "<[]"] == [word for word in theirs if word[0] in "<[]"]
    numbers = [[float(word) for word in words if word[0] not in "<[]"] for words in (ours, theirs)]
    np.testing.assert_allclose(*numbers, rtol=1e-3, atol=1e-4)  # Kaldi derives the diagonal UBM in float32


@pytest.mark.parametrize(("binary", "tolerance"), [(True, 1e-9), (False, 1e-3)])
def test_speaker_projections_survive_a_round_trip(tiny, tmp_path, binary, tolerance):
    model = read_model("sgmm/final.mdl")
    assert model.pdfs.speaker_projections.shape == (8, 39, 3)
    write_model(tmp_path / "copy", model, binary)
    assert_same_fields(read_model(tmp_path / "copy").pdfs, model.pdfs, tolerance)
    assert not binary or (tmp_path / "copy").stat().st_size == (tiny / "sgmm/final.mdl").stat().st_size


def test_the_ubm_file_is_the_models_ubm(tiny, tmp_path):
    ubm = read_ubm("sgmm/final.ubm")
    assert_same_fields(ubm, read_model("sgmm/final.mdl").pdfs.ubm, 1e-9)
    write_ubm(tmp_path / "ubm", ubm)
    ours, theirs = (tmp_path / "ubm").read_bytes(), (tiny / "sgmm/final.ubm").read_bytes()
    assert ours.partition(b"<WEIGHTS>")[2] == theirs.partition(b"<WEIGHTS>")[2]


def test_accumulators_keep_kaldis_bytes(tiny, tmp_path):
    accumulator = read_sgmm_accumulator("sgmm/0.acc")
    write_sgmm_accumulator(tmp_path / "binary", accumulator)
    assert (tmp_path / "binary").read_bytes() == (tiny / "sgmm/0.acc").read_bytes()
    accumulator.origin = Origin("abc", "front", "jud")
    write_sgmm_accumulator(tmp_path / "text", accumulator, binary=False)
    again = read_sgmm_accumulator(tmp_path / "text")
    assert again.origin == accumulator.origin and again.frames == pytest.approx(accumulator.frames)
    assert_same_fields(again.stats, accumulator.stats, 1e-6)


@pytest.mark.parametrize(("name", "read"), [("final.mdl", read_model), ("0.acc", read_sgmm_accumulator)])
def test_damaged_files_are_read_or_refused_clearly(tiny, tmp_path, rng, name, read):
    data, path = (tiny / "sgmm" / name).read_bytes(), tmp_path / "damaged"
    for end in rng.integers(len(data) - 2, size=10):
        path.write_bytes(data[:end])
        with pytest.raises(KaldinatError):
            read(path)
    tokens = np.flatnonzero(np.frombuffer(data, "u1") == ord(">"))
    for place in rng.choice(tokens[:-1], 60) + rng.integers(2, 14, 60):
        path.write_bytes(data[:place] + bytes([rng.integers(256)]) + data[place + 1 :])
        try:
            read(path)
        except KaldinatError as error:
            assert "damaged" in str(error)


@pytest.mark.parametrize(
    ("change", "parts", "message"),
    [
        ({}, "gu", "lacks <v> <c>"),
        ({"group_of_pdf": np.array([1, 0, 2, -1])}, "gsu", "differ in size"),
        ({"speaker_weight_projections": np.ones((5, 1))}, "gsu", "differ in size"),
        ({"covariances": -np.tile(np.eye(12), (5, 1, 1))}, "gsu", "not positive definite"),
    ],
)
def test_unsound_models_are_refused(rng, tmp_path, change, parts, message):
    sgmm = random_sgmm(rng)
    assert len(sgmm.weight_offsets) == 5
    vars(sgmm).update(change)
    with write_object(tmp_path / "model") as writer:
        write_sgmm(writer, sgmm, parts)
    with pytest.raises(KaldinatError, match=message), read_object(tmp_path / "model") as reader:
        read_sgmm(reader)
