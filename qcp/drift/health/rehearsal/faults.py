"""What a rehearsal plants: the user's faults, or a week of drift."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qcp.common.messages import about, shown
from qcp.drift.health.design.round import RoundDesign
from qcp.drift.health.findings import site_name
from qcp.drift.health.parts import (
    AMPLITUDE,
    ENTANGLER,
    FREQUENCY,
    GATE_ERROR,
    PHASE,
    READOUT,
    RELATIVE,
    T1,
    T2,
    Part,
    Range,
    checked_parameter,
)
from qcp.errors import InputError

WEEK_ROUNDS, WEEK_HOURS = 56, 3
_NUMBER = r"\d+(?:\.\d+)?"
_FAULT = re.compile(
    rf"(\w+):(\d{{1,9}}(?:-\d{{1,9}})?)=([+-]?\.?{_NUMBER}(?:e[+-]?\d+)?)"
    rf"(?:@({_NUMBER})(?:\.\.({_NUMBER}))?)?"
)
_AMOUNTS = {
    AMPLITUDE: Range(-1.6, 1.6, "radians a pulse"),
    FREQUENCY: Range(-1e7, 1e7, "hertz"),
    T1: Range(1e-4, 10, "a factor on T1"),
    READOUT: Range(0, 0.5, "the readout error to add"),
    ENTANGLER: Range(-1.6, 1.6, "radians a gate"),
    T2: Range(1e-4, 10, "a factor on T2"),
    GATE_ERROR: Range(0.1, 1e4, "a factor on the gate's error"),
    PHASE: Range(-1.6, 1.6, "radians a gate"),
}


class _Weekly(NamedTuple):
    """How a parameter drifts in the rehearsed week, in the units of `Fault.drift`.

    Attributes:
        wander: The standard deviation of every part's drift, about a fifth of the default
            tolerance. T1 and the readout error move by 10% between IBM's calibrations.
        fault: The least drift of a fault, about twice that tolerance. The greatest is double.
        is_signed: Whether a fault may also have the opposite sign.
    """

    wander: float
    fault: float
    is_signed: bool


_WEEK = {
    AMPLITUDE: _Weekly(1e-3, 9e-3, is_signed=True),
    FREQUENCY: _Weekly(1e3, 9e3, is_signed=True),
    T1: _Weekly(0.1, -0.9, is_signed=False),
    READOUT: _Weekly(0.002, 0.036, is_signed=False),
    ENTANGLER: _Weekly(4e-3, 0.036, is_signed=True),
    T2: _Weekly(0.1, -1.4, is_signed=False),
    GATE_ERROR: _Weekly(0.1, 1.6, is_signed=False),
    PHASE: _Weekly(5e-3, 0.1, is_signed=True),
}
# The correlation of the wander from one round to the next.
_CORRELATION = 0.9
# The share of parts with a fault in the week, and the least number of them.
_FAULTY_SHARE, _FEWEST_FAULTS = 0.02, 3
# A fault starts early enough to be named. If it ends, it lasts from 3 to 16 rounds.
_LATEST_START, _DURATIONS = WEEK_ROUNDS - 4, (3, 16)


class Fault(NamedTuple):
    """A drift from round `start` until round `end`. Round 2.5 is halfway through round 2.

    The drift of a lifetime or a gate error is the logarithm of a factor, so that all drifts add.
    A pair's phase is left on its target.
    """

    part: Part
    drift: float
    start: float = 0.0
    end: float = math.inf


def read_fault(text: object, design: RoundDesign, rounds: range) -> Fault:
    """A fault as the user writes it. It has to fall within the `rounds` that are rehearsed."""
    if not isinstance(text, str) or not (found := _FAULT.fullmatch("".join(text.lower().split()))):
        raise InputError(
            "fault: expected PARAMETER:QUBITS=AMOUNT[@ROUND[..ROUND]], such as amplitude:3=0.02, "
            f"t1:5=0.5@2 or entangler:3-4=0.06@2.5..6; got {shown(text)}"
        )
    name, qubits, amount, start, end = found.groups()
    with about(f"fault {shown(text)}"):
        part = Part(checked_parameter(name), tuple(sorted(map(int, qubits.split("-")))))
        if part not in design.parts or part.qubits in design.chip.broken:
            raise InputError(f"no {part.parameter} is watched on {site_name(part.qubits)}")
        least, most, meaning = _AMOUNTS[part.parameter]
        if not least <= float(amount) <= most:
            raise InputError(f"expected {least:g} to {most:g} ({meaning})")
        drift = math.log(float(amount)) if part.parameter in RELATIVE else float(amount)
        fault = Fault(part, drift, float(start or 0), float(end or math.inf))
        if fault.end <= fault.start:
            raise InputError("it has to end after it starts")
        if fault.start >= rounds.stop or fault.end <= rounds.start:
            raise InputError(f"it falls outside the rounds {rounds[0]} to {rounds[-1]} rehearsed")
    return fault


def week_faults(design: RoundDesign, first: int, rng: np.random.Generator) -> Iterator[list[Fault]]:
    """For each round: every part's wander, and the few faults, of which half come back."""
    parts = [part for part in design.parts if part.qubits not in design.chip.broken]
    count, faults = max(_FEWEST_FAULTS, round(_FAULTY_SHARE * len(parts))), []
    for index in rng.choice(len(parts), count, replace=False):
        weekly, start = _WEEK[parts[index].parameter], first + rng.uniform(1, _LATEST_START)
        drift = weekly.fault * rng.uniform(1, 2) * (rng.choice([-1, 1]) if weekly.is_signed else 1)
        end = start + rng.choice([rng.uniform(*_DURATIONS), np.inf])
        faults.append(Fault(parts[index], drift, start, end))
    spread = np.array([_WEEK[part.parameter].wander for part in parts])
    wander = np.zeros(len(parts))
    while True:
        wander = _CORRELATION * wander + math.sqrt(1 - _CORRELATION**2) * rng.normal(0, spread)
        yield [*map(Fault, parts, wander), *faults]
