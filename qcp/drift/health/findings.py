"""What a log says: each part's reading, the events, and the history."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.health.parts import (
    BACK,
    BROKEN,
    FREQUENCY,
    GATE_ERROR,
    OUT,
    PARAMETERS,
    READOUT,
    STATES,
    T1,
    T2,
    Part,
    Site,
)


class Reason(StrEnum):
    """Why a reading is as it is. Logs store these by their index, so new ones go at the end."""

    NO_SIGNAL = "the bursts give no signal"
    POOR_READOUT = "the readout is too poor to tell"
    NO_REFERENCE = "no round has given a baseline yet"
    NEAR_LIMIT = "the value is not surely within tolerance"
    NOT_YET_PROVED = "the value seems beyond tolerance, which is not yet proved"
    RETURNED = "the value left its tolerance and returned"
    OTHER_FAULT = "another fault can explain or hide the value"
    NOT_PLAYED = "this round has no bursts for the parameter"
    WITH_CHIP = "it has shifted with the whole chip"
    MEDIAN_OF_QUBITS = "this is the median of all qubits"
    MEDIAN_OF_PAIRS = "this is the median of all pairs"


_REASONS = (None, *Reason)
# The first number of a row is a flat index into an array of this shape, whose axes are: the qubit
# of the cause plus 1, or 0 for the part's own site; the parameter of the cause plus 1, or 0 for no
# cause; the reason; the state. It has 2²⁴ entries, all of which a 32-bit float can hold.
_VERDICTS = (2**14, 16, 16, len(STATES))


def worded(parameter: str, value: float) -> str:
    """A value with its unit.

    >>> worded("frequency", 12_100), worded("t1", 98e-6), worded("readout", 0.061)
    ('+12.1 kHz', '98 µs', '6.1%')
    """
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if parameter == FREQUENCY:
        return f"{value / 1e3:+,.1f} kHz"
    if parameter in (T1, T2):
        return f"{value * 1e6:.1f} µs" if value < 10e-6 else f"{value * 1e6:,.0f} µs"
    if parameter == GATE_ERROR:
        return f"{value:.3%}" if value < 0.001 else f"{value:.2%}"
    return f"{value:.1%}" if parameter == READOUT else f"{value:+.4f} rad"


def site_name(*sites: Site) -> str:
    """Some qubits and pairs in words. A site without qubits is the whole chip.

    >>> site_name((3,)), site_name((3,), (5,), (3, 4)), site_name(())
    ('qubit 3', 'qubits 3, 5; pair 3-4', 'the whole chip')
    """
    kinds = ["the whole chip"] if () in sites else []
    for width, noun in enumerate(("qubit", "pair"), 1):
        if names := ["-".join(map(str, site)) for site in sites if len(site) == width]:
            plural = "s" if len(names) > 1 else ""
            kinds.append(f"{noun}{plural} {', '.join(names)}")
    return "; ".join(kinds)


@dataclass(frozen=True)
class HealthReading:
    """What a round says about one parameter of one qubit or pair.

    Attributes:
        parameter: "amplitude", "frequency", "t1", "readout", "entangler", "t2", "gate_error" or
            "phase". A pair's gate error and phase are those of the worse of its two qubits.
        state: "ok" if the round shows it within tolerance, "out" from an event until it is back,
            "broken" if the calibration says so, and otherwise "unknown".
        value: In radians a gate, hertz, seconds or as a probability. None if there was no signal.
        interval: Holds the value in 95% of rounds.
        reference: What the value is judged against.
        reason: In words, why it is unknown, or that it is out with the whole chip.
        cause: The parameter and the qubits of a part that is out and leaves this one unknown.

    Example:
        >>> print(HealthReading("t1", (3,), "out", 98e-6, (91e-6, 106e-6), 2e-4))
        t1 of qubit 3 is out: 98 µs (91 µs to 106 µs), against 200 µs
    """

    parameter: str
    qubits: Site
    state: str
    value: float | None
    interval: tuple[float, float] | None
    reference: float | None
    reason: str | None = field(default=None, kw_only=True)
    cause: Part | None = field(default=None, kw_only=True)

    @property
    def drift(self) -> float | None:
        """The value less its reference, so that a T1 that has fallen is negative."""
        return None if self.value is None or self.reference is None else self.value - self.reference

    @property
    def with_chip(self) -> bool:
        """Whether it is out as part of a shift of the whole chip, and has no event of its own."""
        return self.reason == Reason.WITH_CHIP

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints, in which an endless T1 is null."""
        numbers = {name: _finite(getattr(self, name)) for name in ("value", "drift")}
        interval = self.interval and list(map(_finite, self.interval))
        cause = self.cause and {
            "parameter": self.cause.parameter,
            "qubits": list(self.cause.qubits),
        }
        lists = {"qubits": list(self.qubits), "interval": interval, "cause": cause}
        return asdict(self) | numbers | lists

    def __str__(self) -> str:
        state = "back within tolerance" if self.state == BACK else self.state
        text = f"{self.parameter} of {site_name(self.qubits)} is {state}"
        if self.value is not None and self.interval is not None:
            value, low, high = (worded(self.parameter, x) for x in (self.value, *self.interval))
            text += f": {value} ({low} to {high})"
            if self.reference:
                text += f", against {worded(self.parameter, self.reference)}"
        elif self.state != BROKEN and not self.reason:
            text += ": no signal"
        if self.cause:
            fault = f"{self.cause.parameter} of {site_name(self.cause.qubits)}"
            return f"{text}; the {fault} is out, which can explain or hide it"
        return f"{text}; {self.reason}" if self.reason else text


