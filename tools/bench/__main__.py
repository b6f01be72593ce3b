"""Measure kaldinat beside Kaldi (on PATH or under KALDI_ROOT), Kaldi's wheels and NumPy.

Usage: python -m tools.bench [options]
 e.g.: python -m tools.bench --quick --only=training,decoding
"""

import compileall
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path

import kaldinat
from kaldinat.cli.main import run
from kaldinat.cli.parser import CommandLine
from kaldinat.errors import KaldinatError
from kaldinat.log import logger
from kaldinat.options import option
from tools.bench import aurora, classes, decoding, enhancement, hour, jobs, kernels, startup, training
from tools.bench.an4 import An4
from tools.bench.inputs import from_recipe, from_shared
from tools.bench.page import write_page
from tools.bench.rows import format_table

PARTS = {
    "kernels": kernels.measure,
    "classes": classes.measure,
    "training": training.measure,
    "decoding": decoding.measure,
    "sgmm": decoding.measure_sgmm,
    "enhancement": enhancement.measure,
    "aurora": aurora.measure,
    "hour": hour.measure,
    "jobs": jobs.measure,
    "startup": startup.measure,
}


@dataclass(frozen=True)
class BenchOptions:
    recipe: str = option("", "Work folder of the AN4 recipe, by default <work>/an4; stages 0 to 2 are run if need be")
    recipe_options: str = option("", "Options for that run, such as '--an4 DIR --blanket DIR'")
    shared: str = option("", "Instead of the recipe, a directory that holds an4-noisy/ and kaldi-reference/")
    work: str = option("build/bench", "Directory for the mixed corpus, which is kept, and for scratch files")
    only: str = option("", f"Some of {','.join(PARTS)}")
    quick: bool = option(False, "Use about a tenth of the data")
    page: str = option("", "Replace the table of this page, such as docs/speed.md, and draw its plot")


def main() -> None:
    options = CommandLine(__doc__, sys.argv[1:], 0, BenchOptions)[BenchOptions]
    names = options.only.split(",") if options.only else list(PARTS)
    if unknown := set(names) - set(PARTS):
        raise KaldinatError(f"There is no part {min(unknown)}: choose among {','.join(PARTS)}")
    if options.page and (options.only or options.quick):
        raise KaldinatError("A page holds one whole run: leave out --only and --quick")
    if options.shared and (options.recipe or options.recipe_options):
        raise KaldinatError("--shared replaces the recipe: leave out either it, or --recipe and --recipe-options")
    compileall.compile_dir(kaldinat.__path__[0], quiet=1)  # as pip does; an editable install may lack bytecode
    logger.setLevel("WARNING")
    work, sections = Path(options.work).resolve(), {}
    if options.shared:
        inputs = from_shared(Path(options.shared).resolve(), work / "corpus")
    else:
        inputs = from_recipe(Path(options.recipe or work / "an4").resolve(), shlex.split(options.recipe_options))
    an4 = An4(inputs, work / "scratch", options.quick)
    for name in sorted(names, key=lambda name: name != "jobs"):  # first, as it alone needs the machine idle
        sections[name] = PARTS[name](an4)
        print(format_table(sections[name]), flush=True)
    if options.page:
        write_page(Path(options.page), [sections[name] for name in names])


if __name__ == "__main__":
    sys.exit(run("bench", main))
