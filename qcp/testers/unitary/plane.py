"""The plane on which two unitaries differ most, as one logical qubit: the probe.

On that plane every pair looks the same: `before` is Rz(−θ) and `after` is Rz(θ). Testers are
designed for that pair, and only the way into and out of the plane depends on the problem. See
docs/theory/gates.md#gates-on-several-qubits.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qcp.common.arrays import Array, dagger, nearest_isometry, pad
from qcp.errors import InputError
from qcp.gates.matrices import gate_matrix, inverse
from qcp.gates.skeleton import Block, entangling_gates
from qcp.gates.slots import slot_kraus, slot_qubits
from qcp.gates.synthesis import synthesize
from qcp.problem.problem import Problem
from qcp.testers.unitary.nearest import LEAST_FIDELITY, nearest_unitary
from qcp.testers.unitary.product_plane import find_product_plane
from qcp.theory.unitary.spectrum import PHASE_TOLERANCE, Spectrum, best_probe, spectrum

# A general plane on 8 qubits already costs over a thousand entangling gates a use.
MAX_DEVICE_QUBITS = 8
# Where many pairs of eigenvalues are opposite, each is optimal, and this many are tried.
_MAX_OPPOSITE_PAIRS = 4
# Weights of basis states that agree to this many digits are tied, and the first is taken.
_TIE_DIGITS = 9


@dataclass(frozen=True)
class Plane:
    """How the probe gets into the device and out again.

    Attributes:
        theta: The half angle θ.
        phase: The global phase of `after` on the plane, relative to `before`.
        qubits: The number of the device's qubits.
        probe: Which of them holds the probe outside a slot. The others are then in |0⟩.
        enter: The gates just before a slot.
        leave: The gates just after it.
    """

    theta: float
    phase: float
    qubits: int
    probe: int
    enter: Block
    leave: Block

    @property
    def cost(self) -> int:
        """The entangling gates that it adds to each use."""
        return entangling_gates(self.enter + self.leave)


def cheapest_plane(problem: Problem, kind: str, *, noisy: bool = False) -> Plane:
    """Among the optimal planes that are tried, the one with the fewest entangling gates.

    With `noisy`, two channels that are close to unitaries get the plane of those.
    """
    first, second = map(nearest_unitary, (problem.before, problem.after))
    if first is None or second is None or not (noisy or problem.is_unitary):
        needed = "two unitary channels"
        if noisy:
            needed += f", or two with a process fidelity of at least {LEAST_FIDELITY} to unitaries"
        raise InputError(f"the {kind} tester needs {needed}; use the local tester")
    if (qubits := slot_qubits(first)) > MAX_DEVICE_QUBITS:
        raise InputError(
            f"the channels act on {qubits} qubits, but circuits are built for at most "
            f"{MAX_DEVICE_QUBITS}; bounds still work"
        )
    found = spectrum(first.kraus[0], second.kraus[0])
    after = slot_kraus(second)[0]
    planes = []
    for inputs, phase, probe in _candidates(found, after, qubits):
        outputs = after @ inputs @ gate_matrix("rz", -found.half_angle)
        order = [probe, *(qubit for qubit in range(qubits) if qubit != probe)]
        enter = synthesize(_reordered(inputs, order), order)
        leave = inverse(synthesize(_reordered(outputs, order), order))
        planes.append(Plane(found.half_angle, phase, qubits, probe, tuple(enter), tuple(leave)))
        if planes[-1].cost == 0:
            break
    return min(planes, key=lambda plane: plane.cost)


def _candidates(found: Spectrum, after: Array, qubits: int) -> Iterator[tuple[Array, float, int]]:
    """Optimal planes as two columns, each with its `phase` and a qubit to hold the probe."""
    size = 1 << qubits
    if found.half_angle == 0:
        yield np.eye(size, 2), found.centre, 0
        return
    vectors = pad(found.vectors, size, len(found.phases))
    pairs = _extreme_pairs(found)
    for angles in pairs:
        spaces = [vectors[:, np.abs(found.phases - angle) < PHASE_TOLERANCE] for angle in angles]
        low, high = (space @ dagger(space) for space in spaces)
        phase = found.centre + sum(angles) / 2
        for probe in range(qubits):
            yield _projected(low, high, _nearest_basis_states(low, high, probe)), phase, probe
        if qubits > 1 and sum(space.shape[1] for space in spaces) > 2:
            for probe in range(qubits):
                if (guess := find_product_plane(low, high, after, probe)) is not None:
                    yield _projected(low, high, guess), phase, probe
    if not pairs:
        # The origin is inside the polygon, so φ and W†φ are orthogonal. Their plane is not
        # invariant, but `before` only ever meets φ = |+⟩, and acts on it as it should.
        state = dagger(found.vectors) @ best_probe(found)
        turned = -1j * np.exp(-1j * found.phases) * state
        inputs = nearest_isometry(vectors @ np.column_stack([state + turned, state - turned]))
        for probe in range(qubits):
            yield inputs, found.centre, probe


def _nearest_basis_states(low: Array, high: Array, probe: int) -> Array:
    """Two basis states with much weight in the two projectors, differing in `probe` if they can."""
    in_low, in_high, size = np.diag(low).real, np.diag(high).real, len(low)
    partners = np.arange(size) ^ (1 << probe)  # Each basis state with that qubit flipped.
    weights = in_low * in_high[partners]
    first = np.argmax(weights.round(_TIE_DIGITS))
    if weights[first] < 1 / size**2:  # Less than two states that are spread evenly would have.
        return np.eye(size)[:, [np.argmax(in_low), np.argmax(in_high)]]
    return np.eye(size)[:, [first, partners[first]]]


def _extreme_pairs(found: Spectrum) -> list[tuple[float, float]]:
    """Pairs of eigenphases that are 2θ apart."""
    phases = found.phases
    if found.half_angle < math.pi / 2 or phases[-1] <= math.pi / 2 + PHASE_TOLERANCE:
        return [(phases[0], phases[-1])]
    distinct = phases[np.diff(phases, prepend=-math.inf) > PHASE_TOLERANCE]
    opposite = np.abs(distinct - distinct[:, None] - math.pi) < PHASE_TOLERANCE
    return [(low, high) for low, high in distinct[np.argwhere(opposite)[:_MAX_OPPOSITE_PAIRS]]]


def _projected(low: Array, high: Array, guess: Array) -> Array:
    """The two columns of `guess`, moved into the ranges of the projectors `low` and `high`."""
    return nearest_isometry(np.column_stack([low @ guess[:, 0], high @ guess[:, 1]]))


def _reordered(columns: Array, order: list[int]) -> Array:
    """The same columns, with qubit `order[i]` as bit i of the row index."""
    count = len(order)
    axes = [count - 1 - qubit for qubit in reversed(order)]
    return columns.reshape([2] * count + [-1]).transpose(*axes, count).reshape(columns.shape)
