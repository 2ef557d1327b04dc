"""Noisy operations as real matrices that act on the coordinates of a density matrix.

A qubit has four coordinates, tr(B ρ) for B = |0⟩⟨0|, X/√2, Y/√2 and |1⟩⟨1|. They make one digit of
an index, with the first qubit as the lowest digit.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from qcp.common.arrays import PAULIS, Array, dagger
from qcp.errors import InputError
from qcp.gates.skeleton import Op

# A transfer matrix has 16 times as many entries for each further qubit.
MAX_TRANSFER_QUBITS = 4
# The name of an `Op` whose parameters are the entries of a transfer matrix.
TRANSFER = "transfer"

_BASIS = np.array([np.diag([1, 0]), PAULIS["x"] / 2**0.5, PAULIS["y"] / 2**0.5, np.diag([0, 1])])


class TooWideError(InputError):
    """More qubits would have to be followed at a time than their matrices allow."""


def transfer_matrix(kraus: Array) -> Array:
    """That of the channel with these Kraus operators."""
    basis = _basis(kraus.shape[1].bit_length() - 1)
    images = sum(operator @ basis @ dagger(operator) for operator in kraus)
    return (basis.reshape(len(basis), -1).conj() @ np.reshape(images, (len(basis), -1)).T).real


def superoperator_matrix(superoperator: Array) -> Array:
    """That of the channel with this matrix on stacked columns, as Qiskit's `SuperOp` has it."""
    rows = _basis(len(superoperator).bit_length() // 2).reshape(len(superoperator), -1)
    return (rows @ superoperator @ dagger(rows)).real


def transfer_op(matrix: Array, qubits: Sequence[int]) -> Op:
    return Op(TRANSFER, tuple(qubits), tuple(matrix.ravel().tolist()))


def matrix_of(op: Op) -> Array:
    return np.array(op.params).reshape(math.isqrt(len(op.params)), -1)


def survival(op: Op) -> float:
    """About the chance that an operation has no error. A perfect gate's matrix is orthogonal."""
    if op.name == TRANSFER:
        return math.sqrt(sum(entry**2 for entry in op.params) / 4 ** len(op.qubits))
    return 1 - sum(op.params) / 2


@cache
def trace_vector(qubits: int) -> Array:
    """The coordinates of the identity, whose product with a state is its trace."""
    return np.kron([1.0, 0, 0, 1], trace_vector(qubits - 1)) if qubits else np.ones(1)


@cache
def _basis(qubits: int) -> Array:
    return np.kron(_BASIS, _basis(qubits - 1)) if qubits else np.ones((1, 1, 1))
