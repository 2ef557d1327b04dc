"""Exact binomial intervals, and the test behind the verdict."""

import numpy as np
from scipy.special import betaincinv

from qcp.common.arrays import Array

# How often a correct tester on an ideal simulator fails the verdict, over all of its tests.
FAMILY_WISE_LEVEL = 0.001
INTERVAL_LEVEL = 0.95


def interval(hits: Array, shots: Array) -> Array:
    """Clopper–Pearson intervals, as rows of (low, high)."""
    tail = (1 - INTERVAL_LEVEL) / 2
    low = np.where(hits > 0, betaincinv(np.maximum(hits, 1), shots - hits + 1, tail), 0)
    high = np.where(hits < shots, betaincinv(hits + 1, np.maximum(shots - hits, 1), 1 - tail), 1)
    return np.column_stack([low, high])


def family_p_value(hits: Array, shots: Array, probabilities: Array) -> float:
    """The smallest two-sided exact binomial p-value, times the number of tests (Bonferroni)."""
    # scipy.stats takes half a second to import, which a refused command should not wait for.
    from scipy.stats import binomtest

    tests = zip(hits.tolist(), shots.tolist(), probabilities.tolist(), strict=True)
    return min(1.0, len(hits) * min(float(binomtest(*test).pvalue) for test in tests))
