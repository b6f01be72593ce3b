"""Make the noises: eight of Blanket's recordings, and babble from AN4's training speech.

Usage: python3 -m common.make_noises <an4> <blanket> <out>
"""

from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfilt

from common.script import require, run
from common.sounds import RATE, read_sound, write_sound
from kaldinat.arrays import Floats
from kaldinat.corpus.mixing import speech_power

FILES = {name: name for name in ("city", "train", "rain", "wind", "boat", "waves")}
FILES |= {"cafe": "coffee-shop", "fire": "fireplace"}
_LENGTH = 60 * RATE
_PEAK = 0.5
_BABBLE_STREAMS = 16


def make_babble(recordings: list[Path]) -> Floats:
    babble, order = np.zeros(_LENGTH), np.random.default_rng(0).permutation(len(recordings))
    for stream in np.array_split(order, min(_BABBLE_STREAMS, len(order))):
        utterances = [read_sound(recordings[number]) for number in stream]
        babble += np.resize(np.concatenate([x / speech_power(x, RATE) ** 0.5 for x in utterances]), _LENGTH)
    return babble


def main(an4: Path, blanket: Path, out: Path) -> None:
    names = require(an4 / "etc/an4_train.fileids", "give a checkout of AN4 with --an4").read_text().split()
    write_sound(out / "babble.flac", make_babble([an4 / f"wav/{name}.wav" for name in names]), _PEAK)
    high_pass = butter(2, 80, "highpass", fs=RATE, output="sos")
    for name, file in FILES.items():
        path = require(blanket / f"data/resources/sounds/{file}.ogg", "give a checkout of Blanket with --blanket")
        write_sound(out / f"{name}.flac", sosfilt(high_pass, read_sound(path)[:_LENGTH]), _PEAK)


if __name__ == "__main__":
    run(main, __doc__)
