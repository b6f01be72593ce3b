"""Gathers decode directories into a table and a page."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldinat.directories.data import SYNTHETIC
from kaldinat.directories.decode import DecodeResults
from kaldinat.errors import KaldinatError
from kaldinat.evaluation.comparison import Comparison
from kaldinat.evaluation.error_rate import ErrorCounts, total
from kaldinat.evaluation.page import SYNTHETIC_NOTICE, Example, render_page
from kaldinat.evaluation.plots import Curve
from kaldinat.formats.streams import write_text
from kaldinat.formats.text import iter_keyed, read_keyed
from kaldinat.log import logger
from kaldinat.options import option

_MAX_ENVIRONMENTS = 16


@dataclass(frozen=True)
class ReportOptions:
    html: str = option("report.html", "The page to write; empty for none")
    apart: str = option("", "Conditions to leave out of the average, between commas")
    utterance: str = option("", "The utterance to show; by default a noisy one with a usual gain")


@dataclass(frozen=True)
class _Cell:
    """One system's results on the utterances of one condition."""

    system: str
    condition: str
    references: dict[str, list[str]]
    results: DecodeResults


def report(decode_dirs: Sequence[Path], options: ReportOptions) -> str:
    """Writes the page and returns the table."""
    _require_page(options.html)
    distinct = {os.path.abspath(path): path for path in decode_dirs}
    cells = _name_cells([DecodeResults(path) for path in distinct.values()])
    by_environment = _split_by_environment(cells)
    if by_environment and len({cell.condition for cell in cells}) == 1:
        cells = by_environment
        by_environment = []
    comparison = _compare(cells, [name for name in options.apart.split(",") if name])
    synthetic = any(cell.results.data.has(SYNTHETIC) for cell in cells)
    if options.html:
        # For each condition, the first system that estimated its noise.
        sources = {cell.condition: cell for cell in reversed(cells) if cell.results.has_noise}
        snrs = {name: cell.results.snrs(cell.references) for name, cell in sources.items()}
        example = _example(cells, sources, snrs, comparison, options.utterance)
        environments = _compare(by_environment, []) if by_environment else None
        t60s = {name: cell.results.t60s for name, cell in sources.items()}
        page = render_page(comparison, environments, snrs, _training_curves(cells), example, t60s, synthetic)
        write_text(Path(options.html), page)
        logger.info("Wrote %s", options.html)
    return f"{comparison.table()}\n{SYNTHETIC_NOTICE}" if synthetic else comparison.table()


def _require_page(name: str) -> None:
    path = Path(name)
    if name and path.is_dir():
        raise KaldinatError(f"--html={path} is a directory: give a file's name, or --html= for no page")
    if (
        path.suffix not in (".html", ".htm")
        and path.is_file()
        and not re.match(rb"(?is)$|.{,200}<html", path.read_bytes())
    ):
        raise KaldinatError(f"--html={path} would overwrite a file that is no page: give a name that ends in .html")


def _compare(cells: Sequence[_Cell], apart: Sequence[str]) -> Comparison:
    comparison = Comparison(apart)
    for cell in cells:
        comparison.add(cell.system, cell.condition, cell.references, cell.results.hypotheses)
    for name in apart:
        if name not in comparison.references:
            raise KaldinatError(f"--apart={name} is not a condition: give one of {', '.join(comparison.references)}")
    return comparison


def _name_cells(all_results: Sequence[DecodeResults]) -> list[_Cell]:
    paths = [Path(os.path.abspath(results.path)) for results in all_results]
    root = os.path.commonpath([path.parent.parent for path in paths])
    conditions: dict[str, dict[str, list[str]]] = {}
    cells: dict[tuple[str, str], _Cell] = {}
    for path, results in zip(paths, all_results, strict=True):
        name = condition = results.data.path.name
        # Cleaned copies of a set share its name, and may have lost utterances, which then count as errors.
        if not results.references.items() <= conditions.get(name, results.references).items():
            condition = str(results.data.path)
        references = conditions.setdefault(condition, results.references)
        system = str(path.parent.relative_to(root) / _variant(path.name, name))
        if (system, condition) in cells:
            system = str(path.relative_to(root))
        cells[system, condition] = _Cell(system, condition, references, results)
        if missing := len(references.keys() - results.hypotheses.keys()):
            logger.warning("%s lacks %d utterances; their words count as deletions", results.path, missing)
    return list(cells.values())


