"""How much shots depend on their neighbours, measured so that a change does not pass for that."""

import math
from dataclasses import replace

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.scan.segmentation import ScanCut, column_cuts
from qcp.drift.scan.spans import RunningCounts

# Correlation counts as dependence if it dies out within so many shots.
REACH = 32
# The standard errors by which the first two lags, and each later two, must stand out.
FIRST_ERRORS, LATER_ERRORS = 2.0, 1.0
# The first two must do so without the one of so many parts that adds most, as a glitch would.
PARTS = 16
# The inflation is settled once it grows by less than this factor.
SETTLED = 1.02


def allowing_for_dependence(
    bits: Array, level: float, favoured: Array
) -> tuple[RunningCounts, list[ScanCut], float]:
    """The counts with their inflation, the cuts that survive it, and the neighbours' correlation.

    The inflation is the factor by which dependence widens the variance of a count. It starts at 1,
    and grows only by what the changes found so far leave over. `favoured` is as in `column_cuts`.
    """
    counts = RunningCounts.of(bits)
    cuts = column_cuts(counts, level, favoured=favoured)
    while True:
        edges = np.array([0, *(cut.at for cut in cuts), len(bits)])
        ones, shots = counts.between(edges[:-1], edges[1:])
        residuals = bits - np.repeat(ones / shots, np.diff(edges))
        correlation, inflation = _dependence(residuals)
        if inflation < SETTLED * counts.inflation:
            return counts, cuts, correlation
        counts = replace(counts, inflation=inflation)
        if cuts:
            cuts = column_cuts(counts, level, favoured=favoured)


def _dependence(residuals: Array) -> tuple[float, float]:
    """The correlation of neighbours, and 1 + 2 Σ correlations with a standard error added."""
    shots, squares = len(residuals), float(residuals @ residuals)
    # An even number of lags, which with as many beyond them cover at most half of the record.
    reach = min(REACH, shots // 8 * 2)
    if not squares or reach < 2:
        return 0.0, 1.0

    correlation, error = float(residuals[1:] @ residuals[:-1]) / squares, math.sqrt(2 / shots)
    products = residuals[2:] * (residuals[1:-1] + residuals[:-2])
    parts = [part.sum() for part in np.array_split(products, PARTS)]
    if sum(parts) - max(parts) < FIRST_ERRORS * error * squares:
        return correlation, 1.0
    sums = [residuals[lag:] @ residuals[:-lag] for lag in range(1, 2 * reach + 1)]
    near, far = np.reshape(sums, (2, reach)) / squares
    if np.mean(far**2) > FIRST_ERRORS**2 * (1 + 2 * near @ near) / shots:
        # What is still there beyond the reach comes from changes too small to be cut one by one.
        lags = np.arange(reach)
        near -= np.polynomial.Polynomial.fit(lags + reach, far, 1)(lags).clip(min=0)
    # Geyer's initial positive sequence: lags count in pairs, until a pair is lost in the noise.
    twos = near.reshape(-1, 2).sum(axis=1)
    kept = twos[np.logical_and.accumulate(twos > LATER_ERRORS * error)]
    relative_error = math.sqrt(2 * len(kept) / squares)
    return correlation, float(1 + 2 * kept.sum()) * (1 + relative_error)
