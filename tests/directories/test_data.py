import pytest
from hypothesis import given, strategies as st

from kaldinat.directories.data import DataDir, Segment, write_data_dir
from kaldinat.errors import KaldinatError
from tests.support.data_dirs import write_files


def test_untidy_lists_and_awkward_ids(tmp_path):
    files = {"utt2spk": "\ufeff1_2\t1\r\n\r\n13_1 13\r\n1_1  1", "text": "1_2 b\tc \r\n13_1\r\n1_1 a\r\n"}
    data = DataDir(write_files(tmp_path, files))
    assert data.utterances == ["13_1", "1_1", "1_2"]
    assert data.spk2utt == {"13": ["13_1"], "1": ["1_1", "1_2"]}
    assert data.text == {"13_1": [], "1_1": ["a"], "1_2": ["b", "c"]}
    write_data_dir(tmp_path / "clean", data.utt2spk, data.text)
    assert (tmp_path / "clean/spk2utt").read_text() == "1 1_1 1_2\n13 13_1\n"
    assert (tmp_path / "clean/text").read_text() == "13_1\n1_1 a\n1_2 b c\n"


@pytest.mark.parametrize(
    ("files", "speakers"), [({"spk2utt": "s b a"}, {"a": "s", "b": "s"}), ({"wav.scp": "a a.wav"}, {"a": "a"})]
)
def test_without_utt2spk(tmp_path, files, speakers):
    data = DataDir(write_files(tmp_path, files))
    assert data.utt2spk == speakers
    assert data.text is None


@given(st.lists(st.integers(0, 5), min_size=1), st.integers(1, 8), st.booleans())
def test_splits_share_out_every_utterance(tmp_path_factory, speakers, count, by_speaker):
    folder = tmp_path_factory.getbasetemp() / "splits"
    write_data_dir(folder, {f"{speaker}-{index}": str(speaker) for index, speaker in enumerate(speakers)})
    data = DataDir(folder)
    parts = [data.split(job, count, by_speaker) for job in range(1, count + 1)]
    assert [key for part in parts for key in part] == data.utterances
    assert sum(map(bool, parts)) == min(count, len(set(speakers) if by_speaker else speakers))
    if by_speaker:
        assert sum(len({data.utt2spk[key] for key in part}) for part in parts) == len(set(speakers))


def write_speakers(folder, sizes):
    speakers = {f"{speaker:02}-{index}": f"{speaker:02}" for speaker, size in enumerate(sizes) for index in range(size)}
    write_data_dir(folder, speakers)
    return DataDir(folder)


def test_speakers_move_until_jobs_are_balanced(tmp_path):
    data = write_speakers(tmp_path, [1, 1, 1, 1, 4, 4])
    assert [len(data.split(job, 3, by_speaker=True)) for job in (1, 2, 3)] == [4, 4, 4]


@pytest.mark.parametrize("by_speaker", [True, False])
def test_splits_are_kaldis(kaldi_root, run, tmp_path, rng, by_speaker):
    for _ in range(25):
        count = int(rng.integers(2, 9))
        data = write_speakers(tmp_path, rng.geometric(0.2, count + rng.integers(20)))
        parts = [tmp_path / f"part{job}" for job in range(count)]
        run("split_scp.pl", *["--utt2spk=utt2spk"] * by_speaker, "utt2spk", *parts, cwd=tmp_path)
        for job, part in enumerate(parts, 1):
            assert data.split(job, count, by_speaker) == part.read_text().split()[::2]


def test_segments(tmp_path):
    data = DataDir(write_files(tmp_path, {"segments": "a r 0.5 -1\nb r 0 2 1\n"}))
    assert data.segments == {"a": Segment("r", 0.5, None), "b": Segment("r", 0, 2, 1)}


@pytest.mark.parametrize("line", ["r 2 1", "r 0,5 2", "r 1", "r nan 2", "r -1 2", "r 0 1 A"])
def test_faulty_segments(tmp_path, line):
    with pytest.raises(KaldinatError, match=r"segments: cannot use .* for utt"):
        _ = DataDir(write_files(tmp_path, {"segments": f"utt {line}\n"})).segments


@pytest.mark.parametrize(("content", "message"), [("", "no utterances"), ("a s\nb\n", "b does not name one speaker")])
def test_faulty_speakers(tmp_path, content, message):
    with pytest.raises(KaldinatError, match=message):
        _ = DataDir(write_files(tmp_path, {"utt2spk": content})).utterances
