"""States and channels in the Pauli basis, where they are real vectors and real matrices.

A state ρ is the vector of tr(P_i ρ), and a channel Λ the matrix of tr(P_i Λ(P_j)) / d. The index
of a Pauli product is 4 p₁ + p₀, with I, X, Y, Z = 0, 1, 2, 3 on qubits 1 and 0.
"""

from functools import cache

import numpy as np
from qiskit.quantum_info import pauli_basis

from qcp.common.arrays import Array, dagger, qubits_for
from qcp.gates.matrices import apply_ops
from qcp.gates.skeleton import Block


def transfer_matrix(kraus: Array) -> Array:
    """The Pauli transfer matrix of a stack of Kraus operators, or of one unitary."""
    size = kraus.shape[-1]
    paulis, stack = _paulis(size), kraus.reshape(-1, 1, size, size)
    images = (stack @ paulis @ dagger(stack)).sum(axis=0)
    return np.einsum("iab,jba->ij", paulis, images).real / size


def block_matrix(block: Block, qubits: int) -> Array:
    """The transfer matrix of some plain gates, without noise."""
    return transfer_matrix(apply_ops(block, range(qubits), np.eye(2**qubits)))


def pauli_vector(state: Array) -> Array:
    """The vector of a pure state."""
    return (state.conj() @ _paulis(len(state)) @ state).real


def bloch_indices(qubit: int) -> list[int]:
    """Where a state's vector holds the Bloch vector of one qubit."""
    return [pauli * 4**qubit for pauli in (1, 2, 3)]


@cache
def _paulis(size: int) -> Array:
    return pauli_basis(qubits_for(size)).to_matrix(array=True)
