"""Copies the shell steps from the package into a recipe."""

from pathlib import Path

from kaldinat.errors import KaldinatError
from kaldinat.formats.streams import copy_file
from kaldinat.log import logger

_SCRIPTS = Path(__file__).parent / "nat"


def add_to_recipe(recipe: Path) -> None:
    if not recipe.is_dir():
        raise KaldinatError(f"{recipe} is not a directory: give the one that holds the recipe's run.sh")
    folder = recipe / "nat"
    folder.mkdir(exist_ok=True)
    for script in sorted(_SCRIPTS.glob("*.sh")):
        copy, text = folder / script.name, script.read_bytes()
        if copy.exists() and copy.read_bytes() != text:
            copy_file(copy, copy.with_suffix(".sh.bak"))
            logger.warning("%s was different, and is kept as %s.bak", copy, copy)
        copy_file(script, copy)
        if text.startswith(b"#!"):
            mode = copy.stat().st_mode
            copy.chmod(mode | (mode & 0o444) >> 2)  # whoever may read it may run it
    logger.info("Wrote the shell steps to %s", folder)
