"""Copies the shell steps from the package into a recipe."""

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
            old = folder / script.name
            copy = out.staging / script.name
            text = script.read_bytes()
            if old.exists() and old.read_bytes() != text:
                copy_file(old, copy.with_suffix(".sh.bak"))
                logger.warning("%s was different, and is kept as %s.bak", old, old)
            copy_file(script, copy)
            if text.startswith(b"#!"):
                mode = copy.stat().st_mode
                copy.chmod(mode | (mode & 0o444) >> 2)  # whoever may read it may run it
    logger.info("Wrote the shell steps to %s", folder)
