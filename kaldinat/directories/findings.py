"""What `check` finds, grouped so that a fault shared by thousands of utterances does not hide the others."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from kaldinat.errors import KaldinatError, UtteranceError

PROBLEM = "problem"  # stops a run, or costs it utterances
NOTE = "note"  # handled, but worth knowing


class Findings:
    def __init__(self, limit: int) -> None:
        """At most `limit` findings of each kind are listed; 0 lists all."""
        self._limit = limit
        self._counts: Counter[tuple[str, str]] = Counter()
        self._listed: dict[tuple[str, str], list[str]] = {}

    def _add(self, severity: str, message: str) -> None:
        # Messages end in their remedy, and those with the same remedy are of one kind.
        kind = severity, re.sub(r"\d+", "", re.split("[:;] ", message)[-1])
        listed = self._listed.setdefault(kind, [])
        if message not in listed[:100]:
            self._counts[kind] += 1
            if not self._limit or len(listed) < self._limit:
                listed.append(message)

    def problem(self, message: str) -> None:
        self._add(PROBLEM, message)

    def note(self, message: str) -> None:
        self._add(NOTE, message)

    @contextmanager
    def trying(self, key: str = "") -> Iterator[None]:
        """An error ends the block and becomes a problem, of the utterance `key` if it is one utterance's."""
        try:
            yield
        except (KaldinatError, OSError) as error:
            self.problem(f"Utterance {key}: {error}" if isinstance(error, UtteranceError) else str(error))

    def count(self, severity: str) -> int:
        return sum(count for kind, count in self._counts.items() if kind[0] == severity)

    def lines(self) -> Iterator[str]:
        """Problems first."""
        for kind in sorted(self._listed, key=lambda kind: kind[0] != PROBLEM):
            yield from (f"{kind[0]}: {message}" for message in self._listed[kind])
            if more := self._counts[kind] - len(self._listed[kind]):
                yield f"  and {more} more of this kind"
