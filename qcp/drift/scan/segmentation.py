"""Counts, cut into steady pieces by circular binary segmentation.

A piece is cut at the ends of its most unusual span until every piece is steady. Each cut then moves
to its likeliest place between its neighbours, and one that is not needed goes.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from qcp.common.arrays import Array
from qcp.drift.scan.evidence import changed_span
from qcp.drift.scan.spans import RunningCounts

INTERVAL_LEVEL = 0.95
# A cut that was placed to fit mere noise gains about this much, in nats.
PLACING_GAIN = 3.0
# A favoured place wins unless another fits better by this much, in nats.
FAVOUR = 4.0
# The blocks on each side of a cut whose scatter may widen its interval.
DISPERSION_BLOCKS = 32
# An interval is nearly as sharp as another if it is less than this many times as wide.
NEAR_EQUAL = 3
# Distances from a cut at which it is tried: each one at first, and then 1% apart.
_OFFSETS = np.unique(np.geomspace(1, 2**31, 2200).astype(int))
_OFFSETS = np.concatenate([-_OFFSETS[::-1], [0], _OFFSETS])


class ScanCut(NamedTuple):
    """The first changed bin, its 95% interval with both ends in it, and the columns that moved."""

    at: int
    interval: tuple[int, int]
    columns: tuple[int, ...] = ()


def segment(
    ones: Array, shots: Array | None = None, *, false_alarm: float = 0.01, tolerance: float = 0.0
) -> list[ScanCut]:
    """The cuts in counts of independent shots, in time order.

    `ones` has a row for each bin, and `shots` the bins' sizes, which are 1 by default. If each
    column's probabilities stay within a band as wide as `tolerance`, the probability of any cut is
    at most `false_alarm`.

    >>> segment(np.repeat([[0, 1], [1, 1]], [60, 40], axis=0))
    [ScanCut(at=60, interval=(60, 60), columns=(0,))]
    """
    columns = np.atleast_2d(np.transpose(ones))
    level = false_alarm / len(columns)
    cuts = [
        cut._replace(columns=(index,))
        for index, column in enumerate(columns)
        for cut in column_cuts(RunningCounts.of(column, shots), level, tolerance)
    ]
    groups = coinciding([[cut.interval] for cut in cuts], [cut.columns[0] for cut in cuts])
    return sorted(joint([cuts[index] for index in group]) for group in groups)


def coinciding(
    intervals: Sequence[Sequence[tuple[int, int]]], columns: Sequence[int]
) -> list[list[int]]:
    """Groups of findings in different columns, whose intervals all overlap those of the sharpest.

    The sharpest comes first in its group. Intervals count twice as wide, as one in twenty misses.
    """
    if not intervals:
        return []
    # Both are indexed [edge, finding], where a step has one edge and a stretch two.
    low, high = np.transpose(intervals)
    margin = (high - low + 1) / 2
    low, high = low - margin, high + margin
    order = np.argsort((high - low).sum(axis=0), kind="stable")
    low, high, owners = low[:, order], high[:, order], np.array(columns)[order]
    free, groups = np.ones(len(order), bool), []
    for first in range(len(order)):
        if free[first]:
            overlap = ((low <= high[:, [first]]) & (high >= low[:, [first]])).all(axis=0)
            near = np.flatnonzero(free & overlap)
            # Of each column only the sharpest finding joins.
            members = np.sort(near[np.unique(owners[near], return_index=True)[1]])
            free[members] = False
            groups.append(order[members].tolist())
    return groups


def joint(cuts: Sequence[ScanCut]) -> ScanCut:
    """The first and sharpest of coinciding cuts. Its interval reaches those of its near equals."""
    low, high = cuts[0].interval
    peers = [cut.interval for cut in cuts if np.ptp(cut.interval) < NEAR_EQUAL * (high - low + 1)]
    interval = min(low, *(last for _, last in peers)), max(high, *(first for first, _ in peers))
    return ScanCut(cuts[0].at, interval, tuple(sorted(c for cut in cuts for c in cut.columns)))


def column_cuts(
    counts: RunningCounts, level: float, tolerance: float = 0.0, favoured: Array | None = None
) -> list[ScanCut]:
    """The cuts of one column. One near a `favoured` place, such as a job's start, is put there."""

    def span_in(start: int, stop: int) -> tuple[int, int] | None:
        """The changed span of a piece, which has a share of the level by its length."""
        part = counts.part(start, stop)
        share = part.total[1] / counts.total[1]
        return changed_span(part, level * share, tolerance, shuffle=share == 1)

    edges, pending = [0, len(counts)], [(0, len(counts))]
    while pending:
        start, stop = pending.pop()
        if span := span_in(start, stop):
            inner = sorted({start, start + span[0], start + span[1], stop})
            # Each end of the span moves to its likeliest place, and then the first once more.
            for index in (*range(1, len(inner) - 1), 1):
                inner[index] = _likeliest(counts, *inner[index - 1 : index + 2])
            edges += inner[1:-1]
            pending += pairwise(inner)
    edges.sort()

    # Two passes move each cut between its new neighbours, and drop those that are not needed.
    for _ in range(2):
        index = 1
        while index < len(edges) - 1:
            start, stop = edges[index - 1], edges[index + 1]
            at = edges[index] = _likeliest(counts, start, edges[index], stop)
            sides = counts.between(start, at), counts.between(at, stop)
            needed = differ(*sides, counts.inflation, level, tolerance)
            if needed or len(edges) == 3 or span_in(start, stop):
                index += 1
            else:
                del edges[index]

    cuts = []
    for index in range(1, len(edges) - 1):
        cuts.append(_placed(counts, edges[index - 1], edges[index], edges[index + 1], favoured))
        edges[index] = cuts[-1].at
    return cuts


