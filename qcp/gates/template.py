"""Skeletons as Qiskit circuits, and the splicing of uses into their slots."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, groupby
from typing import TypeVar

from qiskit.circuit import (
    Barrier,
    CircuitInstruction,
    ClassicalRegister,
    IfElseOp,
    Measure,
    QuantumCircuit,
    QuantumRegister,
    Qubit,
    Reset,
)
from qiskit.circuit.library import CXGate, CZGate, RXGate, RYGate, RZGate, UGate, XGate

from qcp.gates.skeleton import Op, Skeleton

_OPERATIONS = {
    "rx": RXGate,
    "ry": RYGate,
    "rz": RZGate,
    "u": UGate,
    "x": XGate,
    "cx": CXGate,
    "cz": CZGate,
    "measure": Measure,
    "reset": Reset,
}

Instructions = list[CircuitInstruction]
_Use = TypeVar("_Use")


@dataclass(frozen=True, eq=False)
class Template:
    """N + 1 blocks of Qiskit instructions. Every circuit of a tester is spliced from one template.

    Attributes:
        empty: A circuit with the registers and nothing in them.
        blocks: What comes before the first slot, between slots, and after the last.
        slot: The qubits of the device.
    """

    empty: QuantumCircuit
    blocks: Sequence[Instructions]
    slot: tuple[int, ...]

    @classmethod
    def of(cls, skeleton: Skeleton) -> "Template":
        """A skeleton's blocks as Qiskit instructions."""
        empty = _empty_circuit(skeleton.qubits, skeleton.bits)
        writer = _InstructionWriter(empty)
        blocks = [list(writer.instructions(block)) for block in skeleton.blocks]
        return cls(empty, blocks, tuple(range(skeleton.slot_qubits)))

    def place(self, use: QuantumCircuit, qubits: Sequence[int] | None = None) -> Instructions:
        """The instructions of `use`, moved onto the slot or onto the given qubits."""
        homes = [self.empty.qubits[index] for index in qubits or self.slot]
        return _moved(use.data, dict(zip(use.qubits, homes, strict=True)))

    def fill(self, uses: Iterable[Instructions]) -> QuantumCircuit:
        """The circuit with `uses` in its slots."""
        return self.holding(chain.from_iterable(self.pieces(map(self.fenced, uses))))

    def fenced(self, use: Instructions) -> Instructions:
        """A use between barriers, which keep a compiler from merging across."""
        return [self._fence, *use, self._fence]

    def pieces(self, slots: Iterable[Instructions]) -> list[Instructions]:
        """The blocks, and between them the fenced uses."""
        pieces = [self.blocks[0]]
        for slot, block in zip(slots, self.blocks[1:], strict=True):
            pieces += slot, block
        return pieces

    def holding(self, parts: Iterable[CircuitInstruction]) -> QuantumCircuit:
        """A circuit on the template's registers with just these instructions."""
        return _extended(self.empty.copy_empty_like(), parts)

    def widened(self, qubits: Sequence[int], width: int) -> "Template":
        """The template on a register of `width` qubits, with qubit i moved to `qubits[i]`."""
        wide = _empty_circuit(width, self.empty.num_clbits)
        home = {old: wide.qubits[new] for old, new in zip(self.empty.qubits, qubits, strict=True)}
        blocks = [_moved(block, home) for block in self.blocks]
        return Template(wide, blocks, tuple(qubits[index] for index in self.slot))

    @cached_property
    def _fence(self) -> CircuitInstruction:
        slot = [self.empty.qubits[index] for index in self.slot]
        return CircuitInstruction(Barrier(len(slot)), slot)


def switched(before: _Use, after: _Use, at: int, steps: int) -> list[_Use]:
    """The uses for change point `at`."""
    return [before] * at + [after] * (steps - at)


def as_circuit(ops: Iterable[Op], qubits: int, bits: int = 0) -> QuantumCircuit:
    """A Qiskit circuit of these operations, on one quantum and at most one classical register."""
    circuit = _empty_circuit(qubits, bits)
    return _extended(circuit, _InstructionWriter(circuit).instructions(ops))


def _empty_circuit(qubits: int, bits: int) -> QuantumCircuit:
    # Most other register names collide with a keyword of QASM or an attribute of the Sampler.
    registers = [ClassicalRegister(bits, "c")] if bits else []
    return QuantumCircuit(QuantumRegister(qubits, "q"), *registers)


def _moved(parts: Iterable[CircuitInstruction], home: dict[Qubit, Qubit]) -> Instructions:
    """The same instructions, with each qubit replaced by its `home`."""
    return [part.replace(qubits=[home[qubit] for qubit in part.qubits]) for part in parts]


def _extended(circuit: QuantumCircuit, parts: Iterable[CircuitInstruction]) -> QuantumCircuit:
    # Qiskit documents `_append` as the fast path for instructions that are known to be valid.
    append = circuit._append
    for part in parts:
        append(part)
    return circuit


class _InstructionWriter:
    """Turns operations into instructions on one circuit's bits, each distinct one only once."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        self._qubits, self._bits = list(circuit.qubits), list(circuit.clbits)
        self._known: dict[Op, CircuitInstruction] = {}

    def instructions(self, ops: Iterable[Op]) -> Iterator[CircuitInstruction]:
        """The instructions of `ops`. Neighbours with the same condition share one `if`."""
        for when, run in groupby(ops, key=lambda op: op.when):
            if when is None:
                yield from map(self._instruction, run)
            else:
                yield self._conditional(list(run), *when)

    def _instruction(self, op: Op) -> CircuitInstruction:
        known = self._known.get(op)
        if known is None:
            qubits = [self._qubits[index] for index in op.qubits]
            bits = [] if op.bit is None else [self._bits[op.bit]]
            known = CircuitInstruction(_OPERATIONS[op.name](*op.params), qubits, bits)
            self._known[op] = known
        return known

    def _conditional(self, ops: list[Op], bit: int, value: int) -> CircuitInstruction:
        """An `if` that runs `ops` when the classical `bit` holds `value`."""
        qubits = [self._qubits[index] for index in sorted({q for op in ops for q in op.qubits})]
        body = _extended(QuantumCircuit(qubits, [self._bits[bit]]), map(self._instruction, ops))
        branch = IfElseOp((self._bits[bit], bool(value)), body)
        return CircuitInstruction(branch, qubits, [self._bits[bit]])
