"""Which marginals stand for a sequence: docs/theory/marginal.md#long-sequences.

For N uses and marginals of m, overlap j holds the change points j to j + m − 1, for j from 0 to
N − m + 1. The marginal between the overlaps j and j + 1 accounts for the change point j + 1. The
first and the last overlap are marginals too, and account for the change points that are left.

Places whose overlaps have the same multipliers share one marginal. The most that a marginal earns
is convex in its weights and multipliers, so a place may also be split among several marginals, if
its own are their average. Any such choice gives a bound.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qcp.common.arrays import Array
from qcp.theory.marginal.program import Chain, Marginal, Payment
from qcp.theory.marginal.shape import MarginalShape

# Ratios of neighbouring weights that differ by less are one ratio, as in a geometric prior.
_SAME_RATIO = 1e-12
_SHARED = "shared"


def whole(shape: MarginalShape, prior: Array) -> Chain:
    """One marginal for all the uses. Its bound is the optimum."""
    return _chain([(Marginal(shape, tuple(prior)), 1.0)], shape)


def endless(shape: MarginalShape, overlap: MarginalShape) -> Chain:
    """An endless uniform sequence: one marginal, which agrees with itself."""
    shared = Payment(_SHARED, 1.0)
    return _chain([(_inner(shape, 1.0, shared, shared), 1.0)], overlap)


def along_trend(shape: MarginalShape, overlap: MarginalShape, prior: Array) -> Chain:
    """For a smooth prior η: overlap j has the multipliers η_j Y, with one Y for all.

    A marginal then depends only on the ratio η_{j+1} / η_j, so one serves a uniform or geometric
    prior. Otherwise the places are split among the least, the typical and the largest ratio.
    """
    scales = prior[: len(prior) - overlap.uses]
    parts = [
        (_first(overlap, prior, Payment(_SHARED, scales[0])), 1.0),
        (_last(overlap, prior, Payment(_SHARED, scales[-1])), 1.0),
    ]
    totals, shares = _ratios(scales)
    nodes = np.unique([shares.min(), _median(shares, totals), shares.max()])
    nodes = nodes[np.diff(nodes, prepend=-1) > _SAME_RATIO]
    for node, indicator in zip(nodes, np.eye(len(nodes)), strict=True):
        inner = _inner(shape, node, Payment(_SHARED, 1 - node), Payment(_SHARED, node))
        parts.append((inner, float(totals @ np.interp(shares, nodes, indicator))))
    return _chain(parts, overlap)


def by_levels(shape: MarginalShape, overlap: MarginalShape, prior: Array, count: int) -> Chain:
    """For a rough prior: round it to `count` levels, and give each pattern its own multipliers.

    A weight is rounded up if its distance from the level below, as a share of the step, exceeds a
    threshold. Averaged over all thresholds from 0 to 1, the rounded priors are the prior itself.
    """
    values = np.unique(prior[1:-1])
    # The levels lie closer together where the weights are many, and large.
    running = np.cumsum(np.sqrt(values))
    spread = np.interp(np.linspace(running[0], running[-1], count), running, values)
    levels = (
        values if len(values) <= count else np.concatenate([values[:1], spread[1:-1], values[-1:]])
    )
    heights, uses = np.interp(prior, levels, np.arange(len(levels))), shape.uses

    def multipliers(pattern: Array) -> Payment:
        return Payment(pattern.tobytes(), prior.mean())

    parts = [
        (_first(overlap, prior, multipliers(p)), n) for p, n in _patterns(heights[:uses], uses)
    ]
    parts += [
        (_last(overlap, prior, multipliers(p)), n) for p, n in _patterns(heights[-uses:], uses)
    ]
    for pattern, times in _patterns(heights, uses + 1):
        earlier, later = multipliers(pattern[:-1]), multipliers(pattern[1:])
        parts.append((_inner(shape, levels[pattern[1]], earlier, later), times))
    return _chain(parts, overlap)


def roughness(prior: Array) -> float:
    """How far the weights stray from a geometric prior. Independent random weights give 1/3."""
    totals, shares = _ratios(prior[:-1])
    return float(totals @ np.abs(shares - _median(shares, totals))) if len(totals) else 0.0


def _ratios(weights: Array) -> tuple[Array, Array]:
    """For each two neighbours: their sum, and the later one's share of it."""
    totals = weights[:-1] + weights[1:]
    return totals, np.divide(weights[1:], totals, out=np.full(len(totals), 0.5), where=totals > 0)


def _median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]])


def _patterns(heights: Array, length: int) -> Iterable[tuple[Array, float]]:
    """The runs of `length` rounded heights, and how often each occurs on average.

    A weight's height is its place among the levels: 1.5 is halfway from level 1 to level 2.
    """
    # Axes: (place, threshold, change point).
    below, fractions = np.divmod(sliding_window_view(heights, length)[:, None], 1)
    thresholds = np.sort(np.pad(fractions[:, 0], [(0, 0), (1, 1)], constant_values=(0, 1)))
    rounded = np.where(fractions > thresholds[:, :-1, None], below + 1, below).astype(int)
    # All thresholds between two neighbouring ones round the place's heights alike.
    shares = np.diff(thresholds)
    patterns, index = np.unique(rounded[shares > 0], axis=0, return_inverse=True)
    return zip(patterns, np.bincount(index.ravel(), shares[shares > 0]), strict=True)


def _first(overlap: MarginalShape, prior: Array, later: Payment) -> Marginal:
    return Marginal(overlap, (prior[0],), later=later)


def _inner(shape: MarginalShape, weight: float, earlier: Payment, later: Payment) -> Marginal:
    return Marginal(shape, (0.0, weight), earlier, later)


def _last(overlap: MarginalShape, prior: Array, earlier: Payment) -> Marginal:
    return Marginal(overlap, (0.0, *prior[-overlap.uses :]), earlier)


def _chain(parts: Iterable[tuple[Marginal, float]], overlap: MarginalShape) -> Chain:
    """The chain of these marginals and their counts, each rescaled to numbers of the order 1."""
    counts: dict[Marginal, float] = defaultdict(float)
    for (shape, weights, *sides), count in parts:
        size = max([*weights, *(side.scale for side in sides if side)])
        if size * count > 0:
            earlier, later = (
                None if side is None else side._replace(scale=side.scale / size) for side in sides
            )
            counts[Marginal(shape, tuple(np.divide(weights, size)), earlier, later)] += size * count
    return Chain(counts, overlap)