def _variant(decode_name: str, data_name: str) -> str:
    """What is left of decode_bg_eval92 without `decode` and the data's name, test_eval92, or the end of it: bg."""
    words = data_name.split("_")
    for start in range(len(words)):
        head, found, tail = f"_{decode_name}_".rpartition(f"_{'_'.join(words[start:])}_")
        if found:
            decode_name = f"{head}_{tail}".strip("_")
            break
    return re.sub("^decode(_|$)", "", decode_name)


def _references_by_environment(cell: _Cell) -> dict[str, dict[str, list[str]]]:
    """If there are too many environments to show, filters are left out of names such as babble+mic01."""
    data = cell.results.data
    names = read_keyed(data.path / "utt2env") if data.has("utt2env") else {}
    if len(set(names.values())) > _MAX_ENVIRONMENTS:
        names = {key: name.partition("+")[0] for key, name in names.items()}
    parts: dict[str, dict[str, list[str]]] = {}
    for key, words in cell.references.items():
        parts.setdefault(names.get(key, "other"), {})[key] = words
    return parts if len(set(names.values())) <= _MAX_ENVIRONMENTS else {}


def _split_by_environment(cells: Sequence[_Cell]) -> list[_Cell]:
    """Empty if no condition has more than one environment."""
    firsts = {cell.condition: cell for cell in reversed(cells)}
    parts = {condition: _references_by_environment(cell) for condition, cell in firsts.items()}
    return [
        replace(cell, condition=f"{cell.condition} {name}" if len(parts) > 1 else name, references=references)
        for cell in cells
        if len(parts[cell.condition]) > 1
        for name, references in sorted(parts[cell.condition].items())
    ]


def _example(
    cells: Sequence[_Cell],
    sources: dict[str, _Cell],
    snrs: dict[str, dict[str, float]],
    comparison: Comparison,
    wanted: str,
) -> Example | None:
    ranked = sorted((snr, name, key) for name in snrs for key, snr in snrs[name].items() if wanted in ("", key))
    if not ranked:
        if wanted:
            raise KaldinatError(f"--utterance={wanted} has no noise estimate: give one decoded with compensation")
        return None
    noisier = ranked[: 1 + len(ranked) // 2]
    first, *others = comparison.counts.values()
    best = min(others, key=_overall_rate, default=first)
    gains = sorted(
        (first[name][key].errors - best[name][key].errors, snr, name, key)
        for snr, name, key in noisier
        if name in first and name in best and first[name][key].errors > best[name][key].errors
    )
    snr, condition, key = gains[len(gains) // 2][1:] if gains else ranked[len(ranked) // 4]
    hypotheses = {cell.system: cell.results.hypotheses.get(key, []) for cell in cells if cell.condition == condition}
    return Example(
        key,
        condition,
        sources[condition].system,
        snr,
        sources[condition].results.spectra(key),
        hypotheses,
        sources[condition].results.t60s.get(key),
        bool(gains and not wanted),
    )


def _overall_rate(counts: dict[str, dict[str, ErrorCounts]]) -> float:
    return total(each for by_key in counts.values() for each in by_key.values()).rate


def _training_curves(cells: Sequence[_Cell]) -> dict[str, Curve]:
    """Each model's, under the name of the first system that uses it."""
    logs = {cell.results.model.parent / "train_log.tsv": cell.system for cell in cells[::-1] if cell.results.model}
    curves = {}
    for log in filter(Path.is_file, logs):
        try:
            points = [(float(first), float(rest.split()[0])) for _, first, rest in list(iter_keyed(log))[1:]]
        except (ValueError, IndexError):
            logger.warning("%s is not a table of iterations and log-likelihoods; leaving it out", log)
            continue
        if points:
            x, y = np.transpose(points)
            curves[logs[log]] = x, y
    return curves
