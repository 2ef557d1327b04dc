"""The relay's moves as gates (see docs/theory/relay.md).

The qubits are the slot, the memory, the waste, the one that steers, and the flag of the alarm. The
one that steers reads 1 if the next overlap is s. Otherwise the memory is a classical bit.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import block_diag

from qcp.common.arrays import Array, pad, qubits_for
from qcp.common.progress import with_progress
from qcp.errors import InputError
from qcp.gates.matrices import GateList
from qcp.gates.shannon import add_rotations
from qcp.gates.skeleton import Block, Op, Skeleton
from qcp.gates.synthesis import synthesize, synthesize_with_alarm
from qcp.theory.unambiguous.relay.moves import Move
from qcp.theory.unambiguous.relay.strategy import Moves

# All qubits of a move. Its gates grow fourfold with each.
MAX_RELAY_QUBITS = 8


@dataclass(frozen=True, eq=False)
class _Choice:
    """What is done at one use for one value of the steering bit: a `Move`, or two side by side.

    Attributes:
        probe: Array (reference, device input, memory level). It has one level if that is known.
        flipped: Whether that known level is e.
        frame: Array (reference, device output, basis), in which the rows are written.
        alarm: The rows that sound the alarm.
        kept: The rows for F and e at the overlap s, and then for F and e as a classical bit.
        slot: The device's qubits.
        steers: Whether it has to set the qubit that steers.
    """

    probe: Array
    flipped: bool
    frame: Array
    alarm: Array
    kept: list[Array]
    slot: int
    steers: bool

    @property
    def spills(self) -> bool:
        """Whether the waste of the overlap 1 takes the memory too, which is cleared afterwards.

        It can if no outcome leaves the classical bit e, and does if that saves a qubit.
        """
        between, _, one, zero = map(len, self.kept)
        saves = qubits_for(2 * one) > qubits_for(max(2 * between, 2 << self.slot))
        return self.steers and saves and not zero

    @property
    def width(self) -> int:
        """Its qubits, without the flag."""
        between, _, one, zero = map(len, self.kept)
        levels = max(2 * between, one if self.spills else 2 * one, 2 * zero, 2 << self.slot)
        return max(self.slot + qubits_for(len(self.probe)), qubits_for(levels) + self.steers)


def relay_skeleton(steps: list[Moves], slot: int) -> Skeleton:
    """The circuit for a `RelayStrategy`'s moves. Each distinct case is synthesized once.

    Raises:
        InputError: If a move needs more than `MAX_RELAY_QUBITS`.
    """
    repeated, case = dict.fromkeys(steps[:-1]), cache(_case)
    used = {move for moves in (*repeated, steps[-1]) for move in moves if move}
    steered = any(len(move.rest) + len(move.onward[0]) for move in used)

    @cache
    def cases(moves: Moves, last: bool) -> dict[int, _Choice]:
        zero, between, one = moves
        found = {}
        for value, chosen in (1, (between,)), (0, (one, zero)):
            if present := tuple(filter(None, chosen)):
                # After the last use, the qubit that steers only keeps outcomes apart.
                steers = steered and (not last or any(len(move.onward[1]) for move in present))
                found[value] = case(present, present == (zero,), slot, steers)
        return found

    stages = [*(cases(moves, False) for moves in repeated), cases(steps[-1], True)]
    distinct = dict.fromkeys(part for stage in stages for part in stage.values())
    qubits, steering = 1 + max(part.width for part in distinct), len(steps) + 1
    if qubits > MAX_RELAY_QUBITS:
        raise InputError(
            f"the relay tester would need {qubits} qubits at each use, and takes at most"
            f" {MAX_RELAY_QUBITS}; use the local tester"
        )
    parts = with_progress(distinct, len(distinct), "Synthesizing the relay's moves")
    gates = {part: _gates(part, qubits) for part in parts}

    @cache
    def conditioned(moves: Moves, last: bool) -> list[Block]:
        options = cases(moves, last)
        return [
            tuple(
                op._replace(when=(steering, value) if len(options) > 1 else None)
                for value, part in options.items()
                for op in gates[part][piece]
            )
            for piece in range(3)
        ]

    resets = tuple(Op("reset", (qubit,)) for qubit in range(qubits) if qubit != slot)
    blocks: list[Block] = [(Op("x", (slot,)),)]
    for n, moves in enumerate(steps):
        probe, measure, clear = conditioned(moves, last := n == len(steps) - 1)
        if len(cases(moves, last)) > 1:
            blocks[-1] += (Op("measure", (qubits - 2,), bit=steering),)
        blocks[-1] += (resets if n else ()) + probe
        blocks.append((*measure, Op("measure", (qubits - 1,), bit=n), *clear))
    blocks[-1] += (Op("measure", (slot,), bit=len(steps)),)
    return Skeleton(qubits, steering + steered, slot, tuple(blocks))


def _case(moves: tuple[Move, ...], flipped: bool, slot: int, steers: bool) -> _Choice:
    size = 1 << qubits_for(max(len(move.probe) for move in moves))

    def joined(arrays: list[Array]) -> Array:
        padded = [np.pad(part, [(0, size - len(part)), (0, 0), (0, 0)]) for part in arrays]
        whole = block_diag(*(part.reshape(-1, part.shape[2]) for part in padded))
        # The lowest qubit of the reference is the memory, which tells the moves apart.
        split = whole.reshape(len(moves), size, -1, whole.shape[1])
        return np.asarray(split.swapaxes(0, 1).reshape(size * len(moves), *split.shape[2:]))

    rows = [
        (m.alarm, m.onward[1][:, 0], m.onward[1][:, 1], m.rest, m.onward[0][:, 1]) for m in moves
    ]
    alarm, *kept = (block_diag(*parts) for parts in zip(*rows, strict=True))
    probe, frame = joined([m.probe for m in moves]), joined([m.frame for m in moves])
    return _Choice(probe, flipped, frame, alarm, kept, slot, steers)


def _gates(case: _Choice, qubits: int) -> tuple[Block, Block, Block]:
    """The gates before the use, those after it, and those after the flag is read."""
    slot, width, steer, flag = case.slot, case.width, qubits - 2, qubits - 1
    reference = max(1, qubits_for(len(case.probe)))
    order = [slot, *range(slot), *range(slot + 1, width - case.steers), *[steer] * case.steers]

    def columns(states: Array) -> Array:
        padded = pad(np.moveaxis(states, 2, 0), 1 << reference, 1 << slot)
        reordered = padded.reshape(len(padded), -1, 2, 1 << slot).swapaxes(2, 3)
        return reordered.reshape(len(padded), -1).T

    # From the top, an index of the target has the qubit that steers, the waste and the memory.
    target = np.zeros((1 << width, case.frame.shape[2]), dtype=complex)
    between, strides = case.steers << width - 1, (2, 2, 2 - case.spills, 2)
    for rows, first, stride in zip(case.kept, (between, between + 1, 0, 1), strides, strict=True):
        target[first::stride][: len(rows)] = rows
    flip = [Op("x", (slot,))] * case.flipped
    probe = synthesize(columns(case.probe), order[: slot + reference])
    measure = synthesize_with_alarm(columns(case.frame), case.alarm, target, order, flag)
    clear = GateList()
    if case.spills:
        # Unless the next overlap is s, move the memory to the flag's qubit, which is then reset.
        add_rotations(clear, "ry", np.array([0, np.pi, 0, 0]), [slot, steer], flag)
        clear.gate("cx", flag, slot)
    return (*flip, *probe), tuple(measure), tuple(clear.finish())
