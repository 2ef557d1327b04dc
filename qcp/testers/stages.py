"""A skeleton's blocks as quantum instruments, for exact evaluation.

A qubit known to be in |0⟩ is left out of the matrices: before its first gate, after a reset, and
after it has read 0. So their size does not grow with N for testers that use flags.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from qcp.arrays import Array, dagger
from qcp.testers.decoding import Decoding
from qcp.testers.gates import apply_gate, gate_matrix
from qcp.testers.skeleton import Block, Op, Skeleton


@dataclass(frozen=True, eq=False)
class Instrument:
    """What a block does to the live qubits, the slot's being the lowest.

    Attributes:
        kraus: The operators for going on without an answer.
        effects: The POVM element of each answer that the block can give.
    """

    kraus: Array
    effects: Array


@dataclass(frozen=True, slots=True)
class Stage:
    """A block's instrument, which blocks with equal gates share, and the answer of each effect."""

    instrument: Instrument
    answers: tuple[int, ...]


def stages(skeleton: Skeleton, decoding: Decoding) -> list[Stage]:
    """One stage a block. Whatever is left after the last is inconclusive."""
    slot = skeleton.slot_qubits
    instrument = cache(_flag_instrument)
    found, live = [], list[int]()
    blocks = skeleton.blocks[:-1] if decoding.table else _with_flags_as_qubits(skeleton)
    for index, block in enumerate(blocks):
        # Naming qubits by first appearance lets steps on different flags share an instrument.
        others = [q for op in block for q in op.qubits]
        names = list(dict.fromkeys([*range(slot), *live, *others]))
        number = {qubit: position for position, qubit in enumerate(names)}
        renamed = tuple(
            (op.name, tuple([number[q] for q in op.qubits]), op.params, op.when and op.when[1])
            for op in block
        )
        made, left = instrument(renamed, len(live), slot if index < len(skeleton.blocks) - 1 else 0)
        live = [names[position] for position in left]
        answers = tuple(op.bit // decoding.reads for op in block if op.bit is not None)
        found.append(Stage(made, answers))
    if decoding.table:
        found.append(_table_stage(skeleton.blocks[-1], live, decoding.table))
    return found


def _with_flags_as_qubits(skeleton: Skeleton) -> Iterator[Block]:
    """The same statistics, with every recorded measurement a flag that is read as soon as can be.

    A bit that conditions gates or is overwritten becomes a qubit, numbered below zero, which is
    read at the very end.
    """
    *blocks, last = skeleton.blocks
    memory = {op.when[0] for block in skeleton.blocks for op in block if op.when}
    if any(op.bit == skeleton.bits - 1 for block in blocks for op in block):
        memory.add(skeleton.bits - 1)
    touched = {q: index for index, block in enumerate(blocks) for op in block for q in op.qubits}
    busy = {*range(skeleton.slot_qubits)}
    busy |= {q for op in last if op.name != "measure" for q in op.qubits}

    early: dict[int, list[Op]] = {}
    for op in last:
        index = len(blocks) if op.qubits[0] in busy else touched.get(op.qubits[0], len(blocks))
        early.setdefault(index, []).append(op)
    for index, block in enumerate([*blocks, ()]):
        ops = (*block, *early.get(index, ()))
        if memory:
            ops = tuple(part for op in ops for part in _through_memory(op, memory))
        if index == len(blocks):
            ops += tuple(Op("measure", (~bit,), bit=bit) for bit in sorted(memory))
        yield ops


def _through_memory(op: Op, memory: set[int]) -> tuple[Op, ...]:
    if op.when:
        return (op._replace(qubits=(~op.when[0], *op.qubits)),)
    if op.bit is not None and op.bit in memory:
        held = (~op.bit,)
        return Op("reset", held), Op("cx", op.qubits + held), Op("dephase", held)
    return (op,)


class _Branches:
    """Kraus operators [branch, live qubits, input], grown operation by operation."""

    def __init__(self, live: list[int]) -> None:
        self.live = list(live)
        self.kraus: Array = np.eye(1 << len(live), dtype=complex)[None]

    def position(self, qubit: int) -> int:
        if qubit not in self.live:
            self.live.append(qubit)
            self.kraus = np.concatenate([self.kraus, np.zeros_like(self.kraus)], axis=1)
        return self.live.index(qubit)

    def gate(
        self, name: str, qubits: tuple[int, ...], params: tuple[float, ...], value: int | None
    ) -> None:
        """Apply a gate. With a `value`, the first qubit is a control that has to hold it."""
        *controls, target = map(self.position, qubits)
        needs = [(control, 1) for control in controls]
        if value is not None:
            needs[0] = (controls[0], value)
        self.kraus = apply_gate(self.kraus, gate_matrix(name, *params), target, needs)

    def take(self, qubit: int) -> tuple[Array, Array]:
        """Remove a qubit, and return the operators for its reading 0 and 1."""
        position = self.position(qubit)
        self.live.remove(qubit)
        count, rows, columns = self.kraus.shape
        halves = self.kraus.reshape(count, -1, 2, columns << position)
        shape = (count, rows // 2, columns)
        return halves[:, :, 0].reshape(shape), halves[:, :, 1].reshape(shape)

    def forget(self, qubit: int, *, keep_value: bool) -> None:
        """Measure a qubit and ignore the result. Unless it keeps its value, it is reset."""
        zero, one = self.take(qubit)
        if keep_value:
            self.live.append(qubit)
            zero, one = np.hstack([zero, 0 * one]), np.hstack([0 * zero, one])
        both = np.concatenate([zero, one])
        self.kraus = both[both.any(axis=(1, 2))]

    def ordered(self, order: list[int]) -> Array:
        positions = [self.position(qubit) for qubit in order]
        index = np.arange(1 << len(order))
        rows = sum(((index >> new & 1) << old for new, old in enumerate(positions)), 0 * index)
        return self.kraus[:, rows]


_Renamed = tuple[tuple[str, tuple[int, ...], tuple[float, ...], int | None], ...]


def _flag_instrument(ops: _Renamed, live: int, slot: int) -> tuple[Instrument, list[int]]:
    """The instrument of a block whose first `live` qubits are live, and those live after it."""
    branches, effects = _Branches(list(range(live))), []
    for name, qubits, params, value in ops:
        if name == "measure":
            branches.kraus, flagged = branches.take(qubits[0])
            effects.append((dagger(flagged) @ flagged).sum(axis=0))
        elif name in ("reset", "dephase"):
            branches.forget(qubits[0], keep_value=name == "dephase")
        else:
            branches.gate(name, qubits, params, value)
    left = sorted({*range(slot), *branches.live})
    shape = (len(effects), 1 << live, 1 << live)
    return Instrument(branches.ordered(left), np.reshape(effects, shape)), left


def _table_stage(block: Block, live: list[int], table: tuple[int | None, ...]) -> Stage:
    """The last block of a tester that measures only at its end."""
    branches = _Branches(live)
    read = {op.bit: op.qubits[0] for op in block if op.bit is not None}
    for op in block:
        if op.bit is None:
            branches.gate(op.name, op.qubits, op.params, None)
    measured = [read[bit] for bit in range(len(read))]
    rows = branches.ordered(measured + [q for q in branches.live if q not in measured])[0]
    names = np.resize([-1 if answer is None else answer for answer in table], len(rows))
    answers = tuple(sorted(set(names.tolist()) - {-1}))
    effects = [dagger(rows[names == answer]) @ rows[names == answer] for answer in answers]
    shape = (len(answers), rows.shape[1], rows.shape[1])
    return Stage(Instrument(rows[None, names < 0], np.reshape(effects, shape)), answers)
