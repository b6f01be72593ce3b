"""The download scripts, against a local repository and a local archive."""

import shutil
import subprocess
from pathlib import Path

import pytest

COMMON = Path(__file__).parents[2] / "egs/common"


def files(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


@pytest.fixture
def source(tmp_path, run):
    """A repository's URL, and the first of its two commits."""
    folder = tmp_path / "source"
    git = "git", "-C", folder, "-c", "user.name=a", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=false"
    run("git", "init", folder)
    run(*git, "config", "uploadpack.allowFilter", "true")
    for version in ("old", "new"):
        for name in ("a (1).txt", "b.txt"):
            (folder / name).write_text(version)
        run(*git, "add", ".")
        run(*git, "commit", "-m", version)
    return folder.as_uri(), run(*git, "rev-parse", "HEAD~").stdout.strip()


@pytest.mark.parametrize("paths", [[], ["a (1).txt"]])
def test_the_pinned_commit_is_fetched(source, tmp_path, run, paths):
    run(COMMON / "download.sh", *source, tmp_path / "out", *paths)
    assert files(tmp_path / "out") == dict.fromkeys(paths or ["a (1).txt", "b.txt"], "old")


def test_a_failed_fetch_leaves_no_folder_and_can_be_tried_again(source, tmp_path, run):
    command = [COMMON / "download.sh", *source, tmp_path / "out"]
    assert "give a local copy" in subprocess.run([*command, "absent"], capture_output=True, text=True).stderr
    assert not (tmp_path / "out").exists()
    run(*command)
    assert len(files(tmp_path / "out")) == 2


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_an_archive_is_unpacked_whole_or_not_at_all(tmp_path, run):
    (tmp_path / "source").mkdir()
    (tmp_path / "source/a.txt").write_text("words")
    archive = Path(shutil.make_archive(tmp_path / "archive", "gztar", tmp_path / "source"))
    run(COMMON / "download_archive.sh", archive.as_uri(), tmp_path / "whole")
    assert files(tmp_path / "whole") == {"a.txt": "words"}
    archive.write_bytes(archive.read_bytes()[:-20])
    result = subprocess.run([COMMON / "download_archive.sh", archive.as_uri(), tmp_path / "cut"], capture_output=True)
    assert result.returncode == 1 and not (tmp_path / "cut").exists()
