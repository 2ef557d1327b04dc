"""The cut bound: the largest Σ η_k p_k under some `NeighbourCut`s, for the prior η.

For dual variables y ≥ 0 of the cuts A p ≤ c, the sum y · c + Σ_k max(η − Aᵀy, 0)_k is an upper
bound, as every p_k is at most 1. So this bound too does not rest on a solver. See
docs/theory/relay.md#joining-the-cuts.
"""

from collections.abc import Iterator
from functools import cache
from itertools import takewhile

import numpy as np
from scipy import sparse

from qcp.common.arrays import Array
from qcp.common.progress import activity, with_progress
from qcp.problem.problem import Problem
from qcp.theory.one_use.kraus_basis import KrausBasis
from qcp.theory.one_use.region import Region
from qcp.theory.solvers.conic import ConicForm, box, constant, nonnegative, unknowns
from qcp.theory.solvers.linear import by_highs
from qcp.theory.unambiguous.cuts.program import CutProgram, NeighbourCut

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
def cut_bound(problem: Problem, kraus: KrausBasis, region: Region, seconds: float) -> float:
    """A success that no never-wrong tester exceeds, found in roughly `seconds` of solving."""
    limit, steps = seconds / 3, problem.steps
    if steps <= _LENGTHS[-1] and (whole := CutProgram(kraus, steps, limit)).least_seconds <= limit:
        return whole.cut(2 * limit, prior=None if problem.minimax else problem.prior).ceiling
    candidates = (CutProgram(kraus, length, limit) for length in _LENGTHS if length <= steps)
    programs = list(takewhile(lambda program: program.least_seconds <= limit, candidates))
    # The longest cut decides the middle of the chain, and the others its ends.
    cuts = [
        program.cut(2 * limit if program is programs[-1] else max(limit / 5, program.least_seconds))
        for program in with_progress(programs, len(programs), "Finding cuts")
    ]
    if problem.minimax or not cuts:
        return min((cut.ceiling for cut in cuts), default=1.0)

    tilts, ceilings = region.sides()
    sides = np.unique(np.searchsorted(tilts, np.linspace(0, 1, _SIDES)))
    cuts += [NeighbourCut(np.array([tilts[i], 1 - tilts[i]]), ceilings[i]) for i in sides]
    pieces = list(_pieces(problem.prior))
    each = limit / (_ROUNDS * _CUTS_A_ROUND)
    if cheap := [program for program in programs if program.least_seconds <= 2 * each]:
        cuts += _cutting_planes(cheap[-1], 2 * each, cuts, max(pieces, key=np.sum))
    solved = cache(lambda shape: _chain(cuts, np.frombuffer(shape))[1])

    def bound(piece: Array) -> float:
        """Weights are rounded up, so that pieces which differ by a factor are solved once."""
        if piece.sum() < _FINEST_WEIGHT:
            return float(piece.sum())
        shape = np.ceil(piece / piece.max() / _FINEST_WEIGHT) * _FINEST_WEIGHT
        return float(piece.max() * solved(shape.tobytes()))

    return sum(map(bound, with_progress(pieces, len(pieces), "Joining the cuts")))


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
    program: CutProgram, seconds: float, cuts: list[NeighbourCut], prior: Array
) -> list[NeighbourCut]:
    """Cuts against the successes that the others allow, where those count most."""
    found: dict[bytes, NeighbourCut] = {}
    for _ in range(_ROUNDS):
        successes = _chain([*cuts, *found.values()], prior)[0]
        rays = np.lib.stride_tricks.sliding_window_view(successes, program.steps + 1)
        # Take the rays at both ends, and those at evenly spread quantiles of the success.
        running = np.cumsum(np.convolve(prior * successes, np.ones(program.steps + 1), "valid"))
        quantiles = np.linspace(0, running[-1], 2 * _CUTS_A_ROUND - 3)[1::2]
        for ray in rays[[0, *np.searchsorted(running, quantiles), -1]]:
            if ray.any() and (key := np.round(ray / ray.max(), 2).tobytes()) not in found:
                found[key] = program.cut(seconds, ray=ray + ray.max() * _LEAST_SUCCESS)
    return list(found.values())


def _chain(cuts: list[NeighbourCut], prior: Array) -> tuple[Array, float]:
    """The best successes under every cut at every place, and the proven bound."""
    scale = prior.mean()
    shapes = [(len(prior) + 1 - len(cut.weights), len(prior)) for cut in cuts]
    bands = [
        sparse.diags_array(list(cut.weights), offsets=range(len(cut.weights)), shape=shape)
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
