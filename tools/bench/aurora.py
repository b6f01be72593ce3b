"""Training and decoding at Aurora 4's size."""

from kaldinat.formats.models.acoustic import read_model
from tools.bench import decoding, kernels, training
from tools.bench.an4 import An4
from tools.bench.rows import Row, Section
from tools.bench.synthetic import SyntheticSystem
from tools.bench.workload import Workload


def measure(an4: An4) -> Section:
    system, exp = SyntheticSystem(read_model(an4.exp / "final.mdl").pdfs), an4.scratch / "aurora"
    graph = system.write(exp)
    train, test = (
        Workload.write(exp, exp / name, ((f"{number:04}", *system.utterance()) for number in range(count)))
        for name, count in (("train", 75 if an4.quick else 752), ("test", 3 if an4.quick else 14))
    )
    training.first_pass(an4, train)
    decoded, lattices = decoding.gmm_rows(an4, test, "Aurora 4's size")
    rows = [
        *kernels.gmm_rows(an4, test),
        *training.growth_rows(an4, train, training.later_pass(an4, train), 10, "NAT pass, Aurora 4's size"),
        *decoded,
        decoding.narrow_beam_row(an4, test),
        Row("Peak memory for lattices, graph included", lattices.memory, "MiB", at_most=1024),
    ]
    note = (
        f"Synthetic: {system.gmms.num_pdfs:,} pdfs, {system.gmms.num_gaussians:,} Gaussians, a graph of "
        f"{graph.num_arcs:,} arcs, and features drawn from the model,\n"
        f"whose variances are widened to keep the search busy. {test.frames:,} frames are decoded."
    )
    return Section("Aurora 4's size", note, rows)
