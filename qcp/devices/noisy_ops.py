"""Qiskit's instructions, with the noise that Aer would give them, as operations to simulate."""

from collections.abc import Hashable, Iterable, Iterator, Mapping

import numpy as np
from qiskit.circuit import Bit, CircuitInstruction, Instruction, QuantumCircuit
from qiskit_aer.noise import NoiseModel

from qcp.common.arrays import Array
from qcp.devices.noise import errors_after, readout_probabilities
from qcp.devices.patch import READINGS
from qcp.gates.skeleton import Op
from qcp.simulation.transfer import (
    MAX_TRANSFER_QUBITS,
    TooWideError,
    superoperator_matrix,
    transfer_matrix,
    transfer_op,
)


class NoisyOps:
    """Translates instructions on one circuit's registers, each distinct one only once."""

    def __init__(self, registers: QuantumCircuit, noise: NoiseModel | None) -> None:
        bits = (*registers.qubits, *registers.clbits)
        self._index = {bit: registers.find_bit(bit).index for bit in bits}
        self._noise = noise
        self._known: dict[Hashable, Op] = {}
        self._errors: dict[Hashable, Array] = {}

    def of(self, parts: Iterable[CircuitInstruction]) -> list[Op]:
        return list(self._ops(parts, self._index))

    def _ops(self, parts: Iterable[CircuitInstruction], index: Mapping[Bit, int]) -> Iterator[Op]:
        for part in parts:
            qubits = tuple([index[qubit] for qubit in part.qubits])
            if part.is_control_flow():
                (body,), (bit, value) = part.operation.blocks, part.operation.condition
                inner = self._ops(body.data, dict(zip(body.qubits, qubits, strict=True)))
                yield from (op._replace(when=(index[bit], int(value))) for op in inner)
            elif part.name in READINGS:
                # Aer applies a measurement's noise before it, and that of all else after it.
                yield self._transfer(part, qubits)
                yield Op("measure", qubits, self._misreads(qubits[0]), index[part.clbits[0]])
            elif part.name == "reset":
                yield Op("reset", qubits)
                yield self._transfer(part, qubits)
            elif not part.is_directive():
                yield self._transfer(part, qubits)

    def _misreads(self, qubit: int) -> tuple[float, ...]:
        """The probabilities to misread a 0 and a 1."""
        probabilities = (
            np.eye(2) if self._noise is None else readout_probabilities(self._noise, qubit)
        )
        return float(probabilities[0, 1]), float(probabilities[1, 0])

    def _transfer(self, part: CircuitInstruction, qubits: tuple[int, ...]) -> Op:
        """A gate and its noise. Of a delay, a reading or a reset, only the noise."""
        if len(qubits) > MAX_TRANSFER_QUBITS:
            raise TooWideError(
                f"would have to follow an instruction on {len(qubits)} qubits, and it can follow "
                f"{MAX_TRANSFER_QUBITS}"
            )
        if (key := (part.name, qubits, *_values(part))) not in self._known:
            matrix = self._error(part, qubits)
            if part.name == "kraus":
                matrix = matrix @ transfer_matrix(np.array(part.operation.params))
            elif part.name not in (*READINGS, "reset", "delay"):
                matrix = matrix @ transfer_matrix(part.operation.to_matrix()[None])
            self._known[key] = transfer_op(matrix, qubits)
        return self._known[key]

    def _error(self, part: CircuitInstruction, qubits: tuple[int, ...]) -> Array:
        """The transfer matrix of an instruction's noise. Only a delay's depends on its value."""
        length = _values(part) if part.name == "delay" else None
        if (key := (part.name, qubits, length)) not in self._errors:
            operation: Instruction = part.operation
            matrix = np.eye(4 ** len(qubits))
            for error in errors_after(self._noise, operation, qubits) if self._noise else ():
                matrix = superoperator_matrix(error.data) @ matrix
            self._errors[key] = matrix
        return self._errors[key]


def _values(part: CircuitInstruction) -> tuple[Hashable, ...]:
    """What tells an instruction from others of its name."""
    if part.is_standard_gate():
        return tuple(part.params)
    if part.name == "delay":
        return part.operation.duration, part.operation.unit
    # Qiskit leaves a unitary's matrix out of `part.params`.
    return tuple(np.asarray(value).tobytes() for value in part.operation.params)
