"""The bursts of a round, in quartets. docs/theory/health.md derives what each one reads.

In a quartet for an angle x, burst j = 0..3 ends with the Bloch component z = cos(jπ/2 + L_j x),
but for a contrast and an offset that all four share. A ladder of quartets runs from a short one,
which does not wrap around, to a long one, which resolves the tolerance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import rustworkx

from qcp.common.arrays import Array
from qcp.drift.health.design.chip import ENTANGLING_GATES, Chip
from qcp.drift.health.parts import AMPLITUDE, ENTANGLER, FREQUENCY, T1, Site

QUARTET = 4
# The phase of the longest quartet at the tolerance, so that twice the tolerance is far from
# wrapping. One-qubit pulses take little time and contrast, and can afford more.
_PHASE_AT_TOLERANCE = {AMPLITUDE: 0.68, FREQUENCY: 0.5, ENTANGLER: 0.5}
# Each quartet has to place the phase of the next to within π.
_LADDER_RATIO = 5.3
# The shortest Ramsey wait, in seconds, which tells detunings apart up to about 3 MHz.
_SHORTEST_RAMSEY = 130e-9
# The long wait resolves a T1 of 50 to 500 µs, and the short one a T1 that has collapsed. They do
# not follow the calibration, so that exported circuits outlive it.
T1_WAITS = (100e-6, 16e-6)


class Pulse(NamedTuple):
    """An instruction on a site's own qubits 0 and 1, with its angle or its seconds."""

    name: str
    qubits: tuple[int, ...] = (0,)
    argument: float = 0.0


# Runs of pulses, each with the number of times that it is played. The site's last qubit is read.
Train = list[tuple[list[Pulse], int]]


@dataclass(frozen=True, eq=False)
class Series:
    """The bursts for one parameter, which many sites play alike. Those of T1 serve readout too.

    Attributes:
        layers: The indices of the sites that play at the same time.
        gains: The mean L_j of each quartet, indexed [site, quartet, j even or odd].
    """

    parameter: str
    sites: list[Site]
    layers: list[list[int]]
    trains: list[Train]
    gains: Array


def all_series(chip: Chip, tolerances: dict[str, float]) -> list[Series]:
    """In the order in which they are judged, where each may be biased only by earlier ones."""
    sites: list[Site] = [(qubit,) for qubit in chip.qubits]
    together = [list(range(len(sites)))]
    flipped = [[Pulse("x"), Pulse("delay", argument=chip.wait(wait))] for wait in T1_WAITS]
    relaxing = [[(pulses, 1)] for pulses in ([], [Pulse("x")], *flipped)]
    series = [
        _ramsey(chip, sites, tolerances[FREQUENCY]),
        _repeated(AMPLITUDE, sites, together, _pulses, 1, tolerances[AMPLITUDE]),
        Series(T1, sites, together, relaxing, np.zeros(0)),
    ]
    for gate in ENTANGLING_GATES:
        if pairs := [pair for pair, played in chip.entanglers if played.name == gate]:
            train, gain = _ENTANGLERS[gate]
            tolerance = tolerances[ENTANGLER]
            series.append(_repeated(ENTANGLER, pairs, _matchings(pairs), train, gain, tolerance))
    return series


def _ladder(shortest: float, longest: float) -> Array:
    longest = max(shortest, longest)
    return np.geomspace(
        shortest, longest, 1 + math.ceil(math.log(longest / shortest, _LADDER_RATIO))
    )


def _ramsey(chip: Chip, sites: list[Site], tolerance: float) -> Series:
    longest = _PHASE_AT_TOLERANCE[FREQUENCY] / (2 * math.pi * tolerance)
    waits = np.array([chip.wait(wait) for wait in _ladder(_SHORTEST_RAMSEY, longest)])
    trains: list[Train] = []
    for wait in waits:
        for j in range(QUARTET):
            turn = Pulse("rz", argument=math.pi + j * math.pi / 2)
            trains.append([([Pulse("sx"), Pulse("delay", argument=wait), turn, Pulse("sx")], 1)])
    # A qubit also precesses during each sx, as it would in 2/π of that time.
    pulses = np.array([4 / math.pi * qubit.gates["sx"].seconds for qubit in chip.qubits.values()])
    gains = 2 * math.pi * (pulses[:, None] + waits)
    return Series(FREQUENCY, sites, _apart(chip), trains, np.stack([gains, gains], axis=-1))


