"""One utterance of an hour, made by joining training utterances."""

from itertools import cycle

import numpy as np

from kaldinat.directories.lang import Lang
from kaldinat.formats.fst.graphs import FST
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.models.tree import read_tree
from kaldinat.formats.tables import TableWriter
from tools.bench import decoding
from tools.bench.an4 import An4
from tools.bench.rows import Row, Section
from tools.bench.timing import ours
from tools.bench.workload import NOWHERE, Workload

_ALIGNMENT = ("--acoustic-scale=0.1", "--self-loop-scale=0.1", "--beam=40", "--retry-beam=160")


def _joined(an4: An4, frames: int) -> Workload:
    """With the table `graphs` for its transcript."""
    lang, text = Lang(an4.inputs.lang), an4.data("train_multi").text or {}
    pieces, words, utterances = [], [], cycle(an4.training.features().items())
    while frames > 0:
        key, feats = next(utterances)
        pieces.append(feats)
        words += lang.word_ids(text[key])
        frames -= len(feats)
    load = Workload.write(an4.exp, an4.scratch / "hour", [("long", np.concatenate(pieces), None)])
    compiler = lang.compiler(read_tree(an4.exp / "tree"), read_model(load.model).transitions)
    with TableWriter(load.out("graphs"), FST) as graphs:
        graphs.write("long", compiler.compile(words))
    return load


def measure(an4: An4) -> Section:
    load = _joined(an4, 36_000 if an4.quick else 360_000)
    arguments = load.model, load.table("graphs"), load.table("feats"), NOWHERE
    costs = {
        "Alignment": ours("gmm-nat-align-compiled", f"--mfcc-config={an4.mfcc_config}", *_ALIGNMENT, *arguments),
        "A lattice": decoding.decode(an4, load, "gmm-nat-latgen-faster", *decoding.LATTICE),
    }
    rows = []
    for work, cost in costs.items():
        rows += [cost.per_frame(work, load.frames), Row("Its peak memory", cost.memory, "MiB", at_most=1024)]
    return Section("One long utterance", f"`train_multi` joined into {load.frames / 6000:.0f} minutes.", rows)
