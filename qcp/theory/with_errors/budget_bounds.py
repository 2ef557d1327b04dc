"""Two upper bounds that use the budget of wrong answers, for any length.

They limit the average over the prior, and so under the uniform prior also the worst case.
"""

import math

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from qcp.common.arrays import Array
from qcp.theory.one_use.extremes import OneUse
from qcp.theory.with_errors.distributions import SAME_DISTRIBUTION
from qcp.theory.with_errors.window_bounds import chains

# The penalties on a wrong answer that are searched.
PENALTIES = 1e-3, 1e5
# The search ends when the bound moves by less than this, or after this many one-use programs.
_PRECISION, _MAX_SOLVES = 1e-5, 120
# An error this small in the logarithm of the penalty costs the bound about `_PRECISION`.
_LOG_PENALTY_PRECISION = 5e-4
# The most ratios of neighbouring weights that are solved for, and the digits that tell them apart.
_MAX_NODES, _DIGITS = 5, 14
# The odds against a change point lie on a grid. Its least and largest number of points, and that
# number times the uses, which is what time and memory grow with.
_GRID_POINTS, _GRID_WORK = (100, 1_000), 5e6
# The least positive point is the least odds that one use can give, within these limits. Above the
# largest point, odds come back down too rarely to matter.
_LEAST_ODDS, _MOST_ODDS = (1e-12, 1e-3), 1e7


def likely_penalty(budget: float) -> float:
    """Success mostly grows as the root of a small budget, and the best penalty is its slope."""
    return min(0.3 / budget**0.5, PENALTIES[1] / 10)


def one_use_budget_bound(one_use: OneUse, prior: Array, budget: float) -> float:
    """The marginal bound of one use, under a budget: docs/theory/marginal.md#one-use.

    A tester is also a test of use n, which says "before" if the answer is n or later. Split each
    weight as η_k = b_k + a_k, with b_0 = a_N = 0 and otherwise a_k = s η_k. On before, pay that
    test b_n if it is right and b_n − (1 + λ) η_n if it is wrong; on after likewise, with a_{n−1}
    and η_{n−1}. The two tests beside k then get η_k for the right answer and −λ η_k for a wrong
    one. So no tester has a success above λ × budget plus the most that the N tests can get. That
    holds for every s in [0, 1] and every penalty λ ≥ 0, so the search for them need not be exact.
    """
    totals = prior[1:] + prior[:-1]
    shares = np.divide(prior[:-1], totals, out=0 * totals, where=totals > 0)
    # What a test can get is convex in the share, so interpolating between a few errs upward.
    nodes = np.unique(shares[1:-1].round(_DIGITS))
    if len(nodes) > _MAX_NODES:
        nodes = np.linspace(nodes[0], nodes[-1], _MAX_NODES)

    def bound(point: Array) -> float:
        split, penalty = point[0], math.exp(point[1])

        def ceiling(share: float, before: float, after: float) -> float:
            # Axes: (true channel, answer).
            payoffs = np.array([[before, before - 1 - penalty], [after - 1 - penalty, after]])
            return one_use.best_for_payoffs(payoffs * [[1 - share], [share]]).ceiling

        if len(totals) == 1:
            return penalty * budget + ceiling(shares[0], 1, 1)
        first, last = ceiling(shares[0], 1 - split, 1), ceiling(shares[-1], 1, split)
        inner = [ceiling(node, 1 - split, split) for node in nodes]
        between = np.interp(shares[1:-1], nodes, inner) if inner else []
        return penalty * budget + float(totals @ [first, *between, last])

    # The first points, as (split, log of the penalty): a guess, and one step along each axis.
    guess = math.log(likely_penalty(budget))
    simplex = [(0.5, guess), (0.25, guess), (0.5, guess - 1.5)]
    tries = _MAX_SOLVES // (len(nodes) + 2)
    options = {"initial_simplex": simplex, "maxfev": tries, "fatol": _PRECISION, "xatol": 0.3}
    limits = [(0, 1), np.log(PENALTIES)]
    found = minimize(bound, simplex[0], method="Nelder-Mead", bounds=limits, options=options)
    # The best split is often 0 or 1, along a crease on which the simplex stalls. So the penalty is
    # also searched on its own, at the nearer of these two ends.
    end, centre = round(found.x[0]), found.x[1]
    at_end = minimize_scalar(
        lambda log_penalty: bound(np.array([end, log_penalty])),
        bounds=(centre - 1, centre + 1),
        options={"xatol": _LOG_PENALTY_PRECISION},
    )
    return float(min(found.fun, at_end.fun))


def odds_bound(probabilities: Array, prior: Array, budget: float, spacing: int = 1) -> float:
    """The classical-mixture bound under a budget, for outcomes with `probabilities` (2, outcomes).

    On a record whose posterior odds against k are S, naming k is S times as likely to be wrong as
    right. So an observer of the outcomes does best to spend the budget on the least odds first.
    S is the sum of the odds of the earlier and of the later change points, which are independent.
    With a `spacing`, only the change points of one residue compete: see `window_bounds`.
    The derivation is in docs/theory/noisy-errors.md#the-odds.
    """
    possible = probabilities[:, probabilities.all(axis=0)]
    least = np.clip((possible / possible[::-1]).min(initial=1), *_LEAST_ODDS)
    points = int(np.clip(_GRID_WORK / len(prior), *_GRID_POINTS))
    grid = np.append(0, np.geomspace(least, _MOST_ODDS, points))
    parts = chains(prior, spacing)
    earlier = np.vstack([_odds_of_earlier(probabilities, part, grid) for part in parts])
    later = np.vstack(
        [_odds_of_earlier(probabilities[::-1], part[::-1], grid)[::-1] for part in parts]
    )
    order = np.argsort(odds := np.add.outer(grid, grid).ravel())
    gains = (earlier.T * np.concatenate(parts) @ later).ravel()[order]
    spent, gained = (np.append(0, np.cumsum(part)) for part in (gains * odds[order], gains))
    return float(np.interp(budget, spent, gained))


def _odds_of_earlier(probabilities: Array, prior: Array, grid: Array) -> Array:
    """For each true k, the distribution of L_k = (1 + L_{k−1}) (η_{k−1}/η_k) P_after / P_before.

    A value is split between its two neighbours on the grid so that its mean stays, and one above
    the grid is lowered. The bound is convex and falling in the odds, so both can only raise it.
    """
    before, after = probabilities[:, probabilities[0] > 0]
    grown = np.outer(1 + grid, after / before).ravel()
    found, ratios = np.zeros((len(prior), len(grid))), prior[:-1] / np.maximum(prior[1:], 1e-100)
    found[0, 0], last, stationary = 1, None, False
    for k, ratio in enumerate(ratios.tolist()):
        if ratio != last:
            last, stationary = ratio, False
            places = np.interp(grown * ratio, grid, np.arange(len(grid)))
            below = np.minimum(places.astype(int), len(grid) - 2)
            raised = places - below
        if stationary:
            found[k + 1] = found[k]
            continue
        masses = np.outer(found[k], before).ravel()
        found[k + 1] = np.bincount(below, masses * (1 - raised), len(grid))
        found[k + 1] += np.bincount(below + 1, masses * raised, len(grid))
        stationary = np.abs(found[k + 1] - found[k]).sum() <= SAME_DISTRIBUTION
    return found
