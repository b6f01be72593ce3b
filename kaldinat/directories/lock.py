"""Keeps a second run out of a directory that is being written."""

import fcntl
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kaldinat.errors import KaldinatError
from kaldinat.jobs.launcher import jobs_are_running
from kaldinat.log import logger

_QUIET_SECONDS = 1800  # after which a run on another machine is taken for dead


def _last_activity(folder: Path) -> float:
    times = [0.0]
    for path in (folder / ".lock", *folder.glob("log/*")):
        with suppress(OSError):
            times.append(path.stat().st_mtime)
    return max(times)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system drops the lock when its holder dies, so a killed run blocks nothing.

    Some shared file systems lock on one machine only, or not at all. So the file also names its holder's machine.
    """
    lock = folder / ".lock"
    busy = f"Another run is writing {folder}: wait for it, or give another directory"
    with open(lock, "a+", encoding="utf-8", errors="replace") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.path.samestat(lock.stat(), os.fstat(file.fileno())):  # its holder has just removed it
                raise BlockingIOError
            works = True
        except (BlockingIOError, FileNotFoundError):
            raise KaldinatError(busy) from None
        except OSError as error:
            logger.info("Cannot lock %s (%s), so %s alone keeps other runs out", folder, error.strerror, lock)
            works = False
        file.seek(0)
        holder = file.read().strip()
        host = socket.gethostname()
        if holder and not (works and holder == host) and time.time() - _last_activity(folder) < _QUIET_SECONDS:
            raise KaldinatError(f"{busy}. It is on {holder}; if it has died, remove {lock}")
        try:
            if jobs_are_running(folder / "log"):
                raise KaldinatError(f"Jobs of an earlier run are still writing {folder}: cancel them, or wait")
            file.truncate(0)
            print(host, file=file, flush=True)
            yield
        finally:
            lock.unlink(missing_ok=True)
