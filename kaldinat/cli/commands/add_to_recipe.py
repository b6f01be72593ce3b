"""Put the shell steps into a Kaldi recipe, as nat/*.sh.

Usage: kaldinat add-to-recipe [<recipe-dir>]
 e.g.: kaldinat add-to-recipe ~/kaldi/egs/wsj/s5

The directory defaults to the working one. Run this again after an upgrade; a script that differs is kept as .bak.
"""

from pathlib import Path

from kaldinat.cli.parser import CommandLine
from kaldinat.steps.prepare.add_to_recipe import add_to_recipe


def main(argv: list[str]) -> None:
    add_to_recipe(Path(CommandLine(__doc__, argv, (0, 1)).args[0]))
