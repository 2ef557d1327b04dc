"""Isometries as plain gates, checked against their matrices."""

from collections.abc import Sequence

import numpy as np

from qcp.common.arrays import (
    Array,
    complete_to_unitary,
    dagger,
    pad,
    phase_free_distance,
    qubits_for,
)
from qcp.common.subspaces import extended
from qcp.errors import NumericalError
from qcp.gates.matrices import GateList, apply_ops, inverse
from qcp.gates.qiskit_synthesis import synthesis_error
from qcp.gates.shannon import add_multiplexed, add_rotations
from qcp.gates.skeleton import Op
from qcp.gates.spread import add_spread

# The largest error in an amplitude that a block may have: a tenth of what testers promise.
SYNTHESIS_TOLERANCE = 1e-10


def synthesize(isometry: Array, qubits: Sequence[int]) -> list[Op]:
    """Gates for a 2^n × 2^m isometry from the first m of n `qubits`, the others being in |0⟩.

    `qubits[i]` is bit i of an index. The global phase is dropped.
    """
    isometry = np.asarray(isometry, dtype=complex)
    gates = GateList()
    if isometry.shape[1] == 2:
        add_spread(gates, isometry, qubits)
    else:
        add_multiplexed(gates, isometry[None], (), qubits)
    ops = gates.finish()
    _check(synthesis_error(ops, isometry, qubits), len(qubits))
    return ops


def synthesize_with_alarm(
    source: Array, alarm: Array, target: Array, qubits: Sequence[int], flag: int
) -> list[Op]:
    """Gates for a measurement whose outcome 1, on the fresh qubit `flag`, may leave any state.

    That freedom saves about half of the gates of the whole isometry.

    Args:
        source: Orthonormal columns on the first of `qubits`, which span the possible states.
        alarm: The rows A, in the basis `source`, of the effect A†A of the outcome 1.
        target: What the columns become on all `qubits` with the outcome 0: T†T + A†A = 1.
        qubits: As for `synthesize`.
        flag: One more qubit, in `|0⟩`.
    """
    gates, inputs, angles = GateList(), qubits[: qubits_for(len(source))], np.zeros(len(source))
    turned = source
    if len(alarm):
        # Turn the effect's eigenvectors into the lowest levels, which then control the flag.
        _, sines, rows = np.linalg.svd(alarm, full_matrices=False)
        vectors = complete_to_unitary(source @ dagger(rows))[:, : 1 << qubits_for(len(sines))]
        gates.extend(turn := inverse(synthesize(vectors, inputs)))
        angles[: len(sines)] = np.arctan2(sines, np.linalg.norm(target @ dagger(rows), axis=0))
        add_rotations(gates, "ry", 2 * angles, inputs, flag)
        turned = np.cos(angles)[:, None] * apply_ops(turn, inputs, source)
    ops = gates.finish()
    left, _, right = np.linalg.svd(turned, full_matrices=False)
    ops += synthesize(extended(left, _gram_schmidt(target @ dagger(right))), qubits)
    # Check what the gates leave where the flag reads 0.
    start = pad(source, 2 * len(target), source.shape[1])
    quiet = apply_ops(ops, [*qubits, flag], start)[: len(target)]
    miss = phase_free_distance(quiet, target) if target.any() else float(abs(quiet).max())
    _check(miss, len(qubits) + 1)
    return ops


def _check(error: float, qubits: int) -> None:
    """Raise if gates miss their matrix by `error`, and that is too much or not a number."""
    if not error < SYNTHESIS_TOLERANCE:
        raise NumericalError(
            f"the gates synthesized for a block on {qubits} qubits miss its matrix by "
            f"{error:.1e}, more than the {SYNTHESIS_TOLERANCE:.0e} allowed"
        )


def matching_isometry(source: Array, target: Array) -> Array:
    """An isometry on the span of `source` that sends its columns to those of `target`.

    The two must have the same Gram matrix, and only the last column may depend on the others.
    Nothing is inverted, so nearly parallel columns keep their digits.
    """
    return _gram_schmidt(target) @ dagger(_gram_schmidt(source))


def _gram_schmidt(columns: Array) -> Array:
    """The Q of the QR decomposition in which R has no negative or complex diagonal entry."""
    basis, triangle = np.linalg.qr(columns)
    return basis * np.exp(1j * np.angle(np.diag(triangle)))
