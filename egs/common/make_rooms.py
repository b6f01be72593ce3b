"""Cut room responses to a second at 16 kHz, from just before the direct sound.

Usage: python3 -m common.make_rooms <table-of-names-and-paths> <ir-library> <out>

Those whose names begin with train- go to <out>/train, and the others to <out>/test.
"""

from pathlib import Path

import numpy as np

from common.script import require, run
from common.sounds import RATE, read_sound, write_sound
from kaldinat.formats.text import read_keyed

_LEAD = RATE // 1000


def main(table: Path, library: Path, out: Path) -> None:
    for name, file in read_keyed(table).items():
        response = read_sound(require(library / file, "give a checkout of IR-Library with --rooms"))
        start = max(int(np.abs(response).argmax()) - _LEAD, 0)
        write_sound(
            out / ("train" if name.startswith("train-") else "test") / f"{name}.flac",
            response[start : start + RATE],
            peak=0.99,
        )


if __name__ == "__main__":
    run(main, __doc__)
