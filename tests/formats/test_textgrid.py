"""Against Praat itself, through parselmouth."""

import parselmouth
import pytest
from hypothesis import given, strategies as st
from parselmouth.praat import call

from kaldinat.errors import UtteranceError
from kaldinat.formats.textgrid import Interval, read_tiers, write_tiers

FORMS = ("text", "short text", "chronological text", "binary")
LABELS = st.text('ab "!<=1-\n\u00e9\u044f\U0001f600', max_size=6)
TIMES = st.lists(st.floats(-1, 3, exclude_min=True, exclude_max=True) | st.just(6.25e-05), unique=True, max_size=4)
SHORT = 'File type = "ooTextFile"\nObject class = "TextGrid"\n0 2 <exists> 1 "IntervalTier" "A" 0 2 '


def as_praat_reads(path):
    grid, tiers = parselmouth.read(str(path)), {}
    for tier in range(1, call(grid, "Get number of tiers") + 1):
        if call(grid, "Is interval tier", tier):
            queries = "Get start time of interval", "Get end time of interval", "Get label of interval"
            numbers = range(1, call(grid, "Get number of intervals", tier) + 1)
            rows = [[call(grid, query, tier, number) for query in queries] for number in numbers]
            tiers[call(grid, "Get tier name", tier)] = [(*row[:2], row[2].strip()) for row in rows if row[2].strip()]
    return tiers


def saved_by_praat(path, form, times, labels):
    grid = call("Create TextGrid", -1, 3, "Ann points Bo", "points")
    call(grid, "Insert point", 2, 1, "a point")
    for time in times:
        call(grid, "Insert boundary", 1, time)
    for number, label in enumerate(labels[: len(times) + 1], 1):
        call(grid, "Set interval text", 1, number, label)
    call(grid, "Set interval text", 3, 1, "last")
    call(grid, f"Save as {form} file", str(path))
    return path


@given(st.sampled_from(FORMS), TIMES, st.lists(LABELS, min_size=5, max_size=5))
def test_what_praat_writes_is_read_as_praat_reads_it(tmp_path_factory, form, times, labels):
    path = saved_by_praat(tmp_path_factory.getbasetemp() / "a.TextGrid", form, times, labels)
    assert read_tiers(path) == as_praat_reads(path)


@pytest.mark.filterwarnings("ignore:Ignored .* null bytes")
@pytest.mark.parametrize(
    "content",
    [
        (SHORT + '2 -0.6 5.6e-1 "a" 0.5599 2 "b"').encode(),
        (SHORT + '2 1 2 "second" 0 1 "first"').encode(),
        (SHORT + '1 ! 7 "comment"\r\n+0 150% "two\r\nlines"').encode(),
        (SHORT + '1 1/4 2 "caf\u00e9"').encode("latin-1"),
        (SHORT + '1 0 2 "caf\u00e9"').encode("utf-8-sig"),
        (SHORT + '1 0 2 "\u044f"').encode("utf-16"),
        (SHORT + '1 0 2 "a"').encode("utf-16-le"),
        (SHORT + '1 0 2 "a"').replace("\n", "\r").encode(),
        (SHORT + '1 0 2 "a"').replace('File type = "ooTextFile"', 'File type = "ooTextFile short"').encode(),
    ],
)
def test_what_scripts_write_is_too(tmp_path, content):
    (path := tmp_path / "a.TextGrid").write_bytes(content)
    assert read_tiers(path) == as_praat_reads(path) != {"A": []}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_that_lacks_an_interval_is_refused_wherever_it_is_cut(tmp_path, form):
    path = saved_by_praat(tmp_path / "a.TextGrid", form, [0.5, 1], ["one", "two", "three"])
    whole, tiers = path.read_bytes(), read_tiers(path)
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        try:
            assert read_tiers(path) == tiers
        except UtteranceError as error:
            assert "a.TextGrid" in str(error)


@pytest.mark.parametrize(
    ("rest", "message"),
    [('1 0 1,5 "a"', "decimal point"), ('1 2 1 "a"', "before its start")],
)
def test_what_would_be_misread_is_explained(tmp_path, rest, message):
    (path := tmp_path / "a.TextGrid").write_text(SHORT + rest)
    with pytest.raises(UtteranceError, match=message):
        read_tiers(path)


def test_intervals_beyond_the_stated_size_are_warned_of(tmp_path, caplog):
    (path := tmp_path / "a.TextGrid").write_text(SHORT + '1 0 1 "a" 1 2 "b"')
    assert read_tiers(path) == as_praat_reads(path) and "more than its sizes" in caplog.text


def test_praat_reads_what_is_written(tmp_path):
    tiers = {'A "b"': [Interval(6.25e-05, 0.5, 'say "\u044f"'), Interval(1, 2, "!")], "empty": []}
    write_tiers(path := tmp_path / "a.TextGrid", tiers, 2)
    assert as_praat_reads(path) == tiers
