"""A noisy circuit in the form that is quickest to follow: few operations, on few live qubits."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from operator import add

import numpy as np

from qcp.common.arrays import Array
from qcp.gates.skeleton import Block, Op
from qcp.simulation.branches import COORDINATES, Branch, branches, merged, widths
from qcp.simulation.stages import after_last_use, read_early
from qcp.simulation.transfer import TRANSFER, matrix_of, trace_vector, transfer_op

# The entries of the largest array that an operation is applied to: 32 MB.
MAX_ENTRIES = 1 << 22
# Applying an operation at all takes as long as updating this many entries.
_CALL_WORK = 10_000
# Noise that moves |0⟩ by less than this is the rounding of noise that leaves it alone.
_UNMOVED = 1e-14
# Errors keep a working swap this close to one without correlations, and an entangling gate is
# further from any such operation.
_NEARLY_PRODUCT = 0.2
# Chances are rounded to this many decimals, so that alike uses have equal ones.
_DECIMALS = 13
_ONE = np.eye(4)
_GROUND = Branch((), frozenset(), frozenset(), np.ones((1, 1, 1)), COORDINATES)

# Two lists of pieces, which are the blocks and the uses in turn: before the change, and after it.
Pieces = Sequence[Sequence[Sequence[Op]]]


@dataclass(frozen=True, eq=False)
class NoisyCircuit:
    """All circuits of a skeleton on a device, as transfer matrices, resets and noisy readings.

    Attributes:
        pieces: The blocks and uses with all uses before the change, and with all after it. The
            waits in a block depend on the use before it.
    """

    pieces: Pieces

    @cached_property
    def variants(self) -> list[list[Block]]:
        """In both forms, the first block and then each use with the block after it."""
        return _retired([read_early(blocks, self._pinned) for blocks in self._joined], TRANSFER)

    def without_correlated_swaps(self) -> "NoisyCircuit":
        """An approximation in which the errors of a swap hit its two qubits independently.

        A swap then only renames them, and a flag that swaps pass through need not stay live.
        """
        return NoisyCircuit([_unswapped(pieces, self._pinned) for pieces in self._fused])

    def forward_work(self) -> float:
        """About how many entries `record_chances` has to update, or infinity if it cannot."""
        work, records = 0.0, 1.0
        for block, (_, most) in zip(blocks := self.variants[1], widths(blocks), strict=True):
            if COORDINATES**most * records > MAX_ENTRIES:
                return np.inf
            work += len(blocks) * records * len(block) * (COORDINATES**most + _CALL_WORK)
            records *= 2 ** sum(op.name == "measure" for op in block)
        return work + len(blocks) * records * _CALL_WORK

    def record_probabilities(self) -> tuple[list[int], Array]:
        """Every record and its chance, as [record, change point], from the states themselves.

        That suits a wide register that is read at the end, whose blocks' matrices are too large.
        """
        unchanged, (before, after) = [_GROUND], _retired(self.variants, "measure")
        probabilities: dict[int, Array] = {}
        for point in range(len(before)):
            unchanged = branches(before[point], unchanged)
            later = (op for block in after[point + 1 :] for op in block)
            for branch in branches(later, unchanged):
                record = sum(1 << bit for bit in branch.raised)
                probabilities.setdefault(record, np.zeros(len(before)))[point] += (
                    branch.element().item()
                )
        return list(probabilities), np.array(list(probabilities.values()))

    def reading_probabilities(self) -> list[list[Array]]:
        """In both forms and for each block, the chance of each number that its readings spell.

        That is all there is to know of a circuit that resets every qubit between its uses.
        """
        found: list[list[Array]] = []
        for blocks in self._joined:
            found.append([])
            current = [_GROUND]
            for block in blocks:
                bits = sorted({op.bit for op in block if op.bit is not None})
                current, probabilities = branches(block, current), np.zeros(1 << len(bits))
                for branch in current:
                    spelt = sum(
                        1 << place for place, bit in enumerate(bits) if bit in branch.raised
                    )
                    probabilities[spelt] += branch.element().item()
                found[-1].append(probabilities.round(_DECIMALS))
                current = merged(branch._replace(raised=frozenset()) for branch in current)
        return found

    @cached_property
    def _joined(self) -> list[list[Block]]:
        return [[first, *map(add, rest[::2], rest[1::2])] for first, *rest in self._fused]

    @cached_property
    def _pinned(self) -> set[int]:
        """The qubits that a use acts on."""
        uses = (use for pieces in self.pieces for use in pieces[1::2])
        return {qubit for use in uses for op in use for qubit in op.qubits}

    @cached_property
    def _fused(self) -> list[list[Block]]:
        found = []
        for pieces in self.pieces:
            fuser = _Fuser()
            found.append([fuser.fused(piece, self._pinned) for piece in pieces])
        return found


def most_live(variants: Sequence[Sequence[Block]]) -> int:
    """The most qubits that have to be followed at a time."""
    return max(most for blocks in variants for _, most in widths(blocks))


def matrix_work(variants: Sequence[Sequence[Block]]) -> float:
    """About how many entries of the blocks' matrices are updated, or infinity if too many."""
    work = 0
    for blocks in variants:
        for block, (first, most) in zip(blocks, widths(blocks), strict=True):
            if (entries := COORDINATES ** (first + most)) > MAX_ENTRIES:
                return np.inf
            work += len(block) * entries
    return work


