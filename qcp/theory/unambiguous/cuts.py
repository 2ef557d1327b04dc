"""The cut bound, for never-wrong testers and an irregular prior: docs/theory/marginal.md#cuts.

A *cut* is an inequality Σ_j u_j p_{k+j} ≤ c that the successes of any m + 1 neighbouring change
points obey. Its ceiling c is the optimum of m uses for the weights u, which is the bound of a
single marginal. The cut bound is the largest Σ η_k p_k under some cuts, for the prior η.

For dual variables y ≥ 0 of the cuts A p ≤ c, the sum y · c + Σ_k max(η − Aᵀy, 0)_k is an upper
bound, as every p_k is at most 1. So this bound too does not rest on a solver.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import sparse

from qcp.common.arrays import Array
from qcp.common.progress import activity, with_progress
from qcp.problem.problem import Problem
from qcp.theory.marginal.bound import MarginalBound
from qcp.theory.marginal.chains import whole
from qcp.theory.marginal.program import Certificate, Cost, certify
from qcp.theory.marginal.shape import MarginalShape
from qcp.theory.one_use.region import Region
from qcp.theory.solvers.conic import ConicForm, box, constant, nonnegative, unknowns
from qcp.theory.solvers.linear import by_highs

# The time for the longest cut, for each shorter one, and for each that is aimed at a solution, as
# shares of that for the marginal bound.
_LONGEST_TIME, _SHORTER_TIME, _AIMED_TIME = 0.6, 0.05, 0.02
# The uses of the cuts that are tried. Longer ones gain less than 1e-4 for damping.
_LENGTHS = (2, 3, 4, 5, 6, 8, 11, 15, 20)
# How many sides of the one-use polygon join the cuts.
_SIDES = 12
# A long prior is a sum of pieces this far apart, which fade into each other over this many uses.
# That costs of the order of the inverse of their product.
_PIECE, _FADE = 1_000, 100
# The rounds of `_cutting_planes`, and the cuts in each.
_ROUNDS, _CUTS_A_ROUND = 3, 12
# The weight of a piece, or the share of a weight in it, that is not resolved.
_FINEST_WEIGHT = 2.0**-30
# A ray's successes are raised by this share of the largest, so that no weight of its cut is free.
_LEAST_SUCCESS = 1e-3


@activity("Finding the cut bound")
def cut_bound(problem: Problem, marginals: MarginalBound, region: Region) -> float:
    """A success that no never-wrong tester exceeds. `region` holds the cuts of one use."""
    seconds = marginals.seconds
    # Minimax needs only the longest cut.
    for_longest = seconds if problem.minimax else _LONGEST_TIME * seconds
    shapes = [
        shape
        for shape in marginals.shapes(problem.steps)
        if shape.uses in _LENGTHS and _least_seconds(shape) <= for_longest
    ]
    if not shapes:
        return 1.0
    # The longest cut decides the middle of the chain, and the others its ends.
    longest = _cut(shapes[-1], for_longest)
    if problem.minimax:
        return longest.ceiling
    cuts = [longest, *(_cut(shape, _SHORTER_TIME * seconds) for shape in shapes[:-1])]

    after_weights, ceilings = region.sides()
    for i in np.unique(np.searchsorted(after_weights, np.linspace(0, 1, _SIDES))):
        cuts.append(Certificate(ceilings[i], np.array([after_weights[i], 1 - after_weights[i]])))
    pieces = list(_pieces(problem.prior))
    if cheap := [shape for shape in shapes if _least_seconds(shape) <= _AIMED_TIME * seconds]:
        cuts += _cutting_planes(cheap[-1], _AIMED_TIME * seconds, cuts, max(pieces, key=np.sum))
    solved = cache(lambda weights: _joined(cuts, np.frombuffer(weights))[1])

    def bound(piece: Array) -> float:
        """Weights are rounded up, so that pieces which differ by a factor are solved once."""
        if piece.sum() < _FINEST_WEIGHT:
            return float(piece.sum())
        rounded = np.ceil(piece / piece.max() / _FINEST_WEIGHT) * _FINEST_WEIGHT
        return float(piece.max() * solved(rounded.tobytes()))

    return sum(map(bound, with_progress(pieces, len(pieces), "Joining the cuts")))


def _cut(shape: MarginalShape, seconds: float, ray: Array | None = None) -> Certificate:
    """The cut that multiples of the successes `ray` meet first. By default those are all equal."""
    weights = np.ones(shape.uses + 1) if ray is None else ray / ray.max()
    return certify(whole(shape, weights), seconds, free_rewards=True)


def _least_seconds(shape: MarginalShape) -> float:
    return Cost.of(whole(shape, np.ones(shape.uses + 1))).least


def _pieces(prior: Array) -> Iterator[Array]:
    """Runs of weights that add up to `prior`, so their bounds add up to a bound for it.

    A uniform prior has at most three distinct pieces, however long it is.
    """
    starts = range(0, max(len(prior) - _PIECE // 2, 1), _PIECE)
    rising = np.arange(1, _FADE + 1) / (_FADE + 1)
    for start in starts:
        last = start == starts[-1]
        piece = prior[start : None if last else start + _PIECE + _FADE].copy()
        if start:
            piece[:_FADE] *= rising
        if not last:
            piece[-_FADE:] *= 1 - rising
        yield piece


def _cutting_planes(
    shape: MarginalShape, seconds: float, cuts: list[Certificate], prior: Array
) -> list[Certificate]:
    """Cuts against the successes that the others allow, where those count most."""
    found: dict[bytes, Certificate] = {}
    for _ in range(_ROUNDS):
        successes = _joined([*cuts, *found.values()], prior)[0]
        rays = np.lib.stride_tricks.sliding_window_view(successes, shape.uses + 1)
        # Take the rays at both ends, and those at evenly spread quantiles of the success.
        running = np.cumsum(np.convolve(prior * successes, np.ones(shape.uses + 1), "valid"))
        quantiles = np.linspace(0, running[-1], 2 * _CUTS_A_ROUND - 3)[1::2]
        for ray in rays[[0, *np.searchsorted(running, quantiles), -1]]:
            if ray.any() and (key := np.round(ray / ray.max(), 2).tobytes()) not in found:
                found[key] = _cut(shape, seconds, ray + ray.max() * _LEAST_SUCCESS)
    return list(found.values())


def _joined(cuts: list[Certificate], prior: Array) -> tuple[Array, float]:
    """The best successes under every cut at every place, and the proven bound."""
    scale = prior.mean()
    shapes = [(len(prior) + 1 - len(cut.rewards), len(prior)) for cut in cuts]
    bands = [
        sparse.diags_array(list(cut.rewards), offsets=range(len(cut.rewards)), shape=shape)
        for cut, shape in zip(cuts, shapes, strict=True)
    ]
    rows = sparse.csr_array(sparse.vstack(bands))
    limits = np.repeat([cut.ceiling for cut in cuts], [count for count, _ in shapes])
    one, p = unknowns(len(prior))
    obeyed = nonnegative(constant(limits, one) - rows @ p)
    form = ConicForm([obeyed, box(np.ones(len(prior)))])
    solution = by_highs(prior / scale @ p, form, simplex=False)
    successes, duals = p @ solution.point, solution.dual(obeyed)
    uncovered = (prior / scale - duals @ rows).clip(0)
    return successes, float(scale * (duals @ limits + uncovered.sum()))
