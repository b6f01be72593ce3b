"""Entry points. Each imports only the module that it runs, and turns errors into one message."""

import errno
import importlib
import io
import os
import signal
import sys
from collections.abc import Callable, Sequence
from functools import partial

from kaldinat import __version__
from kaldinat.cli.help import overview
from kaldinat.errors import KaldinatError
from kaldinat.jobs.signals import Stopped, stoppable
from kaldinat.log import log_to_stderr, logger

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def run(name: str, action: Callable[[], object]) -> int:
    """Run `action` as the program `name` and return the exit status."""
    # Parallelism comes from jobs; BLAS reads these when NumPy is first imported.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    log_to_stderr(name)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the locale's encoding
    try:
        try:
            with stoppable():
                action()
        finally:
            sys.stdout.flush()
    except BrokenPipeError:  # as with `| head`; Python would try to flush again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except Stopped as stop:
        logger.error("Stopped by %s; unfinished outputs were removed", signal.Signals(stop.args[0]).name)
        return int(128 + stop.args[0])
    except (KaldinatError, OSError) as error:
        no_room = isinstance(error, OSError) and error.errno in _NO_ROOM
        logger.error("%s%s", error, ": check the free space, also of TMPDIR, and ulimit -f" if no_room else "")
        return 1
    except MemoryError:
        logger.error("Out of memory: use fewer jobs, shorter utterances or a higher memory limit")
        return 1
    return 0


def _run_module(name: str, module: str, argv: list[str]) -> int:
    return run(name, lambda: importlib.import_module(f"kaldinat.cli.{module}").main(argv))


def _modules(package: str) -> dict[str, str]:
    """Command name to source file."""
    folder = os.path.join(os.path.dirname(__file__), package)
    files = sorted(file for file in os.listdir(folder) if file.endswith(".py") and not file.startswith("_"))
    return {file[:-3].replace("_", "-"): os.path.join(folder, file) for file in files}


def _overview() -> str:
    summaries = {}
    for name, path in (_modules("commands") | _modules("programs")).items():
        with open(path, encoding="utf-8") as source:
            summaries[name] = source.readline().strip('"\n')
    return overview(summaries)


def main(argv: Sequence[str] | None = None) -> int:
    name, *rest = (sys.argv[1:] if argv is None else argv) or [""]
    if name in ("--version", "--help", "-h"):
        return run("kaldinat", lambda: print(f"kaldinat {__version__}" if name == "--version" else _overview()))
    if name in _modules("commands"):
        return _run_module(f"kaldinat {name}", f"commands.{name.replace('-', '_')}", rest)
    if name in _modules("programs"):
        return _run_module(name, f"programs.{name.replace('-', '_')}", rest)
    fault = f"There is no step {name!r}" if name else "No step was given"
    print(f"{_overview()}\nERROR (kaldinat) {fault}: give one of those above", file=sys.stderr)
    return 1


def __getattr__(name: str) -> Callable[[], int]:
    """The console script of each program, such as `gmm_nat_est`."""
    if "_nat_" not in name:
        raise AttributeError(name)
    return partial(main, [name.replace("_", "-"), *sys.argv[1:]])
