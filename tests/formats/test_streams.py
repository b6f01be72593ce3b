import gzip
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from kaldinat.errors import KaldinatError
from kaldinat.formats.streams import copy_file, open_input, open_output, write_text


def read(name):
    with open_input(name) as stream:
        return stream.read()


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_files_offsets_and_pipes():
    write_text("| tr a-z A-Z > loud", "quiet words")
    assert read("loud") == b"QUIET WORDS"
    assert read("loud:6") == b"WORDS"
    assert read(" cat loud | tr A-Z a-z | ") == b"quiet words"


def test_standard_streams():
    program = "from kaldinat.formats import streams, text; streams.write_text('-', '+'.join(text.read_lines('-')))"
    assert subprocess.check_output([sys.executable, "-c", program], input=b"a\nb\n") == b"a+b"


def test_gzip_is_written_by_name_and_read_by_content():
    write_text(Path("a.gz"), "packed")
    assert gzip.decompress(Path("a.gz").read_bytes()) == b"packed"
    copy_file(Path("a.gz"), Path("renamed"))
    assert Path("renamed").read_bytes() == Path("a.gz").read_bytes()
    assert read("renamed") == b"packed"


def test_cut_off_gzip_is_an_error():
    Path("a.gz").write_bytes(gzip.compress(b"x" * 1000)[:-3])
    with pytest.raises(KaldinatError, match=r"a\.gz is cut off"):
        read("a.gz")


@pytest.mark.parametrize("name", ["touch ran |", "| touch ran", "$(touch ran)", "-", "x:12"])
def test_a_path_is_never_a_pipe(name):
    write_text(Path(name), "text")
    assert read(Path(name)) == b"text"
    assert os.listdir() == [name]


@pytest.mark.parametrize("command", ["echo part; exit 3 |", "cat absent | cat |", "no-such-program |"])
def test_failed_input_pipe(command):
    with pytest.raises(KaldinatError, match="failed with status"):
        read(command)
    with pytest.raises(KaldinatError, match="failed with status"), open_input(command) as stream:
        stream.read(2)


def test_leaving_a_pipe_early_is_no_failure():
    with open_input("yes |") as stream:
        assert stream.read(2) == b"y\n"
    assert read("yes | head -1 |") == b"y\n"


@pytest.mark.parametrize("size", [1, 1 << 20])
def test_failed_output_pipe(size):
    with pytest.raises(KaldinatError, match="exit 3"):
        write_text("| exit 3", "x" * size)


def test_an_output_pipe_does_not_finish_after_an_error():
    with pytest.raises(ZeroDivisionError), open_output("| cat > /dev/null; touch finished"):
        raise ZeroDivisionError
    assert not Path("finished").exists()


@pytest.mark.parametrize("name", ["final.mdl", "lat.gz"])
def test_an_error_leaves_the_old_file(name):
    Path(name).write_text("old")
    with pytest.raises(KeyboardInterrupt), open_output(name) as stream:
        stream.write(os.urandom(1 << 18))
        raise KeyboardInterrupt
    assert os.listdir() == [name]
    assert Path(name).read_text() == "old"


@pytest.mark.parametrize("name", ["final.mdl", "lat.gz"])
@pytest.mark.parametrize("size", [3000, 1 << 18])
def test_a_full_disk_leaves_the_old_file(name, size):
    Path(name).write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(KaldinatError, match=f"Cannot write {name}.*free space"), open_output(name) as stream:
            stream.write(os.urandom(size))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert os.listdir() == [name]
    assert Path(name).read_text() == "old"


def test_links():
    Path("35.mdl").write_text("old")
    Path("final.mdl").symlink_to("35.mdl")
    write_text("final.mdl", "by a program")
    write_text(Path("final.mdl"), "by a step")
    assert (read("35.mdl"), read("final.mdl")) == (b"by a program", b"by a step")


def test_messages_give_the_remedy():
    for action, remedy in [
        (lambda: read("absent"), "check the name"),
        (lambda: read("ark:feats.ark"), "order of the arguments"),
        (lambda: read("| cat"), "after the command"),
        (lambda: write_text("cat |", ""), "before the command"),
        (lambda: write_text("absent/file", ""), "create its directory"),
    ]:
        with pytest.raises(KaldinatError, match=remedy):
            action()
