"""The delay to expect, from running the detector on shots that are drawn from the model."""

from functools import partial
from typing import Any

import numpy as np

from qcp.common.progress import activity
from qcp.drift.monitor.detectors.cusums import Bets, LearningCusum
from qcp.drift.monitor.detectors.response import (
    LEARNING_SHOTS,
    Response,
    divergence,
    key_probabilities,
    ranges_of,
    within,
)

# A change that takes longer than this many shots counts as not seen.
HORIZON = 20_000
# Runs for one mean, which give it to a few percent. Slow runs are fewer, to bound the work.
_RUNS, _LEAST_RUNS, _MOST_SHOTS = 500, 12, 60_000
# The second change point of a forecast, by which the unchanged device is known well.
LATE_CHANGE = 100_000
_FORECAST_SIZES = 4
# The slowest size gets a row if it has less than this share of the evidence of every other row.
_CLEARLY_SLOWER = 0.8


@activity("Forecasting the delays")
def forecast(response: Response, bets: Bets) -> dict[str, Any]:
    """Delays across the range and at a far slower size, and the ranges that cannot be seen."""
    band, each = bets.band, response.evidence
    if band is not None:
        # The alarm takes two signals, so each shot counts for half.
        each = divergence(response.chances, band.nearest(response.chances)).sum(axis=1) / 2
    sizes, evidence = response.sizes[response.in_range], each[response.in_range]
    shown: set[float] = set()
    for side in (sizes[sizes < 0], sizes[sizes > 0]):
        if len(side):
            inner = np.geomspace(side[0], side[-1], _FORECAST_SIZES)[1:-1].tolist()
            rounded = np.clip([float(f"{size:.2g}") for size in inner], side[0], side[-1])
            shown |= {*side[[0, -1]].tolist(), *rounded.tolist()}
    if evidence.min() < _CLEARLY_SLOWER * np.interp([*shown], sizes, evidence).min():
        shown.add(float(sizes[evidence.argmin()]))
    delay = partial(mean_delay, response, bets)
    rows = []
    for size in sorted(shown):
        early = delay(size, LEARNING_SHOTS)
        late = delay(size, LATE_CHANGE) if band is None else early
        rows.append({"drift": size if response.drift else None, "delay": early, "late_delay": late})
    matters = response.in_range
    if band is not None:
        matters = within(response.sizes, (np.nextafter(band.tolerance, np.inf), abs(sizes).max()))
    unseen = ranges_of(response.sizes, matters & (each * HORIZON < bets.level))
    return {"forecast": rows, "unseen": [list(ends) for ends in unseen]}


def mean_delay(response: Response, bets: Bets, size: float, change_point: int) -> float | None:
    """The mean number of changed shots up to the alarm, or None if some run has no alarm."""
    random = np.random.default_rng(0)
    before, after = (
        key_probabilities(response.unchanged),
        np.cumsum(key_probabilities(response.at(size)))[:-1],
    )
    delays: list[int] = []
    while len(delays) < (_RUNS if sum(delays) < _MOST_SHOTS else _LEAST_RUNS):
        detector, seen, sounded = bets.detector(), 0, False
        if isinstance(detector, LearningCusum):
            detector.counts = random.multinomial(change_point, before)
        while not sounded:
            if seen >= HORIZON:
                return None
            keys = after.searchsorted(random.random(min(max(32, seen), HORIZON - seen)))
            statistic, sounded = detector.read(keys, bets)
            seen += len(statistic)
        delays.append(seen)
    return float(np.mean(delays))
