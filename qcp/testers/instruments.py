"""A skeleton's blocks as matrices, with which a tester can be checked outside qcp."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple, overload

import numpy as np

from qcp.common.arrays import Array
from qcp.errors import InputError
from qcp.gates.skeleton import Block, Op, Skeleton
from qcp.simulation.branches import AMPLITUDES, Branch, branches

# One Kraus operator on this many qubits takes a megabyte, and a block can have hundreds.
MAX_SHOWN_QUBITS = 8


class Operation(NamedTuple):
    """What a block does to the register, for one outcome of its readings.

    Attributes:
        given: The values that earlier bits have to hold, by bit. A bit holds 0 until it is written.
        read: The values that it writes, by bit.
        kraus: Array [operator, row, column]: the Kraus operators of a completely positive map.
            The trace of its output is the probability of the outcome.
    """

    given: dict[int, int]
    read: dict[int, int]
    kraus: Array


class Instruments(Sequence[list[Operation]]):
    """The quantum instrument of each of the N + 1 blocks, computed from its gates when asked for.

    They act on the *register*: the lowest qubits, up to the last that is not in |0⟩ during every
    use. The other qubits are traced out.
    """

    def __init__(self, skeleton: Skeleton) -> None:
        if skeleton.qubits > MAX_SHOWN_QUBITS:
            raise InputError(
                f"instruments: this tester has {skeleton.qubits} qubits, and matrices are shown for"
                f" at most {MAX_SHOWN_QUBITS}; use its circuits"
            )
        self._skeleton, self._register = skeleton, _register(skeleton)

    def __len__(self) -> int:
        return len(self._skeleton.blocks)

    @overload
    def __getitem__(self, index: int) -> list[Operation]: ...

    @overload
    def __getitem__(self, index: slice) -> list[list[Operation]]: ...

    def __getitem__(self, index: int | slice) -> list[Operation] | list[list[Operation]]:
        if isinstance(index, slice):
            return [self._of(block) for block in self._skeleton.blocks[index]]
        return self._of(self._skeleton.blocks[index])

    def _of(self, block: Block) -> list[Operation]:
        register, identity = tuple(range(self._register)), np.eye(1 << self._register) + 0j
        discard = (Op("reset", (q,)) for q in range(self._register, self._skeleton.qubits))
        ops, tested = (*block, *discard), _tested_before_written(block)
        written = sorted({op.bit for op in block if op.bit is not None})
        found = []
        for values in product((0, 1), repeat=len(tested)):
            given = dict(zip(tested, values, strict=True))
            set_bits = frozenset(bit for bit, value in given.items() if value)
            start = Branch(register, frozenset(), set_bits, identity[None], AMPLITUDES)
            by_reading: dict[tuple[int, ...], list[Array]] = {}
            for branch in branches(ops, [start]):
                reading = tuple(int(bit in branch.set_bits) for bit in written)
                by_reading.setdefault(reading, []).append(branch.operators_on(register))
            for reading, maps in sorted(by_reading.items()):
                read = dict(zip(written, reading, strict=True))
                found.append(Operation(given, read, np.concatenate(maps)))
        return found


def _register(skeleton: Skeleton) -> int:
    """How many of the lowest qubits hold the device's and all that is kept during any use."""
    in_use: set[int] = set()
    size = skeleton.slot_qubits
    for block in skeleton.blocks[:-1]:
        for op in block:
            if op.name == "reset":
                in_use.difference_update(op.qubits)
            else:
                in_use.update(op.qubits)
        size = max(size, 1 + max(in_use, default=0))
    return size


def _tested_before_written(block: Block) -> list[int]:
    """The bits through which earlier blocks steer this one."""
    written, tested = set(), set()
    for op in block:
        if op.when and op.when[0] not in written:
            tested.add(op.when[0])
        written.add(op.bit)
    return sorted(tested)
