"""Small data directories and audio files, made on the spot."""

import soundfile

from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.tables import read_table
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
