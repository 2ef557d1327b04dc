"""Glitches: short runs of shots that are far off, among steady ones.

A CUSUM compares each shot's key, the integer of its bits, under a few models of a glitch and under
the usual frequencies of the bits.
"""

from collections.abc import Iterator

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.detection.cusum import Cusum, scored, threshold
from qcp.drift.monitor.detectors.cusums import GLITCH_SHOTS
from qcp.drift.monitor.detectors.response import frequencies, key_probabilities

# The ends of a glitch are known only to a few shots.
LONGEST_GLITCH = GLITCH_SHOTS * 3 // 2
# In a glitch every bit is random, or nearly all are 1, or nearly all are 0. These are the three
# models' probabilities of reading 1, and their prior weights.
_GLITCH_ONES, _WEIGHTS = np.array([0.5, 0.95, 0.05]), np.array([0.6, 0.2, 0.2])
# Roughly the greatest probability, at each steady shot, that a glitch is noted.
_FALSE_GLITCHES = 1e-6


def find_glitches(keys: Array, counts: Array) -> Iterator[tuple[int, int]]:
    """The start and the stop in `keys` of each glitch that is over.

    Args:
        keys: Shots in time order.
        counts: How often each key occurs usually.
    """
    if len(keys) <= LONGEST_GLITCH:
        return
    usual = frequencies(counts)
    in_glitch = key_probabilities(np.outer(_GLITCH_ONES, np.ones(len(usual))))  # [model, key]
    scores = scored(in_glitch / key_probabilities(usual)).T[keys]  # [shot, model]
    statistic = Cusum(sums=np.zeros(len(_WEIGHTS), int)).advance(scores, scored(_WEIGHTS))
    # An excursion of the statistic lies between two quiet shots, and counts if it gets high enough.
    quiet = np.concatenate([[-1], np.flatnonzero(statistic <= 0), [len(keys)]])
    high = np.flatnonzero(statistic >= threshold(_FALSE_GLITCHES))
    for excursion in np.unique(quiet.searchsorted(high)):
        # The glitch lasts from the start of the excursion to its peak.
        start = int(quiet[excursion - 1]) + 1
        stop = start + int(statistic[start : quiet[excursion]].argmax()) + 1
        is_over = stop + GLITCH_SHOTS // 2 <= len(keys)
        # Up to twice as long, it may still be too short for an alarm or for a segment.
        if is_over and stop - start <= 2 * LONGEST_GLITCH:
            yield start, stop
