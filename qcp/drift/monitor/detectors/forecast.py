"""The delay to expect, from running the detector on shots that are drawn from the model."""

from typing import Any

import numpy as np

from qcp.common.arrays import Array
from qcp.common.progress import activity
from qcp.drift.monitor.detectors.cusums import Bets, LearningCusum
from qcp.drift.monitor.detectors.response import (
    LEARNING_SHOTS,
    Response,
    divergence,
    key_probabilities,
    ranges_of,
)

# A change that takes longer than this many shots counts as not seen.
HORIZON = 20_000
# Runs for one mean, which give it to a few percent. Slow runs are fewer, to bound the work.
_RUNS, _LEAST_RUNS, _MOST_SHOTS = 500, 12, 60_000
# The second change point of a forecast, by which the unchanged device is known well.
LATE_CHANGE = 100_000
# The rows for each sign of the drift.
_ROWS = 4
# The slowest drift gets a row if its relative entropy is below this share of every other row's.
_CLEARLY_SLOWER = 0.8
# A run draws at least so many shots at a time, and otherwise as many as it has had.
_LEAST_BATCH = 32


@activity("Forecasting the delays")
def forecast(response: Response, bets: Bets) -> dict[str, Any]:
    """The delays at some drifts, and the ranges of x that are too faint to be seen, as JSON."""
    # For each tabulated drift: the mean growth of the statistic in one shot, and if it matters.
    band, growth, matters = bets.band, response.divergences, response.in_range
    if band is not None:
        # The alarm takes two signals, so each shot counts for half.
        tolerated = band.nearest(response.probabilities)
        growth = divergence(response.probabilities, tolerated).sum(axis=1) / 2
        # Any drift from just beyond the tolerance to the top of the range should be seen.
        magnitudes = np.abs(response.drifts)
        matters = (magnitudes > band.tolerance) & (magnitudes <= magnitudes[matters].max())
    rows = []
    for drift in _drifts_to_show(response.drifts[response.in_range], growth[response.in_range]):
        early = mean_delay(response, bets, drift, LEARNING_SHOTS)
        # With a tolerance nothing is learnt, so the change point makes no difference.
        late = mean_delay(response, bets, drift, LATE_CHANGE) if band is None else early
        rows.append(
            {"drift": drift if response.drift_range else None, "delay": early, "late_delay": late}
        )
    unseen = ranges_of(response.drifts, matters & (growth * HORIZON < bets.level))
    return {"forecast": rows, "unseen": [list(ends) for ends in unseen]}


def _drifts_to_show(drifts: Array, growth: Array) -> list[float]:
    """For each sign both ends of the range and round values between, and any far slower drift."""
    shown: set[float] = set()
    for side in (drifts[drifts < 0], drifts[drifts > 0]):
        if len(side):
            inner = np.geomspace(side[0], side[-1], _ROWS)[1:-1].tolist()
            rounded = np.clip([float(f"{drift:.2g}") for drift in inner], side[0], side[-1])
            shown |= {*side[[0, -1]].tolist(), *rounded.tolist()}
    if growth.min() < _CLEARLY_SLOWER * np.interp([*shown], drifts, growth).min():
        shown.add(float(drifts[growth.argmin()]))
    return sorted(shown)


def mean_delay(response: Response, bets: Bets, drift: float, change_point: int) -> float | None:
    """The mean number of changed shots up to the alarm, or None if some run has no alarm."""
    random = np.random.default_rng(0)
    before = key_probabilities(response.unchanged)
    # A key is drawn by finding a uniform number among the cumulative probabilities.
    cumulative = np.cumsum(key_probabilities(response.at(drift)))[:-1]
    delays: list[int] = []
    while len(delays) < (_RUNS if sum(delays) < _MOST_SHOTS else _LEAST_RUNS):
        detector, seen, sounded = bets.detector(), 0, False
        if isinstance(detector, LearningCusum):
            # Of the unchanged shots, only their counts matter to it.
            detector.counts = random.multinomial(change_point, before)
        while not sounded:
            if seen >= HORIZON:
                return None
            batch = min(max(_LEAST_BATCH, seen), HORIZON - seen)
            statistic, sounded = detector.read(cumulative.searchsorted(random.random(batch)), bets)
            seen += len(statistic)
        delays.append(seen)
    return float(np.mean(delays))
