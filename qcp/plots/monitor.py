"""A watch's readings and statistic, over its whole run and around its alarm.

Each shot reads one bit from each of a few bursts of the gate. The watch keeps the whole run only in
bins (its overview), and the shots before an alarm one by one.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qcp.common.arrays import Array
from qcp.common.messages import require
from qcp.drift.detection.cusum import threshold
from qcp.drift.monitor.detectors.response import key_bits
from qcp.drift.monitor.findings.history import Recent
from qcp.drift.monitor.watch import Watch
from qcp.errors import InputError
from qcp.plots import style

# The readings of a whole run are averaged in at most this many bins.
_BINS = 64
# The close-up shows so many times the delay, and at least so many shots.
_DELAYS_SHOWN, _LEAST_SHOWN = 3, 40


def readings(watch: Watch, *, ax: Axes | None = None) -> Axes:
    """Each burst's share of 1s over the whole run, with the alarm and the change point.

    Args:
        watch: One that has read shots.
        ax: Where to draw. By default on a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the watch has read no shot.

    Example:
        >>> import qcp
        >>> watch = qcp.monitor("id", "x").start()
        >>> alarm = watch.update(["0000"] * 1200 + ["1111"] * 800)
        >>> qcp.plots.readings(watch).get_xlabel()
        'shot'
    """
    edges = _edges(watch)
    ax, record = style.axes(ax), watch.record
    # Merge the overview's bins into fewer, which begin at the bins `starts`.
    starts = np.array(style.thinned(len(edges) - 1, _BINS))
    edges = np.append(edges[starts], edges[-1])
    shares = np.add.reduceat(record.overview.ones, starts) / np.diff(edges)[:, None]
    for bit, burst in enumerate(record.monitor.bursts):
        look = style.LOOKS[bit]
        label = f"bit {bit}, length {burst.length}"
        line: dict[str, Any] = {"color": look.color, "linestyle": look.linestyle, "linewidth": 1.3}
        ax.stairs(shares[:, bit], edges, baseline=None, label=label, **line)
    ax.set_ylim(-0.03, 1.03)
    return _annotate(ax, watch, "share of readings that are 1")


def statistic(watch: Watch, *, ax: Axes | None = None) -> Axes:
    """The detector's statistic and its threshold, over the shots that led to the alarm.

    Without an alarm it shows the whole run.

    Args:
        watch: One that has read shots.
        ax: Where to draw. By default on a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the watch has read no shot.

    Example:
        >>> import qcp
        >>> watch = qcp.monitor("id", "x").start()
        >>> alarm = watch.update(["0000"] * 1200 + ["1111"] * 800)
        >>> qcp.plots.statistic(watch).get_ylabel()
        'statistic (nats)'
    """
    edges = _edges(watch)
    ax, record = style.axes(ax), watch.record
    if watch.alarm is None:
        peaks = record.overview.peaks[: len(edges) - 1]
        ax.stairs(peaks, edges, baseline=None, color="black", label="largest statistic in a bin")
    else:
        shots = _close_up(watch)
        ax.plot(shots, _at_alarm(watch).statistic[-len(shots) :], color="black", label="statistic")
    level = threshold(record.monitor.false_alarm)
    ax.axhline(level, color=style.GREY, linestyle="--", linewidth=1, label="threshold")
    style.start_at_zero(ax)
    return _annotate(ax, watch, "statistic (nats)")


def watch_figure(watch: Watch) -> Figure:
    """The readings of the whole run and the statistic, and the single readings near an alarm."""
    width, height = style.PANEL_INCHES
    figure = Figure((2 * width, height), layout="constrained")
    specification = watch.record.monitor
    channels = (style.literal(name, 60) for name in (specification.before, specification.after))
    figure.suptitle(" → ".join(channels), fontsize="medium")
    # The right half shows the statistic, and with an alarm the single readings above it.
    layout = [["run", "shots" if watch.alarm else "statistic"], ["run", "statistic"]]
    grid = {"height_ratios": [1, 3], "wspace": 0.05}
    axes = figure.subplot_mosaic(layout, gridspec_kw=grid)  # type: ignore[arg-type]
    readings(watch, ax=axes["run"])
    statistic(watch, ax=axes["statistic"])
    if watch.alarm is not None:
        _draw_shots(watch, axes["shots"], axes["statistic"])
    return figure


def _draw_shots(watch: Watch, ax: Axes, below: Axes) -> None:
    """A mark for each reading of 1 near the alarm, on the shots of the axes `below`."""
    shots, bursts = _close_up(watch), len(watch.record.monitor.bursts)
    bits = key_bits(bursts)[_at_alarm(watch).keys[-len(shots) :]]
    colors = [look.color for look in style.LOOKS[:bursts]]
    ax.eventplot([shots[column == 1] for column in bits.T], colors=colors, linelengths=0.8)
    ax.sharex(below)
    ax.set(yticks=range(bursts), ylabel="bits that\nread 1", ylim=(-0.6, bursts - 0.4))
    ax.tick_params(labelbottom=False)


def _edges(watch: Watch) -> Array:
    """The first shot of each bin of the overview, and the number of shots."""
    require(watch, Watch, "watch")
    if not watch.shots:
        raise InputError("there is nothing to draw, as the watch has read no shot")
    return np.append(np.arange(0, watch.shots, watch.record.overview.width), watch.shots)


def _at_alarm(watch: Watch) -> Recent:
    """The shots that the watch held when the alarm sounded."""
    assert watch.record.journal is not None
    return watch.record.journal.at_alarm


def _close_up(watch: Watch) -> Array:
    """The numbers of the shots to show, which end at the alarm."""
    assert watch.alarm is not None
    recent = _at_alarm(watch)
    count = max(_LEAST_SHOWN, _DELAYS_SHOWN * (recent.end - watch.alarm.interval[0]))
    return np.arange(max(recent.first, recent.end - count), recent.end)


def _annotate(ax: Axes, watch: Watch, y_label: str) -> Axes:
    """Mark any alarm with its change point, and add the labels and the legend."""
    if (alarm := watch.alarm) is not None:
        low, high = alarm.interval
        # The change lies between two shots.
        ax.axvspan(low - 1, high, color="0.8", alpha=0.6, linewidth=0, label="95% interval")
        ax.axvline(alarm.change_point - 0.5, color="0.3", linestyle=":", label="change point")
        ax.axvline(alarm.shot, color=style.ORANGE, linewidth=1.2, label="alarm")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    style.finish(ax, "shot", y_label)
    style.legend_below(ax, columns=3)
    return ax
