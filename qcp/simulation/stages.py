"""A skeleton and its decoding as a chain of stages, for exact prediction.

Between two blocks the tester is in one of a few *cases*: what is known classically, and the state
of the decoding. Each case has a density matrix of the live qubits, the slot's being the lowest.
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
from qcp.simulation.branches import AMPLITUDES, COORDINATES, Branch, branches, combined, widths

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
class Instrument:
    """What a block does to the cases, sorted by what it does to the candidate answer.

    Effect 0 keeps the candidate, and the others replace it.

    Attributes:
        operators: Those of the ways on which the decoding goes on, as in a `Branch`.
        sources: The case that each of them starts from.
        targets: The case that each leads to.
        effects: Which effect on the candidate each has.
        cases: The number of cases after the block.
        endings: Array (effect, case, ·, ·): the POVM elements of the ways on which it is done.
        base: The form of these matrices, as in a `Branch`.
    """

    operators: Array
    sources: Array
    targets: Array
    effects: Array
    cases: int
    endings: Array
    base: int


class Stage(NamedTuple):
    """A block's instruments, which alike blocks share, and the candidate after each effect.

    A noisy block holds its use, and so has one instrument before the change and one after it.
    """

    instruments: tuple[Instrument, ...]
    names: tuple[int, ...]


# The qubits known to be in |1⟩, and the bits that hold 1 and still matter.
_Known = tuple[frozenset[int], frozenset[int]]
_Case = tuple[_Known, Hashable]
# A way through a block: its variant, source, branch, target or None, and effect.
_Way = tuple[int, int, int, int | None, int]
_Renamed = tuple[tuple[object, ...], ...]
_NOTHING_KNOWN: _Known = frozenset(), frozenset()


@dataclass(frozen=True, eq=False)
class _Outcomes:
    """The branches of a block, by variant and by case, and the qubits that stay live after it."""

    branches: list[list[list[Branch]]]
    live: tuple[int, ...]


def stages(skeleton: Skeleton, decoding: Decoding) -> list[Stage]:
    """One stage a block. After the last, every way has ended."""
    blocks = read_early(skeleton.blocks, range(skeleton.slot_qubits))
    return _stages([blocks], decoding, skeleton.slot_qubits, AMPLITUDES, MAX_CASES)


def noisy_stages(variants: Sequence[Sequence[Block]], decoding: Decoding) -> list[Stage]:
    """Likewise for noisy blocks that hold their uses, as they are before the change and after."""
    live = max(first for blocks in variants for first, _ in widths(blocks))
    most_cases = int(np.clip(_MOST_NOISY_ENTRIES // 16**live, *_NOISY_CASES))
    return _stages(variants, decoding, 0, COORDINATES, most_cases)


def read_early(blocks: Sequence[Block], pinned: Collection[int]) -> list[Block]:
    """The same statistics, with each last reading moved up to its qubit's last earlier gate.

    So a tester with a fresh flag for each use is as narrow as one that uses a flag again. The
    `pinned` qubits are those that the uses act on.
    """
    *earlier, last = blocks
    touched = {q: n for n, block in enumerate(earlier) for op in block for q in op.qubits}
    busy = {*pinned, *(q for op in last if len(op.qubits) > 1 or op.when for q in op.qubits)}
    taken = {op.bit for block in earlier for op in block}
    taken |= {op.when[0] for block in blocks for op in block if op.when}
    staying = []
    for op in last:
        qubit = op.qubits[0]
        if qubit in busy or (op.bit is not None and op.bit in taken):
            staying.append(op)
            busy.add(qubit)
        else:
            n = touched.get(qubit, 0)
            earlier[n] = after_last_use(earlier[n], op)
        taken.add(op.bit)
    return [*earlier, tuple(staying)]


def after_last_use(block: Block, op: Op) -> Block:
    """The block with a one-qubit operation put right after the last one on its qubit."""
    end = max((n for n, other in enumerate(block, 1) if op.qubits[0] in other.qubits), default=0)
    return (*block[:end], op, *block[end:])


def _stages(
    variants: Sequence[Sequence[Block]], decoding: Decoding, slot: int, base: int, most_cases: int
) -> list[Stage]:
    steps = list(zip(*variants, strict=True))
    touched, written, tested = _last_steps(steps)
    outcomes_of = lru_cache(CACHED_BLOCKS)(_outcomes)
    instruments_of = lru_cache(CACHED_BLOCKS)(_instruments)
    start, first_candidate = decoding.start
    cases: list[_Case] = [(_NOTHING_KNOWN, start)]
    found, live, unread = [], list[int](), 0
    for n, blocks in enumerate(steps):
        # The decoding reads a bit once it, and every lower bit, has its final value.
        first, last = unread, n == len(steps) - 1
        while unread < decoding.bits and written.get(unread, 0) <= n:
            unread += 1
        renamed, known, qubits, bits = _renamed(blocks, [*range(slot), *live], cases)
        outcomes = outcomes_of(renamed, known, len(live), 0 if last else slot, base)
        ways: list[_Way] = []
        targets: dict[_Case, int] = {}
        names = {KEEP: 0}
        for variant, by_case in enumerate(outcomes.branches):
            for source, (_, before) in enumerate(cases):
                for index, branch in enumerate(by_case[source]):
                    raised = {bits[bit] for bit in branch.raised}
                    name, target = KEEP if n else first_candidate, None
                    state, name = _decoded(decoding, before, name, range(first, unread), raised)
                    if state is not None and not last:
                        ones = (qubits[q] for q in branch.ones if q not in outcomes.live)
                        held = (bit for bit in raised if bit >= unread or tested.get(bit, 0) > n)
                        needed = frozenset(q for q in ones if touched[q] > n), frozenset(held)
                        target = targets.setdefault((needed, state), len(targets))
                    ways.append(
                        (variant, source, index, target, names.setdefault(name, len(names)))
                    )
        if len(targets) > most_cases:
            raise TooManyCasesError(
                f"steps: this decoding has over {most_cases:,} states after {n:,} uses, too many"
                " for an exact prediction; sample it with run"
            )
        found.append(Stage(instruments_of(outcomes, tuple(ways)), tuple(names)))
        # If every way has ended, one empty case keeps the chain whole.
        cases = list(targets) or [(_NOTHING_KNOWN, cases[0][1])]
        live = [qubits[position] for position in outcomes.live]
    return found


def _last_steps(steps: Sequence[Sequence[Block]]) -> tuple[dict[int, int], ...]:
    """The last step that acts on each qubit, that writes each bit, and that tests each bit."""
    touched, written, tested = {}, {}, {}
    for n, blocks in enumerate(steps):
        for block in blocks:
            for _, qubits, _, bit, when in block:
                for qubit in qubits:
                    touched[qubit] = n
                if bit is not None:
                    written[bit] = n
                if when:
                    tested[when[0]] = n
    return touched, written, tested


def _decoded(
    decoding: Decoding, state: Hashable, name: int, bits: range, raised: Collection[int]
) -> tuple[Hashable, int]:
    """The decoding's state and the effect on its candidate, after it has read these bits."""
    for bit in bits:
        state, named = decoding.step(state, bit, bit in raised)
        name = name if named == KEEP else named
        if state is None:
            break
    return state, name


