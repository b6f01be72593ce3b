"""What a function or a program costs."""

import multiprocessing
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from kaldinat.errors import KaldinatError
from kaldinat.log import logger
from tools.bench.rows import Row

T = TypeVar("T")

# A child's peak memory starts at its parent's, so programs are started from this small process.
_WATCHER = """
import os, sys, time
begun = time.perf_counter()
child = os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ, file_actions=[(os.POSIX_SPAWN_DUP2, 2, 1)])
_, status, usage = os.wait4(child, 0)
print(usage.ru_utime + usage.ru_stime, time.perf_counter() - begun, usage.ru_maxrss)
sys.exit(status != 0)
"""
_MAXRSS_PER_MIB = 2**20 if sys.platform == "darwin" else 2**10


@dataclass(frozen=True)
class Cost:
    cpu: float  # seconds, user and system, with children
    wall: float
    memory: float  # MiB at the peak of the largest process

    def per_frame(self, work: str, frames: int) -> Row:
        return per_frame(work, self.cpu, frames)


def per_frame(work: str, seconds: float, frames: int) -> Row:
    return Row(work, seconds / frames * 1e6, "µs/frame")


def cpu_seconds(action: Callable[[], object], enough: float = 0.5) -> float:
    """The least CPU time of as many calls as take `enough` seconds."""
    times: list[float] = []
    while not times or sum(times) < enough:
        begun = time.process_time()
        action()
        times.append(time.process_time() - begun)
    return min(times)


def apart(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function in a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _run_once(command: list[str], environment: dict[str, str], folder: Path | None = None) -> Cost:
    result = subprocess.run(
        [sys.executable, "-S", "-c", _WATCHER, *command], capture_output=True, text=True, env=environment, cwd=folder
    )
    if result.returncode:
        raise KaldinatError(f"{' '.join(command)} failed:\n{result.stderr[-2000:]}")
    cpu, wall, memory = map(float, result.stdout.split())
    return Cost(cpu, wall, memory / _MAXRSS_PER_MIB)


def _least(command: list[object], environment: dict[str, str], enough: float) -> Cost:
    costs: list[Cost] = []
    while not costs or (len(costs) < 5 and sum(cost.cpu for cost in costs) < enough):
        costs.append(_run_once(list(map(str, command)), environment))
    return Cost(min(cost.cpu for cost in costs), min(cost.wall for cost in costs), max(cost.memory for cost in costs))


def ours(program: str, *arguments: object, enough: float = 4) -> Cost:
    """The least of up to five runs, until they have taken `enough` seconds. Limiting BLAS is left to the program."""
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    return _least([Path(sys.executable).with_name(program), *arguments], environment, enough)


def script(folder: Path, *command: object) -> Cost:
    """Of one run in a recipe's folder, with one BLAS thread."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return _run_once(["/usr/bin/env", *map(str, command)], os.environ | {"PATH": path}, folder)


def kaldi(program: str, *arguments: object) -> Cost | None:
    """The same for a program of Kaldi's, with one BLAS thread. None if neither KALDI_ROOT nor PATH has it."""
    root = os.environ.get("KALDI_ROOT")
    built = next(Path(root).glob(f"src/*bin/{program}"), None) if root else None
    if not (path := built or shutil.which(program)):
        logger.warning("Kaldi's %s is not on PATH or under KALDI_ROOT, so it is not timed", program)
        return None
    return _least([path, *arguments], dict(os.environ), 4)


def kaldi_per_frame(frames: int, program: str, *arguments: object) -> Row | None:
    cost = kaldi(program, *arguments)
    return cost.per_frame(f"`{program}`", frames) if cost else None
