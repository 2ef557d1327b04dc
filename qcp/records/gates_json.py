"""Instructions as JSON, with their qubits and bits by number."""

from collections.abc import Iterable
from functools import cache
from typing import Annotated, NamedTuple

from pydantic import AfterValidator
from qiskit.circuit import (
    Barrier,
    CircuitError,
    CircuitInstruction,
    IfElseOp,
    Instruction,
    QuantumCircuit,
)
from qiskit.circuit.library import get_standard_gate_name_mapping

from qcp.records.schema import Whole, expect

_standard_gates = cache(get_standard_gate_name_mapping)


class StoredInstruction(NamedTuple):
    """One instruction.

    Attributes:
        parameters: A gate's angles, a delay's length and unit, or the value that a condition tests.
        body: What a condition governs.
    """

    name: str
    qubits: list[Whole]
    bits: list[Whole]
    parameters: list[int | float | str]
    body: "list[StoredInstruction]"


def stored_instructions(
    parts: Iterable[CircuitInstruction], circuit: QuantumCircuit
) -> list[StoredInstruction]:
    """Instructions that act on the qubits and bits of `circuit`."""
    stored = []
    for part in parts:
        parameters, body = list(part.params), []
        if part.name == "if_else":
            # A body has qubits of its own, which stand for those of its instruction.
            inner = QuantumCircuit(list(part.qubits), list(part.clbits))
            inner.compose(part.operation.blocks[0], part.qubits, part.clbits, inplace=True)
            parameters = [int(part.operation.condition[1])]
            body = stored_instructions(inner.data, circuit)
        elif part.name == "delay":
            parameters.append(part.operation.unit)
        else:
            parameters = list(map(float, parameters))
        qubits = [circuit.find_bit(qubit).index for qubit in part.qubits]
        bits = [circuit.find_bit(bit).index for bit in part.clbits]
        stored.append(StoredInstruction(part.name, qubits, bits, parameters, body))
    return stored


def restored_instructions(
    stored: Iterable[StoredInstruction], circuit: QuantumCircuit
) -> list[CircuitInstruction]:
    """The inverse of `stored_instructions`."""
    parts = []
    for entry in stored:
        qubits = [circuit.qubits[index] for index in entry.qubits]
        bits = [circuit.clbits[index] for index in entry.bits]
        if entry.name == "if_else":
            inner = restored_instructions(entry.body, circuit)
            body = QuantumCircuit.from_instructions(inner, qubits=qubits, clbits=bits)
            operation = IfElseOp((bits[0], bool(entry.parameters[0])), body)
        else:
            operation = _operation(entry)
        parts.append(CircuitInstruction(operation, qubits, bits))
    return parts


def gate_circuit(gates: Iterable[StoredInstruction], qubits: int) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits)
    for part in restored_instructions(gates, circuit):
        circuit.append(part)
    return circuit


def _operation(entry: StoredInstruction) -> Instruction:
    if entry.name == "barrier":
        return Barrier(len(entry.qubits))
    if entry.name in _standard_gates():
        return _standard_gates()[entry.name].base_class(*entry.parameters)
    return Instruction(entry.name, len(entry.qubits), len(entry.bits), entry.parameters)


def _standard(entry: StoredInstruction) -> StoredInstruction:
    """The entry, which has to be an operation on qubits alone that Qiskit can make again."""
    what = "a standard gate, a barrier or a delay"
    model = _standard_gates().get(entry.name, Barrier(len(entry.qubits)))
    angles = entry.parameters[:-1] if entry.name == "delay" else entry.parameters
    expect(model.name == entry.name and not model.num_clbits and not entry.bits, what)
    expect(0 < model.num_qubits == len(entry.qubits) == len(set(entry.qubits)), what)
    expect(len(angles) == len(model.params) and str not in map(type, angles), what)
    try:
        _operation(entry)
    except CircuitError:
        expect(False, what)
    return entry


StoredGate = Annotated[StoredInstruction, AfterValidator(_standard)]
