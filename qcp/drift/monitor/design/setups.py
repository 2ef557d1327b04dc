"""What a burst does besides its length and its measurement axis: its probe, and its control.

A burst prepares a probe state, applies the gate many times, and reads one qubit.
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

# When setups are compared, the relative entropy that each gives is multiplied by these factors, so
# that extra gates are used only where they help. An rz is free on most devices. Other controls are
# pulses that may drift too, and the inverse of a two-qubit gate is made of the very gate under
# test. The factors are judgements, not measurements. The last two are by the number of qubits.
_PAULI_PREFERENCE = {"i": 1.0, "z": 0.97, "x": 0.85, "y": 0.84}
# For a control that undoes the gate, and for a probe that needs a change of basis (a `frame`).
_INVERSE_PREFERENCE = {1: 0.7, 2: 0.3}
_FRAME_PREFERENCE = {1: 0.98, 2: 0.8}
# The Bloch vectors of |0⟩, |1⟩, |+⟩, |−⟩, |+i⟩ and |−i⟩.
_PAULI_STATES = np.array([[0, 0, 1], [0, 0, -1], [1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])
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
        qubit: The qubit that is read.
        preference: A factor of at most 1, which is smaller the more gates the setup needs.
    """

    control: Array
    between: Block
    frame: Array
    probe: tuple[Array, ...]
    qubit: int
    preference: float

    @property
    def state(self) -> Array:
        """The amplitudes of the probe."""
        return self.frame @ _tensor_product([_rotation_to(axis) for axis in self.probe])[:, 0]

    def burst(self, length: int, axis: Array) -> Burst:
        """The burst that reads 0 if the Bloch vector of `qubit` ends along `axis`."""
        prepare, finish = GateList(), GateList()
        for qubit, direction in enumerate(self.probe):
            prepare.matrix(_rotation_to(direction), qubit)
        prepare.extend(_gates(self.frame))
        finish.extend(_gates(dagger(self.frame)))
        finish.matrix(dagger(_rotation_to(axis)), self.qubit)
        return Burst(
            length=length,
            prepare=tuple(prepare.finish()),
            between=self.between,
            finish=tuple(finish.finish()),
            qubit=self.qubit,
        )


def setups(gate: Array, drifted: Array) -> Iterator[list[Setup]]:
    """For each control, setups that may tell the unitary `gate` from `drifted`, simplest first."""
    qubits = qubits_for(len(gate))
    for control, between, preference in _controls(gate):
        frame = _amplified_frame(control @ gate, dagger(gate) @ drifted)
        plain = [
            Setup(control, between, np.eye(len(gate)), probe, qubit, preference)
            for qubit in range(qubits)
            for probe in product(_PAULI_STATES, repeat=qubits)
        ]
        # In the frame, qubit 0 holds a pair of eigenvectors. A qubit 1 only says which pair, so it
        # is in |0⟩ or |1⟩.
        choices = [_PAULI_STATES, _PAULI_STATES[:2]][:qubits]
        framed = [
            Setup(control, between, frame, probe, 0, preference * _FRAME_PREFERENCE[qubits])
            for probe in product(*choices)
        ]
        yield plain + framed


def _controls(gate: Array) -> Iterator[tuple[Array, Block, float]]:
    """Each control as a matrix and in plain gates, with its preference.

    They are every Pauli product, and the gate's inverse, which lets any error add up in full.
    """
    qubits = qubits_for(len(gate))
    for word in product(_PAULI_PREFERENCE, repeat=qubits):
        gates = GateList()
        for qubit, letter in enumerate(word):
            gates.matrix(PAULIS[letter], qubit)
        preference = float(np.prod([_PAULI_PREFERENCE[letter] for letter in word]))
        yield (
            _tensor_product([PAULIS[letter] for letter in word]),
            tuple(gates.finish()),
            preference,
        )
    yield dagger(gate), _gates(dagger(gate)), _INVERSE_PREFERENCE[qubits]


def _amplified_frame(step: Array, error: Array) -> Array:
    """A unitary whose columns are eigenvectors of `step`, chosen to amplify the unitary `error`.

    With each repetition the error adds a phase to each eigenvector. The first two columns gain the
    most and the least, so a superposition of them shows the error fastest.
    """
    # The Schur form of a unitary is diagonal, and its basis is orthonormal even if degenerate.
    triangle, basis = schur(step.astype(complex), output="complex")
    values = np.diag(triangle)
    # Each eigenvector's eigenspace, named by the first eigenvector in it.
    space = (np.abs(values[:, None] - values) < _SAME_EIGENVALUE).argmax(axis=1)
    # In that basis and without its global phase, the error is 1 + i · generator to first order.
    error = dagger(basis) @ error @ basis * np.exp(-1j * np.angle(np.trace(error)))
    generator = (error - dagger(error)) / 2j
    rates = np.zeros(len(step))
    for inside in (np.flatnonzero(space == label) for label in set(space)):
        rates[inside], vectors = np.linalg.eigh(generator[np.ix_(inside, inside)])
        basis[:, inside] = basis[:, inside] @ vectors
    # In rising order of the rate, but with the last one moved to the front.
    return basis[:, np.roll(np.argsort(rates, kind="stable"), 1)]


def _gates(unitary: Array) -> Block:
    """A unitary in plain gates. The identity takes none."""
    if np.array_equal(unitary, np.eye(len(unitary))):
        return ()
    return tuple(synthesize(unitary, range(qubits_for(len(unitary)))))


def _rotation_to(axis: Array) -> Array:
    """A unitary that turns |0⟩ into the state with this Bloch vector."""
    # Rounding, and adding 0.0 to turn −0.0 into 0.0, keep noise from choosing an angle at a pole.
    x, y, z = np.round(axis, 12) + 0.0
    return gate_matrix("u", np.arctan2(np.hypot(x, y), z), np.arctan2(y, x), 0.0)


def _tensor_product(matrices: Sequence[Array]) -> Array:
    """One-qubit matrices side by side, the first on qubit 0."""
    return reduce(np.kron, matrices[::-1])
