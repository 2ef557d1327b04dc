"""The channel of a Qiskit circuit."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    BoxOp,
    ControlFlowOp,
    ControlledGate,
    ForLoopOp,
    Gate,
    Instruction,
    Operation,
)
from qiskit.circuit.library import DiagonalGate, Isometry, PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import Operator

from qcp.channels.channel import Channel
from qcp.channels.combine import GatesWithNoise
from qcp.channels.kraus import cleaned
from qcp.channels.limits import MAX_NESTING, check_gates, check_qubits, check_size
from qcp.channels.rank import independent
from qcp.channels.tolerances import CIRCUIT_TOLERANCE
from qcp.channels.validate import kraus_from
from qcp.common.arrays import Array
from qcp.common.messages import refusing, shortened, shown
from qcp.errors import InputError

_IDLE = ("barrier", "delay")
_RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], dtype=complex)

MEASURES = (
    "the circuit measures, but one use of a device is gates only; delete the measurements (in"
    " Qiskit: circuit.remove_final_measurements())"
)


def unbound(names: Iterable[str]) -> InputError:
    return InputError(
        f"the circuit has unbound parameters ({shortened(', '.join(names))}); give them values"
        " first (in Qiskit: circuit.assign_parameters(...))"
    )


def as_circuit(operation: Operation) -> QuantumCircuit:
    """A circuit of one gate."""
    check_qubits(operation.num_qubits)
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits)
    return circuit


def circuit_channel(circuit: QuantumCircuit, label: str) -> Channel:
    """The channel of gates, resets and Kraus instructions; with its gates, if it has no others."""
    with refusing("the circuit has no matrix"):
        flat = flattened(circuit)
        kraus = np.eye(2**flat.num_qubits, dtype=complex)[None]
        only_gates = True
        for instruction in flat.data:
            operation = instruction.operation
            if operation.name not in _IDLE:
                only_gates &= isinstance(operation, Gate)
                qubits = [flat.find_bit(qubit).index for qubit in instruction.qubits]
                kraus = _applied(_operators(operation), qubits, kraus)
        kraus = kraus * np.exp(1j * float(flat.global_phase))
    if not np.isfinite(kraus).all():
        raise InputError("the circuit has an angle that is NaN or infinite")
    result = cleaned(kraus)
    if not only_gates and (gates := _without_noise(flat)).data:
        return GatesWithNoise(result, label, gates=gates)
    exact = only_gates and np.abs(result - kraus).max() <= CIRCUIT_TOLERANCE
    return Channel(result, label, flat if exact else None)


def _without_noise(flat: QuantumCircuit) -> QuantumCircuit:
    """A flattened circuit without its resets and Kraus instructions."""
    gates = flat.copy_empty_like()
    for instruction in flat.data:
        if instruction.operation.name not in ("reset", "kraus"):
            gates.append(instruction)
    return gates


def flattened(circuit: QuantumCircuit) -> QuantumCircuit:
    """A copy on one register, without classical bits, with definitions and loops written out."""
    check_qubits(circuit.num_qubits)
    if circuit.num_qubits == 0:
        raise InputError("the circuit has no qubits")
    if circuit.parameters:
        raise unbound(parameter.name for parameter in circuit.parameters)
    writer = _Writer(circuit.num_qubits)
    writer.write(circuit, list(range(circuit.num_qubits)), 0)
    return writer.flat


class _Writer:
    """Copies a circuit into `flat` as elementary operations, and counts them against the limit."""

    def __init__(self, qubits: int) -> None:
        self.flat = QuantumCircuit(qubits)
        self.count = 0

    def write(self, circuit: QuantumCircuit, wires: list[int], depth: int) -> None:
        """Append `circuit`, whose qubit i is `wires[i]`, from inside `depth` definitions."""
        if depth > MAX_NESTING:
            raise InputError(f"the circuit's definitions are nested over {MAX_NESTING} deep")
        # An empty body counts too, or a long loop over one would pass the limit.
        self.count += max(1, len(circuit.data))
        check_gates(self.count, self.flat.num_qubits)
        if circuit.global_phase:
            self.flat.global_phase += circuit.global_phase
        for instruction in circuit.data:
            operation = instruction.operation
            qubits = [wires[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
            if instruction.is_standard_gate():
                self.flat.append(operation, qubits)
            elif isinstance(operation, ControlFlowOp):
                self._unroll(operation, qubits, depth + 1)
            elif "measure" in operation.name and operation.num_clbits:
                raise InputError(MEASURES)
            elif (matrix := _exact_matrix(operation)) is not None:
                self.flat.append(UnitaryGate(matrix), qubits)
            elif _is_elementary(operation):
                self.flat.append(operation.copy(), qubits)
            elif operation.definition is None:
                raise InputError(
                    f"the gate {shown(operation.name)} is opaque; give it a definition, or pass"
                    " its matrix"
                )
            else:
                self.write(operation.definition, qubits, depth + 1)

    def _unroll(self, operation: ControlFlowOp, qubits: list[int], depth: int) -> None:
        if isinstance(operation, BoxOp):
            self.write(operation.blocks[0], qubits, depth)
        elif isinstance(operation, ForLoopOp):
            indices, variable, body = operation.params
            check_gates(len(indices) * len(body.data))
            for index in indices:
                varies = variable is not None and variable in body.parameters
                self.write(
                    body.assign_parameters({variable: index}) if varies else body, qubits, depth
                )
        else:
            raise InputError(
                f"the circuit has classical control ({operation.name}), but one use of a device is"
                " gates only; remove it, or give the channel's Kraus operators"
            )


def _exact_matrix(operation: Any) -> Array | None:
    """The matrix of what has no definition, or only a Trotter step or a rounding synthesis."""
    if isinstance(operation, PauliEvolutionGate) or not isinstance(operation, Instruction):
        return Operator(operation).data
    if isinstance(operation, DiagonalGate):
        return kraus_from(np.diag(np.array(operation.params, dtype=complex)), "unitary")[0]
    if isinstance(operation, Isometry) and operation.params[0].size == 4**operation.num_qubits:
        return kraus_from(operation.params[0].astype(complex), "unitary")[0]
    return None


def _is_elementary(operation: Any) -> bool:
    """Whether `_operators` can take the operation as it is, with no need of its definition."""
    if isinstance(operation, Gate):
        # A gate from an OpenQASM 2 file finds its matrix by recursion, with no limit on the work.
        from_qasm = type(operation).__module__.startswith("qiskit.qasm2")
        return _controls_a_matrix(operation) or (hasattr(operation, "__array__") and not from_qasm)
    return operation.name in (*_IDLE, "reset", "kraus") and operation.definition is None


def _controls_a_matrix(gate: Gate) -> bool:
    """Such a gate's definition is synthesized, and only close to it."""
    return isinstance(gate, ControlledGate) and isinstance(gate.base_gate, UnitaryGate)


