"""Jobs, through `kaldinat corrupt`: a pipe in wav.scp lets a test decide what happens inside one."""

import os
import re
import select
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from kaldinat.cli.commands import corrupt
from kaldinat.errors import KaldinatError
from kaldinat.jobs.job import JobOptions, execute

LAUNCHER = """\
import subprocess, sys
start = next(index for index, word in enumerate(sys.argv) if word.startswith("JOB="))
open("launcher_options", "w").write(repr(sys.argv[1 : start + 1]))
log, command = sys.argv[start + 1], " ".join(sys.argv[start + 2 :])
jobs = map(str, range(1, int(sys.argv[start].split(":")[1]) + 1))
running = [subprocess.Popen(f"{command} >{log} 2>&1".replace("JOB", job), shell=True) for job in jobs]
sys.exit(any([process.wait() for process in running]))
"""
each_way = pytest.mark.parametrize("cmd", ["", "./launcher"], ids=["local", "launcher"])


@pytest.fixture
def step(tiny, tmp_path, monkeypatch):
    """The words of a two-job step whose second job reads `second`, to run in the working directory."""
    monkeypatch.chdir(tmp_path)
    Path("launcher").write_text(f"#!{sys.executable}\n{LAUNCHER}")
    Path("launcher").chmod(0o755)
    Path("data").mkdir()
    Path("noises").symlink_to(tiny / "data/wav")

    def words(cmd, second="noises/m1-00.wav", out="out"):
        Path("data/wav.scp").write_text(f"a noises/f2-00.wav\nb {second}\n")
        return ["kaldinat", "corrupt", "--noises=noises", "--nj", "2", "--cmd", cmd, "data", out]

    return words


def outputs(folder):
    return {path.name: path.read_bytes() for path in Path(folder, "wav").iterdir()}


def test_a_launcher_gets_its_options_and_gives_the_local_result(step, run):
    run(*step("", out="local"))
    run(*step("./launcher --mem 2G -l 'a b'"))
    assert Path("launcher_options").read_text() == repr(["--mem", "2G", "-l", "a b", "JOB=1:2"])
    assert sorted(os.listdir("out/log")) == ["corrupt.1.log", "corrupt.2.log"]
    assert outputs("out") == outputs("local") != {}


def test_kaldis_run_pl_gives_the_local_result(kaldi_root, step, run):
    run(*step("", out="local"))
    run(*step("run.pl --mem 2G"))
    assert outputs("out") == outputs("local") != {}


@each_way
def test_a_job_that_dies_fails_the_step_and_names_its_log(step, run, cmd):
    log = run(*step(cmd, "kill -KILL $PPID |"), fails=True).stderr
    assert "see out/log/corrupt.2.log" in log
    assert not Path("out/wav.scp").exists()


@each_way
def test_a_jobs_own_message_reaches_the_user(step, run, cmd):
    Path("broken").mkdir()
    Path("broken/hum.wav").write_text("not audio")
    log = run(*step(cmd), "--noises=broken", fails=True).stderr
    assert "Cannot use the noise broken/hum.wav" in log
    assert re.search(r"see out/log/corrupt\.[12]\.log", log)


@each_way
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL], ids=lambda number: number.name)
def test_no_job_outlives_a_stopped_step(step, cmd, number):
    if number == signal.SIGKILL and sys.platform != "linux":
        pytest.skip("only Linux tells a job that its parent died")
    os.mkfifo("audio")  # the job holds it open for as long as it lives
    process = subprocess.Popen(step(cmd, "audio"), stderr=subprocess.PIPE, text=True)
    with open("audio", "wb", buffering=0) as audio:
        process.send_signal(number)
        log = process.communicate(timeout=60)[1]
        reader_left = select.poll()
        reader_left.register(audio, select.POLLERR)
        assert reader_left.poll(30_000)
    if number != signal.SIGKILL:
        assert process.returncode == 128 + number
        assert log.count("ERROR (") == 1 and f"Stopped by {number.name}" in log
    assert not Path("out/wav.scp").exists()


@pytest.mark.parametrize(
    ("cmd", "out", "message"),
    [
        ("no-such-launcher.pl", "out", "is not on PATH"),
        ("./launcher -l 'open", "out", "quotation"),
        ("false", "out", "false returned status 1"),
        ("true", "out", "did not finish"),
        ("./launcher", "a b", "cannot take the path"),
        ("./launcher", "$(touch ran)", "cannot take the path"),
        ("./launcher", "JOBS", "cannot take the path"),
    ],
)
def test_what_cannot_be_launched_gets_one_message(step, cmd, out, message):
    with pytest.raises(KaldinatError, match=message):
        corrupt.main(step(cmd, out=out)[2:])
    assert not Path("launcher_options").exists()


@pytest.mark.parametrize(
    "text", ["", "[]", '{"module": "os", "task": "abort"}', '{"module": "kaldinat.jobs.job", "task": "Path"}']
)
def test_only_a_steps_request_is_run(text):
    with pytest.raises(KaldinatError, match="run the step again"):
        execute(text, 1)


def test_there_are_never_more_jobs_than_pieces_of_work():
    assert [JobOptions(nj=8).count(limit) for limit in (0, 3, 20)] == [1, 3, 8]
