"""Logs on stderr in Kaldi's form, and the tally of a loop over utterances."""

import logging
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kaldinat.errors import KaldinatError, UtteranceError

logger = logging.getLogger("kaldinat")
safeguard_counts = Counter[str]()  # the utterances on which each safeguard has acted, since the last report
_SKIPPING = "Skipping utterance %s: %s"
_LEVEL_NAMES = {logging.DEBUG: "VLOG[1]", logging.INFO: "LOG"}


class _KaldiFormatter(logging.Formatter):
    def __init__(self, program: str) -> None:
        super().__init__()
        self._program = program

    def format(self, record: logging.LogRecord) -> str:
        return f"{_LEVEL_NAMES.get(record.levelno, record.levelname)} ({self._program}) {record.getMessage()}"


def log_to_stderr(program: str) -> None:
    """A warning is shown once, however many passes give it."""
    handler = logging.StreamHandler(sys.stderr)
    shown = Counter[str]()

    def is_new(record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING:
            return True
        shown[record.getMessage()] += 1
        return shown[record.getMessage()] == 1

    handler.addFilter(is_new)
    handler.setFormatter(_KaldiFormatter(program))
    logger.handlers = [handler]
    logging.raiseExceptions = False  # on a full disk the next write of a result gives the cause, with no traceback
    logger.setLevel(logging.INFO)


@contextmanager
def details_to(path: Path) -> Iterator[None]:
    """Sends the block's messages to a log file, and not to stderr."""
    handlers = logger.handlers
    logger.handlers = [file := logging.FileHandler(path, "w", encoding="utf-8")]
    file.setFormatter(_KaldiFormatter(path.stem))
    try:
        yield
    finally:
        logger.handlers = handlers
        file.close()


def report_safeguards() -> None:
    """Log how often each safeguard has acted, if any was in use."""
    if safeguard_counts:
        counts = ", ".join(f"{name} {count}" for name, count in safeguard_counts.items())
        logger.info("Utterances on which each safeguard acted: %s.", counts)
        safeguard_counts.clear()


@contextmanager
def uncounted() -> Iterator[None]:
    """For the early passes over an utterance, whose safeguards would be counted twice."""
    before = safeguard_counts.copy()
    try:
        yield
    finally:
        safeguard_counts.clear()
        safeguard_counts.update(before)


class Tally:
    """Counts the utterances done and skipped: `with tally.utterance(key): ...`, then `tally.finish()`."""

    def __init__(self) -> None:
        self.done = 0
        self.skipped = 0
        self.first_fault = ""

    @contextmanager
    def utterance(self, key: str) -> Iterator[None]:
        try:
            yield
        except UtteranceError as error:
            self.skip(key, str(error))
        else:
            self.done += 1

    def skip(self, key: str, reason: str) -> None:
        logger.warning(_SKIPPING, key, reason)
        self.skipped += 1
        self.first_fault = self.first_fault or f"{key}: {reason}"

    def report(self) -> None:
        logger.info("Done %d utterances, %d with errors.", self.done, self.skipped)
        report_safeguards()

    def finish(self) -> None:
        """Log the totals, and fail if nothing was done. Call it before outputs are closed, so none appears."""
        self.report()
        if not self.done:
            cause = f"the first fault was in {self.first_fault}" if self.skipped else "the input is empty; check it"
            raise KaldinatError(f"No utterance was processed: {cause}")
        if self.skipped > self.done:
            logger.warning("Most utterances were skipped: %d of %d", self.skipped, self.done + self.skipped)


class Warnings(logging.Handler):
    """Collects the warnings by kind. By default it leaves out those of skipped utterances, which a Tally has."""

    def __init__(self, with_skipped: bool = False) -> None:
        super().__init__(logging.WARNING)
        self._with_skipped = with_skipped
        self.kinds: dict[str, list[str]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if self._with_skipped or record.msg != _SKIPPING:
            self.kinds.setdefault(record.msg, []).append(record.getMessage())
