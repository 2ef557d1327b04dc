"""Minimum error for two pure states, by square-root measurements.

The N + 1 possible sequences are pure states ψ_k with the Gram matrix G_jk = c^|j − k|, for the
overlap c (Sentís et al., arXiv:1605.01916). For weights q let ρ = Σ q_k |ψ_k⟩⟨ψ_k|, and let B be
the square root of the matrix √q_j G_jk √q_k. The square-root measurement of ρ has the successes
B_kk² / q_k. And λ√ρ ⪰ η_k |ψ_k⟩⟨ψ_k| for λ = max η_k B_kk / q_k, so no measurement has a success
above λ tr B. See docs/theory/noisy-errors.md#two-pure-states.
"""

from collections import Counter

import numpy as np

from qcp.common.arrays import Array
from qcp.problem.problem import Problem
from qcp.theory.criteria import overall
from qcp.theory.result import ACCURACY
from qcp.theory.unambiguous.relay.pure_states import StatePair

# The most change points that are measured together, and the pieces that longer chains are cut into.
_MAX_POINTS, _PIECE = 1_001, 300
# The rounds of reweighting: their least and largest number, and that number times the points cubed.
_ROUNDS, _WORK = (3, 200), 5e8
# No weight is below this share of the largest, so that B_kk / q_k keeps its digits.
_LEAST_WEIGHT = 1e-8


def square_root_bounds(problem: Problem) -> tuple[float, float]:
    """A success that a measurement attains, and one that none exceeds. They may be 0 and 1."""
    pair, prior = StatePair.of(problem), problem.prior
    if len(prior) <= _MAX_POINTS:
        return _reweighted(pair, prior, minimax=problem.minimax)
    if problem.minimax or np.ptp(prior):
        return 0.0, 1.0
    # Telling the tester in which piece the change point lies can only help it.
    lengths = Counter(map(len, np.array_split(prior, len(prior) // _PIECE)))
    upper = sum(
        count * points * _reweighted(pair, np.full(points, 1 / points), minimax=False)[1]
        for points, count in lengths.items()
    )
    return _uniform_success(pair, len(prior)), upper / len(prior)


def _reweighted(pair: StatePair, prior: Array, *, minimax: bool) -> tuple[float, float]:
    """The best pair of bounds on the way to the weights q_k = η_k² p_k, at which they meet."""
    points = np.arange(len(prior))
    # G = F Fᵀ. Singular values of the factor keep the digits that eigenvalues of G would lose.
    factor = np.tril(pair.cosine ** np.abs(np.subtract.outer(points, points)))
    factor[:, 1:] *= pair.sine
    lower, upper, weights = 0.0, 1.0, prior
    for _ in range(int(np.clip(_WORK / len(prior) ** 3, *_ROUNDS))):
        weights = np.maximum(weights / weights.max(), _LEAST_WEIGHT)
        vectors, values, _ = np.linalg.svd(np.sqrt(weights)[:, None] * factor)
        diagonal = vectors**2 @ values
        successes = diagonal**2 / weights
        if minimax:
            # The worst case is at most the average under any prior. This one makes λ least.
            prior = weights / diagonal / (weights / diagonal).sum()
        lower = max(lower, overall(successes, prior, minimax))
        upper = min(upper, float(values.sum() * (prior * diagonal / weights).max()))
        if upper - lower <= ACCURACY / 10:
            break
        weights = weights / successes if minimax else prior**2 * successes
    return lower, upper


def _uniform_success(pair: StatePair, points: int) -> float:
    """A limit from below on (tr √G / points)², which the plain square-root measurement passes.

    G⁻¹ is tridiagonal. Raising its two corners makes it a Toeplitz matrix, with known eigenvalues.
    """
    c, angles = pair.cosine, np.pi * np.arange(1, points + 1) / (points + 1)
    return float(np.mean(pair.sine / np.sqrt((1 - c) ** 2 + 4 * c * np.sin(angles / 2) ** 2)) ** 2)
