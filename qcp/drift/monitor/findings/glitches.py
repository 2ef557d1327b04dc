"""Short runs of wild shots among steady ones."""

from collections.abc import Iterator

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.detection.cusum import Cusum, scored, threshold
from qcp.drift.monitor.detectors.cusums import GLITCH_SHOTS
from qcp.drift.monitor.detectors.response import frequencies, key_probabilities

# The ends of a glitch are known only to a few shots.
LONGEST_GLITCH = GLITCH_SHOTS * 3 // 2
# A wild shot's chance of reading 1 in each burst, and the weight of that guess.
_WILD, _WEIGHTS = np.array([0.5, 0.95, 0.05]), np.array([0.6, 0.2, 0.2])
# About the most chance, at each steady shot, that a glitch is noted.
_FALSE_GLITCHES = 1e-6


def wild_runs(keys: Array, counts: Array) -> Iterator[tuple[int, int]]:
    """The start and the stop of each glitch that is over, in keys with these counts."""
    if len(keys) <= LONGEST_GLITCH:
        return
    usual = frequencies(counts)
    wild = key_probabilities(np.outer(_WILD, np.ones(len(usual))))
    scores = scored(wild / key_probabilities(usual)).T[keys]
    evidence = Cusum(sums=np.zeros(len(_WILD), int)).advance(scores, scored(_WEIGHTS))
    quiet = np.concatenate([[-1], np.flatnonzero(evidence <= 0), [len(keys)]])
    strong = np.flatnonzero(evidence >= threshold(_FALSE_GLITCHES))
    for run in np.unique(quiet.searchsorted(strong)):
        start = int(quiet[run - 1]) + 1
        stop = start + int(evidence[start : quiet[run]].argmax()) + 1
        # Up to twice as long, it may still be too short for an alarm or for a segment.
        if stop - start <= 2 * LONGEST_GLITCH and stop + GLITCH_SHOTS // 2 <= len(keys):
            yield start, stop
