"""A model and some utterances, as the files that programs take."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from kaldinat.arrays import Floats, Ints
from kaldinat.formats.codecs import INT_VECTOR, MATRIX
from kaldinat.formats.tables import TableWriter, read_table
from kaldinat.formats.text import read_keyed, write_keyed

NOWHERE = "ark:/dev/null"


@dataclass(frozen=True)
class Workload:
    """`exp` holds final.mdl and graph/HCLG.fst. `folder` holds the tables feats, ali and noise, with scripts."""

    exp: Path
    folder: Path
    frames: int

    @classmethod
    def write(cls, exp: Path, folder: Path, utterances: Iterable[tuple[str, Floats, Ints | None]]) -> "Workload":
        """From keys in order, with features and perhaps alignments."""
        folder.mkdir(parents=True, exist_ok=True)
        empty, frames = cls(exp, folder, 0), 0
        with (
            TableWriter(empty.out("feats"), MATRIX) as features,
            TableWriter(empty.out("ali"), INT_VECTOR) as alignments,
        ):
            for key, feats, alignment in utterances:
                features.write(key, feats)
                frames += len(feats)
                if alignment is not None:
                    alignments.write(key, alignment)
        return replace(empty, frames=frames)

    @property
    def model(self) -> Path:
        return self.exp / "final.mdl"

    @property
    def graph(self) -> Path:
        return self.exp / "graph" / "HCLG.fst"

    def out(self, table: str) -> str:
        return f"ark,scp:{self.folder / table}.ark,{self.folder / table}.scp"

    def table(self, table: str) -> str:
        return f"ark,s,cs:{self.folder / table}.ark"

    def features(self) -> dict[str, Floats]:
        return dict(read_table(self.table("feats"), MATRIX))

    def repeated(self, times: int) -> "Repeated":
        """The same utterances under new keys, through scripts that point at the same files."""
        folder = self.folder / f"times{times}"
        folder.mkdir(exist_ok=True)
        for script in self.folder.glob("*.scp"):
            places = read_keyed(script)
            write_keyed(folder / script.name, {f"{n:03}-{key}": places[key] for n in range(times) for key in places})
        return Repeated(self.exp, folder, times * self.frames)


class Repeated(Workload):
    def table(self, table: str) -> str:
        return f"scp:{self.folder / table}.scp"
