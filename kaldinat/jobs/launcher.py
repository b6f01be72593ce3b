"""Runs jobs through one of Kaldi's launchers, such as slurm.pl."""

import fcntl
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kaldinat.errors import KaldinatError
from kaldinat.formats.streams import write_text
from kaldinat.jobs.job import FINISHED, job_failure

_REQUEST = ".request"


@contextmanager
def open_request(path: Path) -> Iterator[str]:
    """A job holds its request's file while it runs."""
    if not path.is_file():
        raise KaldinatError(f"{path} is missing, so a later run has replaced this job's: run the step, and not its job")
    with open(path, encoding="utf-8") as file:
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_SH)
        yield file.read()


def jobs_are_running(log_dir: Path) -> bool:
    """Those of a run that has ended. If none is, their requests are withdrawn."""
    for path in log_dir.glob(f"*{_REQUEST}"):
        with open(path, "r+b") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if isinstance(error, BlockingIOError):
                    return True
            path.unlink()
    return False


def launch(cmd: str, request: str, log: Path, logs: list[Path]) -> None:
    """Runs the request once for each of the `logs`, whose names are `log`.N.log."""
    try:
        launcher = shlex.split(cmd)
    except ValueError as error:
        raise KaldinatError(f"Cannot read --cmd={cmd}: {error}; correct it") from None
    if not launcher or not shutil.which(launcher[0]):
        raise KaldinatError(f"--cmd={cmd} is not on PATH: source the recipe's path.sh, or leave --cmd out")
    # A name of its own, so that a job which a stopped run left in the queue cannot take the next run's request.
    request_file = Path(f"{log}.{os.urandom(4).hex()}{_REQUEST}")
    # Launchers paste their arguments into a shell script, and replace JOB everywhere.
    if "JOB" in str(log) or not all(char.isalnum() or char in "/._-+,:@=" for char in str(log)):
        raise KaldinatError(f"Kaldi's launchers cannot take the path {log.parent}: rename it, or leave --cmd out")
    write_text(request_file, request)
    command = [sys.executable, "-m", "kaldinat", "run-job", str(request_file), "JOB"]
    status = _run_guarded([*launcher, f"JOB=1:{len(logs)}", f"{log}.JOB.log", *command])
    unfinished = [path for path in logs if not path.is_file() or FINISHED not in path.read_text(errors="replace")]
    if status or unfinished:
        raise job_failure((unfinished or logs)[0], f"A job did not finish: {launcher[0]} returned status {status}")
    request_file.unlink()


def _run_guarded(command: list[str]) -> int:
    """Run a command that is stopped, with all it started, however this process ends, SIGKILL included.

    The guard leads the command's process group, and signals the group if its input closes without a line.
    """
    watch = ["sh", "-c", "read -r _ || kill -TERM 0"]
    with subprocess.Popen(watch, stdin=subprocess.PIPE, process_group=0) as guard:
        status = subprocess.Popen(command, stdin=subprocess.DEVNULL, process_group=guard.pid).wait()
        guard.communicate(b"\n")
    return status
