"""The layout of --help: commands by task, and the main options before the others, wrapped to the terminal."""

import inspect
import re
import shutil
import textwrap
from collections.abc import Mapping
from dataclasses import Field
from typing import Any

from kaldinat.options import format_value

# Each in the order of use. Programs follow by their prefix, and a new command falls into the last group.
GROUPS = {
    "From a folder of recordings": "align-corpus transcribe train-corpus demo",
    "With a Kaldi recipe or its directories": "convert-recipe add-to-recipe train-nat train-lda-mllt train-sat "
    "train-nat-mmi decode align report check",
    "Data, and a first system, without Kaldi": "make-data corrupt make-mfcc prepare-lang train-mono train-deltas "
    "make-graph",
    "Cleaned features and SGMMs": "enhance train-stereo train-sgmm2 train-sgmm2-nat",
}
_PROGRAMS = {"gmm-": "Twins of Kaldi's GMM programs", "sgmm2-": "Twins of Kaldi's SGMM programs"}
# The main options, in the order in which they are shown: the task's own, then the method, then the jobs.
_MAIN = (
    *("output-format", "speaker-characters", "same-speaker", "dictionary", "language-model", "graph-dir", "model"),
    *("method", "noises", "min-snr", "max-snr", "noisy-fraction", "rooms", "keep-original", "filters"),
    *("num-iters", "totgauss", "splice-opts", "cmvn-opts", "mix-up", "update-flags", "boost"),
    *("acwt", "acoustic-scale", "beam", "retry-beam", "lattice-beam", "max-active", "word-symbol-table"),
    *("compensation", "safeguards", "as-published", "adapt", "mfcc-config", "lda-mat", "noise-in", "noise-out"),
    *("nj", "cmd", "stage"),
)
_FEW = 8  # options, which need no sorting


def _width() -> int:
    return min(max(shutil.get_terminal_size((100, 24)).columns, 50), 130)


def _wrapped(text: str, first: str = "", later: str = "") -> str:
    return textwrap.fill(
        text, _width(), initial_indent=first, subsequent_indent=later, break_on_hyphens=False, break_long_words=False
    )


def _entry(name: str, text: str, column: int) -> str:
    column = min(column, _width() // 3)
    if len(name) + 3 > column:
        return f"  {name}\n{_wrapped(text, ' ' * column, ' ' * column)}"
    return _wrapped(text, f"  {name}".ljust(column), " " * column)


def grouped(names: list[str]) -> dict[str, list[str]]:
    """The commands under each heading."""
    groups = {title: members.split() for title, members in GROUPS.items()}
    groups |= {title: [name for name in names if name.startswith(prefix)] for prefix, title in _PROGRAMS.items()}
    return groups | {"Other": [name for name in names if not any(name in group for group in groups.values())]}


def overview(summaries: Mapping[str, str]) -> str:
    """The text of kaldinat --help, from each command's summary."""
    lines = ["Usage: kaldinat <command> [options] <arguments>", _wrapped("--help after a command explains it.")]
    for title, names in grouped(list(summaries)).items():
        column = 4 + max(map(len, names), default=0)
        if names:
            lines += ["", f"{title}:", *(_entry(name, summaries[name], max(column, 19)) for name in names)]
    return "\n".join(lines)


def describe(field: Field[Any]) -> str:
    """An option's help, with its choices and default."""
    choices = f"{'|'.join(field.metadata['choices'])}; " if field.metadata["choices"] else ""
    default = format_value(field.default) or '""'
    return f"{field.metadata['help']} ({choices}default: {default})"


def command_help(usage: str, fields: Mapping[str, Field[Any]], standard: Mapping[str, Field[Any]]) -> str:
    paragraphs = [
        "\n".join(_wrapped(line, "", " " * 9) for line in part.splitlines())
        if re.search("^ *(Usage|or|e.g.):", part, re.M)
        else _wrapped(part)
        for part in inspect.cleandoc(usage).split("\n\n")
    ]
    fields = {flag: field for flag, field in fields.items() if field.metadata["help"]}  # the others have no effect
    main = {flag: fields[flag] for flag in (_MAIN if len(fields) > _FEW else fields) if flag in fields}
    others = {flag: field for flag, field in {**fields, **standard}.items() if flag not in main}
    for title, own in ("Options:", main), ("More options:" if main else "Options:", others):
        if own:
            paragraphs.append("\n".join([title, *(_entry(f"--{flag}", describe(own[flag]), 28) for flag in own)]))
    return "\n\n".join(paragraphs)
