"""Which changes did not come. docs/theory/monitor.md has the proof."""

import math

import numpy as np

from qcp.drift.monitor.detectors.response import (
    LEARNING_SHOTS,
    Response,
    frequencies,
    log_probabilities,
    ranges_of,
    tallies,
)
from qcp.drift.monitor.findings.causes import MISS
from qcp.drift.monitor.findings.history import Recent

# How many numbers of latest shots are tried.
_DEPTHS = 48


def excluded_drifts(response: Response, recent: Recent) -> tuple[list[tuple[float, float]], int]:
    """Ranges of x that are ruled out, for change points after the learnt shots and up to which.

    If a change by x came before the last d shots, the likelihood ratio of those shots, of any
    fixed distribution to that of x, ever reaches 1 / MISS with a chance of at most MISS.
    """
    learnt_until = recent.start + LEARNING_SHOTS
    keys = recent.keys[max(0, learnt_until - recent.first) :][::-1]
    if not len(keys):
        return [], learnt_until
    depths = np.unique(np.geomspace(1, len(keys), _DEPTHS).round().astype(int))
    latest = tallies(np.array([recent.counted(keys[:depth]) for depth in depths]))
    unchanged = latest @ log_probabilities(frequencies(recent.learnt))
    changed = (log_probabilities(response.fitted(recent.learnt)[2]) @ latest.T).max(axis=0)
    rejected = unchanged - changed >= -math.log(MISS)
    excluded = rejected.any(axis=1) & response.in_range
    needed = depths[rejected.argmax(axis=1)][excluded].max(initial=0)
    return ranges_of(response.sizes, excluded), recent.end - int(needed)
