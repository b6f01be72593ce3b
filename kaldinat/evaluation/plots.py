"""The report's figures, as SVG elements.

They hold numbers and fixed labels only. Names from outside go in the page's own legends, where they are escaped.
"""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kaldinat.arrays import Floats

Curve = tuple[Floats, Floats]  # x and y
_COLOURS = (
    "#555f6d", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a4fbf",
    "#8c564b", "#b5b500", "#e0245e", "#00b8b8", "#1b2a80", "#3d6b00", "#ff9d8a", "#b39ddb",
    "#000000", "#7ed957", "#a3004f", "#c9a66b", "#005f66", "#e040fb", "#a9b4c0",
)  # fmt: skip
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "kaldinat",  # the same page from the same results
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#9aa3ad",
    "grid.color": "#e6e9ed",
    "figure.constrained_layout.use": True,
}


@dataclass(frozen=True, eq=False)
class Spectra:
    """One utterance, in dB by mel band."""

    noisy: Floats  # (frames, bins)
    cleaned: Floats  # (frames, bins)
    noise: Floats  # (bins,)
    channel: Floats  # (bins,)
    frame_shift: float  # in seconds


def colour(system: int) -> str:
    return _COLOURS[system % len(_COLOURS)]


def _svg_element(figure: Figure) -> str:
    document = io.StringIO()
    figure.savefig(document, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return "<svg" + document.getvalue().partition("<svg")[2]


@matplotlib.rc_context(_STYLE)
def line_chart(name: str, curves: Mapping[int, Curve], x_label: str, y_label: str, from_zero: bool = False) -> str:
    """One line for each system's number, with the element id `name`-number."""
    figure = Figure(figsize=(8, 3.6))
    axes = figure.subplots()
    for system, (x, y) in curves.items():
        axes.plot(x, y, "o-", color=colour(system), markersize=3.5, linewidth=1.8, gid=f"{name}-{system}")
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.grid()
    if from_zero:
        axes.set_ylim(bottom=0)
    return _svg_element(figure)


@matplotlib.rc_context(_STYLE)
def spectra_chart(spectra: Spectra) -> str:
    """The two spectrograms, beside the noise and the channel."""
    bins = np.arange(1, len(spectra.noise) + 1)
    extent = (0, len(spectra.noisy) * spectra.frame_shift, 0.5, len(bins) + 0.5)
    low, high = np.percentile([spectra.noisy, spectra.cleaned], [0.5, 99.9])
    figure = Figure(figsize=(10.5, 5))
    (top, bottom) = grid = figure.subplots(2, 2, sharey=True, width_ratios=[3.2, 1])
    for axes, levels, title in ((top[0], spectra.noisy, "Noisy"), (bottom[0], spectra.cleaned, "Cleaned")):
        image = axes.imshow(levels.T, "magma", aspect="auto", origin="lower", extent=extent, vmin=low, vmax=high)
        axes.set_title(title, loc="left")
        axes.set(xlabel="Time (s)", ylabel="Mel band")
    figure.colorbar(image, ax=grid[:, 0], aspect=35, pad=0.015).ax.set_title("dB", fontsize=10)
    figure.set_layout_engine("constrained", wspace=0.04)
    top[1].plot(np.percentile(spectra.noisy, 90, axis=0), bins, color=colour(0), linestyle=":")
    top[1].plot(spectra.noise, bins, color=colour(2), linewidth=2)
    bottom[1].axvline(0, color=colour(0), linestyle=":")
    bottom[1].plot(spectra.channel, bins, color=colour(1), linewidth=2)
    for axes, title, label in ((top[1], "Estimated noise", "Level"), (bottom[1], "Estimated channel", "Gain")):
        axes.set_title(title, loc="left")
        axes.set_xlabel(f"{label} (dB)")
        axes.grid()
    return _svg_element(figure)
