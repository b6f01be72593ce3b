"""Run one job of a step. Steps call this through --cmd.

Usage: kaldinat run-job <request-file> <job-number>
"""

from pathlib import Path

from kaldinat.cli.parser import CommandLine
from kaldinat.jobs.job import FINISHED, execute
from kaldinat.log import logger


def main(argv: list[str]) -> None:
    request, number = CommandLine(__doc__, argv, 2).args
    execute(Path(request).read_text(encoding="utf-8"), int(number))
    logger.info(FINISHED)
