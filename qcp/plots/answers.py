"""Figures about a tester's answers: success for each change point, and the confusion matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, PowerNorm, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import LineStyleType
from numpy.typing import ArrayLike

from qcp.common.arrays import Array
from qcp.common.messages import require
from qcp.errors import InputError
from qcp.experiment.report import Report
from qcp.experiment.sampling import ALL_CHANGE_POINTS, evenly_spread
from qcp.experiment.statistics import INTERVAL_LEVEL
from qcp.plots import style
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
# A prediction's stroke reaches this share of the axis to either side, so that its dashes show.
_STROKE_SHARE = 0.022
# The area, in square points, of the dot for all the shots of a circuit.
_FULL_DOT = 130
# A smaller share gets the dot of this one, which can just be seen. Below `FAINTEST` it is pale.
_LEAST_SHARE, _PALE = 0.01, 0.2
_LEGEND_SHARES = {f"≤ {_LEAST_SHARE:g}": _LEAST_SHARE, "0.1": 0.1, "1": 1}
_TITLE_LETTERS = 52


def success(report: Report, *, ax: Axes | None = None) -> Axes:
    """Draw the observed success with its 95% interval, and the prediction, for each change point.

    Wrong answers are drawn if there were any. Each prediction is a level stroke of its own style.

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
    plan, places = report.plan, np.array(report.change_points)
    observed, wrong = (report.tallies[:, :2] / report.shots[:, None]).T
    size = 5 if len(places) <= ALL_CHANGE_POINTS else 2

    ax = style.axes(ax)
    _draw_predictions(ax, report, with_wrong=bool(wrong.any()))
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
    _change_point_axis(ax, plan.steps)
    kind, backend = (style.literal(name, 24) for name in (plan.tester, plan.backend))
    where = f"$N$ = {plan.steps:,}, {kind} tester on {backend}"
    where += f", within ±{plan.within:,}" if plan.within else ""
    ax.set_title(f"{_channels(plan.before, plan.after)}\n{where}", fontsize="medium")
    style.legend_below(ax)
    return style.finish(ax, "change point $k$", "probability" if wrong.any() else "success")


