"""Run one job of a step. Steps call this through --cmd.

Usage: kaldinat run-job <request-file> <job-number>
"""

from collections.abc import Sequence
from pathlib import Path

from kaldinat.cli.parser import CommandLine
from kaldinat.log import logger
from kaldinat.steps.jobs import FINISHED, execute


def main(argv: Sequence[str]) -> None:
    request, number = CommandLine(__doc__, argv, 2).args
    execute(Path(request).read_text(encoding="utf-8"), int(number))
    logger.info(FINISHED)
