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
    READOUT,
    T1,
    Part,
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
    AMPLITUDE: (-1.6, 1.6, "radians a pulse"),
    FREQUENCY: (-1e7, 1e7, "hertz"),
    T1: (1e-4, 10, "a factor on T1"),
    READOUT: (0, 0.5, "the readout error to add"),
    ENTANGLER: (-1.6, 1.6, "radians a gate"),
}
# In the week: the spread of wander, the share of it that outlasts a round, and the share of parts
# with a fault. T1 and readout error move by 10% between IBM's calibrations.
_WANDER = {AMPLITUDE: 1e-3, FREQUENCY: 1e3, T1: 0.1, READOUT: 0.002, ENTANGLER: 4e-3}
_MEMORY, _FAULTY_SHARE = 0.9, 0.03


class Fault(NamedTuple):
    """A drift from round `start` until round `end`. Round 2.5 is halfway through round 2.

    The drift of T1 is the logarithm of a factor, so that all drifts add.
    """

    part: Part
    drift: float
    start: float = 0.0
    end: float = math.inf


def read_fault(text: object, design: RoundDesign, rounds: range) -> Fault:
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
        least, most, unit = _AMOUNTS[part.parameter]
        if not least <= float(amount) <= most:
            raise InputError(f"expected {least:g} to {most:g} ({unit})")
        drift = math.log(float(amount)) if part.parameter == T1 else float(amount)
        fault = Fault(part, drift, float(start or 0), float(end or math.inf))
        if fault.end <= fault.start:
            raise InputError("it has to end after it starts")
        if fault.start >= rounds.stop or fault.end <= rounds.start:
            raise InputError(f"it falls outside the rounds {rounds[0]} to {rounds[-1]} rehearsed")
    return fault


def week_faults(design: RoundDesign, first: int, rng: np.random.Generator) -> Iterator[list[Fault]]:
    """For each round: every part's wander, and the few faults, of which half come back."""
    parts = [part for part in design.parts if part.qubits not in design.chip.broken]
    faults = []
    for index in rng.choice(len(parts), max(3, round(_FAULTY_SHARE * len(parts))), replace=False):
        part, start = parts[index], first + rng.uniform(1, WEEK_ROUNDS - 4)
        sign = {T1: -1, READOUT: 1}.get(part.parameter, rng.choice([-1, 1]))
        drift = sign * rng.uniform(9, 18) * _WANDER[part.parameter] * (1 + (part[0] == READOUT))
        faults.append(Fault(part, drift, start, start + rng.choice([rng.uniform(3, 16), np.inf])))
    spread, wander = np.array([_WANDER[part.parameter] for part in parts]), np.zeros(len(parts))
    while True:
        wander = _MEMORY * wander + math.sqrt(1 - _MEMORY**2) * rng.normal(0, spread)
        yield [*map(Fault, parts, wander), *faults]
