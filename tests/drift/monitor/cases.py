"""Monitors that several test files share, each designed once."""

from functools import cache

import numpy as np

import qcp

SX = "sx then depolarizing(0.001)", "rx(pi/2+{x}) then depolarizing(0.001)"


@cache
def sx_monitor(**options):
    return qcp.monitor(*SX, drift=(0.005, 0.1), readout_error=0.01, **options)


@cache
def short_monitor(**options):
    """Bursts of a few uses, which are quick to run shot by shot."""
    return qcp.monitor("sx", "rx(pi/2+{x})", (0.2, 0.5), readout_error=0.02, **options)


def drawn(monitor, *parts, seed=0):
    """Keys for some pairs of a number of shots and either a drift or the bursts' probabilities."""
    response, random = monitor.specification.response, np.random.default_rng(seed)
    rows = [
        random.random((shots, len(monitor.lengths))) < (response.at(x) if np.isscalar(x) else x)
        for shots, x in parts
    ]
    return np.concatenate(rows) @ (1 << np.arange(len(monitor.lengths)))


def watched(monitor, keys, times=None):
    watch = monitor.start()
    watch.update(keys, times)
    return watch


def runs(monitor, count, drift, before=1200, after=400, **actual):
    """Independent runs with a jump, as arrays of integer keys."""
    shots = monitor.simulate(count * (before + after), count * before, drift, seed=5, **actual)
    early, late = np.split(np.array([int(key, 2) for key in shots]), [count * before])
    return np.hstack([early.reshape(count, -1), late.reshape(count, -1)])
