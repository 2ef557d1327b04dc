"""The relay's moves as gates (see docs/theory/relay.md).

A *move* is what the relay does at one use: it sends a probe, measures, and may sound the alarm.
Otherwise it leaves the memory in one of two states. F stands for a change that went unnoticed, and
e is the direction orthogonal to it. The unchanged state's overlap with F is 0, 1, or some s in
between, and it decides the next move.

The qubits are the slot, the memory, ancillas that are reset, the *steering* qubit, and the flag of
the alarm. The steering qubit reads 1 if the next overlap is s. Otherwise the memory is a classical
bit.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from qcp.common.arrays import Array, pad, qubits_for
from qcp.common.progress import with_progress
from qcp.errors import InputError
from qcp.gates.fitting import Fitter
from qcp.gates.matrices import GateList
from qcp.gates.shannon import add_rotations
from qcp.gates.skeleton import Block, Op, Skeleton
from qcp.gates.synthesis import synthesize, synthesize_with_alarm
from qcp.theory.unambiguous.relay.moves import Move
from qcp.theory.unambiguous.relay.strategy import Moves

# All qubits of a move. Its gates grow fourfold with each.
MAX_RELAY_QUBITS = 8


class _QuietRows(NamedTuple):
    """The rows of a measurement that sound no alarm, by what they leave in the memory.

    Attributes:
        steered_f: F, where the next overlap is s.
        steered_e: e, where the next overlap is s.
        classical_f: F as a classical bit, which is the overlap 1.
        classical_e: e as a classical bit, which is the overlap 0.
    """

    steered_f: Array
    steered_e: Array
    classical_f: Array
    classical_e: Array


class _Stages(NamedTuple):
    """The gates of one use: those before it, those after it, and those after the flag is read."""

    prepare: Block
    measure: Block
    clear: Block


@dataclass(frozen=True, eq=False)
class _Choice:
    """What is done at one use for one value of the steering bit: a `Move`, or two side by side.

    Attributes:
        probe: Array (reference, device input, memory level). It has one level if that is known.
        flipped: Whether that known level is e.
        frame: Array (reference, device output, basis), in which the rows are written.
        alarm: The rows that sound the alarm.
        quiet: The other rows.
        slot_qubits: The number of the device's qubits.
        steers: Whether it has to set the steering qubit.
    """

    probe: Array
    flipped: bool
    frame: Array
    alarm: Array
    quiet: _QuietRows
    slot_qubits: int
    steers: bool

    @property
    def borrows_memory(self) -> bool:
        """Whether the rows for the overlap 1 also fill the memory, which is cleared afterwards.

        They can if no outcome leaves the classical bit e, and do if that saves a qubit.
        """
        others = max(2 * len(self.quiet.steered_f), 2 << self.slot_qubits)
        saves = qubits_for(2 * len(self.quiet.classical_f)) > qubits_for(others)
        return self.steers and saves and not len(self.quiet.classical_e)

    @property
    def strides(self) -> list[int]:
        """For each part of `quiet`, how many levels apart its rows go. 2 skips the memory qubit."""
        return [
            1 if part == "classical_f" and self.borrows_memory else 2 for part in _QuietRows._fields
        ]

    @property
    def width(self) -> int:
        """Its qubits, without the flag."""
        levels = [len(rows) * stride for rows, stride in zip(self.quiet, self.strides, strict=True)]
        measuring = qubits_for(max(*levels, 2 << self.slot_qubits)) + (1 if self.steers else 0)
        return max(self.slot_qubits + qubits_for(len(self.probe)), measuring)


def relay_skeleton(steps: list[Moves], slot_qubits: int) -> Skeleton:
    """The circuit for a `RelayStrategy`'s moves, on a device of `slot_qubits` qubits.

    Bit n is the alarm at use n + 1, bit N is the memory at the end, and bit N + 1 steers.

    Raises:
        InputError: If a move needs more than `MAX_RELAY_QUBITS`.
    """
    steered = _needs_steering(steps)
    by_use = _choices_by_use(steps, slot_qubits, steered)
    # Those that are played most come first, while the fitter still searches.
    played = Counter(choice for choices in by_use for choice in choices)
    distinct = [choice for choice, _ in played.most_common()]
    qubits = 1 + max(choice.width for choice in distinct)
    if qubits > MAX_RELAY_QUBITS:
        raise InputError(
            f"the relay tester would need {qubits} qubits at each use, and takes at most"
            f" {MAX_RELAY_QUBITS}; use the local tester"
        )
    pending = with_progress(distinct, len(distinct), "Synthesizing the relay's moves")
    fitter = Fitter()
    gates = {choice: _gates(choice, qubits, fitter) for choice in pending}
    memory, steering, flag, steering_bit = slot_qubits, qubits - 2, qubits - 1, len(steps) + 1
    stages = {
        choices: _branched([gates[choice] for choice in choices], steering_bit)
        for choices in dict.fromkeys(by_use)
    }

    resets = tuple(Op("reset", (qubit,)) for qubit in range(qubits) if qubit != memory)
    blocks: list[Block] = [(Op("x", (memory,)),)]
    for use, choices in enumerate(by_use):
        prepare, measure, clear = stages[choices]
        if len(choices) > 1:
            blocks[-1] += (Op("measure", (steering,), bit=steering_bit),)
        blocks[-1] += (resets if use else ()) + prepare
        blocks.append((*measure, Op("measure", (flag,), bit=use), *clear))
    blocks[-1] += (Op("measure", (memory,), bit=len(steps)),)
    bits = steering_bit + 1 if steered else steering_bit
    return Skeleton(qubits, bits, slot_qubits, tuple(blocks))


def _needs_steering(steps: list[Moves]) -> bool:
    """Whether any move can leave the memory as a classical bit."""
    used = {move for moves in set(steps) for move in moves if move}
    return any(len(move.rest) or len(move.onward[0]) for move in used)


def _choices_by_use(
    steps: list[Moves], slot_qubits: int, steered: bool
) -> list[tuple[_Choice, ...]]:
    """For each use its one choice, or those for the steering bits 1 and 0.

    Uses with the same moves get the same objects, so that each is synthesized once.
    """
    choice_of = cache(_choice)

    @cache
    def choices(moves: Moves, last: bool) -> tuple[_Choice, ...]:
        zero, between, one = moves
        found = []
        for alternatives in (between,), (one, zero):
            if present := tuple(filter(None, alternatives)):
                # After the last use, the steering qubit only keeps outcomes apart.
                steers = steered and (not last or any(len(move.onward[1]) for move in present))
                found.append(choice_of(present, present == (zero,), slot_qubits, steers))
        return tuple(found)

    return [*(choices(moves, False) for moves in steps[:-1]), choices(steps[-1], True)]


def _branched(options: list[_Stages], bit: int) -> _Stages:
    """The only option, or the first where the classical `bit` is 1 and the second where it is 0."""
    if len(options) == 1:
        return options[0]

    def only_if(value: int, block: Block) -> Block:
        return tuple(op._replace(when=(bit, value)) for op in block)

    pairs = zip(*options, strict=True)
    return _Stages(*(only_if(1, first) + only_if(0, second) for first, second in pairs))


def _choice(moves: tuple[Move, ...], flipped: bool, slot_qubits: int, steers: bool) -> _Choice:
    """One move, or two side by side between which the memory's classical bit chooses."""
    size = 1 << qubits_for(max(len(move.probe) for move in moves))

    def joined(arrays: list[Array]) -> Array:
        """The direct sum of arrays (reference, device, column)."""
        padded = [np.pad(part, [(0, size - len(part)), (0, 0), (0, 0)]) for part in arrays]
        whole = block_diag(*(part.reshape(-1, part.shape[2]) for part in padded))
        # The lowest qubit of the reference is the memory, which tells the moves apart.
        split = whole.reshape(len(moves), size, -1, whole.shape[1])
        return np.asarray(split.swapaxes(0, 1).reshape(size * len(moves), *split.shape[2:]))

    alarm = block_diag(*(move.alarm for move in moves))
    quiet = _QuietRows(
        steered_f=block_diag(*(move.onward[1][:, 0] for move in moves)),
        steered_e=block_diag(*(move.onward[1][:, 1] for move in moves)),
        classical_f=block_diag(*(move.rest for move in moves)),
        classical_e=block_diag(*(move.onward[0][:, 1] for move in moves)),
    )
    probe, frame = joined([move.probe for move in moves]), joined([move.frame for move in moves])
    return _Choice(probe, flipped, frame, alarm, quiet, slot_qubits, steers)


