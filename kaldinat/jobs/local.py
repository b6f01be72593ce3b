"""Runs jobs as local processes, with a progress bar on a terminal."""

import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import traceback
from collections.abc import MutableSequence
from pathlib import Path
from typing import Any

from kaldinat.errors import KaldinatError
from kaldinat.jobs.job import FINISHED, JobOptions, execute, job_failure
from kaldinat.jobs.signals import accept_stops, uninterrupted
from kaldinat.log import log_to_stderr, logger


def _local_job(request: str, number: int, log: Path, ticks: MutableSequence[int]) -> None:
    def tick() -> None:
        ticks[number - 1] += 1

    _die_with_parent()
    status = 1
    try:
        sys.stderr = open(log, "w", buffering=1, encoding="utf-8", errors="backslashreplace")  # noqa: SIM115
        os.dup2(sys.stderr.fileno(), 2)
        log_to_stderr(log.stem)
        accept_stops()
        execute(request, number, tick)
        logger.info(FINISHED)
        status = 0
    except (KaldinatError, OSError, MemoryError) as error:
        logger.error("%s", str(error) or "Out of memory: use fewer jobs, or shorter utterances")
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def _die_with_parent() -> None:
    """So that the jobs of a killed step cannot write into the run that resumes it."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG


def fork(request: str, title: str, logs: list[Path], total: int) -> None:
    """Runs the request once for each log. `total` is the number of ticks that fill the progress bar."""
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
                with uninterrupted():  # or the job would be started, and never stopped
                    process.start()
                    running[process.sentinel] = (process, log)
            for sentinel in multiprocessing.connection.wait(list(running), timeout=0.2):
                process, log = running.pop(sentinel)
                process.join()
                if process.exitcode < 0:
                    raise job_failure(log, f"A job was killed by signal {-process.exitcode}; check the memory limit")
                if process.exitcode:
                    raise job_failure(log, f"A job ended with status {process.exitcode}; check the free space")
            if bar is not None:
                bar.update(sum(ticks) - bar.n)
    finally:
        for process, _ in running.values():
            process.terminate()
        for process, _ in running.values():
            process.join()
        if bar is not None:
            bar.close()
