"""Several systems scored in several conditions, and the table of their error rates."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from kaldinat.evaluation.error_rate import (
    ErrorCounts,
    Interval,
    Transcripts,
    bootstrap_difference,
    bootstrap_rate,
    score_utterances,
)

T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    system: str
    rates: dict[str, Interval]  # by condition; those that the system did not decode are absent
    average: Interval | None  # None unless the system decoded all the pooled conditions
    change: Interval | None  # of the average, from the first system that has one


class Comparison:
    """The average pools the words of every condition that is not `apart`."""

    def __init__(self, apart: Sequence[str] = ()) -> None:
        self.apart = apart
        self.references: dict[str, Transcripts] = {}  # by condition
        self.counts: dict[str, dict[str, dict[str, ErrorCounts]]] = {}  # by system, condition and utterance

    def add(self, system: str, condition: str, references: Transcripts, hypotheses: Transcripts) -> None:
        self.references[condition] = references
        self.counts.setdefault(system, {})[condition] = score_utterances(references, hypotheses)

    @property
    def pooled(self) -> list[str]:
        """The conditions that make up the average."""
        return [condition for condition in self.references if condition not in self.apart]

    def num_words(self, conditions: Iterable[str]) -> int:
        return sum(len(words) for condition in conditions for words in self.references[condition].values())

    def rows(self) -> list[Row]:
        """One for each system, in the order in which they were added."""
        # Noisy test sets repeat each recording in many conditions. Its copies share a transcript and much of
        # their luck, so they are resampled together.
        transcripts = {
            condition: {key: " ".join(words) for key, words in references.items()}
            for condition, references in self.references.items()
        }
        groups = self._pool(transcripts)
        rows = []
        baseline = None
        for system, counts in self.counts.items():
            rates = {condition: bootstrap_rate(counts[condition], transcripts[condition]) for condition in counts}
            average = change = None
            if self.pooled and counts.keys() >= set(self.pooled):
                pooled = self._pool(counts)
                average = bootstrap_rate(pooled, groups)
                change = bootstrap_difference(baseline, pooled, groups) if baseline else None
                baseline = baseline or pooled
            rows.append(Row(system, rates, average, change))
        return rows

    def _pool(self, by_condition: Mapping[str, Mapping[str, T]]) -> dict[str, T]:
        return {f"{name} {key}": value for name in self.pooled for key, value in by_condition[name].items()}

    def table(self) -> str:
        """Word error rates in percent, as aligned text."""
        apart = [condition for condition in self.references if condition in self.apart]
        lines = [["%WER", *self.pooled, "average [95% interval]", *apart]]
        for row in self.rows():
            rates = {name: f"{row.rates[name].value:.1f}" if name in row.rates else "-" for name in self.references}
            pooled = [rates[name] for name in self.pooled]
            lines.append([row.system, *pooled, str(row.average or "-"), *(rates[name] for name in apart)])
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        return "\n".join("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in lines)
