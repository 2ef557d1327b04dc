"""Where the qubits go on the map, and the lines of a part's history."""

from collections.abc import Iterator
from math import dist
from typing import NamedTuple

import numpy as np
import rustworkx as rx
from scipy.spatial.distance import pdist

from qcp.common.arrays import Array
from qcp.drift.health.findings import HealthEvent, HealthHistory, worded
from qcp.drift.health.parts import OUT, STATES, Site, limits

Places = dict[int, tuple[float, float]]
# The size of a chart in SVG units. Heights are counted from the top.
WIDTH, HEIGHT = 600, 150
# The room above and below the values, as a share of their range.
_MARGIN = 0.15
# Two labels of the axis are at least this far apart, and a time out is at least this wide.
_LABEL_HEIGHT, _LEAST_SPAN = 25, 2


class Chart(NamedTuple):
    """The history of one part, as SVG paths.

    Attributes:
        value: The line of its values.
        interval: A bar for each value's interval.
        limits: The edges of its tolerance.
        out: A rectangle for each time that it was out.
        ticks: The height and the text of each label of the axis.
    """

    value: str
    interval: str
    limits: str
    out: str
    ticks: list[tuple[int, str]]


def qubit_places(qubits: list[int], pairs: list[Site]) -> Places:
    """Positions from (0, 0) on, at least 1 apart: in rows if that fits, and else by springs."""
    places = _in_rows(qubits, pairs)
    are_distinct = len(set(places.values())) == len(places)
    if not are_distinct or any(dist(places[a], places[b]) != 1 for a, b in pairs):
        graph = rx.PyGraph()
        graph.add_nodes_from(qubits)
        graph.add_edges_from_no_data([(qubits.index(a), qubits.index(b)) for a, b in pairs])
        points = np.array(list(rx.spring_layout(graph, num_iter=2000, seed=1).values()))
        places = dict(zip(qubits, map(tuple, points / pdist(points).min()), strict=True))
    left, top = np.min(list(places.values()), axis=0)
    return {qubit: (round(x - left, 2), round(y - top, 2)) for qubit, (x, y) in places.items()}


def _in_rows(qubits: list[int], pairs: list[Site]) -> Places:
    """IBM numbers a lattice row by row, so that other couplers join a row to the next.

    Each connected piece of the chip is walked breadth first, and begins below the earlier ones.
    """
    places: Places = {}
    while len(places) < len(qubits):
        below = max((y + 1 for _, y in places.values()), default=0)
        queue = [next(qubit for qubit in qubits if qubit not in places)]
        places[queue[0]] = 0, below
        for qubit in queue:
            neighbours = {other for pair in pairs if qubit in pair for other in pair}
            for other in neighbours - set(places):
                (x, y), step = places[qubit], 1 if other > qubit else -1
                places[other] = (x + step, y) if other == qubit + step else (x, y + step)
                queue.append(other)
    return places


def chart(
    history: HealthHistory, column: int, tolerance: float, events: list[HealthEvent]
) -> Chart | None:
    """The chart of the part `history.parts[column]`, with its `events`. None if it has no value."""
    parameter, rounds = history.parts[column].parameter, history.rounds
    value, low, high = (each[:, column] for each in (history.value, history.low, history.high))
    if not np.isfinite(value).any():
        return None
    # Indexed [lower or upper, round]. An edge that the parameter does not have is infinite.
    edges = np.array(limits(parameter, history.reference[:, column], tolerance), float)
    shown = np.concatenate([value, edges.ravel()])
    least, most = shown[np.isfinite(shown)].min(), shown[np.isfinite(shown)].max()
    margin = _MARGIN * (most - least) if most > least else 1

    def across(numbers: Array) -> Array:
        return np.interp(numbers, (0.5, rounds[-1] + 0.5), (0, WIDTH)).round().astype(int)

    def up(numbers: Array) -> Array:
        return np.interp(numbers, (least - margin, most + margin), (HEIGHT, 0)).round()

    def heights(numbers: Array) -> Array:
        return np.where(np.isfinite(numbers), up(numbers), np.nan)

    x = across(rounds)
    bars = np.column_stack([x, up(low), up(high)])[~np.isnan(low)].astype(int).tolist()
    is_out = history.state[:, column] == STATES.index(OUT)
    spans = [across(np.array(span) - 0.5) for span in _times_out(rounds, is_out, events)]
    # The present edges are labelled first, and the extremes where there is room.
    present_edges = [edge[np.isfinite(edge)][-1] for edge in edges if np.isfinite(edge).any()]
    ticks: dict[int, str] = {}
    for number in (*present_edges, least, most):
        if all(abs(up(number) - height) > _LABEL_HEIGHT for height in ticks):
            ticks[int(up(number))] = worded(parameter, number)
    return Chart(
        value=_line(x, heights(value)),
        interval="".join(f"M{at} {bottom}V{top}" for at, bottom, top in bars),
        limits="".join(_steps(x, heights(edge)) for edge in edges),
        out="".join(f"M{a} 0H{max(b, a + _LEAST_SPAN)}V{HEIGHT}H{a}z" for a, b in spans),
        ticks=list(ticks.items()),
    )


def _times_out(
    rounds: Array, is_out: Array, events: list[HealthEvent]
) -> Iterator[tuple[int, int]]:
    """The first round of each time out, and the round after its last.

    Events show a short one that falls between the sampled `rounds`. The samples show a part that
    went out with the whole chip, and so has no event of its own.
    """
    known = dict(zip(rounds.tolist(), is_out.tolist(), strict=True))
    known |= {event.round: event.state == OUT for event in events}
    known[int(rounds[-1]) + 1] = False
    start = None
    for number in sorted(known):
        if known[number] and start is None:
            start = number
        elif not known[number] and start is not None:
            yield start, number
            start = None


def _line(x: Array, heights: Array) -> str:
    """With a gap where a height is NaN, and a dot for a point that stands alone."""
    known = ~np.isnan(heights)
    follows_one = np.r_[False, known[:-1]][known].tolist()
    points = zip(x[known].tolist(), heights[known].astype(int).tolist(), follows_one, strict=True)
    return "".join(f"L{a} {b}" if is_joined else f"M{a} {b}h0" for a, b, is_joined in points)


def _steps(x: Array, heights: Array) -> str:
    """A level across the whole chart, which steps wherever its height changes."""
    known = ~np.isnan(heights)
    if not known.any():
        return ""
    starts, levels = x[known], heights[known].astype(int)
    moves = [f"H{starts[n]}V{levels[n]}" for n in np.flatnonzero(np.diff(levels)) + 1]
    return f"M0 {levels[0]}{''.join(moves)}H{WIDTH}"
