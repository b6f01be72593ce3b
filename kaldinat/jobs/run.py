"""Runs one pass as N jobs, and sums up what they did."""

from collections.abc import Callable, Mapping
from pathlib import Path

from kaldinat.errors import KaldinatError, missing_flags
from kaldinat.formats.records import read_record, to_json
from kaldinat.jobs.launcher import launch
from kaldinat.jobs.local import fork
from kaldinat.log import Tally, logger, safeguard_counts


def run_jobs(
    task: Callable[..., None], arguments: Mapping[str, object], log: Path, *, count: int, cmd: str = "", total: int = 0
) -> Tally:
    """Call `task(job, **arguments)` for `count` jobs, which log to `log`.N.log; `total` sizes the progress bar.

    The task is a module-level function of this package. Its arguments travel as JSON: they are plain
    values, paths or options classes, and are rebuilt from the task's annotations. Its warnings are repeated here.
    """
    log.parent.mkdir(parents=True, exist_ok=True)
    logs = [Path(f"{log}.{number}.log") for number in range(1, count + 1)]
    for stale in log.parent.glob(f"{log.name}.*.log"):
        if stale.stem.removeprefix(f"{log.name}.").isdigit():
            stale.unlink()
    fields = {"module": task.__module__, "task": task.__name__, "count": count, "log": log, "arguments": arguments}
    request = to_json(fields | {"missing_flags": sorted(missing_flags)})
    if cmd:
        launch(cmd, request, log, logs)
    else:
        fork(request, log.name, logs, total)
    tally = Tally()
    warned: dict[str, dict[str, None]] = {}
    safeguard_counts.clear()
    for path in (each.with_suffix(".json") for each in logs):
        own = read_record(path)
        tally.done += own["done"]
        tally.skipped += own["skipped"]
        safeguard_counts.update(own["safeguards"])
        tally.first_fault = tally.first_fault or own["first_fault"]
        for kind, messages in own["warnings"].items():
            warned.setdefault(kind, {}).update(dict.fromkeys(messages))
        path.unlink()
    for first, *others in warned.values():
        logger.warning("%s%s", first, f" (and {len(others)} like it: see {log.parent})" if others else "")
    return tally


def run_pass(
    task: Callable[..., None], arguments: Mapping[str, object], log: Path, count: int, cmd: str, total: int
) -> int:
    """The same, giving the number of utterances done. A job may do nothing, but the pass must do something."""
    tally = run_jobs(task, arguments, log, count=count, cmd=cmd, total=total)
    fault = f"{tally.first_fault or 'the data directory is empty'} (see {log}.*.log)"
    if not tally.done:
        raise KaldinatError(f"No utterance was processed; the first fault was {fault}")
    if tally.skipped:
        logger.warning("Skipped %d of %d utterances, first %s", tally.skipped, tally.done + tally.skipped, fault)
    return tally.done
