"""The probabilities of a scanned record over time, with its changes marked."""

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from qcp.common.messages import require, shown
from qcp.drift.scan.columns import Source
from qcp.drift.scan.result import Scan
from qcp.errors import InputError
from qcp.plots import style

MOST_PANELS, PANEL_HEIGHT = 4, 1.9
# More marks of one kind would hide the data. The fitted probability still shows every change.
MOST_MARKS = 30


def chances(found: Scan, bit: Source | None = None, *, ax: Axes | None = None) -> Axes:
    """One bit's share of 1s over time, with the fitted probability and the changes.

    Args:
        found: The result of `qcp.scan`.
        bit: A bit's number, or any entry of a change's `bits`. By default the one that moved most.
        ax: Where to draw. By default on a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the scan did not look at `bit`.

    Example:
        >>> import qcp
        >>> found = qcp.scan(["01", "00"] * 50 + ["11", "10"] * 50)
        >>> qcp.plots.chances(found).get_title("left")
        'bit 1'
    """
    require(found, Scan, "found")
    bit = _most_moved(found)[0] if bit is None else bit
    if bit not in list(found._traces):
        raise InputError(
            f"bit: expected a number below {found.width} or a scanned parity, got {shown(bit)}"
        )
    ax = _draw(found, bit, style.axes(ax))
    style.legend_below(ax, columns=3)
    return ax


def scan_figure(found: Scan) -> Figure:
    """A panel for each of the bits that moved most."""
    sources = _most_moved(found)[:MOST_PANELS]
    size = 2 * style.PANEL_INCHES[0], 1 + PANEL_HEIGHT * len(sources)
    figure = Figure(size, layout="constrained")
    entries: dict[str, Artist] = {}
    panels = figure.subplots(len(sources), sharex=True, squeeze=False)[:, 0]
    for source, ax in zip(sources, panels, strict=True):
        _draw(found, source, ax).label_outer()
        entries |= {
            label: mark for mark, label in zip(*ax.get_legend_handles_labels(), strict=True)
        }
    style.legend_below(panels[-1], list(entries.values()), columns=len(entries))
    return figure


def _most_moved(found: Scan) -> list[Source]:
    moved = [source for change in found.changes for source in change.bits]
    return list(dict.fromkeys(moved or range(found.width)))


def _draw(found: Scan, source: Source, ax: Axes) -> Axes:
    trace = found._traces[source]
    edges, shares = trace.bins
    ax.plot((edges[:-1] + edges[1:]) / 2, shares, ".", color=style.GREY, ms=3, label="observed")
    ax.stairs(
        *trace.pieces[::-1], baseline=None, color="black", label="fitted probability", zorder=3
    )
    for kind, color in (("wander", style.GREEN), ("stretch", style.PURPLE), ("step", style.ORANGE)):
        changes = [c for c in found.changes if c.kind == kind and source in c.bits]
        for number, change in enumerate(changes[:MOST_MARKS]):
            label = None if number else kind
            if change.end is None:
                ax.axvline(change.shot, color=color, linestyle="--", label=label)
                ax.axvspan(*change.interval, color=color, alpha=style.BAND_OPACITY, linewidth=0)
            else:
                # Wander is a strip along the foot, as steps and stretches may lie within it.
                height, opacity = (0.04, 1.0) if kind == "wander" else (1, 0.35)
                ax.axvspan(
                    change.shot, change.end, 0, height, color=color, alpha=opacity, label=label
                )
    ax.set_xlim(0, found.shots)
    ax.set_title(style.literal(trace.name), loc="left", fontsize="medium")
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    return style.finish(ax, "shot", "probability of a 1")
