"""The unitary part of OpenQASM 3, from the reference parser's syntax tree.

Qiskit's importer is not used: it binds a defined gate's arguments in alphabetical order, so that
`gate g(theta, alpha)` gets them swapped, and it puts no limit on the work.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from openqasm3 import ast
from qiskit import QuantumCircuit

from qcp.channels.limits import MAX_QUBITS, check_gates, check_qubits
from qcp.common.messages import refusing, shown
from qcp.errors import InputError
from qcp.reading.circuits import MEASURES, unbound
from qcp.reading.formats.qasm3_gates import Gates
from qcp.reading.formats.qasm3_syntax import syntax_tree
from qcp.reading.formats.qasm3_values import (
    CONSTANTS,
    Number,
    evaluate,
    evaluate_indices,
    evaluate_whole,
)

_NUMBER_TYPES = (ast.IntType, ast.UintType, ast.FloatType, ast.AngleType)


def read_qasm3(text: str) -> QuantumCircuit:
    program = syntax_tree(text)
    with refusing("is not valid OpenQASM 3"):
        reader = _Reader()
        reader.run(program.statements, dict(CONSTANTS))
        return reader.finished()


class _Reader:
    """Runs a program's statements into a circuit. `names` maps each constant to its value."""

    def __init__(self) -> None:
        self.circuit = QuantumCircuit(MAX_QUBITS)
        self.registers: dict[str, list[int]] = {}
        self.width = 0
        # Whether the program names physical qubits, such as $0, in place of registers.
        self.physical = False
        self.gates = Gates()

    def run(self, statements: Sequence[Any], names: dict[str, Number]) -> None:
        for statement in statements:
            self.gates.count_gates(1)
            try:
                self._statement(statement, names)
            except InputError as error:
                if str(error).startswith("line ") or statement.span is None:
                    raise
                raise InputError(f"line {statement.span.start_line}: {error}") from None

    def finished(self) -> QuantumCircuit:
        result = QuantumCircuit(self.width, global_phase=self.circuit.global_phase)
        for instruction in self.circuit.data:
            qubits = [self.circuit.find_bit(qubit).index for qubit in instruction.qubits]
            result.append(instruction.operation, qubits)
        return result

    def _statement(self, node: Any, names: dict[str, Number]) -> None:
        match node:
            case ast.Include() | ast.Pragma():
                _check_directive(node)
            case ast.QubitDeclaration():
                self._declare(node, names)
            case ast.QuantumGateDefinition():
                self.gates.define(node, names)
            case ast.QuantumGate() | ast.QuantumPhase():
                for qubits in self._broadcast(node.qubits, names):
                    self.gates.apply(node, names, self.circuit, qubits)
            case ast.QuantumBarrier():
                if qubits := self._operands_or_all(node.qubits, names):
                    self.circuit.barrier(qubits)
            case ast.DelayInstruction():
                self._delay(node, names)
            case ast.QuantumReset():
                self.circuit.reset(self._qubits(node.qubits, names))
            case ast.Box():
                self.run(node.body, dict(names))
            case ast.ForInLoop():
                self._loop(node, names)
            case ast.AliasStatement():
                self.registers[node.target.name] = self._qubits(node.value, names)
            case ast.ClassicalDeclaration() | ast.ConstantDeclaration():
                self._assign(node, names)
            case _:
                raise _refusal_of(node)

    def _loop(self, node: ast.ForInLoop, names: dict[str, Number]) -> None:
        indices = evaluate_indices(node.set_declaration, names)
        # The slice keeps `len` from overflowing on a huge range.
        check_gates(len(indices[: 10**9]) * max(1, len(node.block)))
        for index in indices:
            if not node.block:
                # An empty pass takes time too.
                self.gates.count_gates(1)
            self.run(node.block, names | {node.identifier.name: index})

    def _operands_or_all(self, operands: Sequence[Any], names: dict[str, Number]) -> list[int]:
        """The qubits of a barrier or a delay, which acts on all of them if it names none."""
        qubits = [qubit for operand in operands for qubit in self._qubits(operand, names)]
        return qubits or list(range(self.width))

    def _declare(self, node: ast.QubitDeclaration, names: dict[str, Number]) -> None:
        size = 1 if node.size is None else evaluate_whole(node.size, names)
        check_qubits(self.width + size)
        if size < 1 or node.qubit.name in self.registers or self.physical:
            raise InputError(f"{shown(node.qubit.name)} is empty or clashes with earlier qubits")
        self.registers[node.qubit.name] = list(range(self.width, self.width + size))
        self.width += size

    def _assign(self, node: Any, names: dict[str, Number]) -> None:
        if isinstance(node.init_expression, ast.QuantumMeasurement):
            raise InputError(MEASURES)
        if isinstance(node.type, _NUMBER_TYPES) and node.init_expression is not None:
            if isinstance(node.type, ast.IntType | ast.UintType):
                names[node.identifier.name] = evaluate_whole(node.init_expression, names)
            else:
                names[node.identifier.name] = float(evaluate(node.init_expression, names))

    def _delay(self, node: ast.DelayInstruction, names: dict[str, Number]) -> None:
        if not isinstance(node.duration, ast.DurationLiteral):
            raise InputError("expected a fixed delay such as delay[100ns]")
        qubits = self._operands_or_all(node.qubits, names)
        unit, length = node.duration.unit.name, node.duration.value
        self.circuit.delay(int(length) if unit == "dt" else length, qubits, unit)

    def _broadcast(self, operands: Sequence[Any], names: dict[str, Number]) -> Iterator[list[int]]:
        """The qubits of each gate that a call stands for: on a register, one for each qubit."""
        groups = [self._qubits(operand, names) for operand in operands]
        lengths = {len(group) for group in groups} - {1}
        if len(lengths) > 1:
            raise InputError("a gate is applied to registers of different sizes")
        for index in range(max(lengths, default=1)):
            yield [group[index % len(group)] for group in groups]

    def _qubits(self, node: Any, names: dict[str, Number]) -> list[int]:
        """The qubits of an operand: a register, some of its entries, or a physical qubit."""
        if isinstance(node, ast.IndexedIdentifier | ast.IndexExpression):
            # The parser writes q[0] in one way in a gate's call, and in another in an alias.
            if isinstance(node, ast.IndexExpression):
                qubits, indices = self._qubits(node.collection, names), [node.index]
            else:
                qubits, indices = self._qubits(node.name, names), node.indices
            for index in indices:
                (selector,) = index if isinstance(index, list) else [index]
                chosen = evaluate_indices(selector, names)[: MAX_QUBITS + 1]
                if not chosen or not all(-len(qubits) <= i < len(qubits) for i in chosen):
                    raise InputError(f"an index is outside its register of {len(qubits)} qubits")
                qubits = [qubits[i] for i in chosen]
            return qubits
        name = getattr(node, "name", "")
        if name.startswith("$") and not self.registers:
            self.physical = True
            self.width = max(self.width, int(name[1:]) + 1)
            check_qubits(self.width)
            return [int(name[1:])]
        if name not in self.registers:
            raise InputError(f"the qubit {shown(name)} is not declared")
        return self.registers[name]


def _check_directive(node: ast.Include | ast.Pragma) -> None:
    """Refuse an include or a pragma that would change the circuit. Others have no bearing on it."""
    if isinstance(node, ast.Include):
        if node.filename not in ("stdgates.inc", "qelib1.inc"):
            raise InputError(f"includes {shown(node.filename)}; paste its definitions in")
    elif "noise" in node.command or "unitary" in node.command:
        raise InputError("a pragma that acts on qubits is not read; give the matrix")


def _refusal_of(node: Any) -> InputError:
    """The error for a statement that has no place in one use of a device."""
    if isinstance(node, ast.IODeclaration) and node.io_identifier.name == "input":
        return unbound([node.identifier.name])
    if isinstance(node, ast.QuantumMeasurementStatement):
        return InputError(MEASURES)
    return InputError(
        "expected gates, their definitions, constants and for loops; one use of a device has no"
        " classical control"
    )
