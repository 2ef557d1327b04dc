"""A round on a simulated chip: each site's pulses as Pauli transfer matrices, all sites at once.

Sites do not act on one another, resets are perfect, and there is no leakage.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, reduce
from itertools import pairwise

import numpy as np

from qcp.common.arrays import PAULIS, Array, dagger
from qcp.drift.health.design.bursts import Pulse, Series
from qcp.drift.health.design.chip import Chip
from qcp.drift.health.design.round import RoundDesign
from qcp.drift.health.parts import AMPLITUDE, ENTANGLER, FREQUENCY, READOUT, T1, Part, Site
from qcp.drift.health.rehearsal.faults import Fault
from qcp.simulation.pauli_transfer import transfer_matrix

_I, _X, _, _Z = PAULIS.values()
_ONE = (_I - _Z) / 2
# The lifetime, in seconds, of a qubit for which the calibration states none.
_UNSTATED_LIFETIME = 200e-6


def rehearsed_bits(
    design: RoundDesign, faults: Sequence[Fault], number: int, shots: int, rng: np.random.Generator
) -> Array:
    """The bits of round `number`, indexed [shot, column]."""
    moments = {moment - number for fault in faults for moment in (fault.start, fault.end)}
    edges = sorted({0, 1, *(moment for moment in moments if 0 < moment < 1)})
    draws = rng.random((shots, sum(design.widths)), np.float32)
    bits = np.zeros(draws.shape, np.uint8)
    for start, end in pairwise(edges):
        drifts: dict[Part, float] = defaultdict(float)
        for fault in faults:
            drifts[fault.part] += fault.drift * (
                fault.start <= number + (start + end) / 2 < fault.end
            )
        probabilities = np.zeros(draws.shape[1])
        for series, columns in design.columns.items():
            probabilities[columns] = _probabilities(design.chip, series, drifts)
        rows = slice(round(start * shots), round(end * shots))
        bits[rows] = draws[rows] < probabilities
    return bits


class _DriftedQubits:
    """One qubit of each site."""

    def __init__(self, chip: Chip, qubits: Sequence[int], drifts: dict[Part, float]) -> None:
        self.stated = [chip.qubits[qubit] for qubit in qubits]
        self.angle, hertz, log_factor, self.added = (
            np.array([drifts[Part(name, (qubit,))] for qubit in qubits])
            for name in (AMPLITUDE, FREQUENCY, T1, READOUT)
        )
        self.precession = 2 * math.pi * hertz
        self.usual_decay = 1 / np.array([qubit.t1 or _UNSTATED_LIFETIME for qubit in self.stated])
        self.decay = self.usual_decay * np.exp(-log_factor)
        dephasing = 1 / np.array([qubit.t2 or _UNSTATED_LIFETIME for qubit in self.stated])
        self.dephasing = np.maximum(dephasing - self.usual_decay / 2, 0) + self.decay / 2

    def relaxation(self, seconds: Array | float) -> Array:
        kept, coherent = np.exp(-self.decay * seconds), np.exp(-self.dephasing * seconds)
        matrices = np.eye(4) * np.column_stack([kept**0, coherent, coherent, kept])[:, None]
        matrices[:, 3, 0] = 1 - kept
        return matrices

    def play(self, pulse: Pulse) -> Array:
        if pulse.name == "rz":
            return _transfer(_turn((np.array([pulse.argument]), _Z)))
        if pulse.name == "delay":
            turn = _turn((self.precession * pulse.argument, _Z))
            return self.relaxation(pulse.argument) @ _transfer(turn)
        gates = [qubit.gates[pulse.name] for qubit in self.stated]
        seconds, error = np.array([(gate.seconds, gate.error) for gate in gates]).T
        angle = (math.pi / 2 + self.angle) * (2 if pulse.name == "x" else 1)
        turn = _turn((angle, _X), (self.precession * seconds, _Z))
        return self.relaxation(seconds) @ _transfer(turn, error)

    def read(self, z: Array) -> Array:
        """The chance of a 1. The stated errors hold the usual decay in half of a measurement."""
        seconds = np.array([qubit.gates["measure"].seconds for qubit in self.stated])
        one = (1 - z) / 2 * np.exp(-np.maximum(self.decay - self.usual_decay, 0) * seconds / 2)
        up, down = np.clip(np.array([qubit.misreads for qubit in self.stated]).T + self.added, 0, 1)
        return one * (1 - down) + (1 - one) * up


def _probabilities(chip: Chip, series: Series, drifts: dict[Part, float]) -> Array:
    """The chance of a 1 for each [site, burst]."""
    own = [_DriftedQubits(chip, qubits, drifts) for qubits in zip(*series.sites, strict=True)]

    @cache
    def matrices(pulse: Pulse) -> Array:
        if len(pulse.qubits) == 2:
            return _entangler(chip, series.sites, own, drifts)
        factors = [np.eye(4)[None]] * len(own)
        factors[pulse.qubits[0]] = own[pulse.qubits[0]].play(pulse)
        return reduce(_kron, factors)

    probabilities = []
    for train in series.trains:
        state = reduce(np.kron, [np.array([[1.0], [0], [0], [1]])] * len(own))
        for pulses, repeats in train:
            for pulse in pulses * repeats:
                state = matrices(pulse) @ state
        probabilities.append(own[-1].read(state[..., 3, 0]))
    return np.column_stack(probabilities)


def _entangler(
    chip: Chip, sites: list[Site], own: list[_DriftedQubits], drifts: dict[Part, float]
) -> Array:
    gates = [chip.pairs[site] for site in sites]
    seconds, error = np.array([(gate.seconds, gate.error) for gate in gates]).T
    drift = np.array([drifts[Part(ENTANGLER, tuple(sorted(site)))] for site in sites])
    control = own[0].precession * seconds, np.kron(_Z, _I)
    target = own[1].precession * seconds, np.kron(_I, _Z)
    if gates[0].name == "ecr":
        turn = np.kron(_X, _I) @ _turn((math.pi / 2 + drift, np.kron(_Z, _X)), target)
    else:
        axis = _Z if gates[0].name == "cz" else _X
        turn = _turn((math.pi + drift, np.kron(_ONE, axis - _I)), control, target)
    return _kron(*(qubits.relaxation(seconds) for qubits in own)) @ _transfer(turn, error)


def _turn(*terms: tuple[Array, Array]) -> Array:
    """exp(−i Σ angle · generator / 2) for each site."""
    values, vectors = np.linalg.eigh(sum(angle[:, None, None] * each for angle, each in terms))
    return vectors * np.exp(-0.5j * values)[:, None] @ dagger(vectors)


def _transfer(unitaries: Array, error: Array | float = 0.0) -> Array:
    """The Pauli transfer matrices of unitaries, depolarised to this average gate error."""
    size = unitaries.shape[-1]
    matrices = np.array(list(map(transfer_matrix, unitaries)))
    matrices[:, 1:] *= 1 - np.reshape(error, (-1, 1, 1)) * size / (size - 1)
    return matrices


def _kron(first: Array, second: Array) -> Array:
    size = first.shape[-1] * second.shape[-1]
    return np.einsum("...ab,...cd->...acbd", first, second).reshape(-1, size, size)
