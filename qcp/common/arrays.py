"""Names for array types, and the few matrix helpers that every layer needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

PAULIS: dict[str, Array] = {
    "i": np.eye(2, dtype=complex),
    "x": np.array([[0, 1], [1, 0]], dtype=complex),
    "y": np.array([[0, -1j], [1j, 0]]),
    "z": np.diag([1, -1]).astype(complex),
}


def dagger(matrices: Array) -> Array:
    """The conjugate transpose of a matrix, or of each matrix in a stack."""
    return np.conj(np.swapaxes(matrices, -1, -2))


def nearest_isometry(matrix: Array) -> Array:
    """The polar factor: the matrix with orthonormal columns that is closest to `matrix`."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def complete_to_unitary(isometry: Array) -> Array:
    """A unitary whose first columns are `isometry`."""
    basis, _ = np.linalg.qr(isometry, mode="complete")
    return np.hstack([isometry, basis[:, isometry.shape[1] :]])


def phase_free_distance(first: Array, second: Array) -> float:
    """The largest difference between entries, once the global phases are aligned."""
    return float(np.abs(first * np.exp(1j * np.angle(np.vdot(first, second))) - second).max())


def qubits_for(dimension: int) -> int:
    """The fewest qubits that hold `dimension` levels."""
    return (int(dimension) - 1).bit_length()


def pad(matrix: Array, rows: int, columns: int) -> Array:
    """A matrix, or each matrix in a stack, filled up with zeros below and to the right."""
    padded = np.zeros((*matrix.shape[:-2], rows, columns), dtype=complex)
    padded[..., : matrix.shape[-2], : matrix.shape[-1]] = matrix
    return padded
