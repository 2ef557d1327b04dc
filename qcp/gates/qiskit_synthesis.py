"""Qiskit's synthesis, taken only when it turns out exact.

It is the shorter one for two-qubit unitaries and thin isometries, but near special cases it
rounds, raises, or returns a wholly wrong circuit.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, Isometry
from qiskit.exceptions import QiskitError
from qiskit.synthesis import TwoQubitBasisDecomposer

from qcp.common.arrays import Array, phase_free_distance
from qcp.gates.matrices import GateList, apply_ops
from qcp.gates.skeleton import Op

# Thousands of blocks add up in one circuit, so each has to be right to rounding noise.
_LIBRARY_TOLERANCE = 1e-13


def exact_qiskit_gates(isometry: Array, qubits: Sequence[int]) -> list[Op] | None:
    """Qiskit's gates for `isometry`, or None if they are not exact."""
    gates = GateList()
    try:
        if isometry.shape == (4, 4):
            circuit = _two_qubit_decomposer()(isometry, approximate=False)
        else:
            circuit = Isometry(isometry, 0, 0).definition
        for matrix, where in _flattened(circuit, qubits):
            if matrix is None:
                gates.gate("cx", *where)
            else:
                gates.matrix(matrix, where[0])
    except (QiskitError, ValueError):
        return None
    ops = gates.finish()
    return ops if synthesis_error(ops, isometry, qubits) < _LIBRARY_TOLERANCE else None


def synthesis_error(ops: Sequence[Op], isometry: Array, qubits: Sequence[int]) -> float:
    """The largest entry by which `ops` miss `isometry`, global phase aside."""
    return phase_free_distance(apply_ops(ops, qubits, np.eye(*isometry.shape)), isometry)


@cache
def _two_qubit_decomposer() -> TwoQubitBasisDecomposer:
    return TwoQubitBasisDecomposer(CXGate(), euler_basis="U")


def _flattened(
    circuit: QuantumCircuit, qubits: Sequence[int]
) -> Iterator[tuple[Array | None, list[int]]]:
    """One-qubit matrices, and None for each CX, with the qubits that they act on."""
    position = dict(zip(circuit.qubits, qubits, strict=True))
    for instruction in circuit.data:
        where = [position[qubit] for qubit in instruction.qubits]
        if instruction.name == "cx":
            yield None, where
        elif len(where) == 1 and instruction.matrix is not None:
            yield instruction.matrix, where
        else:
            yield from _flattened(instruction.operation.definition, where)
