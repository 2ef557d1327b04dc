"""Aer's errors as superoperators.

An error is a mixture of circuits. That of an entangling gate on a real device has up to 144, made
of the same few instructions. Aer's own conversion works each of them out anew in every circuit.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
from qiskit.circuit import Instruction
from qiskit.quantum_info import SuperOp
from qiskit_aer.noise import QuantumError

from qcp.common.arrays import Array

# The name and the parameters of these say all that they do, as those of a standard gate do.
_PLAIN_INSTRUCTIONS = ("pauli", "kraus", "unitary", "reset")


def superoperator(error: Any) -> SuperOp:
    """The channel of a `QuantumError`, or of anything that `SuperOp` takes."""
    if not isinstance(error, QuantumError) or not _is_plain(error):
        return SuperOp(error)
    identity = SuperOp(np.eye(4**error.num_qubits))
    known: dict[Hashable, Array] = {}
    mixture = np.zeros_like(identity.data)
    for circuit, probability in zip(error.circuits, error.probabilities, strict=True):
        term = identity.data
        for part in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in part.qubits]
            if (key := (_identifier(part.operation), *qubits)) not in known:
                known[key] = identity.compose(SuperOp(part.operation), qubits).data
            term = known[key] @ term
        mixture += probability * term
    return SuperOp(mixture)


def _is_plain(error: QuantumError) -> bool:
    parts = (part for circuit in error.circuits for part in circuit.data)
    return all(part.is_standard_gate() or part.name in _PLAIN_INSTRUCTIONS for part in parts)


def _identifier(operation: Instruction) -> Hashable:
    """What tells an instruction from the others in one error."""
    return operation.name, *(np.asarray(value).tobytes() for value in operation.params)
