"""Plain gates as matrices, and matrices as plain gates."""

import cmath
import math
from collections.abc import Iterable, Sequence

import numpy as np

from qcp.common.arrays import Array
from qcp.gates.skeleton import Op

# A rotation below this is rounding noise, and no gate is spent on it.
NEGLIGIBLE_ANGLE = 1e-14

_FLIP = np.array([[0, 1], [1, 0]], dtype=complex)
_SIGN = np.diag([1, -1]).astype(complex)


def gate_matrix(name: str, *params: float) -> Array:
    """The 2×2 matrix of a one-qubit gate, or of what cx or cz does to its target."""
    if name in ("x", "cx"):
        return _FLIP
    if name == "cz":
        return _SIGN
    cos, sin = math.cos(params[0] / 2), math.sin(params[0] / 2)
    if name == "ry":
        return np.array([[cos, -sin], [sin, cos]], dtype=complex)
    if name == "rx":
        return np.array([[cos, -1j * sin], [-1j * sin, cos]])
    if name == "rz":
        return np.array([[cos - 1j * sin, 0], [0, cos + 1j * sin]])
    phi, lam = cmath.exp(1j * params[1]), cmath.exp(1j * params[2])
    return np.array([[cos, -lam * sin], [phi * sin, phi * lam * cos]])


def apply_gate(
    states: Array, matrix: Array, target: int, controls: Sequence[tuple[int, int]] = ()
) -> Array:
    """Apply a 2×2 matrix to bit `target` of the row index, under (bit, value) controls."""
    columns = states.shape[-1]
    moved = (matrix @ states.reshape(-1, 2, columns << target)).reshape(states.shape)
    for control, value in controls:  # Where a control has the other value, put the old rows back.
        shape = (-1, 2, columns << control)
        moved.reshape(shape)[:, 1 - value] = states.reshape(shape)[:, 1 - value]
    return moved


def apply_ops(ops: Iterable[Op], qubits: Sequence[int], states: Array) -> Array:
    """Run gates on the columns of `states`, in which `qubits[i]` is bit i of the row index."""
    position = {qubit: index for index, qubit in enumerate(qubits)}
    states = np.ascontiguousarray(states, dtype=complex)
    for op in ops:
        controls = [(position[qubit], 1) for qubit in op.qubits[:-1]]
        matrix = gate_matrix(op.name, *op.params)
        states = apply_gate(states, matrix, position[op.qubits[-1]], controls)
    return states


def inverse(ops: Sequence[Op]) -> list[Op]:
    """The gates that undo `ops`."""
    undone = []
    for op in reversed(ops):
        # The inverse of U(θ, φ, λ) is U(−θ, −λ, −φ).
        angles = (op.params[0], op.params[2], op.params[1]) if op.name == "u" else op.params
        undone.append(op._replace(params=tuple(-angle for angle in angles)))
    return undone


class GateList:
    """Collects gates, and writes each run of one-qubit matrices as at most one gate."""

    def __init__(self) -> None:
        self._ops: list[Op] = []
        self._pending: dict[int, Array] = {}

    def matrix(self, matrix: Array, qubit: int) -> None:
        """Add a 2×2 unitary, which waits to be merged with the next ones on its qubit."""
        earlier = self._pending.get(qubit)
        self._pending[qubit] = matrix if earlier is None else matrix @ earlier

    def gate(self, name: str, *qubits: int, params: Sequence[float] = ()) -> None:
        if len(qubits) == 1:
            self.matrix(gate_matrix(name, *params), qubits[0])
        else:
            self._flush(qubits)
            self._ops.append(Op(name, qubits))

    def extend(self, ops: Iterable[Op]) -> None:
        for op in ops:
            self.gate(op.name, *op.qubits, params=op.params)

    def finish(self) -> list[Op]:
        """All gates, with the matrices that still wait."""
        self._flush(sorted(self._pending))
        return self._ops

    def _flush(self, qubits: Iterable[int]) -> None:
        """Write the matrices that wait on these qubits as gates."""
        for qubit in qubits:
            if qubit in self._pending:
                self._ops += _as_gate(self._pending.pop(qubit), qubit)


def _as_gate(matrix: Array, qubit: int) -> list[Op]:
    """The simplest gate equal to `matrix` up to a phase: none, rz, ry or u."""
    (a, b), (c, d) = matrix.tolist()
    root = cmath.sqrt(a * d - b * c)
    a, c = a / root, c / root
    if abs(c) < NEGLIGIBLE_ANGLE:
        angle = math.remainder(-2 * cmath.phase(a), math.tau)
        return [Op("rz", (qubit,), (angle,))] if abs(angle) > NEGLIGIBLE_ANGLE else []
    if abs(a.imag) + abs(c.imag) < NEGLIGIBLE_ANGLE:
        return [Op("ry", (qubit,), (2 * math.atan2(c.real, a.real),))]
    first, second = cmath.phase(a), cmath.phase(c)
    return [Op("u", (qubit,), (2 * math.atan2(abs(c), abs(a)), second - first, -second - first))]