def _outcomes(choice: _Choice) -> list[Array]:
    """The levels of each outcome without an alarm, as arrays (discarded level, kept level).

    The memory is kept where the next overlap is s. A classical bit counts as an outcome instead,
    and a borrowed memory is discarded. A choice that does not steer has only one of these kinds.
    """
    by_memory = np.arange(1 << choice.width).reshape(-1, 2)
    if not choice.steers:
        return [by_memory] if len(choice.quiet.steered_f) else [*by_memory.T[:, :, None]]
    classical, steered = np.split(by_memory, 2)
    if choice.borrows_memory:
        return [steered, classical.reshape(-1, 1)]
    return [steered, *classical.T[:, :, None]]


def _gates(choice: _Choice, qubits: int, fitter: Fitter) -> _Stages:
    """The gates of one choice, in a circuit of `qubits` qubits."""
    slot_qubits, width = choice.slot_qubits, choice.width
    memory, steering, flag = slot_qubits, qubits - 2, qubits - 1
    reference = max(1, qubits_for(len(choice.probe)))
    # The qubits from the lowest bit of an index up, and the first level at which steering reads 1.
    order, steered_level = [memory, *range(slot_qubits), *range(slot_qubits + 1, width)], 0
    if choice.steers:
        order[-1], steered_level = steering, 1 << (width - 1)

    def columns(states: Array) -> Array:
        """An array (reference, device, column) as columns on the qubits in `order`."""
        padded = pad(np.moveaxis(states, 2, 0), 1 << reference, 1 << slot_qubits)
        reordered = padded.reshape(len(padded), -1, 2, 1 << slot_qubits).swapaxes(2, 3)
        return reordered.reshape(len(padded), -1).T

    # The memory is the lowest bit, so F takes the even levels and e the odd ones.
    target = np.zeros((1 << width, choice.frame.shape[2]), dtype=complex)
    first_levels = steered_level, steered_level + 1, 0, 1
    for rows, first, stride in zip(choice.quiet, first_levels, choice.strides, strict=True):
        target[first::stride][: len(rows)] = rows
    flip = [Op("x", (memory,))] if choice.flipped else []
    prepare = synthesize(columns(choice.probe), order[: slot_qubits + reference], fitter=fitter)
    measure = synthesize_with_alarm(
        columns(choice.frame),
        choice.alarm,
        target,
        order,
        flag,
        outcomes=_outcomes(choice),
        fitter=fitter,
    )
    clear = GateList()
    if choice.borrows_memory:
        # Unless the next overlap is s, move the memory to the flag's qubit, which is then reset.
        add_rotations(clear, "ry", np.array([0, np.pi, 0, 0]), [memory, steering], flag)
        clear.gate("cx", flag, memory)
    return _Stages((*flip, *prepare), tuple(measure), tuple(clear.finish()))
