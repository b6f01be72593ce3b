"""Score one of Kaldi's systems at its best language-model weight and word penalty, the same pair for all sets.

Usage: python3 -m common.score_kaldi <system> [<set-to-leave-out-of-the-choice>...]

Reads graph/words.txt and the lattices of each decode_test_* in <system>. Writes hyp.txt beside the lattices, and
<system>/best with the number of errors, the weight and the penalty.
"""

import subprocess
from itertools import product
from pathlib import Path

from kaldialign import edit_distance

from common.script import run, write_lines
from kaldinat.errors import KaldinatError
from kaldinat.formats.text import read_keyed

WEIGHTS = (7, 10, 13, 15, 17, 20, 25, 30)
PENALTIES = (0, 1, 2, 4)


def _pipe(command: str, data: bytes) -> bytes:
    result = subprocess.run(["bash", "-o", "pipefail", "-c", command], input=data, capture_output=True)
    if result.returncode:
        raise KaldinatError(f"{command} failed; decode again. It said: {result.stderr.decode()[-500:]}")
    return result.stdout


class Lattices:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._words = {number: word for word, number in read_keyed(folder.parent / "graph/words.txt").items()}
        self._references = read_keyed(folder / "data/text")
        jobs = range(1, int((folder / "num_jobs").read_text()) + 1)
        packed = b"".join((folder / f"lat.{job}.gz").read_bytes() for job in jobs)
        self._lattices = _pipe("gunzip | lattice-rmali ark:- ark:-", packed)

    def best_paths(self, weight: float, penalty: float) -> dict[str, list[str]]:
        command = f"lattice-add-penalty --word-ins-penalty={penalty} ark:- ark:- | "
        command += f"lattice-best-path --acoustic-scale={1 / weight} ark:- ark,t:-"
        rows = map(str.split, _pipe(command, self._lattices).decode().splitlines())
        return {key: [self._words[number] for number in numbers] for key, *numbers in rows}

    def errors(self, weight: float, penalty: float) -> int:
        paths = self.best_paths(weight, penalty)
        return sum(edit_distance(text.split(), paths.get(key, []))["total"] for key, text in self._references.items())


def main(system: Path, *apart: Path) -> None:
    sets = [Lattices(path) for path in sorted(system.glob("decode_test_*")) if path.suffix != ".si"]
    averaged = [each for each in sets if Path(each.folder.name.removeprefix("decode_")) not in apart]
    if not averaged:
        raise KaldinatError(f"{system} has no decode_test_* to choose a weight on: decode first")
    errors, weight, penalty = min(
        (sum(each.errors(*pair) for each in averaged), *pair) for pair in product(WEIGHTS, PENALTIES)
    )
    for each in sets:
        paths = each.best_paths(weight, penalty)
        write_lines(each.folder / "hyp.txt", (" ".join([key, *words]) for key, words in paths.items()))
    write_lines(system / "best", [f"{errors} {weight} {penalty}"])
    print(f"{system}: {errors} errors at weight {weight} and penalty {penalty}")


if __name__ == "__main__":
    run(main, __doc__)
