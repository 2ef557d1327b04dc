"""What a burst does besides its length and its measurement axis: its probe, and its control.

Repeating a step V = W U, with U the gate and W the control that follows it, adds up only the part
of an error's generator H that commutes with V. That part is Σ Π H Π, over the projectors Π on the
eigenspaces of V. See docs/theory/monitor.md.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
from scipy.linalg import schur

from qcp.common.arrays import PAULIS, Array, dagger, qubits_for
from qcp.drift.monitor.design.shot import Burst
from qcp.gates.matrices import GateList, gate_matrix
from qcp.gates.skeleton import Block
from qcp.gates.synthesis import synthesize

# What a setup's evidence counts for in the choice among setups, by what it needs. An rz is free
# on most devices. Other controls are pulses that may drift too, and the inverse of a two-qubit
# gate is made of the very gate under test.
_PAULI_CREDIT = {"i": 1.0, "z": 0.97, "x": 0.85, "y": 0.84}
_INVERSE_CREDIT = {1: 0.7, 2: 0.3}
_FRAME_CREDIT = {1: 0.98, 2: 0.8}
_AXES = np.array([[0, 0, 1], [0, 0, -1], [1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])
# Eigenvalues of a step that are closer than this do not dephase within the longest burst.
_SAME_EIGENVALUE = 1e-4


@dataclass(frozen=True, eq=False)
class Setup:
    """A probe `frame` · (a product state), a control after every use, and the qubit to read.

    Attributes:
        control: The unitary W.
        between: W in plain gates.
        frame: A unitary that is applied to the probe, and undone before the measurement.
        probe: The Bloch vector of each qubit, before the frame.
        credit: At most 1, and the less, the more gates the setup needs.
    """

    control: Array
    between: Block
    frame: Array
    probe: tuple[Array, ...]
    qubit: int
    credit: float

    @property
    def state(self) -> Array:
        return self.frame @ _together([_pointing(axis) for axis in self.probe])[:, 0]

    def burst(self, length: int, axis: Array) -> Burst:
        """The burst that reads 0 if the Bloch vector of `qubit` ends along `axis`."""
        prepare, finish = GateList(), GateList()
        for qubit, direction in enumerate(self.probe):
            prepare.matrix(_pointing(direction), qubit)
        prepare.extend(_gates(self.frame))
        finish.extend(_gates(dagger(self.frame)))
        finish.matrix(dagger(_pointing(axis)), self.qubit)
        return Burst(
            length=length,
            prepare=tuple(prepare.finish()),
            between=self.between,
            finish=tuple(finish.finish()),
            qubit=self.qubit,
        )


def setups(gate: Array, drifted: Array) -> Iterator[list[Setup]]:
    """For each control, the setups to try for two unitaries. The simpler ones come first."""
    qubits = qubits_for(len(gate))
    for control, between, credit in _controls(gate):
        frame = _amplified_frame(control @ gate, dagger(gate) @ drifted)
        plain = [
            Setup(control, between, np.eye(len(gate)), probe, qubit, credit)
            for qubit in range(qubits)
            for probe in product(_AXES, repeat=qubits)
        ]
        # In the frame, qubit 0 holds a pair of eigenvectors, and qubit 1 says which pair.
        framed = [
            Setup(control, between, frame, probe, 0, credit * _FRAME_CREDIT[qubits])
            for probe in product(*(_AXES, _AXES[:2])[:qubits])
        ]
        yield plain + framed


def _controls(gate: Array) -> Iterator[tuple[Array, Block, float]]:
    """Every Pauli product, and the gate's inverse, which lets any error add up in full."""
    qubits = qubits_for(len(gate))
    for word in product(_PAULI_CREDIT, repeat=qubits):
        gates = GateList()
        for qubit, letter in enumerate(word):
            gates.matrix(PAULIS[letter], qubit)
        credit = float(np.prod([_PAULI_CREDIT[letter] for letter in word]))
        yield _together([PAULIS[letter] for letter in word]), tuple(gates.finish()), credit
    yield dagger(gate), _gates(dagger(gate)), _INVERSE_CREDIT[qubits]


def _amplified_frame(step: Array, error: Array) -> Array:
    """Eigenvectors of `step`. The first two are those whose phases the error parts fastest."""
    triangle, basis = schur(step.astype(complex), output="complex")
    values = np.diag(triangle)
    space = (np.abs(values[:, None] - values) < _SAME_EIGENVALUE).argmax(axis=1)
    error = dagger(basis) @ error @ basis * np.exp(-1j * np.angle(np.trace(error)))
    generator = (error - dagger(error)) / 2j
    rates = np.zeros(len(step))
    for inside in (np.flatnonzero(space == label) for label in set(space)):
        rates[inside], vectors = np.linalg.eigh(generator[np.ix_(inside, inside)])
        basis[:, inside] = basis[:, inside] @ vectors
    return basis[:, np.roll(np.argsort(rates, kind="stable"), 1)]


def _gates(unitary: Array) -> Block:
    if np.array_equal(unitary, np.eye(len(unitary))):
        return ()
    return tuple(synthesize(unitary, range(qubits_for(len(unitary)))))


def _pointing(axis: Array) -> Array:
    """A unitary that turns |0⟩ into the state with this Bloch vector."""
    x, y, z = np.round(axis, 12) + 0.0
    return gate_matrix("u", np.arctan2(np.hypot(x, y), z), np.arctan2(y, x), 0.0)


def _together(matrices: Sequence[Array]) -> Array:
    """One-qubit matrices side by side, the first on qubit 0."""
    return reduce(np.kron, matrices[::-1])
