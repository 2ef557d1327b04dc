"""When the change came. docs/theory/monitor.md ("What the shots say") derives the posterior.

A shot is a few bursts, each of which reads one bit, and its *key* is those bits as an integer.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.special import betaln

from qcp.common.arrays import Array
from qcp.drift.monitor.detectors.response import (
    Response,
    bit_counts,
    cell_widths,
    log_probabilities,
)
from qcp.drift.monitor.findings.causes import (
    MISS,
    DriftEstimate,
    as_json_object,
    estimate_drift,
    quantiles,
)
from qcp.drift.monitor.findings.history import Recent
from qcp.drift.monitor.specification import Specification
from qcp.shots.shots import Time

# The prior weight of a change that is none of the stated ones.
_OTHER_CHANGE = 0.02
# With a tolerance, a gate that is off from the start is as likely as so many later change points.
_FROM_THE_START = 100
# Change points are tried this many times as far back as the statistic's last rise began.
_LOOK_BACK, _LEAST_LOOK_BACK = 6, 512
# An interval that reaches into this share of the oldest change points may begin earlier still.
_OLDEST_SHARE = 1 / 20
# Change points at a time, so that their table against all drifts stays in the processor's cache.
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
        return as_json_object(self)

    @property
    def estimate(self) -> DriftEstimate:
        """The attributes that a `DriftEstimate` has too.

        :meta private:
        """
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


def locate_change(monitor: Specification, recent: Recent, later: Array, rise: int | None) -> Alarm:
    """The alarm that sounded at the last of the recent shots, with its change point and drift.

    Args:
        monitor: The design.
        recent: The shots up to the alarm.
        later: The counts of keys that came after the alarm, while the same change lasted.
        rise: The shot at which the statistic began to rise to a first signal, if the alarm took
            two. Otherwise None, and the rise begins at the statistic's last 0.
    """
    if rise is None:
        quiet = np.flatnonzero(np.array(recent.statistic) <= 0)
        rise = recent.first + int(quiet.max(initial=0))
    keys = recent.keys[-max(_LEAST_LOOK_BACK, _LOOK_BACK * (recent.end - rise)) :]
    first, total = recent.end - len(keys), recent.counts
    # Row j of both holds the counts of keys, before and after it, for the change point first + j.
    changed = np.cumsum(np.eye(len(total), dtype=int)[keys[::-1]], axis=0)[::-1]
    unchanged, changed = total - changed, changed + later

    linear, logarithmic = _posteriors(monitor, unchanged, changed, first == recent.start)
    best, rows = int(linear.argmax()), np.arange(len(keys))
    # The interval holds the best change point, and the central 95% of both posteriors.
    ends = np.array([quantiles(rows, p, [MISS / 2, 1 - MISS / 2]) for p in (linear, logarithmic)])
    low, high = first + min(int(ends.min()), best), first + max(int(ends.max()), best)
    if first > recent.start and ends.min() <= _OLDEST_SHARE * len(keys):
        low = recent.start

    typical = quantiles(rows, logarithmic, (np.arange(_POINTS) + 0.5) / _POINTS)
    # With a tolerance x counts from the stated gate, and otherwise from the unchanged shots.
    baseline = unchanged[best] if monitor.band is None else None
    times = recent.time(low - 1), recent.time(high)
    return Alarm(
        shot=recent.end - 1,
        change_point=first + best,
        interval=(low, high),
        time=recent.time(recent.end - 1),
        change_time=recent.time(first + best),
        time_interval=None if times == (None, None) else times,
        **vars(estimate_drift(monitor.response, changed[typical], baseline)),
    )


def _posteriors(
    monitor: Specification, unchanged: Array, changed: Array, from_the_start: bool
) -> Array:
    """The two posteriors of `_change_points`, for the probabilities that suit this monitor.

    Args:
        monitor: The design.
        unchanged, changed: The counts before and after the change, indexed [change point, key].
        from_the_start: Whether the first of these change points is the watch's first shot.
    """
    response = monitor.response
    if monitor.band is not None:
        posteriors = _change_points(response, response.probabilities, unchanged, changed)
        if from_the_start:
            posteriors[:, 0] *= _FROM_THE_START
        return posteriors
    # Without a tolerance the device's noise is fitted to the unchanged shots. The first round takes
    # all shots but the last for unchanged, and the second only those that the first round does.
    best = len(changed) - 1
    for _ in range(2):
        devices = response.fit_devices(unchanged[best])
        after = np.tensordot(devices.weights, devices.changed, 1)
        posteriors = _change_points(response, after, unchanged, changed)
        best = int(posteriors[0].argmax())
    return posteriors


def _change_points(response: Response, after: Array, unchanged: Array, changed: Array) -> Array:
    """Two posteriors of the change point, indexed [prior, change point], each with a peak of 1.

    The first prior of the drift is uniform in x. The second is uniform in log |x|, and so allows
    more for a small drift that came early, but places a large one less well.

    Args:
        response: The model, which gives the drifts.
        after: The probabilities of reading 1 after the change, indexed [drift, burst].
        unchanged, changed: The counts before and after the change, indexed [change point, key].
    """
    logs, widths = log_probabilities(after).T, cell_widths(response.drifts)
    priors = np.array([widths / widths.sum(), response.prior])
    blocks = np.split(bit_counts(changed), range(_BLOCK, len(changed), _BLOCK))
    # The log-likelihood of the changed shots: under a stated drift, and under any other change.
    stated = np.hstack([_log_mean(block @ logs, priors) for block in blocks])
    other = _log_jeffreys_marginal(changed) + math.log(_OTHER_CHANGE)
    scores = _log_jeffreys_marginal(unchanged) + np.logaddexp(stated, other)
    return np.exp(scores - scores.max(axis=1, keepdims=True))


def _log_jeffreys_marginal(counts: Array) -> Array:
    """The log-likelihood of each row of counts, averaged over Jeffreys' prior for each burst."""
    ones, zeros = np.split(bit_counts(counts), 2, axis=1)
    return (betaln(ones + 0.5, zeros + 0.5) - betaln(0.5, 0.5)).sum(axis=1)


def _log_mean(scores: Array, weights: Array) -> Array:
    """log Σ_x weights[i, x] exp(scores[j, x]) as [i, j], five times as fast as by `logsumexp`."""
    peaks = scores.max(axis=1)
    return peaks + np.log(weights @ np.exp(np.maximum(scores.T - peaks, _NEGLIGIBLE)))