def differ(
    one: Iterable[Array], other: Iterable[Array], inflation: float, level: float, tolerance: float
) -> bool:
    """Whether two pairs of ones and shots differ clearly in share, and by over `tolerance`."""
    clear = _gain(*one, *other) / inflation > PLACING_GAIN - math.log(level)
    return bool(clear and abs(np.divide(*one) - np.divide(*other)) > tolerance)


def _gain(ones: Array, shots: Array, other_ones: Array, other_shots: Array) -> Array:
    """The log-likelihood ratio of two probabilities against one."""

    def fit(k: Array, n: Array) -> Array:
        return xlogy(k, k / n) + xlogy(n - k, 1 - k / n)

    pooled = fit(ones + other_ones, shots + other_shots)
    return fit(ones, shots) + fit(other_ones, other_shots) - pooled


def _profile(counts: RunningCounts, start: int, places: Array, stop: int) -> Array:
    """The log-likelihood ratio of a step at each of these places, against none."""
    return _gain(*counts.between(start, places), *counts.between(places, stop)) / counts.inflation


def _between(start: int, places: Array, stop: int) -> Array:
    return places[np.searchsorted(places, start, "right") : np.searchsorted(places, stop)]


def _likeliest(counts: RunningCounts, start: int, at: int, stop: int) -> int:
    """The likeliest place of a step between `start` and `stop`, by climbing from `at`."""
    while True:
        places = _between(start, at + _OFFSETS, stop)
        best = int(places[_profile(counts, start, places, stop).argmax()])
        if best == at:
            return at
        at = best


def _placed(
    counts: RunningCounts, start: int, at: int, stop: int, favoured: Array | None
) -> ScanCut:
    """The interval is the central part of the likelihood, read as a posterior of the place."""
    places = _between(start, at + _OFFSETS, stop)
    profile = _profile(counts, start, places, stop)
    low, high = _central(places, profile)
    low, high = _central(places, profile / _dispersion(counts, start, at, stop, (high - low) // 2))
    if favoured is not None and len(rivals := _between(start, favoured, stop)):
        fits = _profile(counts, start, rivals, stop)
        if fits.max() + FAVOUR > profile.max():
            at = int(rivals[fits.argmax()])
    return ScanCut(at, (min(low, at), max(high, at)))


def _central(places: Array, profile: Array) -> list[int]:
    """The central interval of a likelihood, in which each place stands for those up to the next."""
    mass = np.cumsum(np.exp(profile - profile.max()) * np.diff(places, append=places[-1] + 1))
    tail = (1 - INTERVAL_LEVEL) / 2
    return places[np.searchsorted(mass / mass[-1], [tail, 1 - tail])].tolist()


def _dispersion(counts: RunningCounts, start: int, at: int, stop: int, length: int) -> float:
    """The overdispersion of blocks of `length` beside a cut, by which faint wander blurs it."""
    reach = max(1, length) * np.arange(DISPERSION_BLOCKS + 1)
    chi_squared, freedom = 0.0, 0
    for edges in (at - reach[reach <= at - start][::-1], at + reach[reach <= stop - at]):
        if len(edges) > 2 and 0 < (probability := counts.probability(edges[0], edges[-1])) < 1:
            ones, shots = counts.between(edges[:-1], edges[1:])
            chi_squared += np.sum((ones - shots * probability) ** 2 / shots) / (
                probability * (1 - probability)
            )
            freedom += len(shots) - 1
    excess = chi_squared / counts.inflation - freedom
    return 1 + excess / freedom if excess > math.sqrt(2 * freedom) else 1.0
