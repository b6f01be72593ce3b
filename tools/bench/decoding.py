"""The decoding programs, with all their passes."""

from tools.bench.an4 import An4
from tools.bench.rows import Row, Section
from tools.bench.timing import Cost, kaldi, kaldi_per_frame, ours
from tools.bench.workload import NOWHERE, Workload

BEST_PATH = ("--beam=13", "--acoustic-scale=0.1", "--max-active=7000")
LATTICE = (*BEST_PATH, "--lattice-beam=6", "--allow-partial=true")


def _arguments(load: Workload) -> list[object]:
    return [load.model, load.graph, load.table("feats"), NOWHERE]


def decode(an4: An4, load: Workload, program: str, *flags: str) -> Cost:
    return ours(program, f"--mfcc-config={an4.mfcc_config}", *flags, *_arguments(load))


def gmm_rows(an4: An4, load: Workload, name: str) -> tuple[list[Row], Cost]:
    """Also gives the cost of the default lattices."""
    rows, costs = [], {}
    for work, twin, flags, limit in ("Best path", "decode", BEST_PATH, 0.5), ("Lattices", "latgen", LATTICE, 1):
        plain = kaldi_per_frame(load.frames, f"gmm-{twin}-faster", *flags, *_arguments(load))
        cost = costs[twin] = decode(an4, load, f"gmm-nat-{twin}-faster", *flags)
        with_jud = decode(an4, load, f"gmm-nat-{twin}-faster", "--compensation=jud", *flags)
        rows += [
            cost.per_frame(f"{work}, all passes", load.frames).against(plain, limit, f"{work}, {name}"),
            with_jud.per_frame("The same with JUD", load.frames).against(plain),
        ]
    return rows, costs["latgen"]


def narrow_beam_row(an4: An4, load: Workload) -> Row:
    """Kaldi scores only the pdfs that its search reaches, and so gains more from a narrow beam."""
    flags = *BEST_PATH, "--beam=7"
    plain = kaldi_per_frame(load.frames, "gmm-decode-faster", *flags, *_arguments(load))
    return (
        decode(an4, load, "gmm-nat-decode-faster", *flags).per_frame("Best path at beam 7", load.frames).against(plain)
    )


def measure(an4: An4) -> Section:
    load = an4.test
    rows, _ = gmm_rows(an4, load, "AN4")
    return Section("Decoding", f"`tri_multi` on a seventh of test sets A to D, {load.frames:,} frames.", rows)


def measure_sgmm(an4: An4) -> Section:
    utterances = [(key, feats, None) for key, feats in an4.test.features().items()][::4]
    load = Workload.write(an4.sgmm, an4.scratch / "sgmm", utterances)
    selections = f"ark:{load.folder / 'gselect'}"
    kaldi("sgmm2-gselect", load.model, load.table("feats"), selections)
    plain = kaldi_per_frame(load.frames, "sgmm2-latgen-faster", f"--gselect={selections}", *LATTICE, *_arguments(load))
    program = "sgmm2-nat-latgen-faster"
    whole = decode(an4, load, program, f"--noise-out={load.out('noise')}", *LATTICE)
    one = decode(an4, load, program, f"--noise-in={load.table('noise')}", "--noise-iters=0", *LATTICE)
    rows = [
        one.per_frame("One compensated pass", load.frames).against(plain, 1, "SGMM lattices, one pass"),
        whole.per_frame("All passes", load.frames).against(plain),
    ]
    note = f"Lattices from an SGMM of `train_multi`, {load.frames:,} frames. Only our time includes Gaussian selection."
    return Section("SGMM decoding", note, rows)
