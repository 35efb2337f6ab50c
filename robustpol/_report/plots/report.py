"""The figures of the report and of the Prefect artifacts. They take plain lists that are already safe to show.

Each is as narrow as a phone, so that its labels can be read there without a second drawing.
"""

import io
import textwrap
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from robustpol._report.plots.common import COLOURS, GREY, as_percent, draw_lines, draw_tails, literal, panels

Numbers = list[float]
Interval = tuple[float, float, float]

# In inches, and the letters that fit into a line of a title or a legend.
WIDTH, LINE = 4.2, 44


def render(name: str, arguments: dict[str, Any]) -> bytes:
    """One of the figures below, as PNG."""
    stream = io.BytesIO()
    # Matplotlib warns of each glyph that its font lacks, which would put users' text in the log.
    with warnings.catch_warnings(action="ignore"):
        figure: Figure = globals()[name](**arguments)
        figure.savefig(stream, format="png", dpi=170, metadata={"Software": None})
    return stream.getvalue()


def overlap(options: dict[str, list[tuple[Numbers, Numbers]]]) -> Figure:
    """By option, the bins' edges and shares for those who did not get it, and for those who did."""
    figure, axes = panels(len(options), size=(WIDTH, 0.95 + 0.7 / len(options)))
    styles: list[dict[str, Any]] = [
        {"label": "did not get it", "color": COLOURS[1], "linewidth": 1.5},
        {"label": "got it", "color": COLOURS[0], "fill": True, "alpha": 0.6},
    ]
    for panel, (option, histograms) in zip(axes, options.items(), strict=True):
        for (edges, shares), style in zip(histograms, styles, strict=True):
            panel.stairs(shares / np.diff(edges), edges, **style)
        panel.set(xlim=(0, 1), yticks=[], ylabel="Density")
        panel.set_title(_fitted(option), fontsize=10, loc="left", pad=2)
        panel.xaxis.set_major_formatter(PercentFormatter(1))
        panel.tick_params(labelbottom=panel is axes[-1])
    axes[-1].set_xlabel("Past chance of getting the option")
    figure.legend(*axes[0].get_legend_handles_labels(), frameon=False, loc="outside upper center", ncols=2)
    return figure


def tails(levels: Numbers, shares: dict[str, Numbers], alpha: float, outcome: str) -> Figure:
    figure, axes = _panel(2.6, len(shares))
    draw_tails(axes, np.array(levels), _lines(shares), alpha, textwrap.fill(outcome, LINE))
    axes.set_ylabel("Patients who do worse")
    return _with_legend_below(figure, axes)


def curves(times: Numbers, shares: dict[str, Numbers], outcome: str) -> Figure:
    figure, axes = _panel(2.6, len(shares))
    draw_lines(axes, np.array(times), _lines(shares))
    axes.set(xlabel=_fitted(outcome), ylabel="Still without an event", xlim=(0, None), ylim=(0, 1.02))
    as_percent(axes)
    return _with_legend_below(figure, axes)


def calibration(bands: dict[str, list[tuple[float, float]]]) -> Figure:
    """For each set of patients, the bands' mean risks and observed shares."""
    figure, axes = _panel(3, len(bands))
    top = min(1.1 * max(np.max(own) for own in bands.values()), 1)
    axes.plot([0, top], [0, top], color=GREY, linestyle=":", linewidth=1)
    for (name, own), colour, marker in zip(bands.items(), COLOURS, "os", strict=False):
        axes.plot(*np.array(own).T, marker=marker, color=colour, markersize=5, label=name)
    axes.set(xlabel="Estimated risk", ylabel="Had the event", xlim=(0, top), ylim=(0, top))
    as_percent(axes, both=True)
    return _with_legend_below(figure, axes)


def series(
    labels: list[str], intervals: list[Interval | None], name: str, marks: list[float | None], is_share: bool
) -> Figure:
    """A figure with its interval for each model or period. ``marks`` are what each is to be set against."""
    figure, axes = _panel(2.4)
    low, estimate, high = np.array([interval or (np.nan,) * 3 for interval in intervals]).T
    places = np.arange(len(labels))
    axes.errorbar(places, estimate, [estimate - low, high - estimate], fmt="o", capsize=4, color=COLOURS[0])
    axes.hlines(np.array(marks, dtype=np.float64), places - 0.5, places + 0.5, color=GREY, linestyle=":")
    axes.set_title(_fitted(name), fontsize=10)
    _label_some(axes, labels)
    if is_share:
        axes.set_ylim(0, min(max(1.1 * axes.get_ylim()[1], 0.1), 1.03))
        as_percent(axes)
    return figure


def impact(patients: Numbers, intervals: list[Interval], name: str) -> Figure:
    """A pilot's interval at each look."""
    figure, axes = _panel(2.8)
    low, estimate, high = np.array(intervals).T
    axes.fill_between(patients, low, high, color=COLOURS[0], alpha=0.2)
    axes.errorbar(
        patients[-1], estimate[-1], [[estimate[-1] - low[-1]], [high[-1] - estimate[-1]]], capsize=4, color=COLOURS[0]
    )
    axes.plot(patients, estimate, "o-", color=COLOURS[0], markersize=3)
    axes.axhline(0, color=GREY, linestyle=":", linewidth=1)
    axes.set(xlabel="Patients with an outcome", ylabel="Shown, less controls", xlim=(0, None))
    axes.set_title(_fitted(name), fontsize=10)
    return figure


def drift(labels: list[str], indices: dict[str, Numbers]) -> Figure:
    figure, axes = _panel(2.4, len(indices))
    draw_lines(axes, np.arange(len(labels), dtype=np.float64), _lines(indices), marker="o")
    _label_some(axes, labels)
    axes.set(ylabel="Shift (stability index)", ylim=(0, None))
    return _with_legend_below(figure, axes)


def _panel(height: float, legend_lines: int = 0) -> tuple[Figure, Axes]:
    figure, (axes,) = panels(size=(WIDTH, height + 0.19 * legend_lines))
    return figure, axes


def _with_legend_below(figure: Figure, axes: Axes) -> Figure:
    if inside := axes.get_legend():
        inside.remove()
    figure.legend(frameon=False, fontsize=9, loc="outside lower left")
    return figure


def _lines(values: dict[str, Numbers]) -> dict[str, Any]:
    return {textwrap.fill(name, LINE): np.array(own, dtype=np.float64) for name, own in values.items()}


def _fitted(text: str) -> str:
    return literal(textwrap.fill(text, LINE, max_lines=3))


def _label_some(axes: Axes, labels: list[str]) -> None:
    step = -(-len(labels) * (max(len(line) for label in labels for line in label.split("\n")) + 3) // LINE)
    axes.set_xticks(range(0, len(labels), step), [literal(label) for label in labels[::step]], fontsize=9)
    axes.set_xlim(-0.5, len(labels) - 0.5)
