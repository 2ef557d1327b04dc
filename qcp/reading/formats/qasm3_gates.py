"""Gate calls in OpenQASM 3: the standard gates, definitions, and modifiers."""

from typing import Any

import numpy as np
from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator

from qcp.channels.limits import MAX_GATES, MAX_NESTING, check_gates, check_qubits
from qcp.common.messages import shown, suggestion
from qcp.errors import InputError
from qcp.reading.circuits import circuit_channel
from qcp.reading.formats.qasm3_values import Number, evaluate, evaluate_whole
from qcp.reading.text.names import GATES

_SPELLINGS = {"U": "u", "CX": "cx", "cnot": "cx", "phase": "p", "cphase": "cp", "i": "id"}


class Gates:
    """Writes out gate calls, and counts them against the limit."""

    def __init__(self) -> None:
        self._definitions: dict[str, tuple[ast.QuantumGateDefinition, dict[str, Number]]] = {}
        self._gates = 0
        self._depth = 0

    def count_gates(self, count: int) -> None:
        self._gates += count
        check_gates(self._gates)

    def define(self, node: ast.QuantumGateDefinition, names: dict[str, Number]) -> None:
        if node.name.name in self._definitions:
            raise InputError(f"the gate {shown(node.name.name)} is defined twice")
        check_qubits(len(node.qubits))
        self._definitions[node.name.name] = node, dict(names)

    def apply(
        self, call: Any, names: dict[str, Number], circuit: QuantumCircuit, qubits: list[int]
    ) -> None:
        """Append a gate call or a gphase to `circuit`."""
        if len(set(qubits)) < len(qubits):
            raise InputError("a gate is applied to the same qubit twice")
        if not call.modifiers:
            self._plain(call, names, circuit, qubits)
            return
        controls = [_controls(modifier, names) for modifier in call.modifiers]
        if sum(controls) > len(qubits):
            raise InputError(f"a gate has {sum(controls)} controls but {len(qubits)} qubits")
        body = QuantumCircuit(len(qubits) - sum(controls))
        self._plain(call, names, body, list(range(body.num_qubits)))
        for modifier, count in zip(call.modifiers[::-1], controls[::-1], strict=True):
            body = self._modified(body, modifier, count, names)
        circuit.compose(body, qubits, inplace=True)

    def _plain(
        self, call: Any, names: dict[str, Number], circuit: QuantumCircuit, qubits: list[int]
    ) -> None:
        """Append a call without its modifiers."""
        if isinstance(call, ast.QuantumPhase):
            circuit.global_phase += evaluate(call.argument, names)
            return
        name = call.name.name
        angles = [float(evaluate(argument, names)) for argument in call.arguments]
        if name in self._definitions:
            node, outer = self._definitions[name]
            _check_call(name, (len(node.arguments), len(node.qubits)), angles, qubits)
            inner = outer | {a.name: x for a, x in zip(node.arguments, angles, strict=True)}
            wires = {wire.name: q for wire, q in zip(node.qubits, qubits, strict=True)}
            self._body(node, inner, wires, circuit)
        elif gate := GATES.get(_SPELLINGS.get(name, name)):
            _check_call(name, (len(gate.params), gate.num_qubits), angles, qubits)
            circuit.append(gate.base_class(*angles), qubits, copy=False)
        else:
            hint = suggestion(name, [*GATES, *self._definitions])
            raise InputError(f"the gate {shown(name)} is not defined{hint}")

    def _body(
        self, node: Any, names: dict[str, Number], wires: dict[str, int], circuit: QuantumCircuit
    ) -> None:
        """Append the body of a definition, whose qubits' names `wires` maps to the circuit's."""
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise InputError(f"gate definitions are nested over {MAX_NESTING} deep, or in a circle")
        self.count_gates(len(node.body))
        for call in node.body:
            is_call = isinstance(call, ast.QuantumGate | ast.QuantumPhase)
            if not is_call or not all(
                isinstance(qubit, ast.Identifier) and qubit.name in wires for qubit in call.qubits
            ):
                raise InputError(f"{shown(node.name.name)} may only apply gates to its own qubits")
            self.apply(call, names, circuit, [wires[qubit.name] for qubit in call.qubits])
        self._depth -= 1

    def _modified(
        self, body: QuantumCircuit, modifier: Any, controls: int, names: dict[str, Number]
    ) -> QuantumCircuit:
        """`body` under one modifier: inv, pow, ctrl or negctrl. Controls are the first qubits."""
        self.count_gates(len(body.data) + 1)
        if modifier.modifier.name == "inv":
            return body.inverse()
        if modifier.modifier.name == "pow":
            return self._power(body, evaluate(modifier.argument, names))
        result = QuantumCircuit(controls + body.num_qubits)
        wires = list(range(controls))
        flipped = wires if modifier.modifier.name == "negctrl" else []
        for wire in flipped:
            result.x(wire)
        if body.global_phase:
            # A controlled global phase is a phase gate on the controls.
            _append_controlled(result, GATES["p"].base_class(body.global_phase), wires[1:], [0])
        for instruction in body.data:
            targets = [controls + body.find_bit(qubit).index for qubit in instruction.qubits]
            self.count_gates(2 ** len(targets + wires))
            _append_controlled(result, instruction.operation, wires, targets)
        for wire in flipped:
            result.x(wire)
        return result

    def _power(self, body: QuantumCircuit, exponent: Number) -> QuantumCircuit:
        """A whole power by repeating the gates, and any other from the matrix."""
        result = QuantumCircuit(body.num_qubits)
        if exponent % 1 == 0:
            self.count_gates(min(int(abs(exponent)), MAX_GATES + 1) * max(1, len(body.data)))
            factor = body if exponent > 0 else body.inverse()
            for _ in range(int(abs(exponent))):
                result.compose(factor, inplace=True)
        elif body.num_qubits == 0:
            result.global_phase = np.angle(np.exp(1j * body.global_phase)) * exponent
        else:
            self.count_gates(4**body.num_qubits // 16)
            root = Operator(circuit_channel(body, "").kraus[0]).power(exponent)
            result.append(UnitaryGate(root.data), result.qubits)
        return result


def _append_controlled(
    circuit: QuantumCircuit, gate: Gate, controls: list[int], targets: list[int]
) -> None:
    controlled = gate.control(len(controls), annotated=False) if controls else gate
    circuit.append(controlled, controls + targets)


def _controls(modifier: Any, names: dict[str, Number]) -> int:
    """The number of control qubits that a modifier adds."""
    if not modifier.modifier.name.endswith("ctrl"):
        return 0
    count = 1 if modifier.argument is None else evaluate_whole(modifier.argument, names)
    if count < 1:
        raise InputError(f"a gate needs at least one control, got {count}")
    return count


def _check_call(name: str, wanted: tuple[int, int], angles: list[float], qubits: list[int]) -> None:
    if wanted != (len(angles), len(qubits)):
        raise InputError(
            f"{shown(name)} takes {wanted[0]} angles and {wanted[1]} qubits, got {len(angles)} and"
            f" {len(qubits)}"
        )