def _renamed(
    blocks: Sequence[Block], live: list[int], cases: list[_Case]
) -> tuple[tuple[_Renamed, ...], tuple[_Known, ...], list[int], list[int]]:
    """Qubits and bits numbered as they appear, so that steps on different flags look alike."""
    qubits = {qubit: number for number, qubit in enumerate(dict.fromkeys(live))}
    bits: dict[int, int] = {}
    renamed = []
    for block in blocks:
        ops = [
            (
                name,
                tuple([qubits.setdefault(qubit, len(qubits)) for qubit in where]),
                params,
                None if bit is None else bits.setdefault(bit, len(bits)),
                when and (bits.setdefault(when[0], len(bits)), when[1]),
            )
            for name, where, params, bit, when in block
        ]
        renamed.append(tuple(ops))
    known = [
        (
            frozenset([qubits.setdefault(qubit, len(qubits)) for qubit in ones]),
            frozenset([bits.setdefault(bit, len(bits)) for bit in raised]),
        )
        for (ones, raised), _ in cases
    ]
    return tuple(renamed), tuple(known), list(qubits), list(bits)


def _outcomes(
    variants: tuple[_Renamed, ...], known: tuple[_Known, ...], live: int, slot: int, base: int
) -> _Outcomes:
    inputs = np.eye(base**live, dtype=complex if base == AMPLITUDES else float)[None]
    found, left = [], set(range(slot))
    for ops in variants:
        block = list(map(Op._make, ops))
        ends = {
            k: branches(block, [Branch(tuple(range(live)), *k, inputs, base)]) for k in {*known}
        }
        left.update(qubit for parts in ends.values() for part in parts for qubit in part.live)
        found.append([ends[case] for case in known])
    return _Outcomes(found, tuple(sorted(left)))


def _instruments(outcomes: _Outcomes, ways: tuple[_Way, ...]) -> tuple[Instrument, ...]:
    example = outcomes.branches[0][0][0]
    base, size = example.base, example.operators.shape[2]
    effects, cases = 1 + max(way[4] for way in ways), 1 + max(way[3] or 0 for way in ways)
    found = []
    for variant, by_case in enumerate(outcomes.branches):
        shape = effects, len(by_case), size, size if base == AMPLITUDES else 1
        endings = np.zeros(shape, example.operators.dtype)
        going: dict[tuple[int, int, int], list[Array]] = {}
        for _, source, index, target, effect in (way for way in ways if way[0] == variant):
            branch = by_case[source][index]
            if target is None:
                endings[effect, source] += branch.element()
            else:
                going.setdefault((source, target, effect), []).append(branch.ordered(outcomes.live))
        going = going or {(0, 0, 0): [np.zeros((1, base ** len(outcomes.live), size))]}
        parts = [combined(group, base) for group in going.values()]
        sources, targets, kinds = np.repeat(list(going), list(map(len, parts)), axis=0).T
        operators = np.concatenate(parts)
        found.append(Instrument(operators, sources, targets, kinds, cases, endings, base))
    return tuple(found)
