"""What the figures share: axes, a palette that survives grey, and text that stays text."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from matplotlib.transforms import ScaledTranslation
from matplotlib.typing import LineStyleType
from numpy.typing import ArrayLike

from qcp.common.arrays import Array
from qcp.common.messages import require, shortened
from qcp.problem.problem import Problem
from qcp.theory.criteria import Criterion

PANEL_INCHES = (5.2, 4.2)
# Okabe and Ito's colours, which readers with any common colour blindness tell apart.
BLUE, RED, GREEN, PURPLE, ORANGE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
BLACK, GREY = "#000000", "0.45"
BAND_OPACITY, BAND_EDGE_WIDTH, CURVE_WIDTH = 0.2, 0.9, 2.0
MAX_TICKS = 19
# Numbers of uses that span more than this ratio go on a logarithmic axis.
LINEAR_RATIO = 40


class Look(NamedTuple):
    """What sets a series apart, in grey too: dashes for its curves, and a marker for its data."""

    color: str
    linestyle: LineStyleType
    marker: str


# One for each kind of tester. A pair (0, lengths) is a pattern of dashes and gaps, in line widths.
LOOKS = (
    Look(BLUE, "-", "o"),
    Look(RED, "--", "s"),
    Look(GREEN, "-.", "^"),
    Look(PURPLE, ":", "D"),
    Look(ORANGE, (0, (7, 2)), "v"),
    Look(SKY, (0, (4, 1, 1, 1, 1, 1)), "P"),
    Look(BLACK, (0, (2, 2)), "X"),
)


def axes(ax: Axes | None) -> Axes:
    """The user's axes, or those of a new pyplot figure."""
    if ax is not None:
        require(ax, Axes, "ax", "Matplotlib axes")
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=PANEL_INCHES, layout="constrained")[1]


def literal(text: str, width: int = 48) -> str:
    """A user's words, such that Matplotlib neither reads them as a formula nor hides them."""
    line = shortened(text, width).replace("$", r"\$")
    return f" {line}" if line.startswith("_") else line


def pair_label(before: str, after: str) -> str:
    return f"{literal(before, 30)} → {literal(after, 30)}"


def series_label(problem: Problem, label: str | None) -> str:
    """The user's label for a series, or else the names of the problem's channels."""
    if label is None:
        return pair_label(problem.before.label, problem.after.label)
    return literal(str(label))


def next_look(ax: Axes, label: str, *, data: bool = False, color: str | None = None) -> Look:
    """Start a series on `ax`, with one legend entry and a look that earlier ones do not have.

    The entry shows the marker only for a series with `data`, which are results of sampling. A
    `color` is for a thing that has the same one in every figure.
    """
    look = LOOKS[sum(line.get_gid() == "series" for line in ax.lines) % len(LOOKS)]
    look = look._replace(color=color or look.color)
    shown = look if data else look._replace(marker="none")
    ax.plot([], [], markersize=5, label=label, gid="series", **shown._asdict())
    return look


def curve(ax: Axes, look: Look, x: ArrayLike, y: ArrayLike, **options: Any) -> None:
    """A computed curve, without markers. It breaks where a value is None or NaN.

    A value with no known neighbour would be invisible, so it gets a short level stroke.
    """
    values = np.array(y, dtype=float)
    options = {"linewidth": CURVE_WIDTH, "linestyle": look.linestyle} | options
    if (alone := isolated(values)).any():
        stroke = {"markersize": 12, "markeredgewidth": options["linewidth"]}
        options |= {"marker": "_", "markevery": alone.tolist(), **stroke}
    ax.plot(x, values, color=look.color, **options)


def band(ax: Axes, look: Look, x: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
    """Two bounds as thin curves, with the region between them shaded."""
    places, low, high = (np.array(values, dtype=float) for values in (x, lower, upper))
    shade: dict[str, Any] = {"color": look.color, "alpha": BAND_OPACITY, "gid": "band"}
    ax.fill_between(places, low, high, linewidth=0, **shade)
    if (alone := isolated(high - low)).any():
        ax.vlines(places[alone], low[alone], high[alone], linewidth=12, **shade)
    curve(ax, look, places, low, linewidth=BAND_EDGE_WIDTH, gid="lower")
    curve(ax, look, places, high, linewidth=BAND_EDGE_WIDTH, gid="upper")


def isolated(values: Array) -> Array:
    """A mask of the numbers whose neighbours are all NaN."""
    known = np.pad(~np.isnan(values), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]


def settings_label(criterion: Criterion, prior: str, *, tight: bool) -> str:
    return f"{criterion}, prior: {literal(prior, 30)}{', tight bounds' if tight else ''}"


def legend_below(
    ax: Axes, handles: Sequence[Artist] | None = None, columns: int = 2, title: str | None = None
) -> None:
    """A legend under the x label, where it covers no data whatever their shape."""
    upright = [len(tick.get_text()) for tick in ax.get_xticklabels() if tick.get_rotation()]
    # Room for the x label, and for each letter of the longest tick label that stands upright.
    inches = 0.45 + 0.07 * max(upright, default=0)
    drop = ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans)
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + drop,
        ncols=columns,
        title=title,
        fontsize="small",
        title_fontsize="small",
        frameon=False,
        columnspacing=1.2,
        handlelength=2.6,
    )


def finish(ax: Axes, x_label: str, y_label: str) -> Axes:
    """Label the axes, add a pale grid, and write the ticks with no offset."""
    ax.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    ax.grid(color="0.92", linewidth=0.6)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_powerlimits((-3, 5))
            formatter.set_useOffset(False)
            formatter.set_useMathText(True)
    return ax


def start_at_zero(ax: Axes) -> None:
    """Keep 0 in view, and leave the limits free to follow later series."""
    ax.update_datalim([(0, 0)], updatex=False)
    ax.autoscale_view()


def full_scale(ax: Axes, *, x: bool) -> None:
    """For a result of zero: show 0 to 1, not negative probabilities or the solver's rounding."""
    ax.update_datalim([(0, 0), (1, 1)], updatex=x)
    ax.autoscale_view()


def steps_axis(ax: Axes, steps: Sequence[int]) -> None:
    """Give an x axis of numbers of uses whole ticks, or a logarithmic scale for a wide range."""
    if max(steps) > LINEAR_RATIO * min(steps):
        ax.set_xscale("log")
    elif ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def thinned(count: int, most: int = MAX_TICKS) -> list[int]:
    """Evenly spaced positions among `count`, at most `most` of them."""
    return list(range(0, count, math.ceil(count / most)))
