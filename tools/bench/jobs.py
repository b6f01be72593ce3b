"""Two jobs against one, by the clock."""

from tools.bench.an4 import An4
from tools.bench.rows import Row, Section
from tools.bench.timing import ours


def measure(an4: An4) -> Section:
    arguments = f"--model={an4.exp / 'final.mdl'}", an4.exp / "graph", an4.subset("test_B", 1), an4.scratch / "decode"
    one, two = (ours("kaldinat", "decode", f"--nj={count}", *arguments, enough=40) for count in (1, 2))
    rows = [
        Row("One job", one.wall, "s", Row("two jobs", two.wall, "s"), at_least=1.8),
        Row("CPU time of one job, which BLAS threads would raise", one.cpu, "s", Row("elapsed", one.wall, "s"), 1.02),
    ]
    return Section("Two jobs", "Elapsed time of `kaldinat decode` on test set B. It needs two idle cores.", rows)
