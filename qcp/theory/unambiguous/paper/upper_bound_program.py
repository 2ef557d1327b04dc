"""The linear program of `upper_bound`, with a polygon of attainable pairs for each use.

Row n of the arrays `places` and `before` lists the corners for use n + 1. A corner's success on
before is `before`, and its success on after is that plus its place. The places rise. Along a
segment between two corners, the success on before falls by its *slope* for each unit of place.
"""

import numpy as np
from scipy import sparse

from qcp.common.arrays import Array
from qcp.theory.solvers.backends import EIGHT_DIGITS, Solver
from qcp.theory.solvers.conic import ConicForm, box, constant, nonnegative, unknowns
from qcp.theory.solvers.linear import by_highs

# If neighbouring weights differ by less than this share, in the median, the optimum can couple
# hundreds of uses or all of them. HiGHS then takes quadratic time, minutes at 10,000 uses, while
# Clarabel's banded factorisation stays linear. It takes over beyond this many uses.
_SMOOTH, _LONG = 0.25, 500
# On a nearly straight polygon Clarabel can stall with a duality gap above this. HiGHS then solves.
_STALLED = 2e-7
# A shorter segment is rounding noise, and has no slope to speak of.
_SHORTEST = 1e-11
# The result is certified afterwards, and these options halve Clarabel's time.
_ROUGH = EIGHT_DIGITS | {"iterative_refinement_enable": False}


def solve_chain(places: Array, before: Array, prior: Array) -> tuple[Array, Array]:
    """The best successes p_k, and the shares b_k / η_k of the dual solution.

    Raises:
        NumericalError: If the solver fails.
    """
    scale, weights = np.ptp(places) or 1.0, prior / prior.mean()
    places, before = places / scale, before / scale
    use, segment = np.nonzero(np.diff(places) > _SHORTEST)
    lengths = np.diff(places)[use, segment]
    slopes = (-np.diff(before)[use, segment] / lengths).clip(0, 1)
    smooth = np.mean(np.abs(np.diff(weights)) < _SMOOTH * weights[1:]) > 0.5
    if smooth and len(places) > _LONG and len(use):
        ceilings = before[use, segment] + slopes * places[use, segment]
        successes, duals = _by_sides(use, slopes, ceilings, weights)
        on_before = np.concatenate([[0], duals.clip(0, weights[1:-1]), weights[-1:]])
        on_after = (weights - on_before)[:-1, None]
        proven = (on_before[1:, None] * before + on_after * (before + places)).max(axis=1).sum()
        if scale * abs(proven - weights @ successes) <= _STALLED * len(weights):
            return scale * successes, _shares(duals, weights)
    successes, duals = _by_segments(use, slopes, lengths, before[:, 0], weights)
    return scale * successes, _shares(duals, weights)


def _shares(duals: Array, weights: Array) -> Array:
    inner = weights[1:-1]
    shares = np.divide(duals.clip(0, inner), inner, out=0 * inner, where=inner > 0)
    return np.concatenate([[0], shares, [1]])


def _by_segments(
    use: Array, slopes: Array, lengths: Array, start: Array, weights: Array
) -> tuple[Array, Array]:
    """The successes and b_1 to b_{N−1}, by HiGHS.

    The unknowns are how far each use goes along each segment, from the pair (start, 0), and the
    waste w_k in p_k = (use k + 1 on after) − w_k ≤ (use k on before). The simplex method is three
    times as fast on these N − 1 rows as on one row for each side.
    """
    one, along, waste = unknowns(len(use), len(start))
    entries, shape = (use, np.arange(len(use))), (len(start), len(use))
    on_before = constant(start, one) - sparse.csr_array((slopes, entries), shape) @ along
    on_after = sparse.csr_array((1 - slopes, entries), shape) @ along - waste
    successes = sparse.vstack([on_after, on_before[[-1]]], format="csr")
    chain = nonnegative(on_before[:-1] - on_after[1:])
    form = ConicForm([chain, box(np.append(lengths, np.ones(len(start))))])
    solution = by_highs(weights @ successes, form)
    return successes @ solution.point, solution.dual(chain)


def _by_sides(use: Array, slopes: Array, ceilings: Array, weights: Array) -> tuple[Array, Array]:
    """The same by Clarabel, under s p_{n−1} + (1 − s) p_n ≤ ceiling for each side of slope s."""
    one, p = unknowns(len(weights))
    scores = p[use] * slopes[:, None] + p[use + 1] * (1 - slopes)[:, None]
    sides = nonnegative(constant(ceilings, one) - scores)
    solution = Solver(options=_ROUGH)(weights @ p, ConicForm([sides, nonnegative(p)]))
    return p @ solution.point, np.bincount(use, solution.dual(sides) * (1 - slopes))[:-1]
