"""Where the qubits go on the map, and the lines of a part's history."""

from itertools import pairwise
from math import dist
from typing import NamedTuple

import numpy as np
import rustworkx as rx
from scipy.spatial.distance import pdist

from qcp.common.arrays import Array
from qcp.drift.health.findings import HealthHistory, worded
from qcp.drift.health.parts import Site, limits

Places = dict[int, tuple[float, float]]
WIDTH, HEIGHT = 600, 150


class Chart(NamedTuple):
    """SVG paths, and the heights of the values at which the axis is labelled."""

    value: str
    interval: str
    limits: str
    out: str
    ticks: list[tuple[int, str]]


def qubit_places(qubits: list[int], pairs: list[Site]) -> Places:
    """Positions from (0, 0) on, at least 1 apart."""
    places = _in_rows(qubits, pairs)
    is_flat = len(set(places.values())) == len(places)
    if not is_flat or any(dist(places[a], places[b]) != 1 for a, b in pairs):
        graph = rx.PyGraph()
        graph.add_nodes_from(qubits)
        graph.add_edges_from_no_data([(qubits.index(a), qubits.index(b)) for a, b in pairs])
        points = np.array(list(rx.spring_layout(graph, num_iter=2000, seed=1).values()))
        places = dict(zip(qubits, map(tuple, points / pdist(points).min()), strict=True))
    left, top = np.min(list(places.values()), axis=0)
    return {qubit: (round(x - left, 2), round(y - top, 2)) for qubit, (x, y) in places.items()}


def _in_rows(qubits: list[int], pairs: list[Site]) -> Places:
    """IBM numbers a lattice row by row, so that other couplers lead to the row below."""
    places: Places = {}
    while len(places) < len(qubits):
        below = max((y + 1 for _, y in places.values()), default=0)
        queue = [next(qubit for qubit in qubits if qubit not in places)]
        places[queue[0]] = 0, below
        for qubit in queue:
            for other in {sum(pair) - qubit for pair in pairs if qubit in pair} - set(places):
                (x, y), step = places[qubit], 1 if other > qubit else -1
                places[other] = (x + step, y) if other == qubit + step else (x, y + step)
                queue.append(other)
    return places


def chart(history: HealthHistory, column: int, tolerance: float, turns: list[int]) -> Chart | None:
    """`turns` are the rounds of the part's events, which go out and come back by turns."""
    parameter, rounds = history.parts[column].parameter, history.rounds
    value, low, high = (each[:, column] for each in (history.value, history.low, history.high))
    edges = np.array(limits(parameter, history.reference[:, column], tolerance), float)
    shown = np.concatenate([value, edges.ravel()])
    if not np.isfinite(value).any():
        return None
    least, most = (extreme(shown[np.isfinite(shown)]) for extreme in (np.min, np.max))
    margin = 0.15 * (most - least) or 1

    def across(numbers: Array) -> Array:
        return np.interp(numbers, (0.5, rounds[-1] + 0.5), (0, WIDTH)).round().astype(int)

    def up(numbers: Array) -> Array:
        return np.interp(numbers, (least - margin, most + margin), (HEIGHT, 0)).round()

    def line(numbers: Array) -> str:
        """With a gap where there is no number, and a dot for one that stands alone."""
        known = np.isfinite(numbers)
        joins = np.r_[False, known[:-1]][known].tolist()
        points = zip(x[known].tolist(), up(numbers[known]).astype(int).tolist(), joins, strict=True)
        return "".join(f"L{a} {b}" if is_joined else f"M{a} {b}h0" for a, b, is_joined in points)

    def steps(edge: Array) -> str:
        known = np.isfinite(edge)
        starts, heights = x[known], up(edge[known]).astype(int)
        moves = [f"H{starts[n]}V{heights[n]}" for n in np.flatnonzero(np.diff(heights)) + 1]
        return f"M0 {heights[0]}{''.join(moves)}H{WIDTH}" if known.any() else ""

    x, ends = across(rounds), across(np.array([*turns, rounds[-1] + 1]) - 0.5)
    bars = np.c_[x, up(low), up(high)][~np.isnan(low)].astype(int).tolist()
    spans = list(pairwise(ends))[::2]
    marked = [edge[np.isfinite(edge)][-1] for edge in edges if np.isfinite(edge).any()]
    # The limits are labelled first, and the extremes where there is room.
    ticks: dict[int, str] = {}
    for number in (*marked, least, most):
        if all(abs(up(number) - height) > HEIGHT / 6 for height in ticks):
            ticks[int(up(number))] = worded(parameter, number)
    return Chart(
        line(value),
        "".join(f"M{a} {b}V{c}" for a, b, c in bars),
        "".join(map(steps, edges)),
        "".join(f"M{a} 0H{max(b, a + 2)}V{HEIGHT}H{a}z" for a, b in spans),
        list(ticks.items()),
    )
