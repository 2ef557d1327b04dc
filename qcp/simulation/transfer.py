"""Noisy operations as real matrices that act on the coordinates of a density matrix.

A qubit has four coordinates, tr(B ρ) for B = |0⟩⟨0|, X/√2, Y/√2 and |1⟩⟨1|. They make one digit of
an index, with the first qubit as the lowest digit. Unlike the Pauli basis, this one makes a reading
a mere choice of entries. A channel's *transfer matrix* maps the coordinates of its input to those
of its output.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from qcp.common.arrays import PAULIS, Array, dagger, qubits_for
from qcp.errors import InputError
from qcp.gates.skeleton import Op

# A transfer matrix has 16 times as many entries for each further qubit.
MAX_TRANSFER_QUBITS = 4
# The name of an `Op` whose parameters are the entries of a transfer matrix.
TRANSFER = "transfer"

_BASIS = np.array([np.diag([1, 0]), PAULIS["x"] / 2**0.5, PAULIS["y"] / 2**0.5, np.diag([0, 1])])


class TooWideError(InputError):
    """More qubits would have to be followed at a time than their matrices allow."""


def transfer_matrix(kraus: Array, basis: Array | None = None) -> Array:
    """The matrix of tr(B_i Λ(B_j)), for the channel Λ with these Kraus operators.

    Args:
        kraus: Indexed [operator, row, column].
        basis: The Hermitian matrices B, indexed likewise. By default those of the coordinates.
    """
    if basis is None:
        basis = _basis(qubits_for(kraus.shape[1]))
    images = sum(operator @ basis @ dagger(operator) for operator in kraus)
    return (basis.reshape(len(basis), -1).conj() @ np.reshape(images, (len(basis), -1)).T).real


def superoperator_matrix(superoperator: Array) -> Array:
    """The transfer matrix of a channel that is given on stacked columns, as Qiskit's `SuperOp`."""
    qubits = qubits_for(math.isqrt(len(superoperator)))
    rows = _basis(qubits).reshape(len(superoperator), -1)
    return (rows @ superoperator @ dagger(rows)).real


def choi_of_transfer(matrix: Array) -> Array:
    """Σ |i⟩⟨j| ⊗ Λ(|i⟩⟨j|), for the channel Λ with this transfer matrix."""
    basis = _basis(qubits_for(math.isqrt(len(matrix))))
    return np.einsum("ij,jba,icd->acbd", matrix, basis, basis, optimize=True).reshape(matrix.shape)


def transfer_op(matrix: Array, qubits: Sequence[int]) -> Op:
    """A transfer matrix as an operation, whose parameters are its entries row by row."""
    return Op(TRANSFER, tuple(qubits), tuple(matrix.ravel().tolist()))


def matrix_of(op: Op) -> Array:
    """The matrix of an operation that `transfer_op` made."""
    return np.array(op.params).reshape(math.isqrt(len(op.params)), -1)


def survival(op: Op) -> float:
    """Roughly the probability that a noisy operation has no error.

    A perfect gate has an orthogonal transfer matrix, whose rows have length 1, and errors shorten
    them. So for a gate this is the root mean square of those lengths. The parameters of a reading
    are its two readout errors, which are averaged, and a reset has none.
    """
    if op.name == TRANSFER:
        return math.sqrt(sum(entry**2 for entry in op.params) / 4 ** len(op.qubits))
    return 1 - sum(op.params) / 2


@cache
def trace_vector(qubits: int) -> Array:
    """The coordinates of the identity, whose product with a state is its trace."""
    return np.kron([1.0, 0, 0, 1], trace_vector(qubits - 1)) if qubits else np.ones(1)


@cache
def _basis(qubits: int) -> Array:
    """The matrices B of that many qubits, indexed [coordinate, row, column]."""
    return np.kron(_BASIS, _basis(qubits - 1)) if qubits else np.ones((1, 1, 1))
