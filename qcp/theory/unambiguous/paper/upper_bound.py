"""The paper's upper bound (its Theorem 1), for any prior.

Change points n − 1 and n differ only in use n, so their successes (p_n, p_{n−1}) are a pair that
one use attains on (before, after). The bound is the largest Σ η_k p_k along that chain of pairs,
for the prior η. Over a polygon this is a linear program (`upper_bound_program`).

The result does not rest on the solver. Let h(b, a) be the largest b·p + a·q over the pairs (p, q)
of one use, and split each weight as η_k = b_k + a_k, with b_0 = a_N = 0. Then Σ_n h(b_n, a_{n−1})
is an upper bound for every such split, and the program's dual variables are the best one.
See docs/theory/bounds.md#the-upper-bound.
"""

from collections.abc import Iterator

import numpy as np

from qcp.common.arrays import Array
from qcp.errors import NumericalError
from qcp.theory.one_use.region import Region
from qcp.theory.result import ACCURACY
from qcp.theory.unambiguous.paper.upper_bound_program import solve_chain

# The most linear programs, and how often the polygons are refined after each.
_MAX_ROUNDS, _REFINEMENTS = 60, 2
# The gap that is accepted, and the part of it that the polygons may cause, in units of their
# tolerance. Both keep within `ACCURACY`.
_WHOLE_GAP, _POLYGON_GAP = 2.4, 1.7
# Up to this many segments in all, every use gets the whole polygon.
_ALL_SEGMENTS = 20_000
# Otherwise a use gets the two ends, the corner that is best for its dual variables, and corners at
# these multiples of a spacing from its present pair. The spacing shrinks by up to this factor.
_OFFSETS, _SHRINK = np.array([-2.5, -1, -0.25, 0.25, 1, 2.5]), 5
# At first the offsets span most of the curve.
_FIRST_SPACING = 1 / 7
# As a share of the curve's length. A finer spacing gains nothing, and would hold the pairs back.
_FINEST_SPACING = 1e-4
# A chain with equal weights repeats itself in the middle, so these lengths are tried first.
_SHORTER_CHAINS = (100, 2_000, 20_000)


def upper_bound(region: Region, prior: Array, *, minimax: bool = False) -> float:
    """A success that no tester exceeds, within `ACCURACY` of the value of Theorem 1.

    Raises:
        NumericalError: If the linear program fails, or does not reach that accuracy.
    """
    if minimax:
        # Of two neighbours one is at most the pair with equal successes, and all can be that.
        region.refine_diagonal()
        return float(region.sides()[1].min())

    steps = len(prior) - 1
    # The best successes can alternate, so a shorter chain keeps the parity.
    shorter = [n + steps % 2 for n in _SHORTER_CHAINS if 2 * n < steps and not np.ptp(prior)]
    for length in [*shorter, steps]:
        weights, index = prior[: length + 1] / prior[: length + 1].sum(), _stretch(length, steps)
        successes, shares = _solved(region, weights)
        upper = _certified(region, prior, shares[index])
        attained = _attained(region, prior, successes[index])
        allowed = min(ACCURACY, 3 * region.tolerance) if length < steps else ACCURACY
        if abs(upper - attained) <= allowed:
            return upper
    raise NumericalError(f"the upper bound stalled between {attained:.7f} and {upper:.7f}")


