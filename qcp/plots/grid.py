"""The rows of a sweep, against whichever of its two axes has more points."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qcp.common.text import counted
from qcp.plots import style
from qcp.plots.limits import draw_limits, finish_quantities
from qcp.reading.families import PLACEHOLDER
from qcp.sweeps.study import Row, has_old_average


def sweep_figure(rows: Sequence[Row], before: str, after: str) -> Figure:
    """A sweep's results, under its channels and settings. At least one point has succeeded."""
    figure = Figure(style.PANEL_INCHES, layout="constrained")
    channels = (text.replace(PLACEHOLDER, "x") for text in (before, after))
    figure.suptitle(style.pair_label(*channels), fontsize="medium")
    draw_sweep(rows, figure.subplots())
    return figure


def draw_sweep(rows: Sequence[Row], ax: Axes) -> Axes:
    """A series for each point of the shorter axis, or for as many as there are looks."""
    values, lengths = ({row[name] for row in rows} for name in ("value", "steps"))
    along, across = ("value", "steps") if len(values) > len(lengths) else ("steps", "value")
    sound = [row for row in rows if not row["error"]]
    every = list(dict.fromkeys(row[across] for row in sound))
    picks = np.linspace(0, len(every) - 1, min(len(every), len(style.LOOKS))).round().astype(int)
    for pick in picks:
        series = [row for row in rows if row[across] == every[pick]]
        _draw_series(ax, _label(sound[0], across, every[pick]), series, along)

    title = _settings(sound)
    if len(picks) < len(every):
        title += f"; {len(picks)} of {len(every):,} series"
    if left_out := sum(map(has_old_average, rows)):
        title += f"\nleft out: {counted(left_out, 'old average')} over some change points only"
    ax.set_title(title, fontsize="medium")
    if along == "steps":
        style.steps_axis(ax, sorted(lengths))
    # A simulation's success is an average whatever the prior; the bounds follow the prior.
    minimax = sound[0]["prior"] == "minimax" and sound[0]["task"] != "run"
    return finish_quantities(ax, "uses $N$" if along == "steps" else "$x$", minimax=minimax)


def _label(example: Row, across: str, held: float | None) -> str:
    """The name of the series in which the column `across` is held at one value."""
    if held is None:
        return style.pair_label(example["before"] or "", example["after"] or "")
    return f"$N$ = {held:,}" if across == "steps" else f"$x$ = {held:g}"


def _draw_series(ax: Axes, label: str, rows: Sequence[Row], along: str) -> None:
    simulated = rows[0]["task"] == "run"
    look, x = style.next_look(ax, label, data=simulated), [row[along] for row in rows]
    if not simulated:
        draw_limits(ax, look, x, [(row["lower"], row["optimum"], row["upper"]) for row in rows])
        return
    # [point, quantity] A point that failed or is left out is NaN, which leaves a gap.
    table = np.array([[r["predicted"], r["success"], r["standard_error"]] for r in rows], float)
    table[list(map(has_old_average, rows))] = np.nan
    predicted, mean, error = table.T
    style.curve(ax, look, x, predicted, gid="predicted")
    ax.plot(x, mean, look.marker, color=look.color, markersize=5, gid="success")
    ax.vlines(x, mean - error, mean + error, look.color, linewidth=1)


def _settings(rows: Sequence[Row]) -> str:
    """The criterion and the prior. A setting that varies is x, or some function f(x) of it."""

    def setting(name: str, form: str = "") -> str:
        if len({row[name] for row in rows}) == 1:
            return style.literal(format(rows[0][name], form), 30)
        return "x" if all(row[name] == row["value"] for row in rows) else "f(x)"

    first = rows[0]
    rule = f"wrong ≤ {setting('max_wrong', 'g')}" if "max_wrong" in first else first["criterion"]
    window = f", within ±{setting('within')}" if "within" in first else ""
    tight = ", tight bounds" if "bounds" in first else ""
    return f"{rule}{window}, prior: {setting('prior')}{tight}"
