"""Word error counts, and bootstrap intervals for error rates (Bisani and Ney, ICASSP 2004)."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import kaldialign
import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.errors import KaldinatError
from kaldinat.formats.text import composed

Transcripts = Mapping[str, Sequence[str]]
_REPLICATIONS = 2000
_BATCH = 50  # replications held in memory at once


@dataclass(frozen=True)
class ErrorCounts:
    words: int = 0  # in the reference
    insertions: int = 0
    deletions: int = 0
    substitutions: int = 0

    @property
    def errors(self) -> int:
        return self.insertions + self.deletions + self.substitutions

    @property
    def rate(self) -> float:
        """In percent; infinite if there are errors against an empty reference."""
        if not self.words:
            return math.inf if self.errors else 0.0
        return 100 * self.errors / self.words

    def __add__(self, other: "ErrorCounts") -> "ErrorCounts":
        return ErrorCounts(
            self.words + other.words,
            self.insertions + other.insertions,
            self.deletions + other.deletions,
            self.substitutions + other.substitutions,
        )

    def __str__(self) -> str:
        """The line of Kaldi's compute-wer, which utils/best_wer.sh reads."""
        kinds = f"{self.insertions} ins, {self.deletions} del, {self.substitutions} sub"
        return f"%WER {self.rate:.2f} [ {self.errors} / {self.words}, {kinds} ]"


@dataclass(frozen=True)
class Interval:
    """An error rate in percent, or a difference of two in points, with its 95% interval."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.1f} [{self.low:.1f}, {self.high:.1f}]"


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> ErrorCounts:
    edits = kaldialign.edit_distance([*map(composed, reference)], [*map(composed, hypothesis)])
    return ErrorCounts(len(reference), edits["ins"], edits["del"], edits["sub"])


def align_words(reference: Sequence[str], hypothesis: Sequence[str]) -> list[tuple[str, str]]:
    """Pairs of reference and hypothesis word, with "" for the missing side of an insertion or deletion."""
    return list(kaldialign.align(reference, hypothesis, ""))


def score_utterances(references: Transcripts, hypotheses: Transcripts) -> dict[str, ErrorCounts]:
    """Counts for every reference. One with no hypothesis is all deletions, so failing to decode never pays."""
    return {key: count_errors(words, hypotheses.get(key, ())) for key, words in references.items()}


def total(counts: Iterable[ErrorCounts]) -> ErrorCounts:
    return sum(counts, ErrorCounts())


def score(references: Transcripts, hypotheses: Transcripts) -> ErrorCounts:
    return total(score_utterances(references, hypotheses).values())


def bootstrap_rate(counts: Mapping[str, ErrorCounts], groups: Mapping[str, str] | None = None) -> Interval:
    """The pooled error rate, resampling utterances.

    Utterances whose errors go together, such as one speaker's or copies of one recording in several noises,
    are resampled together if `groups` gives them the same name.
    """
    return _bootstrap({key: (each.errors, each.words) for key, each in counts.items()}, groups)


def bootstrap_difference(
    first: Mapping[str, ErrorCounts], second: Mapping[str, ErrorCounts], groups: Mapping[str, str] | None = None
) -> Interval:
    """The second system's rate less the first's, on the same resamples: the second is better if `high` < 0."""
    if unpaired := first.keys() ^ second.keys():
        raise KaldinatError(f"Only one system was scored on {min(unpaired)}: compare systems on the same utterances")
    return _bootstrap({key: (second[key].errors - each.errors, each.words) for key, each in first.items()}, groups)


def _bootstrap(errors_and_words: Mapping[str, tuple[int, int]], groups: Mapping[str, str] | None) -> Interval:
    if not errors_and_words:
        raise KaldinatError("There is no utterance to score: check that the reference is not empty")
    names, group_of = np.unique([groups[key] if groups else key for key in errors_and_words], return_inverse=True)
    sums = np.zeros((len(names), 2), np.int64)
    np.add.at(sums, group_of, list(errors_and_words.values()))
    rng = np.random.default_rng(0)
    errors, words = sums.T
    draws = (rng.integers(len(sums), size=(_BATCH, len(sums))) for _ in range(_REPLICATIONS // _BATCH))
    low, high = np.percentile([_percent(errors[drawn], words[drawn]) for drawn in draws], [2.5, 97.5])
    return Interval(float(_percent(errors, words)), float(low), float(high))


def _percent(errors: Ints, words: Ints) -> Floats:
    return 100 * errors.sum(axis=-1) / np.maximum(words.sum(axis=-1), 1)