def _stretch(length: int, steps: int) -> Array:
    """The change points of a shorter chain, with its middle two repeated to fill `steps` uses."""
    middle = length // 2
    repeats = np.tile([middle, middle + 1], (steps - length) // 2)
    return np.concatenate([np.arange(middle), repeats, np.arange(middle, length + 1)]).astype(int)


def _solved(region: Region, prior: Array) -> tuple[Array, Array]:
    """The successes that attain most, and the shares b_k / η_k that prove the lowest bound."""
    upper, attained = np.inf, -np.inf
    best_successes = best_shares = prior
    for successes, shares, settled in _rounds(region, prior):
        if (value := _attained(region, prior, successes)) > attained:
            attained, best_successes = value, successes
        if (value := _certified(region, prior, shares)) < upper:
            upper, best_shares = value, shares
        allowed = _WHOLE_GAP * region.tolerance
        if settled:
            allowed = max(allowed, ACCURACY / 2)
        if upper - attained <= allowed:
            break
    return best_successes, best_shares


def _rounds(region: Region, prior: Array) -> Iterator[tuple[Array, Array, bool]]:
    """Ever better successes and shares, and whether the polygon needs no more corners near them.

    A pair on the inner polygon is named by its place: its success on after less that on before.
    """
    steps = len(prior) - 1
    places, wanted = np.zeros((2, steps))
    spacing = np.full(steps, _FIRST_SPACING * np.ptp(_curve(region)[0]))
    for _ in range(_MAX_ROUNDS):
        corners, before = _curve(region)
        if whole := steps * len(corners) <= _ALL_SEGMENTS:
            chosen = np.tile(corners, (steps, 1))
        else:
            near = places[:, None] + spacing[:, None] * _OFFSETS
            proposed = np.column_stack([near, wanted, np.tile([-1, 1], (steps, 1))])
            chosen = np.sort(proposed).clip(corners[0], corners[-1])
        successes, shares = solve_chain(chosen, np.interp(chosen, corners, before), prior)
        moved, places = np.abs(np.diff(successes) + places), -np.diff(successes)
        spacing = np.maximum(spacing / _SHRINK, moved / 2 / _OFFSETS[-1])
        spacing = np.maximum(spacing, _FINEST_SPACING * np.ptp(corners))

        refined = False
        for _ in range(_REFINEMENTS):
            wanted, gap, between = _best_corners(region, prior, shares)
            if gap > _POLYGON_GAP * region.tolerance:
                refined |= region.refine(*between)
        yield successes, shares, whole and not refined


def _best_corners(region: Region, prior: Array, shares: Array) -> tuple[Array, float, list[Array]]:
    """What the inner polygon offers in the direction of each use's dual variables.

    Returns:
        The places of the best corners, by how much they miss the outer polygon in all, and the
        pairs beside them where the polygons should be refined.
    """
    totals, on_after = _directions(prior, shares)
    # Axes: (the corner on either side of that direction, use).
    beside = np.searchsorted(region.sides()[0], on_after).clip(1) - [[0], [1]]
    before, after = (side[beside] for side in region.corners())
    scores = (1 - on_after) * before + on_after * after
    gap = _certified(region, prior, shares) - float(totals @ scores.max(axis=0))
    between = [side.mean(axis=0)[totals > 0] for side in (before, after)]
    return np.choose(scores.argmax(axis=0), after - before), gap, between


def _curve(region: Region) -> tuple[Array, Array]:
    """The rising places of the inner polygon's corners, axis to axis, and the success on before."""
    before, after = (side[::-1] for side in region.boundary())
    places = np.concatenate([-before[:1], after - before, after[-1:]])
    return places, np.concatenate([before[:1], before, [0]])


def _directions(prior: Array, shares: Array) -> tuple[Array, Array]:
    """For each use n, the weight b_n + a_{n−1} and the share of it that is on after, a_{n−1}."""
    after = (prior * (1 - shares))[:-1]
    totals = (prior * shares)[1:] + after
    return totals, np.divide(after, totals, out=0 * after, where=totals > 0)


def _certified(region: Region, prior: Array, shares: Array) -> float:
    """Σ_n h(b_n, a_{n−1}). As h is convex, interpolating the outer polygon's sides errs upward."""
    totals, on_after = _directions(prior, shares)
    return float(totals @ np.interp(on_after, *region.sides()))


def _attained(region: Region, prior: Array, successes: Array) -> float:
    """Σ η_k p_k, once the successes are lowered until every pair is inside the inner polygon."""
    excess = np.maximum(region.excess(successes[1:], successes[:-1]), 0)
    lowered = successes - np.maximum(np.append(excess, 0), np.append(0, excess))
    return float(prior @ np.maximum(lowered, 0))
