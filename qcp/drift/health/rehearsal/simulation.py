"""A round on a simulated chip: each site's pulses as Pauli transfer matrices, all sites at once.

Sites do not act on one another, resets and heralds are perfect, and there is no leakage. Arrays
have the site as their first axis. A pair's first qubit is the left factor of a Kronecker product.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, reduce
from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation

from qcp.common.arrays import PAULIS, Array, dagger
from qcp.drift.health.design.bursts import Pulse, Series
from qcp.drift.health.design.chip import Chip, NativeGate
from qcp.drift.health.design.round import NO_HERALD, RoundDesign
from qcp.drift.health.parts import (
    AMPLITUDE,
    ENTANGLER,
    FREQUENCY,
    GATE_ERROR,
    PHASE,
    READOUT,
    T1,
    T2,
    Part,
    Site,
)
from qcp.drift.health.rehearsal.faults import Fault
from qcp.simulation.pauli_transfer import pauli_transfer_matrix

_I, _X, _, _Z = PAULIS.values()
_ONE = (_I - _Z) / 2
# The Pauli vector of |0⟩, as a column.
_GROUND = np.array([[1.0], [0], [0], [1]])
# Where the vector of one or two qubits holds ⟨Z⟩ of each.
_Z_INDICES = {1: (3,), 2: (12, 3)}
# The lifetime, in seconds, of a qubit for which the calibration states none.
_UNSTATED_LIFETIME = 200e-6


def rehearsed_bits(
    design: RoundDesign, faults: Sequence[Fault], number: int, shots: int, rng: np.random.Generator
) -> Array:
    """The bits of round `number`, indexed [shot, column], with all circuits' bits side by side.

    A fault's start and end count rounds, and may fall inside this one. The shots are cut there
    into stretches, in each of which the drifts are constant.
    """
    moments = {moment - number for fault in faults for moment in (fault.start, fault.end)}
    edges = sorted({0, 1, *(moment for moment in moments if 0 < moment < 1)})
    bits = np.zeros((shots, sum(design.widths)), np.uint8)
    for start, end in pairwise(edges):
        drifts: dict[Part, float] = defaultdict(float)
        for fault in faults:
            if fault.start <= number + (start + end) / 2 < fault.end:
                drifts[fault.part] += fault.drift
        probabilities = np.zeros(bits.shape[1], np.float32)
        for series, columns in design.columns.items():
            probabilities[columns] = _probabilities(design.chip, series, drifts)
        stretch = bits[round(start * shots) : round(end * shots)]
        stretch[:] = rng.random(stretch.shape, np.float32) < probabilities
    # Without reset, a reading after sx precedes each burst. That bit, the herald, is a coin toss.
    # If it is 1, the burst starts from |1⟩ and gives the opposite bit.
    for series, heralds in design.heralds.items():
        has_herald = heralds != NO_HERALD
        starts = rng.integers(2, size=(shots, has_herald.sum()), dtype=np.uint8)
        bits[:, heralds[has_herald]] = starts
        bits[:, design.columns[series][has_herald]] ^= starts
    return bits


class _DriftedQubits:
    """One qubit of each site. `decay` and `dephasing` are 1/T1 and 1/T2."""

    def __init__(self, chip: Chip, qubits: Sequence[int], drifts: dict[Part, float]) -> None:
        self.stated = [chip.qubits[qubit] for qubit in qubits]
        self.drift = {
            name: np.array([drifts[Part(name, (qubit,))] for qubit in qubits])
            for name in (AMPLITUDE, FREQUENCY, T1, READOUT, T2, GATE_ERROR, PHASE)
        }
        self.precession = 2 * math.pi * self.drift[FREQUENCY]
        self.usual_decay = 1 / np.array([qubit.t1 or _UNSTATED_LIFETIME for qubit in self.stated])
        usual_dephasing = 1 / np.array([qubit.t2 or _UNSTATED_LIFETIME for qubit in self.stated])
        # In a time t, relaxation adds t (1/T1 + 2/T2) / 6 to the average error of a one-qubit gate.
        self.usual_error_rate = (self.usual_decay + 2 * usual_dephasing) / 6
        self.decay = self.usual_decay * np.exp(-self.drift[T1])
        pure_dephasing = usual_dephasing * np.exp(-self.drift[T2]) - self.usual_decay / 2
        self.dephasing = np.maximum(pure_dephasing, 0) + self.decay / 2

    def relaxation(self, seconds: Array | float) -> Array:
        kept, coherent = np.exp(-self.decay * seconds), np.exp(-self.dephasing * seconds)
        diagonals = np.column_stack([np.ones(len(kept)), coherent, coherent, kept])
        matrices = np.eye(4) * diagonals[:, None]
        matrices[:, 3, 0] = 1 - kept
        return matrices

    def play(self, pulse: Pulse) -> Array:
        if pulse.name == "rz":
            return _rotation(about_x=0, about_z=pulse.argument)
        if pulse.name == "delay":
            return self.relaxation(pulse.argument) @ _rotation(0, self.precession * pulse.argument)
        gates = [qubit.gates[pulse.name] for qubit in self.stated]
        seconds, error = _timed(gates, self.usual_error_rate, self.drift[GATE_ERROR])
        quarters = 2 if pulse.name == "x" else 1
        angle = quarters * (math.pi / 2 + self.drift[AMPLITUDE])
        # During a quarter turn about x, an angle about z leaves a phase 4/π times as large.
        lean = quarters * math.pi / 4 * self.drift[PHASE] + self.precession * seconds
        return self.relaxation(seconds) @ _depolarised(_rotation(angle, lean), error)

    def read(self, z: Array) -> Array:
        """The probability of a 1. The stated errors hold the usual decay in half of a reading."""
        seconds = np.array([qubit.gates["measure"].seconds for qubit in self.stated])
        one = (1 - z) / 2 * np.exp(-np.maximum(self.decay - self.usual_decay, 0) * seconds / 2)
        misreads = np.array([qubit.misreads for qubit in self.stated]).T + self.drift[READOUT]
        up, down = np.clip(misreads, 0, 1)
        return one * (1 - down) + (1 - one) * up


def _probabilities(chip: Chip, series: Series, drifts: dict[Part, float]) -> Array:
    """The probability of a 1, indexed like `RoundDesign.columns`."""
    own = [_DriftedQubits(chip, qubits, drifts) for qubits in zip(*series.sites, strict=True)]

    @cache
    def matrices(pulse: Pulse) -> Array:
        if len(pulse.qubits) == 2:
            return _entangler(chip, series.sites, own, drifts)
        factors = [np.eye(4)[None]] * len(own)
        factors[pulse.qubits[0]] = own[pulse.qubits[0]].play(pulse)
        return reduce(_kron, factors)

    finals = []
    for train in series.trains:
        state = reduce(np.kron, [_GROUND] * len(own))
        for pulses, repeats in train:
            for pulse in pulses * repeats:
                state = matrices(pulse) @ state
        finals.append(state[..., 0])
    z_of = _Z_INDICES[len(own)]
    return np.column_stack(
        [own[place].read(final[..., z_of[place]]) for place in series.read for final in finals]
    )


def _entangler(
    chip: Chip, sites: list[Site], own: list[_DriftedQubits], drifts: dict[Part, float]
) -> Array:
    drift, log_factor, phase = (
        np.array([drifts[Part(name, tuple(sorted(site)))] for site in sites])
        for name in (ENTANGLER, GATE_ERROR, PHASE)
    )
    gates = [chip.pairs[site] for site in sites]
    # An error on one of two qubits counts 6/5 times as much in the pair's average error.
    error_rate = 6 / 5 * (own[0].usual_error_rate + own[1].usual_error_rate)
    seconds, error = _timed(gates, error_rate, log_factor)
    control = own[0].precession * seconds, np.kron(_Z, _I)
    target = own[1].precession * seconds, np.kron(_I, _Z)
    if gates[0].name == "ecr":
        turn = np.kron(_X, _I) @ _turn((math.pi / 2 + drift, np.kron(_Z, _X)), target)
    else:
        axis = _Z if gates[0].name == "cz" else _X
        turn = _turn((math.pi + drift, np.kron(_ONE, axis - _I)), control, target)
    turn = _turn((phase, np.kron(_I, _Z))) @ turn
    matrices = _depolarised(np.array(list(map(pauli_transfer_matrix, turn))), error)
    return _kron(*(qubits.relaxation(seconds) for qubits in own)) @ matrices


def _timed(gates: list[NativeGate], error_rate: Array, log_factor: Array) -> tuple[Array, Array]:
    """Their seconds, and their drifted errors less what relaxation at `error_rate` gives."""
    seconds, stated = np.array([(gate.seconds, gate.error) for gate in gates]).T
    relaxed = seconds * error_rate
    return seconds, np.maximum(np.maximum(stated, relaxed) * np.exp(log_factor) - relaxed, 0)


def _turn(*terms: tuple[Array, Array]) -> Array:
    """exp(−i Σ angle · generator / 2) for each site."""
    values, vectors = np.linalg.eigh(sum(angle[:, None, None] * each for angle, each in terms))
    return vectors * np.exp(-0.5j * values)[:, None] @ dagger(vectors)


def _rotation(about_x: Array | float, about_z: Array | float) -> Array:
    """The Pauli transfer matrices of one-qubit rotations, by these two angles at once."""
    vectors = np.column_stack(np.broadcast_arrays(about_x, 0.0, about_z))
    matrices = np.tile(np.eye(4), (len(vectors), 1, 1))
    matrices[:, 1:, 1:] = Rotation.from_rotvec(vectors).as_matrix()
    return matrices


def _depolarised(matrices: Array, error: Array) -> Array:
    """Pauli transfer matrices, depolarised in place to this average error, or else wholly."""
    dimension = math.isqrt(matrices.shape[-1])
    matrices[:, 1:] *= np.maximum(1 - error * dimension / (dimension - 1), 0)[:, None, None]
    return matrices


def _kron(first: Array, second: Array) -> Array:
    size = first.shape[-1] * second.shape[-1]
    return np.einsum("...ab,...cd->...acbd", first, second).reshape(-1, size, size)