def _repeated(
    parameter: str,
    sites: list[Site],
    layers: list[list[int]],
    train: Callable[[int], Train],
    gain: float,
    tolerance: float,
) -> Series:
    """Trains of 4k to 4k + 3 gates, each of which turns a qubit by π/2 + `gain` x."""
    lengths = _ladder(QUARTET + 1, _PHASE_AT_TOLERANCE[parameter] / (gain * tolerance))
    firsts = np.unique(np.round((lengths - 1) / QUARTET).astype(int)) * QUARTET
    trains = [train(int(first) + j) for first in firsts for j in range(QUARTET)]
    gains = gain * (firsts[:, None] + np.array([1, 2]))
    return Series(parameter, sites, layers, trains, np.tile(gains, (len(sites), 1, 1)))


def _pulses(count: int) -> Train:
    return [([Pulse("sx")], count)]


def _cz(count: int) -> Train:
    """Qubit 1 turns about z, and the echo removes its detuning."""
    halves = [
        [([Pulse("cz", (0, 1))], half), ([Pulse("rz", (1,), -(half % 4) * math.pi / 2)], 1)]
        for half in (count - count // 2, count // 2)
    ]
    start, echo = ([Pulse(name, (0,)), Pulse(name, (1,))] for name in ("sx", "x"))
    return [(start, 1), *halves[0], (echo, 1), *halves[1], ([Pulse("sx", (1,))], 1)]


def _ecr(count: int) -> Train:
    """The target turns about x. Each ecr flips the control, and would undo the last but for rz."""
    return [([Pulse("sx")], 1), ([Pulse("ecr", (0, 1)), Pulse("rz", (1,), math.pi)], count)]


def _cx(count: int) -> Train:
    """As `_ecr`, with the pulses that make an ecr of a cx."""
    target = [Pulse("rz", (1,), math.pi), Pulse("sx", (1,))]
    control = [Pulse("rz", (0,), -math.pi / 2), Pulse("x")]
    return [([Pulse("sx")], 1), ([Pulse("cx", (0, 1)), *target, *control], count)]


# Qubit 0 starts half excited, so that neither its reset error nor its decay favours a sign.
_ENTANGLERS = {"cz": (_cz, 0.5), "ecr": (_ecr, 1.0), "cx": (_cx, 0.5)}


def _graph(pairs: list[Site]) -> "rustworkx.PyGraph[None, None]":
    graph: rustworkx.PyGraph[None, None] = rustworkx.PyGraph()
    graph.extend_from_edge_list([(first, second) for first, second in pairs])
    return graph


def _apart(chip: Chip) -> list[list[int]]:
    """Layers without neighbours, since a neighbour outside |0⟩ shifts a qubit's frequency."""
    graph = _graph([site for site in chip.sites if len(site) == 2])
    colours = rustworkx.two_color(graph) or rustworkx.graph_greedy_color(graph)
    return _layers([colours.get(qubit, 0) for qubit in chip.qubits])


def _matchings(pairs: list[Site]) -> list[list[int]]:
    """Layers in which no two pairs share a qubit."""
    graph = _graph(pairs)
    if rustworkx.is_bipartite(graph):
        colours = rustworkx.graph_bipartite_edge_color(graph)
    else:
        colours = rustworkx.graph_misra_gries_edge_color(graph)
    return _layers([colours[edge] for edge in range(len(pairs))])


def _layers(colours: list[int]) -> list[list[int]]:
    return [np.flatnonzero(np.equal(colours, each)).tolist() for each in dict.fromkeys(colours)]
