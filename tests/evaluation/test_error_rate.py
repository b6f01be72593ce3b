import math

import numpy as np
import pytest

from kaldinat.errors import KaldinatError
from kaldinat.evaluation.error_rate import ErrorCounts, bootstrap_difference, bootstrap_rate, score


def one_word_utterances(wrong):
    return {f"u{number}": ErrorCounts(1, 0, 0, int(error)) for number, error in enumerate(wrong)}


def test_each_kind_of_error_is_counted():
    references = {"ins": ["a", "b"], "del": ["a", "b", "c"], "sub": ["a", "b"], "right": ["é"]}
    hypotheses = {"ins": ["a", "x", "y", "b"], "del": ["a", "c"], "sub": ["a", "x"], "right": ["é"]}
    assert str(score(references, hypotheses)) == "%WER 50.00 [ 4 / 8, 2 ins, 1 del, 1 sub ]"


def test_an_utterance_that_was_not_decoded_is_all_deletions():
    assert score({"a": ["x", "y"], "b": ["z"]}, {"b": ["z"], "other": ["z"]}) == ErrorCounts(3, 0, 2, 0)


def test_empty_references():
    assert score({"a": []}, {"a": []}).rate == 0
    assert score({"a": []}, {"a": ["x"]}).rate == math.inf
    with pytest.raises(KaldinatError, match="no utterance"):
        bootstrap_rate({})


def test_the_line_is_kaldis(kaldi, run, rng, tmp_path):
    sides = [{f"u{n}": list(rng.choice(list("abcd"), rng.integers(8))) for n in range(200)} for _ in range(2)]
    for name, side in zip(("ref", "hyp"), sides, strict=True):
        (tmp_path / name).write_text("".join(f"{key} {' '.join(words)}\n" for key, words in side.items()))
    printed = run("compute-wer", "--text", "ark:ref", "ark:hyp", cwd=tmp_path).stdout
    assert printed.splitlines()[0] == str(score(*sides))


def test_the_interval_is_the_binomial_one_for_independent_words():
    interval = bootstrap_rate(one_word_utterances(np.arange(1000) < 200))
    half_width = 196 * math.sqrt(0.2 * 0.8 / 1000)
    assert interval.value == 20
    assert (interval.low, interval.high) == pytest.approx((20 - half_width, 20 + half_width), abs=0.25)


def test_copies_of_an_utterance_add_no_certainty_when_grouped():
    counts = one_word_utterances(np.arange(100) < 20)
    copies = {f"{key}-{copy}": each for key, each in counts.items() for copy in range(9)}
    assert bootstrap_rate(copies, {key: key.split("-")[0] for key in copies}) == bootstrap_rate(counts)
    assert bootstrap_rate(copies).high < bootstrap_rate(counts).high - 3


def test_pairing_shows_a_gain_that_separate_intervals_hide():
    first, second = (one_word_utterances(np.arange(500) < wrong) for wrong in (150, 140))
    assert bootstrap_rate(first).low < bootstrap_rate(second).value
    difference = bootstrap_difference(first, second)
    assert difference.value == -2
    assert difference.low < -2 < difference.high < 0


def test_systems_must_share_their_utterances():
    with pytest.raises(KaldinatError, match="u2"):
        bootstrap_difference(one_word_utterances([0, 1]), one_word_utterances([0, 1, 1]))
