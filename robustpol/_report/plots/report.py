"""The figures of the report and of the Prefect artifacts. They take plain lists that are already safe to show."""

import io
import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from robustpol._report.plots.common import COLOURS, GREY, as_percent, draw_lines, draw_tails, literal, panels

Numbers = list[float]
Interval = tuple[float, float, float]


def render(name: str, arguments: dict[str, Any]) -> bytes:
    """One of the figures below, as PNG."""
    stream = io.BytesIO()
    # Matplotlib warns of each glyph that its font lacks, which would put users' text in the log.
    with warnings.catch_warnings(action="ignore"):
        figure: Figure = globals()[name](**arguments)
        figure.savefig(stream, format="png", dpi=130, metadata={"Software": None})
    return stream.getvalue()


def likelihoods(losses: dict[str, float]) -> Figure:
    figure, (axes,) = panels(size=(6, 0.9 + 0.3 * len(losses)))
    axes.plot(list(losses.values()), list(losses), "o", color=COLOURS[0])
    axes.invert_yaxis()
    axes.set_xlabel("Held-out log-loss of the decisions (lower is better)")
    return figure


def overlap(options: dict[str, tuple[Numbers, Numbers]]) -> Figure:
    columns = min(len(options), 3 if len(options) != 4 else 2)
    figure, axes = panels(-(-len(options) // columns), columns, size=(3.4, 2.6))
    for panel, (option, (others, takers)) in zip(axes, options.items(), strict=False):
        edges = np.linspace(0, 1, len(takers) + 1)
        panel.stairs(takers, edges, fill=True, alpha=0.6, color=COLOURS[0], label="got it")
        panel.stairs(others, edges, color=COLOURS[1], linewidth=1.5, label="did not")
        panel.set(title=literal(option), xlabel="Chance of getting it in the past", ylabel="Records")
        panel.xaxis.set_major_formatter(PercentFormatter(1))
    axes[0].legend(frameon=False, fontsize=9)
    for unused in axes[len(options) :]:
        unused.set_visible(False)
    return figure


def balance(features: dict[str, tuple[float, float]]) -> Figure:
    figure, (axes,) = panels(size=(7, 1.1 + 0.25 * len(features)))
    names, (before, after) = [literal(name) for name in features], zip(*features.values(), strict=True)
    axes.plot(before, names, "o", markerfacecolor="none", color=COLOURS[1], label="before weighting")
    axes.plot(after, names, "o", color=COLOURS[0], label="after")
    axes.invert_yaxis()
    axes.set(xlabel="Difference, in standard deviations", xlim=(0, None))
    axes.legend(frameon=False, fontsize=9)
    return figure


def tails(levels: Numbers, shares: dict[str, Numbers], alpha: float, outcome: str) -> Figure:
    figure, (axes,) = panels(size=(7, 3.8))
    draw_tails(axes, np.array(levels), {name: np.array(share) for name, share in shares.items()}, alpha, outcome)
    return figure


def sensitivity(gammas: Numbers, limits: Numbers, outcome: str) -> Figure:
    figure, (axes,) = panels(size=(7, 2.8))
    draw_lines(axes, np.array(gammas), {"median limit": np.array(limits)}, marker="o")
    axes.set(xlabel="Strength of the unrecorded cause, Γ", ylabel=literal(outcome))
    return figure


def coverage(
    labels: list[str], intervals: list[tuple[float, float, float]], expected: float | None, name: str
) -> Figure:
    """The share beyond the limit in each series. ``intervals`` is (low, share, high)."""
    figure, (axes,) = panels(size=(7, 3))
    low, share, high = np.array(intervals).T
    axes.errorbar(range(len(labels)), share, [share - low, high - share], fmt="o", capsize=4, color=COLOURS[0])
    if expected:
        axes.axhline(expected, color=GREY, linestyle=":", linewidth=1)
    _label_some(axes, labels)
    axes.set(ylabel=name, ylim=(0, None))
    as_percent(axes)
    return figure


def impact(patients: Numbers, intervals: list[Interval], name: str) -> Figure:
    """A pilot's interval at each look."""
    figure, (axes,) = panels(size=(7, 3.2))
    low, estimate, high = np.array(intervals).T
    axes.fill_between(patients, low, high, color=COLOURS[0], alpha=0.2)
    axes.errorbar(
        patients[-1], estimate[-1], [[estimate[-1] - low[-1]], [high[-1] - estimate[-1]]], capsize=4, color=COLOURS[0]
    )
    axes.plot(patients, estimate, "o-", color=COLOURS[0], markersize=3)
    axes.axhline(0, color=GREY, linestyle=":", linewidth=1)
    axes.set(xlabel="Patients with an outcome", ylabel="Shown, less controls", title=literal(name), xlim=(0, None))
    return figure


def drift(labels: list[str], indices: dict[str, Numbers]) -> Figure:
    figure, (axes,) = panels(size=(7, 3))
    lines = {name: np.array(values, dtype=np.float64) for name, values in indices.items()}
    draw_lines(axes, np.arange(len(labels), dtype=np.float64), lines, marker="o")
    _label_some(axes, labels)
    axes.set(ylabel="Shift (stability index)", ylim=(0, None))
    return figure


def backtest(
    labels: list[str],
    shares: dict[str, list[Interval | None]],
    allowed: list[float | None],
    changes: list[Interval | None],
    change_name: str,
) -> Figure:
    """A backtest's figures by period. ``allowed`` goes with the first of the ``shares``."""
    figure, (first, change, *others) = panels(2, 2, size=(4.6, 2.7))
    for axes, (name, intervals) in zip((first, *others), shares.items(), strict=True):
        _draw_intervals(axes, labels, intervals, name)
        axes.set_ylim(0, min(max(axes.get_ylim()[1], 0.1, *(1.2 * (level or 0) for level in allowed)), 1.03))
        as_percent(axes)
    levels, places = np.array(allowed, dtype=np.float64), np.arange(len(labels))
    first.hlines(levels, places - 0.5, places + 0.5, color=GREY, linestyle=":", label="allowed")
    first.legend(frameon=False, fontsize=9, loc="lower right")
    _draw_intervals(change, labels, changes, change_name)
    change.axhline(0, color=GREY, linestyle=":", linewidth=1)
    figure.supxlabel("The period's first day", fontsize=10)
    return figure


def _draw_intervals(axes: Any, labels: list[str], intervals: list[Interval | None], name: str) -> None:
    low, estimate, high = np.array([interval or (np.nan,) * 3 for interval in intervals]).T
    axes.errorbar(range(len(labels)), estimate, [estimate - low, high - estimate], fmt="o", capsize=4, color=COLOURS[0])
    axes.set_title(name, fontsize=10)
    _label_some(axes, labels, most=4)


def _label_some(axes: Any, labels: list[str], most: int = 6) -> None:
    step = -(-len(labels) // most)
    axes.set_xticks(range(0, len(labels), step), [literal(label) for label in labels[::step]], fontsize=9)
    axes.set_xlim(-0.5, len(labels) - 0.5)
