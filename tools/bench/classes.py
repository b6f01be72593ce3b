"""JUD's cost against its number of classes, and the plot that puts its error rates beside that."""

from functools import partial
from pathlib import Path

from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.model import ModelDir
from kaldinat.formats.text import read_keyed
from tools.bench.an4 import An4
from tools.bench.numpy_statement import start
from tools.bench.rows import Row, Section
from tools.bench.timing import cpu_seconds

_CLASSES = (4, 16, 64, 256, 1024)
_ERROR_RATES = "jud_classes.tsv"  # beside the page: a header, then classes (or vts) and word error rate


def _draw(times: dict[str, float], page: Path) -> str:
    from matplotlib.figure import Figure

    _, *lines = read_keyed(page.with_name(_ERROR_RATES)).items()
    panels = {
        "Word error rate (%)": {name: float(rate) for name, rate in lines},
        "Compensation (ms an utterance)": times,
    }
    figure, path = Figure(figsize=(7.5, 2.8), layout="constrained"), page.with_name("jud_classes.png")
    for axes, (label, values) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        counts = [int(name) for name in values if name != "vts"]
        axes.semilogx(counts, [values[str(count)] for count in counts], "o-", color="#3b75af", label="JUD")
        axes.axhline(values["vts"], color="grey", linestyle=":", label="VTS")
        axes.set_xticks(counts, map(str, counts))
        axes.minorticks_off()
        axes.set(xlabel="Regression classes", ylabel=label)
        axes.spines[["top", "right"]].set_visible(False)
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(path, dpi=110)
    return f"![JUD's error rate and compensation time by number of classes]({path.name})\n"


def measure(an4: An4) -> Section:
    methods = {"vts": CompensationOptions("vts")} | {
        str(n): CompensationOptions("jud", num_classes=n) for n in _CLASSES
    }
    systems = {name: ModelDir(an4.test.model, an4.mfcc_config, own) for name, own in methods.items()}
    distortion = start(systems["vts"], next(iter(an4.test.features().values())))
    times = {
        name: 1e3 * cpu_seconds(partial(own.recogniser.compensator.scorer, distortion)) for name, own in systems.items()
    }
    vts = Row("VTS", times["vts"], "ms")
    rows = [Row(f"`--num-classes={count}`", times[str(count)], "ms", vts) for count in _CLASSES]
    note = (
        "Compensating all of `tri_multi` once. The error rates, kept in `jud_classes.tsv`, are the average over\n"
        "test sets A to D of `kaldinat decode --compensation=jud --num-classes=N` with a NAT model from `tri_multi`.\n"
        "The kernel works on eight classes at once, so fewer than eight waste time."
    )
    return Section("JUD by number of classes", note, rows, partial(_draw, times))
