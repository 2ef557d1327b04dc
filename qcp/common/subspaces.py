"""Subspaces, given by their columns, and factors of positive matrices."""

import numpy as np

from qcp.common.arrays import Array, complete_to_unitary, dagger

# A direction with a smaller singular value counts as empty. A state is found in it with a
# probability of at most the square of this.
_EMPTY_AMPLITUDE = 3e-8


def span(vectors: Array, empty: float = _EMPTY_AMPLITUDE) -> Array:
    """An orthonormal basis of the columns' span, without its empty directions."""
    left, values, _ = np.linalg.svd(vectors, full_matrices=False)
    return left[:, values > empty]


def extended(source: Array, target: Array) -> Array:
    """An isometry on the whole space that takes the orthonormal columns `source` to `target`."""
    return complete_to_unitary(target)[:, : len(source)] @ dagger(complete_to_unitary(source))


def complement(independent: Array) -> Array:
    """An orthonormal basis of what is orthogonal to some linearly independent columns."""
    return np.linalg.qr(independent, mode="complete")[0][:, independent.shape[1] :]


def positive_part(matrix: Array) -> Array:
    """A Hermitian matrix with its negative eigenvalues set to zero."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 0) @ dagger(vectors)


def root(matrix: Array, zero: float) -> Array:
    """Rows R with R†R = `matrix`, a positive one, once its eigenvalues up to `zero` are dropped."""
    values, vectors = np.linalg.eigh(matrix)
    return np.sqrt(values[values > zero])[:, None] * dagger(vectors[:, values > zero])
