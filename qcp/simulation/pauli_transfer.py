"""States and channels in the Pauli basis, where they are real vectors and real matrices.

A state ρ is the vector of tr(P_i ρ), and a channel Λ the matrix of tr(P_i Λ(P_j)) / d. The index
of a Pauli product is 4 p₁ + p₀, with I, X, Y, Z = 0, 1, 2, 3 on qubits 1 and 0.
"""

from functools import cache

import numpy as np
from qiskit.quantum_info import pauli_basis

from qcp.common.arrays import Array, qubits_for
from qcp.gates.matrices import apply_ops
from qcp.gates.skeleton import Block
from qcp.simulation import transfer


def pauli_transfer_matrix(kraus: Array) -> Array:
    """The Pauli transfer matrix of Kraus operators [operator, row, column], or of one unitary."""
    dimension = kraus.shape[-1]
    operators = kraus.reshape(-1, dimension, dimension)
    return transfer.transfer_matrix(operators, _paulis(dimension)) / dimension


def block_matrix(block: Block, qubits: int) -> Array:
    """The Pauli transfer matrix of some plain gates on that many qubits, without noise."""
    return pauli_transfer_matrix(apply_ops(block, range(qubits), np.eye(2**qubits)))


def pauli_vector(state: Array) -> Array:
    """The expectation value of every Pauli product in a pure state, given by its amplitudes."""
    return (state.conj() @ _paulis(len(state)) @ state).real


def bloch_indices(qubit: int) -> list[int]:
    """Where a Pauli vector holds the X, Y and Z of one qubit, with the identity on the others."""
    return [pauli * 4**qubit for pauli in (1, 2, 3)]


@cache
def _paulis(dimension: int) -> Array:
    """The Pauli products, indexed [product, row, column]."""
    return pauli_basis(qubits_for(dimension)).to_matrix(array=True)
