import pytest

from kaldinat.directories.output import output_dir
from kaldinat.errors import KaldinatError
from kaldinat.formats.records import read_record


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def write(folder, files):
    with output_dir(folder, "step", {"files": len(files)}, "key", ["part.*"]) as out:
        for name, text in files.items():
            (out.staging / name).write_text(text)


def test_a_result_replaces_the_last_one_and_nothing_else(tmp_path):
    write(tmp_path, {"key": "old", "part.1": "old", "part.2": "old"})
    (tmp_path / "notes").write_text("mine")
    write(tmp_path, {"key": "new", "part.1": "new", ".scratch": ""})
    found = contents(tmp_path)
    assert found.pop(".step.json") and read_record(tmp_path / ".step.json")["files"] == 3
    assert found == {"key": b"new", "part.1": b"new", "notes": b"mine"}


@pytest.mark.parametrize("stop", [KaldinatError, KeyboardInterrupt])
def test_a_run_that_fails_changes_nothing(tmp_path, stop):
    write(tmp_path, {"key": "old", "part.1": "old"})
    before = contents(tmp_path)
    with pytest.raises(stop), output_dir(tmp_path, "step", {}, "key", ["part.*"]) as out:
        (out.staging / "key").write_text("new")
        raise stop
    assert contents(tmp_path) == before


def test_a_second_run_is_refused_and_harms_nothing(tmp_path):
    with output_dir(tmp_path, "step", {}, "key") as out:
        (out.staging / "key").write_text("first")
        with pytest.raises(KaldinatError, match="Another run"):
            write(tmp_path, {"key": "second"})
    assert (tmp_path / "key").read_text() == "first"
    write(tmp_path, {"key": "third"})
