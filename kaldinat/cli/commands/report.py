"""Print error rates by condition, and write them with plots to one HTML page.

Usage: kaldinat report [options] <decode-dir>...
 e.g.: kaldinat report --html=exp/report.html exp/tri1/decode_* exp/nat/decode_*

Each data directory is a column, or each environment in utt2env if there is only one directory.
Decode directories whose names differ only by the data's name share a row. The first row is the baseline.
"""

from kaldinat.cli.parser import CommandLine
from kaldinat.steps.inspect.report import ReportOptions, report


def main(argv: list[str]) -> None:
    line = CommandLine(__doc__, argv, (1, None), ReportOptions)
    print(report(line.paths(), line[ReportOptions]))
