"""Which sites play each burst at the same time, and in which circuit.

A *site* is a qubit or a coupled pair. A *burst* is a short experiment on a site that ends with a
reading, and a *series* is the bursts for one parameter.

The pause before a shot costs as much as forty bursts or more, so bursts follow one another within
a circuit. Static ZZ makes a qubit feel the state of its neighbours, so neighbours never play
together. Broken parts keep their places, so that a new calibration moves no other part.
"""

from itertools import combinations, zip_longest
from typing import NamedTuple

import rustworkx as rx

from qcp.drift.health.design.bursts import Series
from qcp.drift.health.design.chip import Chip
from qcp.drift.health.parts import AMPLITUDE, ENTANGLER, FREQUENCY, T1, Site

# The bursts of the series for T1 that read |0⟩, read |1⟩, and wait long and briefly.
_READ_ZERO, _READ_ONE, _LONG_WAIT, _SHORT_WAIT = range(4)


class Turn(NamedTuple):
    """One burst of a series, played by some sites at once.

    Attributes:
        players: The indices of those sites in the series.
        places: The sites, each in ascending order, for which this burst has bits in this circuit.
        cleared: The qubits that first get sx and a reset, or None if the burst needs none. A reset
            fails more often on |1⟩, and after sx its error is the same for every burst. A device
            without reset reads them instead. That bit, the herald, says where the burst starts.
    """

    series: Series
    burst: int
    players: list[int]
    places: tuple[Site, ...]
    cleared: list[int] | None


def schedule(chip: Chip, all_series: list[Series]) -> list[list[Turn]]:
    """The turns of each circuit.

    The qubits are coloured so that neighbours differ. Each colour plays its one-qubit bursts in a
    circuit of its own, while its neighbours are still in |0⟩. The pairs play last.

    The bursts for readout and T1 need a qubit that has not played in this circuit, since the error
    of a reset would count as theirs. So a circuit has room for one of them, its *opener*. The
    circuit's own colour plays it first, and the other colours once that one is done. Two need no
    such room: reading |0⟩ leaves |0⟩, and on a device without reset the short wait begins with sx,
    which excites a qubit by half whether it was in |0⟩ or in |1⟩.
    """
    t1_series = next(series for series in all_series if series.parameter == T1)
    colours = _qubit_colours(chip)
    # Without reset the pause before a shot is long, so circuits are few.
    openers = [None, _READ_ONE, _LONG_WAIT, _SHORT_WAIT] if chip.resets else [_READ_ONE, _LONG_WAIT]
    circuits = []
    for colour, opener in zip_longest(range(max(len(openers), max(colours.values()) + 1)), openers):
        own = tuple((qubit,) for qubit in colours if colours[qubit] == colour)
        rest = tuple((qubit,) for qubit in colours if colours[qubit] != colour)
        turns = _qubit_turns(all_series, own)
        if opener is not None:
            turns = [_turn(t1_series, opener, own), *turns, _turn(t1_series, opener, rest)]
        circuits.append(turns)
    qubits = tuple((qubit,) for qubit in colours)
    circuits[0].insert(0, _turn(t1_series, _READ_ZERO, qubits))
    if not chip.resets:
        circuits[-1].append(_turn(t1_series, _SHORT_WAIT, qubits))
    circuits[-1] += _pair_turns(chip, all_series)
    return circuits


def first_schedule(chip: Chip, all_series: list[Series]) -> list[list[Turn]]:
    """The turns of scheme 1, which resets all qubits, or else has a circuit for each turn."""
    colours, opening, later = _qubit_colours(chip), [], []
    for series in all_series:
        if series.parameter == ENTANGLER:
            layers = _layers(_matching_colours(series.sites))
        elif series.parameter == FREQUENCY:
            layers = _layers([colours[qubit] for (qubit,) in series.sites])
        else:
            layers = [list(range(len(series.sites)))]
        places = tuple(site for site in chip.sites if len(site) == len(series.sites[0]))
        bursts = range(len(series.trains))
        turns = [Turn(series, burst, layer, places, None) for layer in layers for burst in bursts]
        if series.parameter == T1:
            opening = [[turn] for turn in turns]
        else:
            later += turns
    if not chip.resets:
        return opening + [[turn] for turn in later]
    for turn in later:
        circuit = (AMPLITUDE, FREQUENCY, ENTANGLER).index(turn.series.parameter)
        opening[circuit].append(turn._replace(cleared=list(chip.qubits)))
    return opening


