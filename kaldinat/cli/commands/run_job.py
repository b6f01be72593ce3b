"""Run one job of a step. Steps call this through --cmd.

Usage: kaldinat run-job <request-file> <job-number>
"""

from pathlib import Path

from kaldinat.cli.parser import CommandLine
from kaldinat.formats.text import whole_number
from kaldinat.jobs.job import FINISHED, execute
from kaldinat.jobs.launcher import open_request
from kaldinat.log import logger


def main(argv: list[str]) -> None:
    request, number = CommandLine(__doc__, argv, 2).args
    with open_request(Path(request)) as text:
        execute(text, whole_number(number, "<job-number>"))
    logger.info(FINISHED)
