"""Figures about a tester's answers: success for each change point, and the confusion matrix."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, PowerNorm
from numpy.typing import ArrayLike

from qcp.common.arrays import Array
from qcp.common.messages import require
from qcp.errors import InputError
from qcp.experiment.report import Report
from qcp.experiment.sampling import ALL_CHANGE_POINTS, evenly_spread
from qcp.experiment.statistics import INTERVAL_LEVEL
from qcp.plots import style
from qcp.simulation.predict import split_rows
from qcp.testers.tester import Tester

# An exact probability below this is the rounding error of a zero.
ZERO_PROBABILITY = 1e-13
# A probability below this is written with an exponent, and a given one may miss [0, 1] by as much.
FAINTEST = 1e-3
# The probabilities that are labelled on the colour bar.
SCALE_TICKS = (0.001, 0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1)
MAX_ANNOTATED_COLUMNS = 10
# From this place on the colour scale, a cell is too dark for black text.
_DARK = 0.52


def success(report: Report, *, ax: Axes | None = None) -> Axes:
    """Draw the observed success with its 95% interval, and the prediction, for each change point.

    Wrong answers are drawn if there were any. The change points that were run are evenly spaced
    on the axis, whatever their values.

    Args:
        report: The result of `qcp.run`, `qcp.analyze` or `qcp.collect`.
        ax: Where to draw. By default, a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: If `report` is not a report.

    Example:
        >>> import qcp
        >>> from matplotlib.figure import Figure
        >>> report = qcp.run(qcp.design(qcp.Problem("id", "s", steps=1)), shots=100, seed=1)
        >>> success(report, ax=Figure().subplots()).get_ylabel()
        'success'
    """
    require(report, Report, "report", "a qcp.Report, from run or analyze")
    plan, places = report.plan, np.arange(len(report.change_points))
    observed, wrong = (report.tallies[:, :2] / report.shots[:, None]).T
    size = 5 if len(places) <= ALL_CHANGE_POINTS else 2

    ax = style.axes(ax)
    ax.hlines(
        plan.predicted[:, 0],
        places - 0.4,
        places + 0.4,
        "black",
        label="predicted, ideal" if plan.noisy else "predicted",
    )
    if plan.predicted_actual is not None:
        actual, label = plan.predicted_actual[:, 0], "predicted, actual channels"
        ax.hlines(actual, places - 0.4, places + 0.4, style.GREEN, "dotted", label=label)
    if report.predicted_device is not None and plan.predicted_device is not None:
        # A line for the success at each place, and then one for the wrong answers at each.
        both, label = plan.predicted_device[:, :2].T.ravel(), "predicted on this device"
        centres = np.tile(places, 2)
        ax.hlines(both, centres - 0.4, centres + 0.4, style.GREY, "dashed", label=label)
    ax.errorbar(
        places,
        observed,
        np.abs(report.intervals.T - observed),
        fmt="o",
        color=style.BLUE,
        markersize=size,
        capsize=size / 2,
        linewidth=1,
        label=f"observed, {INTERVAL_LEVEL:.0%} interval",
    )
    if wrong.any():
        ax.plot(places, wrong, "x", color=style.RED, ms=size, label="wrong", gid="wrong")
        style.start_at_zero(ax)
    _mark(ax, "x", [str(point) for point in report.change_points])
    ax.set_xlim(-0.7, len(places) - 0.3)
    kind, backend = (style.literal(name, 24) for name in (plan.tester, plan.backend))
    where = f"$N$ = {plan.steps:,}, {kind} tester on {backend}"
    where += f", within ±{plan.within:,}" if plan.within else ""
    ax.set_title(f"{style.pair_label(plan.before, plan.after)}\n{where}", fontsize="medium")
    style.legend_below(ax)
    return style.finish(ax, "change point $k$", "probability" if wrong.any() else "success")


def confusion(source: Report | Tester | ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Draw how often each answer comes for each change point.

    The colour follows the square root of the probability, which sets both common and rare answers
    apart. White means never. An outline marks the answers that are `within` the window.

    Args:
        source: A report, for observed shares; a tester, for exact probabilities; or an array with
            N + 1 rows and N + 2 columns, such as `tester.confusion(after=...)`. Past 31 uses, the
            answers that have no row of their own, or are outside the window, are summed as "other".
        ax: Where to draw. By default, a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: If `source` is none of these.

    Example:
        >>> from matplotlib.figure import Figure
        >>> ax = confusion([[0.7, 0, 0.3], [0, 0.7, 0.3]], ax=Figure().subplots())
        >>> [tick.get_text() for tick in ax.get_xticklabels()]
        ['0', '1', '?']
    """
    points, rows = _rows(source)
    names, steps = [str(point) for point in points], rows.shape[1] - 2
    within = source.plan.within if isinstance(source, Report) else getattr(source, "within", 0)
    every_answer = steps < ALL_CHANGE_POINTS or len(points) > steps
    if every_answer:
        answers, shown = [*map(str, range(steps + 1)), "?"], rows
    elif within:
        answers, shown = [f"within ±{within:,}", "other", "?"], split_rows(rows, points, within)
    else:
        other = np.delete(rows[:, :-1], points, axis=1).sum(axis=1)
        answers = [*names, "other", "?"]
        shown = np.column_stack([rows[:, points], other, rows[:, -1]])
    scale = PowerNorm(0.5, 0, 1)
    # The palest colours are left out, so that a rare answer differs from none.
    shades = ListedColormap(colormaps["YlGnBu"](np.linspace(0.14, 1, 256)))

    ax = style.axes(ax)
    image = ax.imshow(
        np.ma.masked_less_equal(shown, ZERO_PROBABILITY),
        cmap=shades.with_extremes(bad="white"),
        norm=scale,
        aspect="auto",
        interpolation="nearest",
    )
    meaning = "share of shots" if isinstance(source, Report) else "probability"
    ax.figure.colorbar(image, ax=ax, label=meaning, ticks=SCALE_TICKS, format="%g")
    if max(shown.shape) <= MAX_ANNOTATED_COLUMNS:
        for row, column in np.argwhere(shown > ZERO_PROBABILITY):
            probability = shown[row, column]
            faint = round(probability, 4) < FAINTEST
            text = f"{probability:.0e}" if faint else f"{probability:.3f}".lstrip("0")[:4]
            color = "white" if scale(probability) > _DARK else "black"
            ax.text(column, row, text, color=color, ha="center", va="center", fontsize="x-small")
    if within and every_answer:
        _outline_window(ax, np.array(points), within, steps)
    _mark(ax, "x", answers)
    _mark(ax, "y", names)
    ax.grid(False)
    ax.set(xlabel="answer (? is inconclusive)", ylabel="change point $k$")
    return ax