@dataclass(frozen=True)
class HealthEvent(HealthReading):
    """A parameter has left its tolerance or come back: its `state` is "out" or "back".

    If most of the chip has shifted together there is one event, whose `qubits` are empty.

    Attributes:
        round: The round that proved it, counted from 1.
        time: That round's time, in ISO 8601.
        shot: The first changed shot, counted from 0, if the change fell within that round.

    Example:
        >>> print(HealthEvent("frequency", (3,), "out", 2e4, (19e3, 21e3), 0.0, 7, "…", 400))
        Round 7, from shot 400: frequency of qubit 3 is out: +20.0 kHz (+19.0 kHz to +21.0 kHz)
    """

    round: int
    time: str
    shot: int | None

    def __str__(self) -> str:
        shot = "" if self.shot is None else f", from shot {self.shot:,}"
        text = f"Round {self.round:,}{shot}: {super().__str__()}"
        if (self.parameter, self.qubits, self.state, self.round) == (FREQUENCY, (), OUT, 1):
            text += (
                ". A calibration may put each frequency halfway between the states of the "
                "neighbours. If yours does, begin a log with --baseline"
            )
        return text


class HealthHistory(NamedTuple):
    """Some rounds' readings, indexed [round, part]. `state` is an index into `STATES`."""

    parts: list[Part]
    rounds: Array
    times: list[str]
    state: Array
    value: Array
    low: Array
    high: Array
    reference: Array


def reading_from(
    part: Part,
    state: str,
    numbers: Iterable[float],
    reason: str | None,
    cause: Part | None = None,
) -> HealthReading:
    """`numbers` are the value, the two ends of its interval, and the reference, or NaN."""
    value, low, high, reference = map(float, numbers)
    has_signal = not math.isnan(value)
    return HealthReading(
        part.parameter,
        part.qubits,
        state,
        value if has_signal else None,
        (low, high) if has_signal else None,
        _finite(reference),
        reason=reason and str(reason),
        cause=cause,
    )


def row_of(reading: HealthReading) -> Array:
    """The five numbers that the log keeps: the verdict, the value, its interval, the reference."""
    cause_qubit = cause_parameter = 0
    if reading.cause:
        cause_parameter = 1 + PARAMETERS.index(reading.cause.parameter)
        if reading.cause.qubits != reading.qubits:
            cause_qubit = 1 + reading.cause.qubits[0]
    verdict = (
        cause_qubit,
        cause_parameter,
        _REASONS.index(reading.reason),
        STATES.index(reading.state),
    )
    numbers = reading.value, *(reading.interval or (None, None)), reading.reference
    return np.array([np.ravel_multi_index(verdict, _VERDICTS), *numbers], float)


def reading_of(part: Part, row: Array) -> HealthReading:
    """The reverse of `row_of`."""
    cause_qubit, cause_parameter, reason, state = map(int, np.unravel_index(int(row[0]), _VERDICTS))
    cause = None
    if cause_parameter:
        site = (cause_qubit - 1,) if cause_qubit else part.qubits
        cause = Part(PARAMETERS[cause_parameter - 1], site)
    return reading_from(part, STATES[state], row[1:], _REASONS[reason], cause)


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