class _Fuser:
    """Multiplies one-qubit matrices into the next joint one, and those on one pair together."""

    def __init__(self) -> None:
        self._pending: dict[int, Array] = {}
        self._left_ground: set[int] = set()
        self._done: list[tuple[Op, Array | None]] = []
        self._latest: dict[int, int] = {}

    def fused(self, ops: Iterable[Op], pinned: Collection[int]) -> Block:
        """The same operations. The last ones on a qubit that is not pinned are held back."""
        for when, run in groupby(ops, key=lambda op: op.when):
            if when is None:
                for op in run:
                    self._add(op)
                continue
            body = [op._replace(when=None) for op in run]
            qubits = {qubit for op in body for qubit in op.qubits}
            self._release(qubits)
            inner = _Fuser()
            inner._left_ground = qubits.copy()
            for op in inner.fused(body, qubits):
                self._emit(op._replace(when=when))
            self._left_ground |= qubits
        self._release(pinned)
        done, self._done, self._latest = self._done, [], {}
        return tuple(
            op if matrix is None else transfer_op(matrix, op.qubits) for op, matrix in done
        )

    def _add(self, op: Op) -> None:
        qubit = op.qubits[0]
        if op.name == "reset":
            self._pending.pop(qubit, None)
            self._left_ground.discard(qubit)
            self._emit(op)
        elif op.name != TRANSFER or len(op.qubits) > 2:
            self._release(op.qubits)
            self._left_ground.update(op.qubits)
            self._emit(op)
        elif len(op.qubits) == 1:
            self._pending[qubit] = matrix_of(op) @ self._pending.get(qubit, _ONE)
        else:
            self._add_joint(op)

    def _add_joint(self, op: Op) -> None:
        low, high = (self._pending.pop(qubit, _ONE) for qubit in op.qubits)
        matrix = matrix_of(op) @ _product(high, low)
        self._left_ground.update(op.qubits)
        index, other = (self._latest.get(qubit) for qubit in op.qubits)
        if index is None or index != other or (so_far := self._done[index][1]) is None:
            self._emit(op, matrix)
            return
        earlier = self._done[index][0]
        if earlier.qubits != op.qubits:
            matrix = matrix.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)
        self._done[index] = earlier, matrix @ so_far

    def _release(self, qubits: Iterable[int]) -> None:
        """Write what is pending on these qubits, unless it would only make one live for nothing."""
        for qubit in sorted(self._pending.keys() & qubits):
            matrix = self._pending.pop(qubit)
            if qubit in self._left_ground or np.abs(matrix[:, 0] - _ONE[0]).max() > _UNMOVED:
                self._left_ground.add(qubit)
                self._emit(transfer_op(matrix, [qubit]))

    def _emit(self, op: Op, matrix: Array | None = None) -> None:
        """Write an operation. Later ones on its pair can be multiplied into its `matrix`."""
        self._latest |= dict.fromkeys(op.qubits, len(self._done))
        self._done.append((op, matrix))


def _product(high: Array, low: Array) -> Array:
    """`np.kron`, at a fraction of its cost."""
    return (high[:, None, :, None] * low[:, None]).reshape(16, 16)


def _retired(variants: list[list[Block]], name: str) -> list[list[Block]]:
    """The blocks with a reset for each qubit whose last operation has this name, to forget it."""
    steps = enumerate(zip(*variants, strict=True))
    last = {q: n for n, blocks in steps for block in blocks for op in block for q in op.qubits}
    retired = [blocks.copy() for blocks in variants]
    for blocks in retired:
        for qubit, n in last.items():
            own = [op for op in blocks[n] if qubit in op.qubits]
            if not own or own[-1].name == name:
                blocks[n] = after_last_use(blocks[n], Op("reset", (qubit,)))
    return retired


def _unswapped(pieces: Sequence[Block], pinned: set[int]) -> list[list[Op]]:
    """The pieces with each swap, and each pair of swaps, as two one-qubit operations."""
    names: dict[int, int] = {}
    found: list[list[Op]] = []
    for piece in pieces:
        found.append([])
        for op in piece:
            qubits = tuple(names.get(qubit, qubit) for qubit in op.qubits)
            free = len(qubits) == 2 and op.when is None and pinned.isdisjoint(qubits)
            if not free or (split := _factors(matrix_of(op))) is None:
                found[-1].append(op._replace(qubits=qubits))
                continue
            low, high, swaps = split
            found[-1] += transfer_op(low, qubits[:1]), transfer_op(high, qubits[1:])
            if swaps:
                names |= dict(zip(op.qubits, qubits[::-1], strict=True))
    return found


def _factors(matrix: Array) -> tuple[Array, Array, bool] | None:
    """What each of two qubits suffers alone, and whether they change places, if that is all."""
    straight, trace = matrix.reshape(4, 4, 4, 4), trace_vector(1)
    for swaps, entries in (False, straight), (True, straight.transpose(1, 0, 2, 3)):
        low = np.einsum("a,aibj,b->ij", trace, entries, trace / 2)
        high = np.einsum("a,iajb,b->ij", trace, entries, trace / 2)
        if np.abs(entries.reshape(16, 16) - _product(high, low)).max() < _NEARLY_PRODUCT:
            return low, high, swaps
    return None
