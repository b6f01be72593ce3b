"""List all the problems of a data directory, and of a model to be used with it.

Usage: kaldinat check [options] <data> [<exp>]
 e.g.: kaldinat check --lang data/lang data/train exp/tri2_ali

A problem stops a run or costs it utterances, and makes the exit status 1. A note does not.
"""

from pathlib import Path

from kaldinat.cli.parser import CommandLine
from kaldinat.directories.findings import NOTE, PROBLEM
from kaldinat.errors import KaldinatError
from kaldinat.formats.streams import write_text
from kaldinat.steps.inspect.check import CheckOptions, check


def main(argv: list[str]) -> None:
    line = CommandLine(__doc__, argv, (1, 2), CheckOptions)
    data, exp = line.args
    findings = check(Path(data), Path(exp) if exp else None, line[CheckOptions])
    problems = findings.count(PROBLEM)
    totals = f"{data}: {problems} problem(s), {findings.count(NOTE)} note(s)"
    write_text("-", "".join(f"{text}\n" for text in [*findings.lines(), totals]))
    if problems:
        raise KaldinatError(f"Found {problems} problem(s): correct them as listed, and check again")
