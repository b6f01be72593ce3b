"""Copies the shell steps from the package into a recipe."""

import os
from itertools import count
from pathlib import Path

from kaldinat.directories.output import output_dir
from kaldinat.errors import KaldinatError
from kaldinat.formats.streams import copy_file
from kaldinat.log import logger

_SCRIPTS = Path(__file__).parents[1] / "nat"


def add_to_recipe(recipe: Path) -> None:
    if not recipe.is_dir():
        raise KaldinatError(f"{recipe} is not a directory: give the one that holds the recipe's run.sh")
    folder = recipe / "nat"
    with output_dir(folder, "add-to-recipe", {}, "common.sh") as out:
        for script in sorted(_SCRIPTS.glob("*.sh")):
            copy = out.staging / script.name
            text = script.read_bytes()
            back_up(folder / script.name, text)
            copy_file(script, copy)
            if text.startswith(b"#!"):
                mode = copy.stat().st_mode
                copy.chmod(mode | (mode & 0o444) >> 2)  # whoever may read it may run it
    logger.info("Wrote the shell steps to %s", folder)


def back_up(script: Path, new_text: bytes) -> None:
    """Keeps a script that is about to change as .bak, or if that is taken, as .bak.2 and so on."""
    if script.exists() and script.read_bytes() != new_text:
        names = (Path(f"{script}.bak{f'.{number}' * (number > 1)}") for number in count(1))
        backup = next(name for name in names if not os.path.lexists(name))
        copy_file(script, backup)
        logger.warning("%s was different, and is kept as %s", script, backup)
