"""One pass of training from alignments."""

import numpy as np

from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.model import ModelDir
from kaldinat.formats.codecs import INT_VECTOR
from kaldinat.formats.tables import read_table
from tools.bench import numpy_statement, wheels
from tools.bench.an4 import An4
from tools.bench.rows import Row, Section
from tools.bench.timing import Cost, apart, kaldi_per_frame, ours, per_frame
from tools.bench.workload import Workload


def _arguments(load: Workload) -> list[object]:
    return [load.model, load.table("feats"), load.table("ali"), load.folder / "acc"]


def first_pass(an4: An4, load: Workload) -> Cost:
    """Starts each distortion from nothing, and writes the table that later passes read."""
    flags = f"--mfcc-config={an4.mfcc_config}", f"--noise-out={load.out('noise')}"
    return ours("gmm-nat-acc-stats-ali", *flags, *_arguments(load), enough=0)


def later_pass(an4: An4, load: Workload, method: str = "vts") -> Cost:
    flags = f"--mfcc-config={an4.mfcc_config}", f"--noise-in={load.table('noise')}", "--noise-iters=1"
    return ours("gmm-nat-acc-stats-ali", f"--compensation={method}", *flags, *_arguments(load))


def plain_pass(load: Workload) -> Row | None:
    return kaldi_per_frame(load.frames, "gmm-acc-stats-ali", *_arguments(load))


def growth_rows(an4: An4, load: Workload, once: Cost, times: int, name: str) -> list[Row]:
    """A later pass over `times` the data, whose own pass cost `once`."""
    more = load.repeated(times)
    cost = later_pass(an4, more)
    size = f"{more.frames / 360_000:.1f} hours"
    timed, base = cost.per_frame(f"NAT pass over {times} times the data, {size}", more.frames), "the data once"
    return [
        timed.against(plain_pass(more), 2.5, f"{name}, {size}"),
        timed.against(once.per_frame(base, load.frames)),
        Row("Its peak memory", cost.memory, "MiB", Row(base, once.memory, "MiB")),
    ]


def _library_baselines(an4: An4, load: Workload) -> list[Row]:
    system = ModelDir(load.model, an4.mfcc_config, CompensationOptions())
    features, pdf_of_id = load.features(), system.model.transitions.pdf_of_id
    some = [(features[key], pdf_of_id[ids]) for key, ids in list(read_table(load.table("ali"), INT_VECTOR))[::20]]
    feats, pdfs = (np.concatenate(column) for column in zip(*some, strict=True))
    return [
        per_frame("kaldi-hmm-gmm, plain", apart(wheels.training_seconds, system.model.pdfs, feats, pdfs), len(feats)),
        per_frame("NumPy", numpy_statement.training_seconds(system, some), len(feats)),
    ]


def measure(an4: An4) -> Section:
    load = an4.training
    first, plain, later = first_pass(an4, load), plain_pass(load), later_pass(an4, load)
    timed = later.per_frame("NAT pass with one distortion update", load.frames)
    rows = [
        timed.against(plain, 2.5, "NAT pass, AN4"),
        *(timed.against(baseline) for baseline in _library_baselines(an4, load)),
        later_pass(an4, load, "jud").per_frame("The same with JUD", load.frames).against(plain),
        first.per_frame("NAT pass without `--noise-in`, which starts each distortion", load.frames).against(plain),
        *growth_rows(an4, load, later, 2 if an4.quick else 10, "NAT pass, AN4"),
    ]
    return Section(
        "Training", f"`gmm-nat-acc-stats-ali` with `tri_multi` on `train_multi`, {load.frames:,} frames.", rows
    )