def confusion(source: Report | Tester | ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Draw how often each answer comes for each change point.

    The colour follows the square root of the probability, which sets both common and rare answers
    apart. White means never. An outline marks the answers that are `within` the window.

    Args:
        source: A report, for observed shares; a tester, for exact probabilities; or an array with
            N + 1 rows and N + 2 columns, such as `tester.confusion(after=...)`. Past 31 uses, a
            tester or a report of only some change points gives dots instead: the answers against
            the change point, with the probability as their area and the window as a band.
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
    meaning = "share of shots" if isinstance(source, Report) else "probability"
    if steps >= ALL_CHANGE_POINTS and len(points) <= steps:
        return _answers_as_dots(style.axes(ax), np.array(points), rows, within, meaning)
    answers, shown = [*map(str, range(steps + 1)), "?"], rows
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
    ax.figure.colorbar(image, ax=ax, label=meaning, ticks=SCALE_TICKS, format="%g")
    if max(shown.shape) <= MAX_ANNOTATED_COLUMNS:
        for row, column in np.argwhere(shown > ZERO_PROBABILITY):
            probability = shown[row, column]
            faint = round(probability, 4) < FAINTEST
            text = f"{probability:.0e}" if faint else f"{probability:.3f}".lstrip("0")[:4]
            color = "white" if scale(probability) > _DARK else "black"
            ax.text(column, row, text, color=color, ha="center", va="center", fontsize="x-small")
    if within:
        _outline_window(ax, np.array(points), within, steps)
    _mark(ax, "x", answers)
    _mark(ax, "y", names)
    ax.grid(False)
    ax.set(xlabel="answer (? is inconclusive)", ylabel="change point $k$")
    return ax


def _channels(before: str, after: str) -> str:
    """Both names, on two lines if they are long, as those of noisy gates are."""
    gap = " " if len(before) + len(after) <= _TITLE_LETTERS else "\n"
    return f"{style.literal(before, _TITLE_LETTERS)} →{gap}{style.literal(after, _TITLE_LETTERS)}"


def _draw_predictions(ax: Axes, report: Report, *, with_wrong: bool) -> None:
    plan, places = report.plan, np.array(report.change_points)
    # Strokes of neighbouring change points must not run into each other if all of them are there.
    reach = 0.4 if len(places) > plan.steps else max(0.4, _STROKE_SHARE * plan.steps)

    def strokes(heights: Array, color: str, dashes: LineStyleType, label: str) -> None:
        ax.hlines(
            heights, places - reach, places + reach, color, dashes, label=label, linewidth=1.3
        )

    ideal = "predicted, ideal" if plan.noisy else "predicted"
    if plan.play == "gate":
        ideal = "predicted, stated noise"
    strokes(plan.predicted[:, 0], style.BLACK, "solid", ideal)
    if plan.predicted_actual is not None:
        what = "bare gates" if plan.lacks_noise else "actual channels"
        strokes(plan.predicted_actual[:, 0], style.GREEN, "dashdot", f"predicted, {what}")
    if report.predicted_device is not None and plan.predicted_device is not None:
        right, wrong, _ = plan.predicted_device.T
        strokes(right, style.BLUE, (0, (2.5, 1.2)), "predicted on this device")
        if with_wrong:
            strokes(wrong, style.RED, (0, (1, 1)), "wrong, predicted on this device")


def _change_point_axis(ax: Axes, steps: int) -> None:
    margin = max(0.7, 0.04 * steps)
    ax.set_xlim(-margin, steps + margin)
    ax.set_xticks(_whole_ticks(steps))


def _whole_ticks(steps: int) -> list[int]:
    """Round numbers from 0 to `steps`."""
    ticks = MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]).tick_values(0, steps)
    return [int(tick) for tick in ticks if 0 <= tick <= steps]


def _answers_as_dots(ax: Axes, points: Array, rows: Array, within: int, meaning: str) -> Axes:
    """The answers against the change point, from rows [change point, answer] of a long sequence."""
    steps = rows.shape[1] - 2
    row, answer = np.nonzero(rows > ZERO_PROBABILITY)
    # The inconclusive shots get a line of their own, above the highest answer.
    silent, above = answer > steps, 1.1 * steps
    right = abs(answer - points[row]) <= within
    colors = np.select([silent, right], [style.GREY, style.BLUE], style.RED)
    areas = _FULL_DOT * np.maximum(rows[row, answer], _LEAST_SHARE)
    inks = to_rgba_array(colors.tolist(), np.where(rows[row, answer] < FAINTEST, _PALE, 1))

    corners = np.unique(np.clip([0, within, steps - within, steps], 0, steps))
    low, high = np.maximum(corners - within, 0), np.minimum(corners + within, steps)
    label = f"right: within ±{within:,}" if within else "right"
    shade: dict[str, Any] = {
        "color": style.BLUE,
        "alpha": style.BAND_OPACITY,
        "label": label,
        "gid": "window",
    }
    band = ax.fill_between(corners, low, high, **shade)
    heights = np.where(silent, above, answer)
    ax.scatter(points[row], heights, areas, inks, linewidths=0, zorder=3, gid="answers")

    _change_point_axis(ax, steps)
    ticks = _whole_ticks(steps)
    ax.set_ylim(-0.05 * steps, 1.16 * steps)
    samples = [
        Line2D(
            [],
            [],
            ls="",
            marker="o",
            mew=0,
            ms=(_FULL_DOT * share) ** 0.5,
            color=style.BLACK,
            label=text,
        )
        for text, share in _LEGEND_SHARES.items()
    ]
    style.legend_below(ax, [*samples, band], columns=4, title=f"area: {meaning}")
    style.finish(ax, "change point $k$", "answer (? is inconclusive)")
    ax.set_yticks([*ticks, above], [*map(str, ticks), "?"])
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
