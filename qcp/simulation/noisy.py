"""A noisy circuit in the form that is quickest to follow: few operations, on few live qubits.

A qubit is *live* while its value is unknown, so that it has to be in the matrices. The work grows
fourfold with each live qubit. A *variant* of the circuit has all of its uses as they are before the
change (variant 0), or all as they are after it (variant 1).
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from operator import add

import numpy as np

from qcp.common.arrays import Array
from qcp.gates.skeleton import Block, Op
from qcp.simulation.branches import COORDINATES, Branch, branches, live_counts, merge_branches
from qcp.simulation.stages import insert_after_last_op, read_early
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
# Probabilities are rounded to this many decimals, so that alike uses have equal ones.
_DECIMALS = 13
_IDENTITY = np.eye(4)
# All qubits in |0⟩, with certainty.
_GROUND = Branch((), frozenset(), frozenset(), np.ones((1, 1, 1)), COORDINATES)

# Indexed [variant][piece]. The pieces are block 0, use 1, block 1, use 2, and so on.
Pieces = Sequence[Sequence[Sequence[Op]]]


@dataclass(frozen=True, eq=False)
class NoisyCircuit:
    """All circuits of a skeleton on a device, as transfer matrices, resets and noisy readings.

    Attributes:
        pieces: The blocks and uses of both variants. The blocks differ too, because the waits in a
            block depend on the use before it.
    """

    pieces: Pieces

    @cached_property
    def variants(self) -> list[list[Block]]:
        """The steps, indexed [variant][step]: block 0, and then each use with the block after it.

        Qubits are read as early as possible, and dropped once nothing more is learnt from them.
        """
        early = [read_early(steps, self._pinned) for steps in self._steps]
        return _drop_finished_qubits(early, TRANSFER)

    def without_correlated_swaps(self) -> "NoisyCircuit":
        """An approximation in which the errors of a swap hit its two qubits independently.

        A swap then only renames them, and a qubit that swaps pass through need not stay live.
        """
        return NoisyCircuit([_split_swaps(pieces, self._pinned) for pieces in self._fused])

    def forward_work(self) -> float:
        """About how many entries `record_probabilities` has to update, or infinity if it cannot."""
        blocks = self.variants[1]
        # Each change point sends the state of each record so far through each operation.
        change_points, work, records = len(blocks), 0.0, 1.0
        for block, (_, most) in zip(blocks, live_counts(blocks), strict=True):
            if COORDINATES**most * records > MAX_ENTRIES:
                return np.inf
            work += change_points * records * len(block) * (COORDINATES**most + _CALL_WORK)
            records *= 2 ** sum(op.name == "measure" for op in block)
        return work + change_points * records * _CALL_WORK

    def record_probabilities(self) -> tuple[list[int], Array]:
        """Every record, as an integer, and its probabilities, indexed [record, change point].

        This follows the states themselves. That suits a wide register that is read at the end,
        whose blocks have matrices that are too large.
        """
        before, after = _drop_finished_qubits(self.variants, "measure")
        unchanged = [_GROUND]
        found: dict[int, Array] = {}
        for point in range(len(before)):
            unchanged = branches(before[point], unchanged)
            later = (op for block in after[point + 1 :] for op in block)
            for branch in branches(later, unchanged):
                record = sum(1 << bit for bit in branch.set_bits)
                row = found.setdefault(record, np.zeros(len(before)))
                row[point] += branch.povm_element().item()
        return list(found), np.array(list(found.values()))

    def reading_probabilities(self) -> list[list[Array]]:
        """The distribution of each step's own bits, indexed [variant][step][outcome].

        An outcome is those bits as a binary number, the lowest bit last. That is all there is to
        know of a circuit that resets every qubit between its uses.
        """
        found: list[list[Array]] = []
        for blocks in self._steps:
            found.append([])
            current = [_GROUND]
            for block in blocks:
                bits = sorted({op.bit for op in block if op.bit is not None})
                current, probabilities = branches(block, current), np.zeros(2 ** len(bits))
                for branch in current:
                    outcome = sum(2**i for i, bit in enumerate(bits) if bit in branch.set_bits)
                    probabilities[outcome] += branch.povm_element().item()
                found[-1].append(probabilities.round(_DECIMALS))
                # Forgetting the bits keeps the branches few.
                current = merge_branches(each._replace(set_bits=frozenset()) for each in current)
        return found

    @cached_property
    def _steps(self) -> list[list[Block]]:
        """The fused pieces, with each use joined to the block after it."""
        return [[first, *map(add, rest[::2], rest[1::2])] for first, *rest in self._fused]

    @cached_property
    def _pinned(self) -> set[int]:
        """The qubits that a use acts on, whose operations must not move past a use."""
        uses = (use for pieces in self.pieces for use in pieces[1::2])
        return {qubit for use in uses for op in use for qubit in op.qubits}

    @cached_property
    def _fused(self) -> list[list[Block]]:
        """The pieces with neighbouring transfer matrices multiplied together."""
        found = []
        for pieces in self.pieces:
            fuser = _Fuser()
            found.append([fuser.fuse(piece, self._pinned) for piece in pieces])
        return found


def most_live(variants: Sequence[Sequence[Block]]) -> int:
    """The most qubits that have to be followed at a time."""
    return max(most for blocks in variants for _, most in live_counts(blocks))


def matrix_work(variants: Sequence[Sequence[Block]]) -> float:
    """About how many entries it takes to build every block's matrix, or infinity if too many.

    Its columns are the coordinates at the block's start, and its rows are the present ones.
    """
    work = 0
    for blocks in variants:
        for block, (at_start, most) in zip(blocks, live_counts(blocks), strict=True):
            if (entries := COORDINATES ** (at_start + most)) > MAX_ENTRIES:
                return np.inf
            work += len(block) * entries
    return work


class _Fuser:
    """Gate fusion: multiplies neighbouring transfer matrices together, to leave fewer operations.

    One-qubit matrices are held back until a two-qubit matrix can absorb them. Successive matrices
    on one pair become one.
    """

    def __init__(self, disturbed: Iterable[int] = ()) -> None:
        # For each qubit, the product of the one-qubit matrices that are held back.
        self._pending: dict[int, Array] = {}
        # The qubits that may no longer be in |0⟩.
        self._disturbed = set(disturbed)
        # The operations so far, each with its matrix if later ones may be multiplied into it.
        self._output: list[tuple[Op, Array | None]] = []
        # For each qubit, the index in `_output` of the latest operation on it.
        self._latest: dict[int, int] = {}

    def fuse(self, ops: Iterable[Op], pinned: Collection[int]) -> Block:
        """The fused operations. What is pending on a qubit not `pinned` waits for the next call."""
        for condition, run in groupby(ops, key=lambda op: op.when):
            if condition is None:
                for op in run:
                    self._add(op)
                continue
            # Operations under one classical condition are fused only with each other.
            body = [op._replace(when=None) for op in run]
            qubits = {qubit for op in body for qubit in op.qubits}
            self._flush(qubits)
            for op in _Fuser(disturbed=qubits).fuse(body, qubits):
                self._emit(op._replace(when=condition))
            self._disturbed |= qubits
        self._flush(pinned)
        output, self._output, self._latest = self._output, [], {}
        return tuple(
            op if matrix is None else transfer_op(matrix, op.qubits) for op, matrix in output
        )

    def _add(self, op: Op) -> None:
        """Take in one operation that has no condition."""
        qubit = op.qubits[0]
        if op.name == "reset":
            # It wipes out whatever the pending matrices would have done.
            self._pending.pop(qubit, None)
            self._disturbed.discard(qubit)
            self._emit(op)
        elif op.name != TRANSFER or len(op.qubits) > 2:
            self._flush(op.qubits)
            self._disturbed.update(op.qubits)
            self._emit(op)
        elif len(op.qubits) == 1:
            self._pending[qubit] = matrix_of(op) @ self._pending.get(qubit, _IDENTITY)
        else:
            self._add_two_qubit(op)

    def _add_two_qubit(self, op: Op) -> None:
        """Absorb what is pending on both qubits, and join the last matrix if it is on this pair."""
        low, high = (self._pending.pop(qubit, _IDENTITY) for qubit in op.qubits)
        matrix = matrix_of(op) @ _kron(high, low)
        self._disturbed.update(op.qubits)
        index, other = (self._latest.get(qubit) for qubit in op.qubits)
        if index is not None and index == other:
            earlier, so_far = self._output[index]
            if so_far is not None:
                if earlier.qubits != op.qubits:
                    # The same pair in the other order: exchange the digits of rows and of columns.
                    matrix = matrix.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)
                self._output[index] = earlier, matrix @ so_far
                return
        self._emit(op, matrix)

    def _flush(self, qubits: Iterable[int]) -> None:
        """Write what is pending on these qubits. Noise that leaves a qubit in |0⟩ is dropped."""
        for qubit in sorted(self._pending.keys() & qubits):
            matrix = self._pending.pop(qubit)
            # Column 0 is the image of |0⟩.
            if qubit in self._disturbed or np.abs(matrix[:, 0] - _IDENTITY[0]).max() > _UNMOVED:
                self._disturbed.add(qubit)
                self._emit(transfer_op(matrix, [qubit]))

    def _emit(self, op: Op, matrix: Array | None = None) -> None:
        """Write an operation. Later ones on its pair can be multiplied into its `matrix`."""
        self._latest |= dict.fromkeys(op.qubits, len(self._output))
        self._output.append((op, matrix))


def _kron(high: Array, low: Array) -> Array:
    """`np.kron` of two 4×4 matrices, at a fraction of its cost."""
    return (high[:, None, :, None] * low[:, None]).reshape(16, 16)


def _drop_finished_qubits(variants: list[list[Block]], last_op: str) -> list[list[Block]]:
    """Reset each qubit after its last operation, if that has the name `last_op`.

    The reset traces the qubit out, which changes no reading. All variants do it in the same step,
    also one that has no operation on the qubit there.
    """
    steps = enumerate(zip(*variants, strict=True))
    last_step = {q: n for n, blocks in steps for block in blocks for op in block for q in op.qubits}
    found = [blocks.copy() for blocks in variants]
    for blocks in found:
        for qubit, n in last_step.items():
            own = [op for op in blocks[n] if qubit in op.qubits]
            if not own or own[-1].name == last_op:
                blocks[n] = insert_after_last_op(blocks[n], Op("reset", (qubit,)))
    return found


def _split_swaps(pieces: Sequence[Block], pinned: set[int]) -> list[list[Op]]:
    """The pieces with each swap, and each fused pair of swaps, as two one-qubit operations.

    The exchange itself is made by renaming the two qubits in all later operations.
    """
    renamed: dict[int, int] = {}
    found: list[list[Op]] = []
    for piece in pieces:
        found.append([])
        for op in piece:
            qubits = tuple(renamed.get(qubit, qubit) for qubit in op.qubits)
            may_split = len(qubits) == 2 and op.when is None and pinned.isdisjoint(qubits)
            factors = _product_factors(matrix_of(op)) if may_split else None
            if factors is None:
                found[-1].append(op._replace(qubits=qubits))
                continue
            low, high, is_swap = factors
            found[-1] += transfer_op(low, qubits[:1]), transfer_op(high, qubits[1:])
            if is_swap:
                renamed |= dict(zip(op.qubits, qubits[::-1], strict=True))
    return found


def _product_factors(matrix: Array) -> tuple[Array, Array, bool] | None:
    """A two-qubit transfer matrix as one for each qubit, followed by a swap or by none.

    Returns:
        The matrices of the low and the high qubit, and whether a swap follows. None if no such
        product comes close, as for an entangling gate.
    """
    # Indexed [high output, low output, high input, low input].
    straight, trace = matrix.reshape(4, 4, 4, 4), trace_vector(1)
    for is_swap, entries in (False, straight), (True, straight.transpose(1, 0, 2, 3)):
        # One qubit's channel: the other one enters maximally mixed, and is traced out.
        low = np.einsum("a,aibj,b->ij", trace, entries, trace / 2)
        high = np.einsum("a,iajb,b->ij", trace, entries, trace / 2)
        if np.abs(entries.reshape(16, 16) - _kron(high, low)).max() < _NEARLY_PRODUCT:
            return low, high, is_swap
    return None
