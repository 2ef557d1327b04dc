"""A skeleton and its decoding as a chain of stages, for exact prediction.

A skeleton is the N + 1 blocks of operations between the uses. Its decoding is a state machine that
reads the measured bits in order and holds a *candidate*, which is the answer if the shot ends here.

Between two blocks, the classical state of a shot is one of a few *cases*: what is known of the
measured qubits and the bits, and the state of the decoding. Each case has a density matrix of the
live qubits (see `branches`), of which those of the use are the lowest. A *stage* is the quantum
instrument by which one block takes the cases before it to those after it.

The candidate is no part of a case, or there would be N times as many. Instead each transition is
labelled with its *update*: update 0 keeps the candidate, and each other one sets a new candidate.

A noisy circuit has two *variants* of each block, which hold the use before the change and after it.
"""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.decoding import KEEP, Decoding
from qcp.errors import InputError
from qcp.gates.skeleton import Block, Op, Skeleton
from qcp.simulation.branches import (
    AMPLITUDES,
    COORDINATES,
    Branch,
    branches,
    live_counts,
    sum_of_maps,
)

# Each case has a matrix at every step, and a stage relates all pairs of them.
MAX_CASES = 2_000
# With noise each case has transfer matrices of its own, so there may be as many cases as keep those
# to this many entries, but between these two numbers.
_MOST_NOISY_ENTRIES, _NOISY_CASES = 1 << 17, (16, 200)
# The distinct blocks whose matrices are kept, so that a block that repeats is followed only once.
CACHED_BLOCKS = 256


class TooManyCasesError(InputError):
    """The decoding has more states than can be followed."""


@dataclass(frozen=True, eq=False)
class StageInstrument:
    """What a block does to the cases, sorted by the update of the candidate.

    Attributes:
        operators: The Kraus operators or transfer matrices of the transitions after which the
            decoding goes on, indexed [operator, row, input].
        sources: The case that each operator starts from.
        targets: The case that each leads to.
        updates: The update that each makes.
        cases: The number of cases after the block.
        endings: The POVM elements of the transitions after which the answer is final, indexed
            [update, source case, row, column]. With `COORDINATES` there is one column.
        base: The representation of these matrices: `AMPLITUDES` or `COORDINATES`.
    """

    operators: Array
    sources: Array
    targets: Array
    updates: Array
    cases: int
    endings: Array
    base: int


class Stage(NamedTuple):
    """One block of the chain.

    Attributes:
        instruments: One for each variant. Blocks that look alike share them.
        candidates: The candidate that each update sets. The first is `KEEP`.
    """

    instruments: tuple[StageInstrument, ...]
    candidates: tuple[int, ...]


class _Transition(NamedTuple):
    """One branch through a block.

    Attributes:
        variant, source, branch: Its place in `_BlockBranches.branches`.
        target: The case that it leads to, or None if the answer is then final.
        update: Its index in `Stage.candidates`.
    """

    variant: int
    source: int
    branch: int
    target: int | None
    update: int


# The measured qubits that are in |1⟩, and the bits that hold 1, as far as either still matters.
_Known = tuple[frozenset[int], frozenset[int]]
# What is known, and the state of the decoding.
_Case = tuple[_Known, Hashable]
# A block with each `Op` as a bare tuple of its fields, which is quicker to build.
_BareBlock = tuple[tuple[object, ...], ...]
_NOTHING_KNOWN: _Known = frozenset(), frozenset()


class _LocalBlock(NamedTuple):
    """A block with its qubits and bits numbered from 0, in the order in which they appear.

    Steps that do the same to different qubits then look alike, and are followed only once.

    Attributes:
        variants: The operations, in local numbers.
        known: What each case knows, in local numbers.
        qubits, bits: The skeleton's number for each local one.
    """

    variants: tuple[_BareBlock, ...]
    known: tuple[_Known, ...]
    qubits: list[int]
    bits: list[int]


