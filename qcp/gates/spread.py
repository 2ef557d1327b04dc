"""Short circuits in closed form: one qubit spread over several, and a state of two qubits."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from qcp.common.arrays import Array, complete_to_unitary, dagger
from qcp.gates.matrices import GateList
from qcp.gates.qiskit_synthesis import exact_qiskit_gates
from qcp.gates.shannon import add_multiplexed, cosine_sine

# A qubit counts as unentangled below this Schmidt coefficient. Eigenvectors of a gate that drifted
# by 1e-4 are known to about 1e-12.
PRODUCT_TOLERANCE = 1e-11


def add_spread(gates: GateList, isometry: Array, qubits: Sequence[int]) -> None:
    """Apply an isometry from `qubits[0]` to all `qubits`, with at most two CZ for two qubits."""
    for position in range(len(qubits) - 1, 0, -1):
        if (split := _split_off(isometry, position)) is not None:
            state, isometry = split
            gates.matrix(complete_to_unitary(state[:, None]), qubits[position])
            qubits = [*qubits[:position], *qubits[position + 1 :]]

    if len(qubits) == 1:
        gates.matrix(isometry, qubits[0])
    elif (factors := _orthogonal_products(isometry)) is not None:
        for qubit, states in zip(qubits[1:], factors[1:], strict=True):
            _add_controlled_states(gates, states, qubits[0], qubit)
        gates.matrix(factors[0], qubits[0])
    elif len(qubits) == 2:
        _add_pair(gates, isometry, *qubits)
    elif (ops := exact_qiskit_gates(isometry, qubits)) is not None:
        gates.extend(ops)
    else:
        add_multiplexed(gates, isometry[None], (), qubits)


def add_pair_state(gates: GateList, state: Array, first: int, second: int) -> None:
    """Prepare a state of two qubits in its Schmidt form, with at most one CX."""
    of_second, amplitudes, of_first = np.linalg.svd(state.reshape(2, 2))
    if amplitudes[1] > PRODUCT_TOLERANCE:
        gates.gate("ry", first, params=[2 * np.arctan2(amplitudes[1], amplitudes[0])])
        gates.gate("cx", first, second)
    gates.matrix(of_first.T, first)
    gates.matrix(of_second, second)


def _split_off(columns: Array, position: int) -> tuple[Array, Array] | None:
    """The state of one qubit and the columns without it, if it is the same pure state in all."""
    width = columns.shape[1]
    flat = columns.reshape(-1, 2, width << position).swapaxes(0, 1).reshape(2, -1)
    left, values, _ = np.linalg.svd(flat, full_matrices=False)
    if values[1] > PRODUCT_TOLERANCE:
        return None
    return left[:, 0], (left[:, 0].conj() @ flat).reshape(-1, width)


def _orthogonal_products(isometry: Array) -> Array | None:
    """Factors [qubit, level, column], if both columns are products, orthogonal on qubit 0."""
    columns = []
    for column in isometry.T:
        rest, states = column[:, None], []
        while len(rest) > 2:
            if (split := _split_off(rest, 1)) is None:
                return None
            states.append(split[0])
            rest = split[1]
        columns.append([rest[:, 0], *states])
    factors = np.array(columns).transpose(1, 2, 0)
    return factors if abs(np.vdot(*factors[0].T)) < PRODUCT_TOLERANCE else None


def _add_controlled_states(gates: GateList, states: Array, control: int, target: int) -> None:
    """Take `target` from |0⟩ to column i of `states` when `control` is i, with one CZ."""
    phase = np.exp(1j * np.angle(np.vdot(*states.T)))
    # In a basis that starts midway between the two states, Z swaps them.
    middle = states[:, :1] + states[:, 1:] / phase
    basis = complete_to_unitary(middle / np.linalg.norm(middle))
    gates.matrix(complete_to_unitary(dagger(basis) @ states[:, :1]), target)
    gates.gate("cz", control, target)
    gates.matrix(basis, target)
    gates.matrix(np.diag([1, phase]), control)


def _add_pair(gates: GateList, isometry: Array, first: int, second: int) -> None:
    """One CZ prepares the second qubit. Another, if it is needed, lets it turn the first."""
    u0, u1, angles, w = cosine_sine(isometry)
    if np.ptp(angles) < PRODUCT_TOLERANCE:
        # Equal angles leave the basis free, and this one makes the turn diagonal.
        _, basis = scipy.linalg.schur(dagger(u0) @ u1, output="complex")
        u0, u1, w = u0 @ basis, u1 @ basis, dagger(basis) @ w
    turn = dagger(u0) @ u1
    diagonal = abs(turn[0, 1]) < PRODUCT_TOLERANCE
    if diagonal:
        phases = np.diag(turn)
    else:
        # With these phases moved into the second qubit's states, the turn is a reflection.
        root = np.sqrt(np.linalg.det(turn))
        tilt = np.exp(1j * np.angle(turn[0, 0] / root))
        phases = root * np.array([tilt, -1 / tilt])

    gates.matrix(w, first)
    states = np.array([np.cos(angles), np.sin(angles) * phases])
    _add_controlled_states(gates, states, first, second)
    if not diagonal:
        axes = np.linalg.eigh(turn / phases)[1][:, ::-1]
        gates.matrix(dagger(axes), first)
        gates.gate("cz", first, second)
        gates.matrix(axes, first)
    gates.matrix(u0, first)
