"""The report as one HTML page, with no scripts and no outside files. Every name is escaped here."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files

import numpy as np

from kaldinat import __version__
from kaldinat.evaluation import plots
from kaldinat.evaluation.comparison import Comparison, Row
from kaldinat.evaluation.error_rate import Interval, align_words, total

Snrs = Mapping[str, Mapping[str, float]]  # in dB, by condition and utterance
SYNTHETIC_NOTICE = "This speech is synthetic, so these error rates say little about real speech."
_MOST_UTTERANCES = 5000
_MAX_SNR_BINS = 8
_MIN_BIN_UTTERANCES = 15
_LINES_SHOWN = 6


@dataclass(frozen=True)
class Example:
    key: str
    condition: str
    system: str  # whose estimates these are
    snr: float
    spectra: plots.Spectra
    hypotheses: Mapping[str, Sequence[str]]  # by system
    t60: float | None = None
    is_usual_gain: bool = False


def render_page(
    comparison: Comparison,
    environments: Comparison | None,
    snrs: Snrs,
    training: Mapping[str, plots.Curve],
    example: Example | None,
    t60s: Snrs | None = None,
    synthetic: bool = False,
) -> str:
    """`environments` is a finer split of the conditions, and `training` holds curves by system."""
    rows = comparison.rows()
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    sections = [
        _section("Word error rate", _RATES_NOTE, _rates_table(comparison, rows)),
        _environment_section(environments) if environments else "",
        _snr_section(comparison, rows, snrs),
        _training_section(rows, training),
        _example_section(example, comparison) if example else "",
        _utterance_section(comparison, snrs, t60s or {}),
    ]
    sizes = {
        "system": len(rows),
        "condition": len(comparison.references),
        "utterance": sum(map(len, comparison.references.values())),
        "word": comparison.num_words(comparison.references),
    }
    summary = " · ".join(f"{size:,} {noun}{'' if size == 1 else 's'}" for noun, size in sizes.items())
    notice = f"<p><mark>{SYNTHETIC_NOTICE}</mark></p>" if synthetic else ""
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Recognition results</title>
<style>{style}</style>
</head>
<body>
<header><h1>Recognition results</h1><p>{summary}</p>{notice}</header>
<main>{"".join(sections)}</main>
<footer>kaldinat {__version__}</footer>
</body>
</html>
"""


_RATES_NOTE = (
    "Percent, with 95% bootstrap intervals. Utterances that share a transcript are resampled together. The change is "
    "from the first system, paired, and is coloured where its interval excludes zero."
)


def _section(title: str, note: str, body: str) -> str:
    return f'\n<section><h2>{title}</h2><p class="note">{note}</p>\n{body}</section>'


def _name(text: str) -> str:
    return escape(text).replace("/", "/<wbr>")


def _table(
    headings: Iterable[str], rows: Iterable[tuple[str, Iterable[str]]], kind: str = "", corner: str = "System"
) -> str:
    head = "".join(f'<th scope="col">{heading}</th>' for heading in (corner, *headings))
    body = "".join(f'\n<tr><th scope="row">{_name(system)}</th>{"".join(cells)}</tr>' for system, cells in rows)
    return (
        f'<div class="scroll"><table class="{kind}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
    )


def _cell(interval: Interval | None, kind: str = "", form: str = ".1f") -> str:
    if interval is None:
        return '<td class="absent">not run</td>'
    value, low, high = (format(x, form).replace("-", "−") for x in (interval.value, interval.low, interval.high))
    return f'<td class="{kind}">{value}<small>{low} to {high}</small></td>'


def _column(intervals: Sequence[Interval | None]) -> list[str]:
    best = min((interval.value for interval in intervals if interval), default=None)
    return [_cell(interval, "best" if interval and interval.value == best else "") for interval in intervals]


def _bar(interval: Interval, longest: float) -> str:
    value, low, high = (100 * x / longest for x in (interval.value, interval.low, interval.high))
    whisker = f'<i style="left:{low:.1f}%;width:{high - low:.1f}%"></i>'
    return f'<td class="bar" aria-hidden="true"><div><b style="width:{value:.1f}%"></b>{whisker}</div></td>'