def _turn(series: Series, burst: int, layer: tuple[Site, ...]) -> Turn:
    """The turn of those sites of `layer` that work, which nothing has to clear."""
    playing = set(layer)
    players = [index for index, site in enumerate(series.sites) if tuple(sorted(site)) in playing]
    return Turn(series, burst, players, layer, None)


def _cleared_turns(series: Series, layer: tuple[Site, ...]) -> list[Turn]:
    """All bursts of a series on one layer, which is cleared before each."""
    turn = _turn(series, 0, layer)
    qubits = [qubit for player in turn.players for qubit in series.sites[player]]
    return [turn._replace(burst=burst, cleared=qubits) for burst in range(len(series.trains))]


def _qubit_turns(all_series: list[Series], layer: tuple[Site, ...]) -> list[Turn]:
    chained = [each for each in all_series if len(each.sites[0]) == 1 and each.parameter != T1]
    return [turn for series in chained for turn in _cleared_turns(series, layer)]


def _pair_turns(chip: Chip, all_series: list[Series]) -> list[Turn]:
    """All layers share a burst's bits. A reset goes to all qubits, to put neighbours in |0⟩."""
    pairs = tuple(site for site in chip.sites if len(site) == 2)
    layers, everyone = _distant_layers(pairs, _couplers(chip)), list(chip.qubits)
    return [
        turn._replace(places=pairs, cleared=everyone if chip.resets else turn.cleared)
        for series in all_series
        if len(series.sites[0]) == 2
        for layer in layers
        for turn in _cleared_turns(series, layer)
    ]


def _couplers(chip: Chip) -> list[Site]:
    return sorted([*(site for site in chip.sites if len(site) == 2), *chip.unwatched_pairs])


def _graph(pairs: list[Site]) -> "rx.PyGraph[None, None]":
    graph: rx.PyGraph[None, None] = rx.PyGraph()
    graph.extend_from_edge_list([(first, second) for first, second in pairs])
    return graph


def _qubit_colours(chip: Chip) -> dict[int, int]:
    """A colour for every qubit, from 0 on, that none of its neighbours has."""
    graph = _graph(_couplers(chip))
    colours = rx.two_color(graph) or rx.graph_greedy_color(graph)
    return {site[0]: colours.get(site[0], 0) for site in chip.sites if len(site) == 1}


def _distant_layers(pairs: tuple[Site, ...], couplers: list[Site]) -> list[tuple[Site, ...]]:
    """Layers in which no two pairs touch or are joined by a coupler: a strong edge colouring."""
    conflicts: rx.PyGraph[Site, None] = rx.PyGraph(multigraph=False)
    conflicts.add_nodes_from(pairs)
    for coupler in couplers:
        touching = [index for index, pair in enumerate(pairs) if not set(pair).isdisjoint(coupler)]
        conflicts.add_edges_from_no_data(list(combinations(touching, 2)))
    colours = rx.graph_greedy_color(conflicts, strategy=rx.ColoringStrategy.Saturation)
    layers = _layers([colours[index] for index in range(len(pairs))])
    return [tuple(pairs[index] for index in layer) for layer in layers]


def _matching_colours(pairs: list[Site]) -> list[int]:
    """A colour for each pair, which no other pair with one of its qubits has."""
    graph = _graph(pairs)
    if rx.is_bipartite(graph):
        colours = rx.graph_bipartite_edge_color(graph)
    else:
        colours = rx.graph_misra_gries_edge_color(graph)
    return [colours[edge] for edge in range(len(pairs))]


def _layers(colours: list[int]) -> list[list[int]]:
    """The indices that have each colour, in the order in which the colours first appear."""
    return [
        [index for index, own in enumerate(colours) if own == colour]
        for colour in dict.fromkeys(colours)
    ]