def _outline_window(ax: Axes, points: Array, within: int, steps: int) -> None:
    left, right = np.maximum(points - within, 0) - 0.5, np.minimum(points + within, steps) + 0.5
    edges = np.arange(len(points) + 1) - 0.5
    ax.stairs(right, edges, baseline=left, orientation="horizontal", color="black", gid="window")
    ax.stairs(left, edges, baseline=right, orientation="horizontal", color="black")


def _rows(source: Report | Tester | ArrayLike) -> tuple[list[int], Array]:
    """The change points to draw, and their rows [change point, answer]."""
    if isinstance(source, Report):
        return list(source.change_points), source.counts / source.shots[:, None]
    if isinstance(source, Tester):
        points = list(evenly_spread(source.problem))
        return points, source.confusion(change_points=points)
    refusal = InputError(
        "confusion: expected a report, a tester, or probabilities in N + 1 rows and N + 2 columns"
    )
    try:
        rows = np.asarray(source).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise refusal from None
    if rows.ndim != 2 or not 1 < len(rows) == rows.shape[1] - 1:
        raise refusal
    if not (np.abs(rows - 0.5) <= 0.5 + FAINTEST).all():
        raise refusal
    return list(range(len(rows))), rows


def _mark(ax: Axes, axis: str, names: Sequence[str]) -> None:
    """Name evenly spaced places along an axis, and always the last."""
    last = len(names) - 1
    places = style.thinned(len(names))
    if places[-1] != last:
        places[-1] = last
    labels = [names[place] for place in places]
    if axis == "y":
        ax.set_yticks(places, labels, fontsize="small")
    else:
        crowded = len(labels) * max(map(len, labels)) > 40
        ax.set_xticks(places, labels, fontsize="small", rotation=90 if crowded else 0)
