"""The bounds and the optimum, against the number of uses."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from qcp.channels.limits import MAX_STEPS
from qcp.channels.tiny_weights import settled
from qcp.common.messages import require
from qcp.common.numbers import whole_number
from qcp.common.progress import with_progress
from qcp.errors import InputError
from qcp.plots import style
from qcp.problem.problem import Problem
from qcp.testers.best_bounds import asymptotic_bounds
from qcp.testers.best_bounds import bounds as bounds_of
from qcp.testers.caveats import note_tiny_weights
from qcp.theory.criteria import as_criterion
from qcp.theory.result import Bounds, resolution

# By default the bounds are found for at most this many N. Tight ones can take many seconds each.
MOST_LENGTHS, MOST_TIGHT_LENGTHS = 20, 6
_LIMIT_LINE: dict[str, Any] = {"linestyle": ":", "linewidth": 1.3}


def bounds(
    problem: Problem,
    steps: Iterable[int] | None = None,
    *,
    criterion: str = "unambiguous",
    exact_up_to: int = 0,
    tight: bool = False,
    max_wrong: float | None = None,
    within: int = 0,
    limit: bool | Bounds = False,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw what `qcp.bounds` gives against N: the optimum, or the band in which it lies.

    Draw on the same axes again to compare several pairs of channels. A uniform or minimax prior
    stays so at every N. Under any other, fewer uses mean stopping early: the weight of the later
    change points goes to "no change".

    Args:
        problem: The channels, the prior and the largest N.
        steps: The values of N. By default 1 to `problem.steps`, or a spread of 20 of them if
            there are more. Noisy channels with `tight` or `within` get a spread of 6.
        criterion: "unambiguous" or "min-error".
        exact_up_to: Up to this N, solve for the optimum where the bounds do not meet.
        tight: Draw the best bounds known in place of the default ones.
        max_wrong: Allow wrong answers up to this probability, averaged over the prior.
        within: Count an answer at most this many uses from the change point as a success.
        limit: Also draw where the curves end, as `qcp.asymptotic_bounds` gives it: a dotted line,
            or two for its bounds. Pass that function's result to save finding it again.
        solver: The semidefinite solver, as for `qcp.bounds`.
        solver_options: That solver's own settings.
        label: Plain text for the legend, in place of the channels' names.
        ax: Where to draw. By default, a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: For an argument that is not valid, or an N or a limit beyond the end of an
            uneven prior.
        NumericalError: If a bound misses its accuracy.

    Example:
        >>> from matplotlib.figure import Figure
        >>> ax = bounds(Problem("id", "s", steps=6), ax=Figure().subplots())
        >>> ax.get_ylabel()
        'average success'
    """
    require(problem, Problem, "problem")
    exact_up_to = whole_number(exact_up_to, "exact_up_to", 0)
    most = MOST_TIGHT_LENGTHS if (tight or within) and not problem.is_unitary else MOST_LENGTHS
    lengths = _spread(problem.steps, most) if steps is None else _checked(steps)
    rule: dict[str, Any] = {"criterion": criterion, "max_wrong": max_wrong, "within": within}
    endless = _endless(problem, limit, rule) if limit else None
    note_tiny_weights(problem, as_criterion(criterion, max_wrong, within))
    found = []
    for length in with_progress(lengths, len(lengths), "Finding the bounds to draw"):
        exact = length <= exact_up_to
        # A solver that serves the short sequences need not warn of the others.
        is_for_others = not exact and lengths[0] <= exact_up_to
        solving: dict[str, Any] = {"solver": solver, "solver_options": solver_options}
        shorter = _with_steps(problem, length)
        found.append(
            bounds_of(
                shorter, exact=exact, tight=tight, **rule, **({} if is_for_others else solving)
            )
        )
    ax = style.axes(ax)
    look = style.next_look(ax, style.series_label(problem, label))
    draw_limits(ax, look, lengths, [(each.lower, each.optimum, each.upper) for each in found])
    if endless is not None:
        for height in (
            {endless.lower, endless.upper} if endless.optimum is None else {endless.optimum}
        ):
            ax.axhline(height, color=look.color, gid="limit", **_LIMIT_LINE)
    style.steps_axis(ax, lengths)
    return finish_quantities(ax, "uses $N$", minimax=problem.minimax)


