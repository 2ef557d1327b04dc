"""What a log says: each part's reading, the events, and the history."""

import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from qcp.common.arrays import Array
from qcp.drift.health.parts import BACK, BROKEN, FREQUENCY, READOUT, STATES, T1, Part, Site


def worded(parameter: str, value: float) -> str:
    """A value with its unit.

    >>> worded("frequency", 12_100), worded("t1", 98e-6), worded("readout", 0.061)
    ('+12.1 kHz', '98 µs', '6.1%')
    """
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if parameter == FREQUENCY:
        return f"{value / 1e3:+,.1f} kHz"
    if parameter == T1:
        return f"{value * 1e6:,.{int(value < 1e-5)}f} µs"
    return f"{value:.1%}" if parameter == READOUT else f"{value:+.4f} rad"


def site_name(*sites: Site) -> str:
    """Some qubits and pairs in words.

    >>> site_name((3,)), site_name((3,), (5,), (3, 4))
    ('qubit 3', 'qubits 3, 5; pair 3-4')
    """
    kinds = []
    for width, noun in enumerate(("qubit", "pair"), 1):
        if names := ["-".join(map(str, site)) for site in sites if len(site) == width]:
            kinds.append(f"{noun}{'s' * (len(names) > 1)} {', '.join(names)}")
    return "; ".join(kinds)


@dataclass(frozen=True)
class HealthReading:
    """What a round says about one parameter of one qubit or pair.

    Attributes:
        parameter: "amplitude", "frequency", "t1", "readout" or "entangler".
        state: "ok" if the round shows it within tolerance, "out" from an event until it is back,
            "broken" if the calibration says so, and otherwise "unknown".
        value: In radians a gate, hertz, seconds or as a chance. None if there was no signal.
        interval: Holds the value in 95% of rounds.
        reference: What the value is judged against.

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

    @property
    def drift(self) -> float | None:
        """The value less its reference, so that a T1 that has fallen is negative."""
        return None if self.value is None or self.reference is None else self.value - self.reference

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints, in which an endless T1 is null."""
        numbers = {name: _finite(getattr(self, name)) for name in ("value", "drift")}
        interval = self.interval and list(map(_finite, self.interval))
        return asdict(self) | numbers | {"qubits": list(self.qubits), "interval": interval}

    def __str__(self) -> str:
        state = "back within tolerance" if self.state == BACK else self.state
        text = f"{self.parameter} of {site_name(self.qubits)} is {state}"
        if self.value is None or self.interval is None:
            return text if self.state == BROKEN else f"{text}: no signal"
        value, low, high = (worded(self.parameter, each) for each in (self.value, *self.interval))
        against = f", against {worded(self.parameter, self.reference)}" if self.reference else ""
        return f"{text}: {value} ({low} to {high}){against}"


@dataclass(frozen=True)
class HealthEvent(HealthReading):
    """A parameter has left its tolerance or come back: its `state` is "out" or "back".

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
        return f"Round {self.round:,}{shot}: {super().__str__()}"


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


def reading_of(part: Part, row: Array) -> HealthReading:
    """From the five numbers that the log keeps of a part in a round."""
    state, value, low, high, reference = map(float, row)
    if math.isnan(value):
        return HealthReading(*part, STATES[int(state)], None, None, _finite(reference))
    return HealthReading(*part, STATES[int(state)], value, (low, high), _finite(reference))


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
