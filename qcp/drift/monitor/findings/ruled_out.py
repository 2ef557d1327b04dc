"""Which changes did not come. docs/theory/monitor.md has the proof."""

import math

import numpy as np

from qcp.drift.monitor.detectors.response import (
    LEARNING_SHOTS,
    Response,
    bit_counts,
    frequencies,
    log_probabilities,
    ranges_of,
)
from qcp.drift.monitor.findings.causes import MISS
from qcp.drift.monitor.findings.history import Recent

# How many numbers of latest shots are tried.
_DEPTHS = 48


def excluded_drifts(response: Response, recent: Recent) -> tuple[list[tuple[float, float]], int]:
    """The ranges of the drift x that are ruled out, and the latest change point for which they are.

    The earliest such change point is the end of the shots that the device was learnt from.

    Suppose that a change by x came before the last d shots. Taken backwards over those, the
    likelihood ratio of any fixed distribution to that of x is a test martingale. It ever reaches
    1 / MISS with a probability of at most MISS, so doing so rules x out.
    """
    learnt_until = recent.start + LEARNING_SHOTS
    newest_first = recent.keys[max(0, learnt_until - recent.first) :][::-1]
    if not len(newest_first):
        return [], learnt_until
    depths = np.unique(np.geomspace(1, len(newest_first), _DEPTHS).round().astype(int))
    counts = bit_counts(np.array([recent.count_keys(newest_first[:depth]) for depth in depths]))
    # Log-likelihoods: with no change for each depth, and with one as [drift, depth]. The latter is
    # for the device, of those that fit the learnt shots, that favours the change most.
    unchanged = counts @ log_probabilities(frequencies(recent.learnt))
    changed = (log_probabilities(response.fit_devices(recent.learnt).changed) @ counts.T).max(
        axis=0
    )
    rejected = unchanged - changed >= -math.log(MISS)
    excluded = rejected.any(axis=1) & response.in_range
    # Each drift needs the least depth that rejects it, and all of them the greatest of these.
    needed = depths[rejected.argmax(axis=1)][excluded].max(initial=0)
    return ranges_of(response.drifts, excluded), recent.end - int(needed)
