"""Aer in the place of a vendor's machine, for what that vendor's own code has parsed.

The clients' environment uses this too, so it imports nothing of qcp.
"""

from contextlib import nullcontext

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Clbit, Qubit
from qiskit_aer import AerSimulator

_MOST_DENSE_QUBITS = 14


def simulator(qubits):
    return AerSimulator(
        method="statevector" if qubits <= _MOST_DENSE_QUBITS else "matrix_product_state",
        seed_simulator=1,
        # Aer's estimate takes every gate to entangle fully, which these do not.
        max_memory_mb=-1,
    )


class Replay:
    """A circuit on qubits and bits that have the vendor's own names."""

    def __init__(self):
        self._circuit, self._qubits, self._bits = QuantumCircuit(), {}, {}

    def gate(self, matrix, qubits, when=None):
        """The first qubit is the highest bit of the matrix's index. `when` is (bit, value)."""
        wires = [self._qubit(qubit) for qubit in reversed(qubits)]
        condition = when and (self._bit(when[0]), when[1])
        with self._circuit.if_test(condition) if when else nullcontext():
            self._circuit.unitary(np.asarray(matrix), wires)

    def measure(self, qubit, bit):
        self._circuit.measure(self._qubit(qubit), self._bit(bit))

    def reset(self, qubit):
        self._circuit.reset(self._qubit(qubit))

    def run(self, shots):
        """For each bit, its value in each shot."""
        job = simulator(len(self._qubits)).run(self._circuit, shots=shots, memory=True)
        keys = [int(key, 16) for key in job.result().data()["memory"]]
        return {bit: [key >> place & 1 for key in keys] for place, bit in enumerate(self._bits)}

    def _qubit(self, name):
        return self._wire(self._qubits, name, Qubit)

    def _bit(self, name):
        return self._wire(self._bits, name, Clbit)

    def _wire(self, known, name, kind):
        if name not in known:
            known[name] = kind()
            self._circuit.add_bits([known[name]])
        return known[name]


def replay_pytket(circuit, shots):
    """For each of a pytket circuit's bits, its value in each shot."""
    from pytket import OpType

    replay = Replay()
    for command in circuit.get_commands():
        op, when = command.op, None
        if op.type == OpType.Conditional:
            assert op.width == 1
            op, when = op.op, (command.args[0], op.value)
        if op.type == OpType.Measure:
            replay.measure(*command.args)
        elif op.type == OpType.Reset:
            replay.reset(*command.args)
        elif op.type not in (OpType.Barrier, OpType.Phase):
            replay.gate(op.get_unitary(), command.qubits, when)
    return dict.fromkeys(circuit.bits, [0] * shots) | replay.run(shots)


def replay_braket(source, shots):
    """For each bit of a program for Braket, the qubit last read into it and its values."""
    from braket.default_simulator.gate_operations import BRAKET_GATES
    from braket.default_simulator.openqasm.interpreter import Interpreter
    from braket.default_simulator.openqasm.program_context import ProgramContext

    replay, qubits = Replay(), {}

    class Context(ProgramContext):
        when = None

        def add_gate_instruction(self, gate_name, target, params, ctrl_modifiers, power):
            assert not ctrl_modifiers and power == 1
            replay.gate(BRAKET_GATES[gate_name](target, *params).matrix, target, self.when)

        def add_measure(self, target, classical_targets=None, **_):
            (qubit,), (bit,) = target, classical_targets
            qubits[bit] = qubit
            replay.measure(qubit, bit)

        def add_reset(self, target):
            replay.reset(*target)

        def evaluate_condition(self, condition):
            assert condition.op.name == "=="
            self.when = condition.lhs.index[0].value, condition.rhs.value
            yield True
            self.when = None

    Interpreter(Context()).run(source)
    columns = replay.run(shots)
    return [(qubits[bit], columns[bit]) for bit in sorted(qubits)]
