"""Runs one pass as N jobs: in local processes, or through one of Kaldi's launchers."""

import importlib
import json
import multiprocessing
import multiprocessing.connection
import os
import shlex
import shutil
import signal
import subprocess
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, is_dataclass
from pathlib import Path
from typing import Any, get_type_hints

from kaldinat import __version__
from kaldinat.errors import KaldinatError
from kaldinat.formats.streams import write_text
from kaldinat.log import log_to_stderr, logger
from kaldinat.options import option

FINISHED = "Job finished."  # the last words of a job that succeeded
_ticks: Any = None  # in a local job, the shared count of utterances behind the progress bar


@dataclass(frozen=True)
class JobOptions:
    nj: int = option(0, "Number of jobs; 0 is one per core", minimum=0)
    cmd: str = option("", "Kaldi's launcher with its options, such as 'slurm.pl --mem 2G'; else local processes")

    def count(self, limit: int) -> int:
        """The number of jobs for `limit` pieces of work."""
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return max(1, min(self.nj or cores, limit))


@dataclass(frozen=True)
class Job:
    number: int  # from 1, as Kaldi's JOB
    count: int

    def tick(self) -> None:
        """Note one more utterance done."""
        if _ticks is not None:
            _ticks[self.number - 1] += 1


def run_jobs(
    task: Callable[..., None], arguments: Mapping[str, Any], log: Path, *, count: int, cmd: str = "", total: int = 0
) -> None:
    """Call `task(job, **arguments)` for `count` jobs, which log to `log`.N.log; `total` sizes the progress bar.

    The task is a module-level function of this package. Its arguments travel as JSON: they are plain
    values, paths or options classes, and are rebuilt from the task's annotations.
    """
    log.parent.mkdir(parents=True, exist_ok=True)
    logs = [Path(f"{log}.{number}.log") for number in range(1, count + 1)]
    for stale in logs:
        stale.unlink(missing_ok=True)
    request = json.dumps(
        {"module": task.__module__, "task": task.__name__, "count": count, "arguments": arguments},
        default=lambda value: asdict(value) if is_dataclass(value) and not isinstance(value, type) else str(value),
    )
    if cmd:
        _launch(cmd, request, log, logs)
    else:
        _fork(request, log.name, logs, total)


def execute(request: str, number: int) -> None:
    """The body of one job."""
    try:
        fields = json.loads(request)
        if not fields["module"].startswith("kaldinat.steps."):
            raise ValueError(fields["module"])
        task = getattr(importlib.import_module(fields["module"]), fields["task"])
        hints = get_type_hints(task)
        arguments = {name: _rebuild(hints[name], value) for name, value in fields["arguments"].items()}
        job = Job(number, fields["count"])
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise KaldinatError(
            f"This is not a job of kaldinat {__version__} ({error!r}): "
            "run the step again, with the same kaldinat on every machine"
        ) from None
    task(job, **arguments)


def _rebuild(kind: Any, value: Any) -> Any:
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(**{name: _rebuild(hints[name], item) for name, item in value.items()})
    return Path(value) if kind in (Path, Path | None) and value is not None else value


def _failure(log: Path, fallback: str) -> KaldinatError:
    lines = log.read_text(errors="replace").splitlines() if log.is_file() else []
    errors = [line.partition(") ")[2] for line in lines if line.startswith("ERROR (")]
    return KaldinatError(f"{errors[-1] if errors else fallback} (see {log})")


def _launch(cmd: str, request: str, log: Path, logs: list[Path]) -> None:
    try:
        launcher = shlex.split(cmd)
    except ValueError as error:
        raise KaldinatError(f"Cannot read --cmd={cmd}: {error}; correct it") from None
    if not launcher or not shutil.which(launcher[0]):
        raise KaldinatError(f"--cmd={cmd} is not on PATH: source the recipe's path.sh, or leave --cmd out")
    request_file = Path(f"{log}.json")
    # Launchers paste their arguments into a shell script, and replace JOB everywhere.
    if "JOB" in str(log) or not all(char.isalnum() or char in "/._-+,:@=" for char in str(log)):
        raise KaldinatError(f"Kaldi's launchers cannot take the path {log.parent}: rename it, or leave --cmd out")
    write_text(request_file, request)
    command = [sys.executable, "-m", "kaldinat", "run-job", str(request_file), "JOB"]
    status = _run_guarded([*launcher, f"JOB=1:{len(logs)}", f"{log}.JOB.log", *command])
    unfinished = [path for path in logs if not path.is_file() or FINISHED not in path.read_text(errors="replace")]
    if status or unfinished:
        raise _failure((unfinished or logs)[0], f"A job did not finish: {launcher[0]} returned status {status}")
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


def _local_job(request: str, number: int, log: Path, ticks: Any) -> None:
    global _ticks
    _ticks = ticks
    _die_with_parent()
    with open(log, "w", buffering=1, encoding="utf-8") as sys.stderr:
        os.dup2(sys.stderr.fileno(), 2)
        log_to_stderr(log.stem)
        try:
            execute(request, number)
        except (KaldinatError, OSError, MemoryError) as error:
            logger.error("%s", str(error) or "Out of memory: use narrower beams or fewer jobs")
            os._exit(1)
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        logger.info(FINISHED)
        os._exit(0)


def _die_with_parent() -> None:
    """So that the jobs of a killed step cannot write into the run that resumes it."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG


def _fork(request: str, title: str, logs: list[Path], total: int) -> None:
    context = multiprocessing.get_context("fork")
    ticks = context.RawArray("q", len(logs))
    waiting = list(enumerate(logs, 1))
    running: dict[Any, tuple[Any, Path]] = {}
    slots = JobOptions().count(len(logs))  # more jobs than cores wait their turn
    bar = None
    if total and sys.stderr.isatty():
        from tqdm import tqdm

        tqdm.monitor_interval = 0  # no thread in a process that forks
        bar = tqdm(total=total, desc=title, unit="utt", leave=False)
    try:
        while waiting or running:
            while waiting and len(running) < slots:
                number, log = waiting.pop(0)
                process = context.Process(target=_local_job, args=(request, number, log, ticks))
                process.start()
                running[process.sentinel] = (process, log)
            for sentinel in multiprocessing.connection.wait(list(running), timeout=0.2):
                process, log = running.pop(sentinel)
                process.join()
                if process.exitcode < 0:
                    raise _failure(log, f"A job was killed by signal {-process.exitcode}; check the memory limit")
                if process.exitcode:
                    raise _failure(log, f"A job ended with status {process.exitcode}")
            if bar is not None:
                bar.update(sum(ticks) - bar.n)
    finally:
        for process, _ in running.values():
            process.terminate()
        for process, _ in running.values():
            process.join()
        if bar is not None:
            bar.close()