def _operators(operation: Any) -> Array:
    """The Kraus operators of an elementary operation, indexed [operator, output, input]."""
    if not isinstance(operation, Gate):
        if operation.name == "reset":
            return _RESET
        return kraus_from(np.array(operation.params, dtype=complex), "kraus")
    if not _controls_a_matrix(operation):
        return operation.to_matrix()[None]
    matrix = np.eye(2**operation.num_qubits, dtype=complex)
    # The controls are the lowest bits of an index, so the base gate acts on every 2ⁿ-th row.
    active = slice(operation.ctrl_state, None, 2**operation.num_ctrl_qubits)
    matrix[active, active] = operation.base_gate.to_matrix()
    return matrix[None]


def _applied(operators: Array, qubits: list[int], kraus: Array) -> Array:
    """`kraus` followed by `operators` on some of its qubits."""
    rank, dimension, _ = kraus.shape
    check_size(rank * len(operators), dimension, dimension)
    width = dimension.bit_length() - 1
    # Axis 0 counts operators, and the highest qubit comes first.
    axes = [width - qubit for qubit in reversed(qubits)]
    front = list(range(len(qubits)))
    moved = np.moveaxis(kraus.reshape(rank, *[2] * width, dimension), axes, front)
    products = operators @ moved.reshape(2 ** len(qubits), -1)
    parts = [np.moveaxis(product.reshape(moved.shape), front, axes) for product in products]
    if len(parts) == 1:
        return parts[0].reshape(kraus.shape)
    return independent(np.reshape(parts, (-1, dimension, dimension)))
