"""Measure kaldinat beside Kaldi (on PATH or under KALDI_ROOT), Kaldi's wheels and NumPy.

Usage: python -m tools.bench [options]
 e.g.: python -m tools.bench --quick --only=training,decoding
"""

import compileall
import shlex
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import kaldinat
from kaldinat.cli.main import run
from kaldinat.cli.parser import CommandLine
from kaldinat.errors import KaldinatError
from kaldinat.log import logger
from kaldinat.options import option
from tools.bench import aurora, classes, decoding, enhancement, hour, jobs, kernels, libri, startup, training
from tools.bench.an4 import An4
from tools.bench.inputs import from_recipe, from_shared, run_recipe
from tools.bench.page import write_page
from tools.bench.rows import Section, format_table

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
NAMES = ["libri", *PARTS]  # the others take AN4


@dataclass(frozen=True)
class BenchOptions:
    recipe: str = option("", "Work folder of the AN4 recipe, by default <work>/an4; stages 0 to 2 are run if need be")
    recipe_options: str = option("", "Options for that run, such as '--an4 DIR --blanket DIR'")
    shared: str = option("", "Instead of the recipe, a directory that holds an4-noisy/ and kaldi-reference/")
    libri: str = option("", "Work folder of the Mini LibriSpeech recipe, by default <work>/libri; as for --recipe")
    libri_options: str = option("", "Options for that run, such as '--librispeech DIR'")
    work: str = option("build/bench", "Directory for the mixed corpus, which is kept, and for scratch files")
    only: str = option("", f"Some of {','.join(NAMES)}")
    quick: bool = option(False, "Use about a tenth of the data")
    page: str = option("", "Replace the table of this page, such as docs/speed.md, and draw its plot")


def main() -> None:
    options = CommandLine(__doc__, sys.argv[1:], 0, BenchOptions)[BenchOptions]
    names = options.only.split(",") if options.only else NAMES
    if unknown := set(names) - set(NAMES):
        raise KaldinatError(f"There is no part {min(unknown)}: choose among {','.join(NAMES)}")
    if options.page and (options.only or options.quick):
        raise KaldinatError("A page holds one whole run: leave out --only and --quick")
    if options.shared and (options.recipe or options.recipe_options):
        raise KaldinatError("--shared replaces the recipe: leave out either it, or --recipe and --recipe-options")
    compileall.compile_dir(kaldinat.__path__[0], quiet=1)  # as pip does; an editable install may lack bytecode
    logger.setLevel("WARNING")
    work, sections = Path(options.work).resolve(), {}

    @cache
    def an4() -> An4:
        if options.shared:
            inputs = from_shared(Path(options.shared).resolve(), work / "corpus")
        else:
            inputs = from_recipe(Path(options.recipe or work / "an4").resolve(), shlex.split(options.recipe_options))
        return An4(inputs, work / "scratch", options.quick)

    def read_speech() -> Section:
        recipe = Path(options.libri or work / "libri").resolve()
        run_recipe("mini_librispeech", recipe, shlex.split(options.libri_options))
        return libri.measure(recipe, work / "stages", options.quick)

    # Two jobs come first, as they alone need the machine idle, and the longest part last.
    for name in sorted(names, key=lambda name: (name != "jobs", name == "libri")):
        sections[name] = PARTS[name](an4()) if name in PARTS else read_speech()
        print(format_table(sections[name]), flush=True)
    if options.page:
        write_page(Path(options.page), [sections[name] for name in names])


if __name__ == "__main__":
    sys.exit(run("bench", main))
