"""Cleaning features, by VTS and by the default stereo method."""

from kaldinat.directories.data import DataDir
from tools.bench.an4 import An4
from tools.bench.rows import Row, Section
from tools.bench.timing import ours


def measure(an4: An4) -> Section:
    data, stereo = DataDir(an4.subset("test_D", 1)), an4.scratch / "stereo"
    seconds = sum(len(data.static_features(key)) for key in data.utterances) / 100
    ours("kaldinat", "train-stereo", an4.subset("train_clean", 3), an4.subset("train_multi", 3), stereo, enough=0)
    rows = []
    for name, exp in ("VTS from `tri_clean`", an4.inputs.systems / "tri_clean"), ("The default stereo method", stereo):
        cost = ours("kaldinat", "enhance", "--nj=1", exp, data.path, an4.scratch / f"cleaned_{exp.name}", enough=0)
        rows.append(Row(name, seconds / cost.cpu, "× real time", at_least=200))
    return Section("Enhancement", f"`kaldinat enhance` on {seconds / 60:.0f} minutes of test set D.", rows)
