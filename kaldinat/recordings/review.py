"""The page on which a person checks the doubtful alignments, by eye and by ear."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from math import ceil
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaldinat.arrays import Floats
from kaldinat.corpus.mixing import to_int16
from kaldinat.errors import UtteranceError
from kaldinat.features.blocks import resampled
from kaldinat.formats.audio import write_audio
from kaldinat.formats.channels import read_speech
from kaldinat.formats.streams import write_text
from kaldinat.recordings.confidence import DOUBTFUL
from kaldinat.recordings.transcript import Transcript

MOST_SHOWN = 100  # files
_RATE = 16000
_SECONDS = 20.0  # of an excerpt
_MOST_EXCERPTS = 10  # of a file
_HOP = 64  # samples between the spectrogram's columns
_WINDOW = 160  # samples
_FFT = 256
_PIXELS = _RATE / _HOP  # a second
_RANGE_DB = 55
_LOW = 0.5  # a word's confidence


@dataclass(frozen=True)
class Shown:
    """A recording on the page. `whole` joins the transcripts of its speakers."""

    name: str
    audio: Path
    by_speaker: Mapping[str, Transcript]
    whole: Transcript


def write_review(folder: Path, shown: Sequence[Shown], failures: Mapping[str, str], total: int, doubtful: int) -> None:
    """review.html, and its pictures and sounds in review/. Of the `total` files, the lowest scores are `shown`."""
    (folder / "review").mkdir(exist_ok=True)
    style = (files(__package__) / "review.css").read_text()
    script = (files(__package__) / "review.js").read_text()
    failed = "".join(f"<li><b>{escape(name)}</b>: {escape(fault)}</li>" for name, fault in failures.items())
    has_more = len(shown) + len(failures) < total
    rest = f" The {len(shown)} lowest scores are shown; alignments.tsv has them all." if has_more else ""
    write_text(
        folder / "review.html",
        f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Alignments to check</title><style>{style}</style></head><body>
<header><h1>Alignments to check</h1>
<p>{total} recordings: {doubtful} doubtful, {len(failures)} not aligned. The lowest scores come first.{rest}
Click a word to hear it. <mark>Orange</mark> words fit the audio badly.</p></header>
{f"<section><h2>Not aligned</h2><ul>{failed}</ul></section>" * bool(failed)}
{"".join(_section(folder, number, each) for number, each in enumerate(shown, 1))}
<script>{script}</script></body></html>
""",
    )


def _section(folder: Path, number: int, shown: Shown) -> str:
    whole = shown.whole
    starts = _excerpt_starts(whole)
    figures = []
    with suppress(UtteranceError):  # the audio went away since it was aligned
        for part, (start, samples) in enumerate(zip(starts, _excerpts(shown.audio, starts), strict=True), 1):
            stem = f"review/{number}-{part}"
            _write_media(folder / stem, samples)
            figures.append(_figure(stem, start, len(samples) / _RATE, shown))
    facts = [f"score {whole.score:.2f}", *([] if whole.snr is None else [f"SNR {round(whole.snr)} dB"])]
    facts += [f"T60 {whole.t60:.1f} s"] if whole.t60 else []
    facts += [f"{whole.duration:.1f} s", ", ".join(shown.by_speaker)]
    notes = "".join(f"<li>{start:.1f} to {end:.1f} s: {escape(label)}</li>" for start, end, label in whole.notes)
    return (
        f"<section><h2>{escape(shown.name)}{' <mark>doubtful</mark>' * (whole.score < DOUBTFUL)}</h2>"
        f"<p>{escape(' · '.join(facts))}</p>{f'<ul>{notes}</ul>' * bool(notes)}{''.join(figures)}</section>\n"
    )


def _trouble(whole: Transcript) -> list[float]:
    """Times to look at, the worst first."""
    words = sorted(whole.words, key=lambda word: word.confidence)
    edges = [time for note in whole.notes for time in (note.start, note.end)]
    return edges + [word.start for number, word in enumerate(words) if not number or word.confidence < _LOW]


def _excerpt_starts(whole: Transcript) -> list[float]:
    starts: list[float] = []
    for time in _trouble(whole):
        if len(starts) < _MOST_EXCERPTS and not any(start <= time <= start + _SECONDS for start in starts):
            starts.append(max(0.0, min(time - _SECONDS / 2, whole.duration - _SECONDS)))
    return sorted(starts)


