"""Where the corpus and the systems come from."""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from kaldinat.errors import KaldinatError

_RECIPE = Path(__file__).parents[2] / "egs/an4/s5"


@dataclass(frozen=True)
class Inputs:
    corpus: Path  # holds train_clean, train_multi and test_A to test_D
    systems: Path  # holds tri_clean and tri_multi
    sgmm: Path  # it need not exist
    lang: Path
    mfcc_config: Path


def run_recipe(name: str, work: Path, options: list[str]) -> Path:
    """Its stages 0 to 2, unless `work` has their result."""
    if not (work / "exp/tri_multi/graph/HCLG.fst").is_file():
        command = [str(_RECIPE.parents[1] / name / "s5/run.sh"), "--work", str(work), "--stop-stage", "2", *options]
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        if subprocess.run(command, stdout=sys.stderr, env=os.environ | {"PATH": path}).returncode:
            flag = "--recipe-options" if name == "an4" else "--libri-options"
            raise KaldinatError(f"The {name} recipe failed, as it says above: give it what it needs with {flag}")
    return work


def from_recipe(work: Path, options: list[str]) -> Inputs:
    run_recipe("an4", work, options)
    if missing := [letter for letter in "ABCD" if not (work / f"data/test_{letter}").is_dir()]:
        raise KaldinatError(f"{work} has no test set {missing[0]}: give --recipe a run that was not cut by --quick")
    return Inputs(work / "data", work / "exp", work / "exp/sgmm", work / "data/lang", _RECIPE / "conf/mfcc.conf")


def from_shared(shared: Path, corpus: Path) -> Inputs:
    """The ready-made benchmark, which is mixed into `corpus`, with systems that Kaldi trained."""
    systems, mixer = shared / "kaldi-reference/an4", shared / "an4-noisy/make_corpus.py"
    if not ((systems / "tri_multi").is_dir() and mixer.is_file()):
        raise KaldinatError(f"{shared} lacks an4-noisy/ or kaldi-reference/an4/: give their place with --shared")
    if not corpus.is_dir():
        subprocess.run([sys.executable, mixer, corpus], check=True, stdout=sys.stderr)
    return Inputs(corpus, systems, systems / "sgmm_multi", systems / "lang", systems / "conf/mfcc.conf")