def draw_limits(
    ax: Axes, look: style.Look, x: Sequence[float], limits: Sequence[Sequence[float | None]]
) -> None:
    """Draw (lower, optimum, upper) at each x: a band unless the bounds meet, and the optimum."""
    lower, optimum, upper = np.array(limits, dtype=float).T
    apart = upper - lower > np.vectorize(resolution)(upper)
    if apart.any():
        style.band(ax, look, x, lower, upper)
        # Where the band narrows to a single point, it shows the optimum by itself.
        optimum[style.isolated(optimum) & ~apart] = np.nan
    if not np.isnan(optimum).all():
        style.curve(ax, look, x, optimum, gid="optimum")
    if (optimum == 0).all():
        style.full_scale(ax, x=False)


def finish_quantities(ax: Axes, x_label: str, *, minimax: bool) -> Axes:
    """Label the axes, and explain the series and the kinds of line that are on them."""
    series = ax.get_legend_handles_labels()[0]
    keys = _keys(ax, style.LOOKS[0].color if len(series) == 1 else "black")
    if len(series) == 1:
        style.legend_below(ax, keys, title=str(series[0].get_label()))
    elif len(keys) == 1:
        style.legend_below(ax, series, title=str(keys[0].get_label()))
    else:
        # The legend fills by columns: the series on the left, the kinds of line on the right.
        rows, blank = max(len(series), len(keys)), Line2D([], [], linestyle="none", label=" ")
        columns = [[*part, *[blank] * (rows - len(part))] for part in (series, keys)]
        style.legend_below(ax, columns[0] + columns[1])
    style.start_at_zero(ax)
    return style.finish(ax, x_label, "worst-case success" if minimax else "average success")


def _keys(ax: Axes, color: str) -> list[Artist]:
    """A legend entry for each kind of thing on the axes, which its Matplotlib `gid` tells."""
    line = partial(Line2D, [], [], color=color, linewidth=style.CURVE_WIDTH)
    keys = {
        "optimum": line(label="optimum"),
        "band": Patch(
            facecolor=(color, style.BAND_OPACITY),
            edgecolor=color,
            linewidth=style.BAND_EDGE_WIDTH,
            label="lower to upper bound",
        ),
        "limit": line(label=r"as $N \to \infty$", **_LIMIT_LINE),
        "predicted": line(label="predicted"),
        "success": line(marker="o", ms=5, ls="none", label="simulated ± standard error"),
    }
    drawn = {artist.get_gid() for artist in ax.get_children()}
    return [key for name, key in keys.items() if name in drawn]


def _endless(problem: Problem, limit: bool | Bounds, rule: dict[str, Any]) -> Bounds:
    """The limit of long sequences for the criterion that `rule` names."""
    if np.ptp(problem.prior):
        raise InputError("limit: only the uniform prior and minimax go on for ever")
    if not isinstance(limit, Bounds):
        return asymptotic_bounds(problem.before, problem.after, **rule)
    if as_criterion(limit.criterion, limit.max_wrong, limit.within) != as_criterion(**rule):
        raise InputError("limit: these bounds are for another criterion, budget or window")
    return limit


def _spread(largest: int, most: int) -> list[int]:
    """At most `most` values from 1 to `largest`: consecutive at first, then geometric."""
    lengths = [1]
    while lengths[-1] < largest:
        ratio = (largest / lengths[-1]) ** (1 / (most - len(lengths)))
        lengths.append(max(lengths[-1] + 1, round(lengths[-1] * ratio)))
    return lengths


def _checked(steps: Iterable[int]) -> list[int]:
    if isinstance(steps, str) or not np.iterable(steps) or not (given := list(steps)):
        raise InputError("steps: expected one or more whole numbers, such as range(1, 11)")
    return sorted({whole_number(length, "steps", 1, MAX_STEPS) for length in given})


def _with_steps(problem: Problem, steps: int) -> Problem:
    prior: object
    if problem.minimax or np.ptp(problem.prior) == 0:
        prior = "minimax" if problem.minimax else None
    elif steps <= problem.steps:
        prior = np.append(problem.prior[:steps], problem.prior[steps:].sum())
    else:
        raise InputError(
            f"steps: the prior ends at N = {problem.steps:,}, so it says nothing of {steps:,}; "
            "give the problem more uses"
        )
    # The figure warns of tiny weights once, and not at every length.
    return Problem(settled(problem.before), settled(problem.after), steps, prior)
