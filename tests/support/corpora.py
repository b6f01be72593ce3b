"""Corpus folders and a model in MFA's form, from the tiny system."""

import csv
import json
import shutil
import zipfile

import numpy as np
import soundfile

from kaldinat.directories.lang import Lang
from kaldinat.features.options import DeltaOptions
from kaldinat.features.projection import Projection
from kaldinat.formats.lexicon import read_lexicon
from kaldinat.formats.text import read_keyed
from kaldinat.formats.wire import write_object
from tests.conftest import TINY
from tests.support.data_dirs import KEYS, tiny_samples, write_files

TEXT = read_keyed(TINY / "data/text") | {"five": "FIVE"}
LEXICON = TINY / "lang/lexicon.txt"
FEATURES = {"dither": 0, "high_frequency": 0, "snip_edges": True, "uses_cmvn": False, "uses_deltas": True}


def tiny_model(folder):
    shutil.copytree(TINY / "gmm", folder)
    shutil.copy(TINY / "lang/phones.txt", folder)
    shutil.copy(TINY / "lang/words.txt", folder / "graph")
    shutil.copy(TINY / "data/mfcc.conf", folder)
    lang, entries = Lang(TINY / "lang"), read_lexicon(LEXICON)
    rows = ([lang.words[word]] * 2 + [lang.phones[phone] for phone in phones] for word, _, phones in entries)
    write_files(folder / "graph/phones", {"align_lexicon.int": "".join(f"{' '.join(map(str, row))}\n" for row in rows)})
    return folder


def tiny_corpus(folder):
    for key in KEYS:
        (folder / key[:2]).mkdir(parents=True)
        shutil.copy(TINY / f"data/wav/{key}.wav", folder / key[:2])
        (folder / key[:2] / f"{key}.lab").write_text(TEXT[key].capitalize() + ".")
    return folder


def mfa_zip(path, extra=(), **features):
    """Its lda.mat makes the deltas from nine frames, while meta.json claims seven and no splicing."""
    with write_object(matrix := path.with_name("lda.mat")) as writer:
        writer.matrix(Projection.of_deltas(DeltaOptions(), 13).to_matrix().astype(np.float32))
    features = FEATURES | {"uses_splices": False, "splice_left_context": 3, "splice_right_context": 3} | features
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for source in TINY / "gmm/final.mdl", TINY / "gmm/tree", TINY / "lang/phones.txt", matrix:
            archive.write(source, f"model/{source.name}")
        archive.write(TINY / "gmm/final.mdl", "model/final.alimdl")
        archive.writestr("model/meta.json", json.dumps({"features": features, "optional_silence_phone": "SIL"}))
        for name, content in extra:
            archive.writestr(name, content)
    return path


def long_recording(path, keys, noise=0.0):
    """The utterances one after another. Gives the time at which each starts, and the end."""
    parts = [tiny_samples("m1-00")[:8600] if key == "five" else tiny_samples(key) for key in keys]
    samples = np.concatenate(parts).astype(float)
    samples += np.random.default_rng(0).normal(size=len(samples)) * np.linspace(0, noise, len(samples))
    soundfile.write(path, samples / 32768, 16000)
    return np.cumsum([0, *map(len, parts)]) / 16000


def table(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))
