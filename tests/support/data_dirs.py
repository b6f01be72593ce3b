"""Small data directories and audio files, made on the spot."""

import numpy as np
import soundfile

from kaldinat.directories.data import write_data_dir
from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.tables import read_table
from kaldinat.formats.text import read_keyed
from tests.conftest import TINY

KEYS = ["f2-00", "f4-00", "m1-00", "m3-00"]


def write_files(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def tiny_data(folder, features=False):
    """A writable copy of the tiny data directory, with absolute paths."""
    files = {name: (TINY / "data" / name).read_text() for name in ("text", "utt2spk", "spk2utt")}
    files["wav.scp"] = "".join(f"{key} {TINY}/data/wav/{key}.wav\n" for key in KEYS)
    if features:
        files["feats.scp"] = (TINY / "tables/mfcc.scp").read_text().replace(" tables/", f" {TINY}/tables/")
    return write_files(folder, files)


def tiny_samples(key=KEYS[0]):
    return soundfile.read(TINY / "data" / "wav" / f"{key}.wav", dtype="int16")[0]


def tiny_matrices(name):
    return dict(read_table(TINY / name, MATRIX))


def noisy_data(folder, copies=8, level=300):
    """Each tiny utterance in several draws of white noise, which gives a speaker enough frames for fMLLR."""
    folder.mkdir(parents=True)
    rng = np.random.default_rng(0)
    texts = read_keyed(TINY / "data/text")
    sources = {f"{key}-{copy}": key for key in KEYS for copy in range(copies)}
    for name, key in sources.items():
        samples = tiny_samples(key)
        soundfile.write(folder / f"{name}.wav", (samples + rng.normal(0, level, len(samples))) / 32768, 16000)
    write_data_dir(
        folder, {name: name[:2] for name in sources}, {name: texts[key].split() for name, key in sources.items()}
    )
    return write_files(folder, {"wav.scp": "".join(f"{name} {folder.resolve()}/{name}.wav\n" for name in sources)})