@dataclass(frozen=True, eq=False)
class _BlockBranches:
    """A block's branches, indexed [variant][source case][branch], and the live qubits after it."""

    branches: list[list[list[Branch]]]
    live: tuple[int, ...]


def stages(skeleton: Skeleton, decoding: Decoding) -> list[Stage]:
    """One stage for each block, without noise. After the last, every answer is final."""
    blocks = read_early(skeleton.blocks, range(skeleton.slot_qubits))
    return _StageBuilder([blocks], decoding, skeleton.slot_qubits, AMPLITUDES).build(MAX_CASES)


def noisy_stages(variants: Sequence[Sequence[Block]], decoding: Decoding) -> list[Stage]:
    """Likewise for noisy blocks that hold their uses, indexed [variant][block]."""
    live = max(at_start for blocks in variants for at_start, _ in live_counts(blocks))
    entries_a_case = (COORDINATES**live) ** 2
    most_cases = int(np.clip(_MOST_NOISY_ENTRIES // entries_a_case, *_NOISY_CASES))
    return _StageBuilder(variants, decoding, 0, COORDINATES).build(most_cases)


def read_early(blocks: Sequence[Block], pinned: Collection[int]) -> list[Block]:
    """Blocks with the same statistics, in which the final readings come as early as they can.

    A one-qubit operation of the last block moves up to just after the previous operation on its
    qubit. So a tester with a fresh qubit for each use has as few live qubits as one that resets
    and reuses a single one. The `pinned` qubits are those that the uses act on.
    """
    *earlier, last = blocks
    last_block_on = {q: n for n, block in enumerate(earlier) for op in block for q in op.qubits}
    # An operation stays if moving it would take it past another on the same qubit or bit.
    fixed_qubits = set(pinned).union(*(op.qubits for op in last if len(op.qubits) > 1 or op.when))
    fixed_bits = _bits_in_use(blocks)
    staying = []
    for op in last:
        qubit = op.qubits[0]
        if qubit in fixed_qubits or op.bit in fixed_bits:
            staying.append(op)
            fixed_qubits.add(qubit)
        else:
            n = last_block_on.get(qubit, 0)
            earlier[n] = insert_after_last_op(earlier[n], op)
        if op.bit is not None:
            fixed_bits.add(op.bit)
    return [*earlier, tuple(staying)]


def _bits_in_use(blocks: Sequence[Block]) -> set[int]:
    """The bits that are written before the last block, or that any condition tests."""
    written = {op.bit for block in blocks[:-1] for op in block if op.bit is not None}
    return written | {op.when[0] for block in blocks for op in block if op.when}


def insert_after_last_op(block: Block, op: Op) -> Block:
    """The block with a one-qubit operation put right after the last one on its qubit, or first."""
    end = max((n for n, other in enumerate(block, 1) if op.qubits[0] in other.qubits), default=0)
    return (*block[:end], op, *block[end:])


class _StageBuilder:
    """Walks through the blocks once, and finds the cases that can be reached after each.

    Args:
        variants: The blocks, indexed [variant][step].
        decoding: The rule that reads the bits.
        slot_qubits: How many of the lowest qubits have to be live between the blocks, for a use.
        base: `AMPLITUDES` or `COORDINATES`.
    """

    def __init__(
        self, variants: Sequence[Sequence[Block]], decoding: Decoding, slot_qubits: int, base: int
    ) -> None:
        self._steps = list(zip(*variants, strict=True))
        self._decoding, self._slot_qubits, self._base = decoding, slot_qubits, base
        self._last_touched, self._last_written, self._last_tested = _last_steps(self._steps)

    def build(self, most_cases: int) -> list[Stage]:
        """The stages. It raises `TooManyCasesError` if one has more than `most_cases`."""
        follow = lru_cache(CACHED_BLOCKS)(_follow_block)
        instruments_of = lru_cache(CACHED_BLOCKS)(_instruments)
        start_state, _ = self._decoding.start
        cases: list[_Case] = [(_NOTHING_KNOWN, start_state)]
        found, live, bits_read = [], list[int](), range(0)
        for n, blocks in enumerate(self._steps):
            bits_read = self._bits_read_at(n, bits_read.stop)
            local = _local_block(blocks, [*range(self._slot_qubits), *live], cases)
            next_slot = self._slot_qubits if n < len(self._steps) - 1 else 0
            outcomes = follow(local.variants, local.known, len(live), next_slot, self._base)
            transitions, targets, updates = self._transitions(n, cases, local, outcomes, bits_read)
            if len(targets) > most_cases:
                raise TooManyCasesError(
                    f"steps: this decoding has over {most_cases:,} states after {n:,} uses, too "
                    "many for an exact prediction; sample it with run"
                )
            found.append(Stage(instruments_of(outcomes, tuple(transitions)), tuple(updates)))
            # If every answer is final already, one case that nothing reaches keeps the chain whole.
            _, some_state = cases[0]
            cases = targets or [(_NOTHING_KNOWN, some_state)]
            live = [local.qubits[qubit] for qubit in outcomes.live]
        return found

    def _bits_read_at(self, n: int, first_unread: int) -> range:
        """The decoding reads a bit as soon as it, and every lower bit, has its final value."""
        stop = first_unread
        while stop < self._decoding.bits and self._last_written.get(stop, 0) <= n:
            stop += 1
        return range(first_unread, stop)

    def _transitions(
        self,
        n: int,
        cases: list[_Case],
        local: _LocalBlock,
        outcomes: _BlockBranches,
        bits_read: range,
    ) -> tuple[list[_Transition], list[_Case], list[int]]:
        """Step n's transitions, the cases that they lead to, and the candidates that they set."""
        is_last = n == len(self._steps) - 1
        # Unless a bit replaces it, the first stage sets the decoding's initial candidate.
        default = KEEP if n else self._decoding.start[1]
        # Both number their keys in the order in which they are first met.
        targets: dict[_Case, int] = {}
        updates = {KEEP: 0}
        transitions = []
        for variant, by_case in enumerate(outcomes.branches):
            for source, (_, old_state) in enumerate(cases):
                for index, branch in enumerate(by_case[source]):
                    set_bits = {local.bits[bit] for bit in branch.set_bits}
                    state, candidate = self._decode(old_state, default, bits_read, set_bits)
                    target = None
                    if state is not None and not is_last:
                        excited = [
                            local.qubits[q] for q in branch.excited if q not in outcomes.live
                        ]
                        known = self._still_needed(n, excited, set_bits, bits_read.stop)
                        target = targets.setdefault((known, state), len(targets))
                    update = updates.setdefault(candidate, len(updates))
                    transitions.append(_Transition(variant, source, index, target, update))
        return transitions, list(targets), list(updates)

    def _decode(
        self, state: Hashable, candidate: int, bits: range, set_bits: Collection[int]
    ) -> tuple[Hashable, int]:
        """The decoding's state, None once its answer is final, and its candidate after `bits`."""
        for bit in bits:
            state, named = self._decoding.step(state, bit, bit in set_bits)
            if named != KEEP:
                candidate = named
            if state is None:
                break
        return state, candidate

    def _still_needed(
        self, n: int, excited: Collection[int], set_bits: Collection[int], first_unread: int
    ) -> _Known:
        """Forget the qubits and bits that nothing after step n looks at, so that cases merge."""
        qubits = [qubit for qubit in excited if self._last_touched[qubit] > n]
        bits = [bit for bit in set_bits if bit >= first_unread or self._last_tested.get(bit, 0) > n]
        return frozenset(qubits), frozenset(bits)


def _last_steps(steps: Sequence[Sequence[Block]]) -> tuple[dict[int, int], ...]:
    """The last step that acts on each qubit, that writes each bit, and that tests each bit."""
    touched, written, tested = {}, {}, {}
    for n, blocks in enumerate(steps):
        for block in blocks:
            for op in block:
                for qubit in op.qubits:
                    touched[qubit] = n
                if op.bit is not None:
                    written[op.bit] = n
                if op.when:
                    tested[op.when[0]] = n
    return touched, written, tested


def _local_block(variants: Sequence[Block], live: list[int], cases: list[_Case]) -> _LocalBlock:
    """Renumber the variants of one block, and what the cases know. The `live` qubits come first."""
    # `setdefault(key, len(numbers))` gives a key its number, or the next free one if it is new.
    qubits = {qubit: number for number, qubit in enumerate(dict.fromkeys(live))}
    bits: dict[int, int] = {}
    renumbered = [
        tuple(
            (
                op.name,
                tuple([qubits.setdefault(qubit, len(qubits)) for qubit in op.qubits]),
                op.params,
                None if op.bit is None else bits.setdefault(op.bit, len(bits)),
                None if op.when is None else (bits.setdefault(op.when[0], len(bits)), op.when[1]),
            )
            for op in block
        )
        for block in variants
    ]
    known = [
        (
            frozenset([qubits.setdefault(qubit, len(qubits)) for qubit in excited]),
            frozenset([bits.setdefault(bit, len(bits)) for bit in set_bits]),
        )
        for (excited, set_bits), _ in cases
    ]
    return _LocalBlock(tuple(renumbered), tuple(known), list(qubits), list(bits))


def _follow_block(
    variants: tuple[_BareBlock, ...],
    known: tuple[_Known, ...],
    live: int,
    slot_qubits: int,
    base: int,
) -> _BlockBranches:
    """Run a local block on the identity map of its first `live` qubits, for each case.

    The qubits that are live afterwards are the first `slot_qubits` ones and those of any branch.
    """
    identity = np.eye(base**live, dtype=complex if base == AMPLITUDES else float)[None]
    found, live_after = [], set(range(slot_qubits))
    for ops in variants:
        block = list(map(Op._make, ops))
        # Cases that differ only in the state of the decoding have the same branches.
        ends = {
            case: branches(block, [Branch(tuple(range(live)), *case, identity, base)])
            for case in set(known)
        }
        live_after.update(q for parts in ends.values() for part in parts for q in part.live)
        found.append([ends[case] for case in known])
    return _BlockBranches(found, tuple(sorted(live_after)))


def _instruments(
    outcomes: _BlockBranches, transitions: tuple[_Transition, ...]
) -> tuple[StageInstrument, ...]:
    """Each variant's instrument. Branches with one source, target and update are added up."""
    example = outcomes.branches[0][0][0]
    base, inputs = example.base, example.operators.shape[2]
    columns = inputs if base == AMPLITUDES else 1
    update_count = 1 + max(each.update for each in transitions)
    cases = 1 + max((each.target for each in transitions if each.target is not None), default=0)
    found = []
    for variant, by_case in enumerate(outcomes.branches):
        endings = np.zeros((update_count, len(by_case), inputs, columns), example.operators.dtype)
        onward: dict[tuple[int, int, int], list[Array]] = {}
        for each in (each for each in transitions if each.variant == variant):
            branch = by_case[each.source][each.branch]
            if each.target is None:
                endings[each.update, each.source] += branch.povm_element()
            else:
                group = onward.setdefault((each.source, each.target, each.update), [])
                group.append(branch.operators_on(outcomes.live))
        if not onward:
            # One operator that is zero gives the arrays their shapes.
            onward[0, 0, 0] = [np.zeros((1, base ** len(outcomes.live), inputs))]
        maps = [sum_of_maps(group, base) for group in onward.values()]
        sources, targets, updates = np.repeat(list(onward), list(map(len, maps)), axis=0).T
        operators = np.concatenate(maps)
        found.append(StageInstrument(operators, sources, targets, updates, cases, endings, base))
    return tuple(found)
