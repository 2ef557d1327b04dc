"""Naming each fault once: a shift of the whole chip, and the root cause of what is unknown."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.health.design.chip import Chip
from qcp.drift.health.findings import HealthReading, Reason, reading_from
from qcp.drift.health.judging.estimators import Span
from qcp.drift.health.judging.memory import PartEvent, PartMemory
from qcp.drift.health.parts import (
    AMPLITUDE,
    BACK,
    ENTANGLER,
    FREQUENCY,
    GATE_ERROR,
    OK,
    OUT,
    PHASE,
    READOUT,
    RELATIVE,
    T1,
    T2,
    UNKNOWN,
    Part,
    limits,
)

# The chip has shifted if its median part has moved by half the tolerance, and the values of this
# share of its parts, and of this many, lie beyond it on the same side.
_SHIFTED_SHARE, _FEWEST_SHIFTED = 0.25, 4
# The parameters that can bias or hide a reading, those that bring about others first.
_ROOTS = (T1, FREQUENCY, PHASE, AMPLITUDE, READOUT, T2, ENTANGLER, GATE_ERROR)
# For a qubit's own parameters, those among them that cannot.
_HARMLESS = {
    T1: (FREQUENCY, PHASE, AMPLITUDE, T2, GATE_ERROR),
    FREQUENCY: (PHASE, GATE_ERROR),
    READOUT: (T2,),
    T2: (GATE_ERROR,),
}


class Shift(NamedTuple):
    """The whole chip went "out" or came "back", with the reading of its median part."""

    state: str
    median: HealthReading


def merge_shift(
    parts: list[Part],
    tolerance: float,
    readings: dict[Part, HealthReading],
    events: dict[Part, PartEvent],
    memory: dict[Part, PartMemory],
) -> Shift | None:
    """Put one event in the place of those of all `parts` that only move with the whole chip.

    The parts are all the qubits, or all the pairs, for one parameter. Those that move with the chip
    stay out. An event of the chip always replaces one of a part, so it adds no false alarm. This
    brings `readings`, `events` and `memory` up to date.
    """
    measured = [readings[part] for part in parts if readings[part].drift is not None]
    if not measured:
        return None
    spread = _Spread(measured, tolerance)
    was_shifted = any(memory[part].with_chip for part in parts)
    followers = _followers(parts, spread, was_shifted or spread.is_shifted, events, memory)
    is_out = [memory[part].out for part in followers]
    # Poor parts may never prove that they are back, so the median ends the shift for them.
    has_ended = not all(is_out) and not (any(is_out) and spread.has_moved)
    for part in followers:
        events.pop(part, None)
        if not memory[part].out:
            memory[part].release()
        elif has_ended:
            memory[part].release()
            readings[part] = replace(readings[part], state=UNKNOWN, reason=Reason.NEAR_LIMIT)
        else:
            readings[part] = replace(readings[part], reason=Reason.WITH_CHIP)
    if has_ended:
        return Shift(BACK, spread.median(OK))
    return Shift(OUT, spread.median(OUT)) if followers and not was_shifted else None


def _followers(
    parts: list[Part],
    spread: "_Spread",
    is_shifted: bool,
    events: dict[Part, PartEvent],
    memory: dict[Part, PartMemory],
) -> list[Part]:
    """Those that follow the chip, after this round's new ones have joined and others have left.

    One that leaves, because it has become worse than the rest, gets an event of its own.
    """
    for part, moves_with_chip in zip(spread.parts, spread.moves_with_chip, strict=True):
        if memory[part].out and memory[part].with_chip and not moves_with_chip:
            memory[part].with_chip, events[part] = False, PartEvent(OUT, None)
        elif memory[part].out and part in events and moves_with_chip:
            memory[part].with_chip = is_shifted
    return [part for part in parts if memory[part].with_chip]


class _Spread:
    """How the readings of one parameter lie over the chip.

    Attributes:
        has_moved: Whether the median part is more than half the tolerance from its reference.
        is_shifted: Whether enough parts are also beyond their tolerance on that side.
        moves_with_chip: For each part, whether it may be within tolerance of where the median's
            drift takes it.
    """

    def __init__(self, readings: list[HealthReading], tolerance: float) -> None:
        self.parts = [Part(reading.parameter, reading.qubits) for reading in readings]
        parameter = self.parts[0].parameter
        self._values = values = np.array([reading.value for reading in readings])
        self._references = references = np.array([reading.reference for reading in readings])
        if parameter in RELATIVE and references.all():
            shifted = references * np.median(values / references)
        else:
            shifted = references + np.median(values - references)

        def is_beyond(numbers: Array, share: float) -> Array:
            return Span(numbers, numbers).apart_from(Span(*limits(parameter, references, share)))

        self.has_moved = is_beyond(shifted, tolerance / 2).mean() > 0.5
        on_that_side = (values > references) == (shifted > references)
        beyond = (is_beyond(values, tolerance) & on_that_side).sum()
        enough = max(_SHIFTED_SHARE * len(values), _FEWEST_SHIFTED)
        self.is_shifted = bool(self.has_moved and beyond >= enough)
        allowed = Span(*limits(parameter, shifted, tolerance))
        if parameter == FREQUENCY:
            # Static ZZ shifts a qubit by as much for each neighbour, and they have one to four.
            ends = np.sort([references, 2 * shifted - references], axis=0)
            allowed = Span(ends[0] - tolerance, ends[1] + tolerance)
        intervals = Span(*np.array([reading.interval for reading in readings]).T)
        self.moves_with_chip = ~intervals.apart_from(allowed)

    def median(self, state: str) -> HealthReading:
        """Its interval is the 95% one of the sign test, which holds for any distribution."""
        # The share of n values below the true median has the standard error 0.5 / √n.
        half = min(1.96 * 0.5 / math.sqrt(len(self._values)), 0.5)
        ends = np.quantile(self._values, [0.5, 0.5 - half, 0.5 + half], method="nearest")
        parameter, qubits = self.parts[0]
        reason = Reason.MEDIAN_OF_PAIRS if len(qubits) == 2 else Reason.MEDIAN_OF_QUBITS
        return reading_from(
            Part(parameter, ()), state, [*ends, np.median(self._references)], reason
        )


def mark_root_causes(chip: Chip, readings: dict[Part, HealthReading]) -> None:
    """Give each unknown reading the part that is out and can bias or hide it, if there is one."""
    out = {part for part, reading in readings.items() if reading.state == OUT}
    neighbours = defaultdict(list)
    for first, second in (site for site in chip.sites if len(site) == 2):
        neighbours[first].append(second)
        neighbours[second].append(first)
    for part, reading in readings.items():
        # A large phase of a cz shrinks the angle's error that is read, down to nothing.
        is_masked = part.parameter == ENTANGLER and Part(PHASE, part.qubits) in out
        if reading.state == UNKNOWN or (reading.state == OK and is_masked):
            causes = [cause for cause in _possible_causes(part, neighbours) if cause in out]
            if causes:
                readings[part] = replace(
                    reading, state=UNKNOWN, reason=Reason.OTHER_FAULT, cause=causes[0]
                )


def _possible_causes(part: Part, neighbours: dict[int, list[int]]) -> list[Part]:
    """Parts of its own qubits, then of its own pair, then the neighbours whose reset may fail."""
    roots = [root for root in _ROOTS if root not in _HARMLESS.get(part.parameter, ())]
    causes = [Part(root, (qubit,)) for root in roots for qubit in part.qubits]
    if len(part.qubits) == 2:
        causes += [Part(root, part.qubits) for root in roots]
    if len(part.qubits) == 2 or part.parameter == FREQUENCY:
        causes += [Part(READOUT, (other,)) for qubit in part.qubits for other in neighbours[qubit]]
    return causes
