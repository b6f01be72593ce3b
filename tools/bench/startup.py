"""What a program costs before it does any work."""

from importlib.metadata import distribution
from statistics import median

from tools.bench.an4 import An4
from tools.bench.rows import Row, Section
from tools.bench.timing import ours
from tools.bench.workload import NOWHERE, Workload


def measure(an4: An4) -> Section:
    programs = [entry.name for entry in distribution("kaldinat").entry_points if entry.name != "kaldinat"]
    seconds = {program: ours(program, "--help", enough=1.5).cpu for program in programs}
    key, feats = next(iter(an4.test.features().items()))
    load = Workload.write(an4.exp, an4.scratch / "startup", [(key, feats[:10], None)])
    arguments = f"--mfcc-config={an4.mfcc_config}", load.model, load.graph, load.table("feats"), NOWHERE
    rows = [
        Row(f"`--help`, the median of {len(programs)} programs", median(seconds.values()), "s"),
        Row("`--help`, the slowest", max(seconds.values()), "s", at_most=0.3),
        Row(
            "Load `tri_multi` and its graph, and decode ten frames", ours("gmm-nat-decode-faster", *arguments).cpu, "s"
        ),
    ]
    return Section("Start-up", "A program imports all that it needs before it reads `--help`.", rows)
