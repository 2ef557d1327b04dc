"""The dual bound of the cone program: docs/theory/errors.md#the-certificate."""

import math
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.unitary.probabilities import EARLY, INCONCLUSIVE, LATE, RIGHT, groups

# The budget's multiplier is raised by this share. At a tiny budget it is huge, and the rounding of
# a coefficient that it should just cancel would otherwise spoil the bound.
_MULTIPLIER_MARGIN = 1e-12


class Multipliers(NamedTuple):
    """The dual variables, but for that of the budget, which `dual_bound` chooses.

    Attributes:
        weights: The weight of each change point's success: the prior, unless it is minimax.
        distances: λ_k ≥ 0, for the distance between the change points k and k + 1.
        log_ratios: Array [group, k]: log √(p′/p), where each term (√p − √p′)² meets its tangent.
    """

    weights: Array
    distances: Array
    log_ratios: Array


def dual_bound(chord: float, prior: Array, budget: float, dual: Multipliers) -> float:
    """A success that no tester exceeds within the budget, where `chord` is 2 sin(θ/2).

    Since (√p − √p′)² ≥ (1 − r) p + (1 − 1/r) p′ for every r > 0, the Lagrangian is at most a
    linear function of the probabilities, and each change point's part of it is largest at one
    outcome. This holds for any multipliers, so it does not rest on the accuracy of a solver.
    """
    this, following = groups(len(dual.log_ratios) + 1)
    # The factor of each probability in the Lagrangian, as a table [answer, change point].
    factors = np.zeros((this.shape[1], len(prior)))
    factors[:, :-1] += this.T @ (dual.distances * np.expm1(dual.log_ratios))
    factors[:, 1:] += following.T @ (dual.distances * np.expm1(-dual.log_ratios))
    # No answer is early for the first change point, or late for the last.
    factors[EARLY, 0] = factors[LATE, -1] = -math.inf
    wrong = factors[[EARLY, LATE]].max(axis=0) if budget else np.full(len(prior), -math.inf)
    not_wrong = factors[RIGHT].max(axis=0) + dual.weights
    if budget < 1:  # Otherwise a guess is always at least as good as no answer.
        not_wrong = np.maximum(not_wrong, factors[INCONCLUSIVE])
    multiplier = _budget_multiplier(wrong - not_wrong, prior, budget) * (1 + _MULTIPLIER_MARGIN)
    best = np.maximum(wrong - multiplier * prior, not_wrong)
    return float(multiplier * budget + chord**2 * dual.distances.sum() + best.sum())


def endless_multipliers(chord: float, prior: Array, budget: float) -> Multipliers:
    """The dual solution for an endless sequence and no window, scaled to the prior at each use."""
    growth = chord / math.sqrt(budget)
    distances = (prior[:-1] + prior[1:]) / 4 * (1 + 1 / growth)
    log_ratios = np.outer([-1, 1, 0], np.full(len(distances), math.log1p(growth)))
    return Multipliers(prior, distances, log_ratios)


def _budget_multiplier(gains: Array, prior: Array, budget: float) -> float:
    """The μ ≥ 0 that minimises μW + Σ max(g_k − μ η_k, 0), for the budget W and the prior η.

    It is the least at which the change points with g_k > μ η_k weigh no more than W.
    """
    counted = (gains > 0) & (prior > 0)
    with np.errstate(over="ignore"):
        kinks = gains[counted] / prior[counted]
    order = np.argsort(-kinks)
    over = np.cumsum(prior[counted][order]) > budget
    return float(kinks[order][over].max(initial=0))
