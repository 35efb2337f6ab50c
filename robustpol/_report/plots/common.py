"""The look that all figures share, and the plots that several places draw."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from robustpol._core import Floats

# Okabe and Ito's colours, which stay apart for colour-blind readers. Dashes keep lines apart in grey print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
GREY = "#666666"


def panels(rows: int = 1, columns: int = 1, size: tuple[float, float] = (5.2, 3.6)) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), dpi=110, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
    return figure, axes


def literal(text: str) -> str:
    """Users' text, which Matplotlib must not read as a formula or, by its underscore, drop from a legend."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def draw_lines(axes: Axes, x: Floats, lines: Mapping[str, Floats], marker: str = "") -> None:
    for index, (label, y) in enumerate(lines.items()):
        colour, dash = COLOURS[index % len(COLOURS)], DASHES[index % len(DASHES)]
        axes.plot(x, y, label=literal(label), color=colour, linestyle=dash, marker=marker, markersize=4)
    axes.legend(frameon=False, fontsize=9)


def as_percent(axes: Axes, both: bool = False) -> None:
    for axis in (axes.xaxis, axes.yaxis) if both else (axes.yaxis,):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(lambda share, _: f"{round(100 * share, 6):g}%")


def share_above(costs: Floats, levels: Floats) -> Floats:
    """The complementary CDF at each level."""
    return 1 - np.searchsorted(np.sort(costs), levels, "right") / len(costs)


def draw_tails(axes: Axes, levels: Floats, shares: Mapping[str, Floats], alpha: float, outcome: str) -> None:
    """Complementary CDFs. Each crosses the dotted line at its tail cost."""
    draw_lines(axes, levels, shares)
    axes.axhline(alpha, color=GREY, linestyle=":", linewidth=1)
    axes.set(xlabel=literal(outcome), ylabel="Patients who do worse than this", ylim=(0, None))
    as_percent(axes)
