"""Figures about a single use: the eigenvalue polygon and the trade-off curve."""

import numpy as np
from matplotlib.axes import Axes

from qcp.common.messages import require
from qcp.errors import InputError
from qcp.plots import style
from qcp.problem.problem import Problem
from qcp.theory.one_use.tradeoff import tradeoff as tradeoff_curve
from qcp.theory.unitary.spectrum import overlap, spectrum

CURVE_POINTS = 65
# Below this half angle the overlap is about 0.999 or more, and is written as its distance from 1.
_SMALL_ANGLE = 0.05


def polygon(problem: Problem, *, ax: Axes | None = None) -> Axes:
    """Draw the eigenvalues of U₀†U₁ on the unit circle, their polygon, and its distance t from 0.

    Args:
        problem: Its channels are the unitaries U₀ and U₁. Its uses and prior do not matter.
        ax: Where to draw. By default, a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: If a channel is not unitary.

    Example:
        >>> from matplotlib.figure import Figure
        >>> ax = polygon(Problem("id", "s", steps=1), ax=Figure().subplots())
        >>> ax.get_legend().texts[1].get_text()
        'overlap $t$ = 0.7071'
    """
    require(problem, Problem, "problem")
    if not problem.is_unitary:
        raise InputError(
            "polygon: only two unitaries have an eigenvalue polygon; for other channels, draw "
            "the trade-off curve"
        )
    found = spectrum(problem.before.kraus[0], problem.after.kraus[0])
    corners, theta = np.exp(1j * (found.centre + found.phases)), found.half_angle
    nearest = overlap(theta) * np.exp(1j * found.centre)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 241))

    ax = style.axes(ax)
    ax.plot(circle.real, circle.imag, color=style.GREY, linewidth=0.8)
    ax.fill(corners.real, corners.imag, facecolor=(style.BLUE, 0.2), edgecolor=style.BLUE, lw=1.5)
    # The arc is stated because at the angles of real drift the markers fall on each other.
    arc = f"{len(corners)} eigenvalues, arc {np.ptp(found.phases).round(13) / np.pi:.3g}π"
    ax.plot(corners.real, corners.imag, "o", color=style.BLUE, label=arc, gid="eigenvalues")
    ax.plot(0, 0, "+", color=style.GREY)
    ax.plot(
        [0, nearest.real],
        [0, nearest.imag],
        color=style.RED,
        linestyle="--" if nearest else "none",
        label=_overlap_label(theta),
        gid="overlap",
    )
    ticks = [-1, 0, 1]
    ax.set(xlim=(-1.15, 1.15), ylim=(-1.15, 1.15), aspect="equal", xticks=ticks, yticks=ticks)
    ax.set_title(style.series_label(problem, None), fontsize="medium")
    style.legend_below(ax, columns=1)
    return style.finish(ax, "real part", "imaginary part")


def tradeoff(
    problem: Problem,
    criterion: str = "unambiguous",
    *,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the curve f of `qcp.tradeoff`. Draw on the same axes again to compare several pairs.

    Args:
        problem: Only its two channels matter.
        criterion: "unambiguous" or "min-error".
        label: Plain text for the legend, in place of the channels' names.
        ax: Where to draw. By default, a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: For an argument that is not valid.
        NumericalError: If the curve misses its accuracy.

    Example:
        >>> from matplotlib.figure import Figure
        >>> ax = tradeoff(Problem("id", "s", steps=1), ax=Figure().subplots())
        >>> ax.get_xlabel()
        '$p$: success given before'
    """
    curve = tradeoff_curve(problem, criterion)
    # Closer together at both ends, where the curve can turn sharply.
    before = np.unique(curve.max_before * np.sin(np.linspace(0, np.pi / 2, CURVE_POINTS)) ** 2)
    after = curve(before)

    ax = style.axes(ax)
    look = style.next_look(ax, style.series_label(problem, label))
    style.curve(ax, look, before, after, gid="curve")
    # The attainable region ends at p̄, in a vertical side.
    style.curve(ax, look, before[[-1, -1]], [after[-1], 0], linewidth=style.BAND_EDGE_WIDTH)
    if not (before.any() and after.any()):
        style.full_scale(ax, x=True)
    style.legend_below(ax, columns=1 if label is None else 3)
    return style.finish(ax, "$p$: success given before", "$f(p)$: success given after")


def _overlap_label(theta: float) -> str:
    if 0 < theta < _SMALL_ANGLE:
        return f"overlap $t$ = 1 − {2 * np.sin(theta / 2) ** 2:.3g}"
    return f"overlap $t$ = {overlap(theta):.4g}"