def _change(interval: Interval) -> str:
    return _cell(interval, "better" if interval.high < 0 else "worse" if interval.low > 0 else "", "+.1f")


def _rates_table(comparison: Comparison, rows: Sequence[Row]) -> str:
    def heading(name: str, conditions: Sequence[str]) -> str:
        return f"{_name(name)}<small>{comparison.num_words(conditions):,} words</small>"

    def condition_column(name: str) -> tuple[str, list[str]]:
        return heading(name, [name]), _column([row.rates.get(name) for row in rows])

    columns = [condition_column(name) for name in comparison.pooled]
    if len(comparison.pooled) > 1:
        columns.append((heading("Average", comparison.pooled), _column([row.average for row in rows])))
    if longest := max((row.average.high for row in rows if row.average), default=0):
        columns.append(("", [_bar(row.average, longest) if row.average else "<td></td>" for row in rows]))
    if any(row.change for row in rows):
        changes = [_change(row.change) if row.change else "<td></td>" for row in rows]
        columns.append(("Change<small>points</small>", changes))
    columns += [condition_column(name) for name in comparison.references if name in comparison.apart]
    headings, cells = zip(*columns, strict=True)
    return _table(headings, zip((row.system for row in rows), zip(*cells, strict=True), strict=True))


def _environment_section(comparison: Comparison) -> str:
    def cell(system: str, condition: str) -> str:
        if condition not in comparison.counts[system]:
            return _cell(None)
        rate = total(comparison.counts[system][condition].values()).rate
        return f'<td style="background:rgb(213 94 0 / {min(rate, 100) * 0.6:.0f}%)">{rate:.1f}</td>'

    headings = ("<br>".join(map(escape, name.split(" "))) for name in comparison.references)
    rows = ((system, [cell(system, name) for name in comparison.references]) for system in comparison.counts)
    return _section("By environment", "Percent, split by utt2env.", _table(headings, rows, "dense"))


def _chart(name: str, svg: str, labels: Mapping[int, str], shown: Sequence[int]) -> str:
    """The figure, with a legend whose boxes show and hide its lines."""
    legend = "".join(
        f'<label><input type="checkbox" id="show-{name}-{number}" style="accent-color:{plots.colour(number)}"'
        f"{' checked' if number in shown else ''}><span>{_name(label)}</span></label>"
        for number, label in labels.items()
    )
    hidden = ",".join(f".chart:has(#show-{name}-{number}:not(:checked)) #{name}-{number}" for number in labels)
    return f'<style>{hidden}{{display:none}}</style><div class="chart">{svg}<div class="legend">{legend}</div></div>'


