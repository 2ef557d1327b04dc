"""When the change came. docs/theory/monitor.md derives the posterior."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.special import betaln

from qcp.common.arrays import Array
from qcp.drift.monitor.detectors.response import Response, log_probabilities, tallies, widths
from qcp.drift.monitor.findings.causes import MISS, DriftEstimate, estimated, plain, quantiles
from qcp.drift.monitor.findings.history import Recent
from qcp.drift.monitor.specification import Specification
from qcp.drift.shots.shots import Time

# The prior weight of a change that is none of the stated ones.
_OTHER_CHANGE = 0.02
# With a tolerance, a gate that is off from the start is as likely as so many later change points.
_FROM_THE_START = 100
# Change points are tried this many times as far back as the statistic's last rise began.
_LOOK_BACK, _LEAST_LOOK_BACK = 6, 512
# An interval that reaches into this share of the oldest change points may begin earlier still.
_OLDEST_SHARE = 1 / 20
_BLOCK = 1024
# The drift is averaged over so many quantiles of the change point.
_POINTS = 15
# The logarithm of a relative weight that adds nothing, and that is still far from underflow.
_NEGLIGIBLE = -60.0


@dataclass(frozen=True)
class Alarm:
    """A change that a `Watch` has detected. Shots count from 0.

    Attributes:
        shot: The shot at which the alarm sounded.
        change_point: The likeliest number of shots before the change.
        interval: The least and the greatest change point of a 95% interval.
        drift, drift_interval, sign_known, fits_model, cause, outside_range: As in
            `DriftEstimate`. With a tolerance x counts from the stated gate, and otherwise from
            the gate as it was before the change.
        time: The time stamp of `shot`, if the shots had time stamps.
        change_time: That of the first changed shot.
        time_interval: Those of the last shot before the interval and of the last in it, between
            which the change fell.

    Example:
        >>> import qcp
        >>> monitor = qcp.monitor("id", "x", readout_error=0.01)
        >>> alarm = monitor.start().update(["0000"] * 1200 + ["1111"] * 5)
        >>> alarm.shot, alarm.change_point, alarm.interval
        (1202, 1200, (1200, 1200))
    """

    shot: int
    change_point: int
    interval: tuple[int, int]
    drift: float | None
    drift_interval: tuple[float, float] | None
    sign_known: bool
    fits_model: bool
    time: Time
    change_time: Time
    time_interval: tuple[Time, Time] | None
    cause: str | None = None
    outside_range: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain data.

        Returns:
            The object that `qcp monitor --json` prints under `alarm`.

        Example:
            >>> import qcp
            >>> watch = qcp.monitor("id", "x", readout_error=0.01).start()
            >>> watch.update(["0000"] * 1200 + ["1111"] * 5).to_dict()["interval"]
            [1200, 1200]
        """
        return plain(self)

    @property
    def estimate(self) -> DriftEstimate:
        """:meta private:"""
        return DriftEstimate(*(getattr(self, field.name) for field in fields(DriftEstimate)))

    def as_glitch(self) -> "Alarm":
        """The same alarm, once it is known that no drift sounded it.

        :meta private:
        """
        found = replace(self, sign_known=False, fits_model=False, cause="glitch")
        if self.drift is None or self.drift_interval is None:
            return found
        least, greatest = sorted(map(abs, self.drift_interval))
        return replace(found, drift=abs(self.drift), drift_interval=(least, greatest))


def located(monitor: Specification, recent: Recent, later: Array, rise: int | None) -> Alarm:
    """The alarm at the last of the recent shots.

    Args:
        monitor: The design.
        recent: The shots up to the alarm.
        later: The counts of keys that came after the alarm, while the same change lasted.
        rise: The shot at which the statistic began to rise, if that was before its last 0.
    """
    if rise is None:
        quiet = np.flatnonzero(np.array(recent.statistic) <= 0)
        rise = recent.first + int(quiet.max(initial=0))
    keys = recent.keys[-max(_LEAST_LOOK_BACK, _LOOK_BACK * (recent.end - rise)) :]
    first, total, response = recent.end - len(keys), recent.counts, monitor.response
    # Row j holds the counts of keys for the change point first + j.
    changed = np.cumsum(np.eye(len(total), dtype=int)[keys[::-1]], axis=0)[::-1]
    unchanged, changed = total - changed, changed + later

    # The first fit takes all shots for unchanged, and the second only those that the first does.
    best, rows = len(keys) - 1, np.arange(len(keys))
    for _ in range(2):
        weights, _, after = response.fitted(unchanged[best])
        chances = np.tensordot(weights, after, 1) if monitor.band is None else response.chances
        even, posterior = _change_points(response, chances, unchanged, changed)
        if monitor.band is not None and first == recent.start:
            even[0], posterior[0] = _FROM_THE_START * even[0], _FROM_THE_START * posterior[0]
        best = int(even.argmax())
    ends = np.array([quantiles(rows, each, [MISS / 2, 1 - MISS / 2]) for each in (even, posterior)])
    low, high = first + min(int(ends.min()), best), first + max(int(ends.max()), best)
    if first > recent.start and ends.min() <= _OLDEST_SHARE * len(keys):
        low = recent.start

    drawn = quantiles(rows, posterior, (np.arange(_POINTS) + 0.5) / _POINTS)
    baseline = unchanged[best] if monitor.band is None else None
    times = recent.time(low - 1), recent.time(high)
    return Alarm(
        shot=recent.end - 1,
        change_point=first + best,
        interval=(low, high),
        time=recent.time(recent.end - 1),
        change_time=recent.time(first + best),
        time_interval=None if times == (None, None) else times,
        **vars(estimated(response, changed[drawn], baseline)),
    )


def _any_probabilities(counts: Array) -> Array:
    """The log-likelihood of each row of counts, averaged over Jeffreys' prior for each burst."""
    ones, zeros = np.split(tallies(counts), 2, axis=1)
    return (betaln(ones + 0.5, zeros + 0.5) - betaln(0.5, 0.5)).sum(axis=1)


def _change_points(response: Response, after: Array, unchanged: Array, changed: Array) -> Array:
    """Two posteriors of the change points, each given by its counts before and after the change.

    The first takes the drifts as even in x. The second takes them as even in log |x|, and so
    allows more for a small drift that came early, but places a large one less well.
    """
    logs, even = log_probabilities(after).T, widths(response.sizes)
    priors = np.array([even / even.sum(), response.prior])
    blocks = np.split(tallies(changed), range(_BLOCK, len(changed), _BLOCK))
    stated = np.hstack([_log_mean(block @ logs, priors) for block in blocks])
    other = _any_probabilities(changed) + math.log(_OTHER_CHANGE)
    scores = _any_probabilities(unchanged) + np.logaddexp(stated, other)
    return np.exp(scores - scores.max(axis=1, keepdims=True))


def _log_mean(scores: Array, weights: Array) -> Array:
    """log Σ w exp(score) for each pair of rows. SciPy's `logsumexp` takes five times as long."""
    peaks = scores.max(axis=1)
    return peaks + np.log(weights @ np.exp(np.maximum(scores.T - peaks, _NEGLIGIBLE)))
