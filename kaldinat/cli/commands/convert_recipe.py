"""Write a copy of a Kaldi recipe's run.sh that trains and decodes with compensation.

Usage: kaldinat convert-recipe <script>
 e.g.: kaldinat convert-recipe run.sh

Writes run_nat.sh beside it, a copy named *_nat.sh of each script below it that needs one, and the steps in nat/.
Prints the difference, and the calls that stay as they are, with the reason. The originals are never changed.
"""

from pathlib import Path

from kaldinat.cli.parser import CommandLine
from kaldinat.steps.prepare.convert_recipe import convert_recipe


def main(argv: list[str]) -> None:
    conversion = convert_recipe(Path(CommandLine(__doc__, argv, 1).args[0]))
    print(conversion.difference())
    if conversion.left:
        print(f"\n{conversion.not_converted()}")
