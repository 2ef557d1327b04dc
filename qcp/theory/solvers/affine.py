"""Hermitian matrices that depend affinely on the real unknowns of a semidefinite program."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from qcp.common.arrays import Array

# Up to this many entries a dense Kronecker product takes less time than setting up a sparse one.
_SMALL_BASIS = 128


@dataclass(frozen=True, eq=False)
class Affine:
    """A square matrix whose entries, row by row, are `terms @ (1, x_1, x_2, ...)`.

    `terms` has no columns for unknowns that were declared after it was made.
    """

    size: int
    terms: sparse.csr_array

    @staticmethod
    def constant(matrix: Array) -> "Affine":
        return Affine(len(matrix), sparse.csr_array(matrix.reshape(-1, 1)))

    @staticmethod
    def number(value: float) -> "Affine":
        return Affine.constant(np.full((1, 1), value))

    def __add__(self, other: "Affine") -> "Affine":
        width = max(self.terms.shape[1], other.terms.shape[1])
        return Affine(self.size, widened(self.terms, width) + widened(other.terms, width))

    def __sub__(self, other: "Affine") -> "Affine":
        return self + other * -1.0

    def __mul__(self, factor: float) -> "Affine":
        return Affine(self.size, self.terms * factor)

    def mapped(self, linear: sparse.csr_array) -> "Affine":
        """The image under a linear map that acts on the flattened matrix."""
        return Affine(round(linear.shape[0] ** 0.5), linear @ self.terms)

    def times(self, matrix: Array) -> "Affine":
        """This number, times a constant matrix."""
        return self.mapped(sparse.csr_array(matrix.reshape(-1, 1)))

    def times_identity(self, size: int) -> "Affine":
        return self.times(np.eye(size))

    def embedded(self, basis: Array) -> "Affine":
        """basis · self · basis†."""
        if basis.size <= _SMALL_BASIS:
            return self.mapped(sparse.csr_array(np.kron(basis, basis.conj())))
        left = sparse.kron(sparse.csr_array(basis), sparse.eye_array(self.size), format="csr")
        right = sparse.kron(sparse.eye_array(len(basis)), sparse.csr_array(basis.conj()), "csr")
        return Affine(len(basis), right @ (left @ self.terms))

    def placed(self, size: int, at: Array) -> "Affine":
        """A larger matrix that holds this one in the rows and columns `at`, and zeros elsewhere."""
        return self.mapped(sparse.csr_array(_picking(size, at).T))

    def part(self, at: Array) -> "Affine":
        """The rows and columns `at`."""
        return self.mapped(_picking(self.size, at))

    def trace(self, weight: Array) -> "Affine":
        """tr(weight · self), as a matrix of size 1."""
        return self.mapped(sparse.csr_array(weight.T.reshape(1, -1)))

    def partial_trace(self, size: int) -> "Affine":
        """The trace over the second factor of a tensor product, whose dimension is `size`."""
        return total([self.part(np.arange(state, self.size, size)) for state in range(size)])

    def at(self, point: Array) -> Array:
        """The matrix at `point`, whose first entry is 1."""
        return (self.terms @ point[: self.terms.shape[1]]).reshape(self.size, self.size)


def _picking(size: int, at: Array) -> sparse.csr_array:
    entries = np.add.outer(at * size, at).ravel()
    rows = np.arange(len(entries) + 1)
    return sparse.csr_array((np.ones(len(entries)), entries, rows), (len(entries), size**2))


def total(parts: list[Affine]) -> Affine:
    """The sum, taken in pairs so that a long list costs n log n. An empty sum is the number 0."""
    if len(parts) <= 1:
        return parts[0] if parts else Affine.number(0)
    return total(parts[: len(parts) // 2]) + total(parts[len(parts) // 2 :])


def weighted_total(parts: Iterable[Affine], weights: Iterable[float]) -> Affine:
    return total([part * weight for part, weight in zip(parts, weights, strict=True)])


def widened(terms: sparse.csr_array, width: int) -> sparse.csr_array:
    """`terms` with empty columns for later unknowns, up to `width`."""
    if terms.shape[1] == width:
        return terms
    return sparse.csr_array((terms.data, terms.indices, terms.indptr), (terms.shape[0], width))


@lru_cache(maxsize=256)
def hermitian_basis(size: int, real: bool) -> sparse.csr_array:
    """Columns: an orthonormal basis of the flattened symmetric, or Hermitian, matrices.

    The symmetric ones come first, in the order of Clarabel's scaled triangle.
    """
    row, column = np.tril_indices(size)
    value: Array = np.where(row == column, 0.5, 0.5**0.5)
    if not real:
        below = row > column
        row, column = np.append(row, row[below]), np.append(column, column[below])
        value = np.append(value, 1j * value[below])
    entries = np.append(row * size + column, column * size + row)
    numbers = np.tile(np.arange(len(row)), 2)
    return sparse.csr_array((np.append(value, value.conj()), (entries, numbers)))


@lru_cache(maxsize=256)
def cone_rows(size: int, real: bool) -> sparse.csr_array:
    """The map whose real part takes a flattened H to the scaled triangle of its real form.

    The real form of a complex H is [[Re H, −Im H], [Im H, Re H]], positive exactly when H is.
    """
    row, column = np.tril_indices(size if real else 2 * size)
    value: Array = np.where(row == column, 1, 2**0.5)
    if not real:
        value = value * np.where((row >= size) & (column < size), -1j, 1)
    entries = (np.arange(len(row)), row % size * size + column % size)
    return sparse.csr_array((value, entries), shape=(len(row), size**2))