def _excerpts(audio: Path, starts: Sequence[float]) -> list[Floats]:
    """The samples at _RATE of the _SECONDS from each start."""
    rate, blocks = read_speech(audio)
    parts: list[list[Floats]] = [[] for _ in starts]
    position = 0
    ranges = [(int(start * rate), int((start + _SECONDS) * rate)) for start in starts]
    for block in blocks:
        for own, (first, last) in zip(parts, ranges, strict=True):
            if first < position + len(block) and position < last:
                own.append(block[max(0, first - position) : last - position])
        if (position := position + len(block)) >= max((last for _, last in ranges), default=0):
            break
    return [np.concatenate([np.zeros(1), *resampled(own, rate, _RATE)]) for own in parts]


def _write_media(stem: Path, samples: Floats) -> None:
    """The sound as `stem`.flac, and its spectrogram as `stem`.jpg."""
    from PIL import Image

    write_audio(stem.with_suffix(".flac"), to_int16(samples), _RATE)
    signal = np.pad(np.diff(samples), _WINDOW // 2).astype(np.float32)
    frames = sliding_window_view(signal, _WINDOW)[::_HOP] * np.hanning(_WINDOW).astype(np.float32)
    levels = 20 * np.log10(np.abs(np.fft.rfft(frames, _FFT)) + 1e-3).T[::-1]
    shades = ((np.quantile(levels[::4, ::4], 0.999) - levels) / _RANGE_DB).clip(0, 1)
    Image.fromarray(np.ascontiguousarray(255 * shades, np.uint8)).save(stem.with_suffix(".jpg"), quality=70)


class _Ruler:
    """Places elements along an excerpt."""

    def __init__(self, start: float, seconds: float) -> None:
        self.start, self.end = start, start + seconds

    def element(self, tag: str, first: float, last: float, text: str = "", kind: str = "", title: str = "") -> str:
        first, last = max(first, self.start) - self.start, min(last, self.end) - self.start
        style = f"left:{first * _PIXELS:.0f}px;width:{(last - first) * _PIXELS:.0f}px"
        attributes = {
            "style": style,
            "class": kind,
            "title": title,
            "data-span": f"{first:.3f} {last:.3f}" * bool(title),
        }
        written = " ".join(f'{name}="{escape(value)}"' for name, value in attributes.items() if value)
        return f"<{tag} {written}>{escape(text)}</{tag}>" * (first < last)


def _tiers(ruler: _Ruler, speaker: str, transcript: Transcript) -> str:
    cells = [ruler.element("button", *note, "note", note.label) for note in transcript.notes]
    for word in transcript.words:
        title = f"{speaker}: {word.text}, confidence {word.confidence:.2f}"
        cells.append(ruler.element("button", word.start, word.end, word.text, "low" * (word.confidence < _LOW), title))
    phones = (ruler.element("span", *phone) for word in transcript.words for phone in word.phones)
    return f'<div class="words">{"".join(cells)}</div><div class="phones">{"".join(phones)}</div>'


def _figure(stem: str, start: float, seconds: float, shown: Shown) -> str:
    ruler = _Ruler(start, seconds)
    lines = (ruler.element("i", word.start, word.end) for word in shown.whole.words)
    tiers = (_tiers(ruler, *each) for each in shown.by_speaker.items())
    ticks = (ruler.element("span", time, time + 1, f"{time} s") for time in range(ceil(start), ceil(ruler.end)))
    focus = next((time for time in _trouble(shown.whole) if start <= time <= ruler.end), start) - start
    return f"""<figure data-scale="{_PIXELS:g}" data-focus="{focus:.2f}"><button class="play">Play</button>
<audio preload="none" src="{stem}.flac"></audio><div class="scroll"><div style="width:{seconds * _PIXELS:.0f}px">
<div class="picture"><img loading="lazy" alt="Spectrogram, 0 to 8 kHz" src="{stem}.jpg">{"".join(lines)}<b></b></div>
{"".join(tiers)}<div class="times">{"".join(ticks)}</div></div></div></figure>"""