def error_against_snr(comparison: Comparison, snrs: Snrs) -> dict[str, plots.Curve]:
    """Each system's error rate in bins of equally many utterances, at the bins' median SNRs.

    Only systems that decoded all the binned conditions are given, so that their curves can be compared.
    """
    conditions = [name for name in comparison.pooled if snrs.get(name)]
    ranked = sorted((snr, name, key) for name in conditions for key, snr in snrs[name].items())
    if not ranked:
        return {}
    count = min(max(len(ranked) // _MIN_BIN_UTTERANCES, 1), _MAX_SNR_BINS)
    bins = [ranked[len(ranked) * number // count : len(ranked) * (number + 1) // count] for number in range(count)]
    centres = np.array([members[len(members) // 2][0] for members in bins])
    return {
        system: (centres, np.array([total(counts[name][key] for _, name, key in members).rate for members in bins]))
        for system, counts in comparison.counts.items()
        if counts.keys() >= set(conditions)
    }


def _snr_section(comparison: Comparison, rows: Sequence[Row], snrs: Snrs) -> str:
    title = "Error against estimated SNR"
    if not (curves := error_against_snr(comparison, snrs)):
        return _section(title, "These directories hold no noise estimates. Add one decoded with compensation.", "")
    labels = {number: row.system for number, row in enumerate(rows) if row.system in curves}
    first, *others = labels
    others.sort(key=lambda number: curves[labels[number]][1].mean())
    numbered = {number: curves[system] for number, system in labels.items()}
    svg = plots.line_chart("snr", numbered, "Estimated SNR (dB)", "Word error rate (%)", from_zero=True)
    note = (
        "Each point pools equally many utterances. All systems are binned by the same estimates, of the speech "
        "without its silences against the noise. The noisiest are on the left."
    )
    return _section(title, note, _chart("snr", svg, labels, [first, *others][:_LINES_SHOWN]))


def _training_section(rows: Sequence[Row], training: Mapping[str, plots.Curve]) -> str:
    curves = {number: training[row.system] for number, row in enumerate(rows) if row.system in training}
    if not curves:
        return ""
    labels = {number: f"{rows[number].system} (ends at {y[-1]:.2f})" for number, (_, y) in curves.items()}
    gains = {number: (x, y - y[0]) for number, (x, y) in curves.items()}
    svg = plots.line_chart("training", gains, "Iteration", "Gain per frame")
    note = (
        "The log-likelihood, or for MMI its criterion, less that of the first iteration. Each model is named by the "
        "first system that uses it."
    )
    return _section("Training", note, _chart("training", svg, labels, list(labels)[:_LINES_SHOWN]))


def _marked(reference: str, hypothesis: str) -> str:
    if reference == hypothesis:
        return escape(hypothesis)
    return f"<mark>{escape(hypothesis)}</mark>" if hypothesis else f"<del>{escape(reference)}</del>"


def _example_section(example: Example, comparison: Comparison) -> str:
    reference = comparison.references[example.condition][example.key]
    lines = {
        system: " ".join(_marked(*pair) for pair in align_words(reference, words))
        for system, words in example.hypotheses.items()
    }
    rows = [("Reference", escape(" ".join(reference))), *lines.items()]
    heading = "Words (<mark>wrong or added</mark>, <del>missed</del>)"
    table = _table([heading], ((system, [f"<td>{words}</td>"]) for system, words in rows), "words")
    svg = plots.spectra_chart(example.spectra)
    room = f" and a T60 of {example.t60:.1f} s" if example.t60 else ""
    note = (
        f"<b>{escape(example.key)}</b> of {_name(example.condition)}, at {example.snr:.1f} dB{room}, as estimated by "
        f"{_name(example.system)}. The spectra are rebuilt from the cepstra; the cleaned one keeps the channel, which "
        "is relative to the model. The dotted spectrum beside the noise is the utterance's 90th percentile."
    )
    if example.is_usual_gain:
        note += " Of the noisier utterances in which the best system beats the first, it has the median gain."
    return _section("One utterance", note, f'<div class="scroll"><div class="spectra">{svg}</div></div>{table}')


def _utterance_section(comparison: Comparison, snrs: Snrs, t60s: Snrs) -> str:
    def cells(snr: float, condition: str, key: str) -> list[str]:
        t60 = t60s.get(condition, {}).get(key)
        errors = [counts.get(condition, {}).get(key) for counts in systems.values()]
        room = "" if t60 is None else f"{t60:.2f}" if t60 else "dry"
        texts = [_name(condition), f"{snr:.1f}".replace("-", "−"), room, len(comparison.references[condition][key])]
        return [f"<td>{text}</td>" for text in (*texts, *(each.errors if each else "" for each in errors))]

    ranked = sorted((snr, condition, key) for condition, own in snrs.items() for key, snr in own.items())
    if not ranked:
        return ""
    systems = dict(list(comparison.counts.items())[:_LINES_SHOWN])
    headings = ["Condition", "SNR<small>dB</small>", "T60<small>s</small>", "Words"]
    headings += [f"{_name(system)}<small>errors</small>" for system in systems]
    rows = [(key, cells(snr, name, key)) for snr, name, key in ranked[:_MOST_UTTERANCES]]
    table = _table(headings, rows, "dense", "Utterance")
    note = "The estimated SNR and reverberation time, the noisiest first. Dry means that no reverberation was detected."
    summary = f"<summary>Show {len(rows):,} utterances</summary>"
    return _section("Each utterance", note, f"<details>{summary}{table}</details>")
