"""The optimum for two unitaries within a budget of wrong answers.

Derived in docs/theory/errors.md#a-budget-of-wrong-answers.
"""

from functools import lru_cache

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.unitary.any_prior import unambiguous_probabilities
from qcp.theory.unitary.certificate import dual_bound, endless_multipliers
from qcp.theory.unitary.certified import certified_table, endless_table, is_solvable, is_tight
from qcp.theory.unitary.min_error import min_error_optimum
from qcp.theory.unitary.probabilities import AnswerProbabilities, CertifiedProbabilities
from qcp.theory.unitary.spectrum import chord_of


def max_wrong_optimum(
    theta: float, prior: Array, budget: float, *, minimax: bool = False
) -> CertifiedProbabilities:
    """The best tester whose wrong answers, averaged over the prior, are at most `budget` > 0.

    It maximises the success over all `AnswerProbabilities` whose `distances` are at most
    2(1 − cos θ). Past `MAX_SOLVED_PROBABILITIES` it is the better of two testers in closed form,
    and the certificate says how far that can be from the optimum.

    >>> found, upper = max_wrong_optimum(0.4 * np.pi, np.full(16, 1 / 16), 0.01)
    >>> print(f"{found.success.mean():.5f} {upper:.5f} {found.wrong.mean():.5f}")
    0.81630 0.81630 0.01000
    """
    return _optimum(theta, prior.astype(float).tobytes(), budget, minimax)


# A tester and its limits ask for the same solution.
@lru_cache(2)
def _optimum(
    theta: float, prior_bytes: bytes, budget: float, minimax: bool
) -> CertifiedProbabilities:
    """`max_wrong_optimum`, for a prior that is given as bytes so that it can be hashed."""
    prior = np.frombuffer(prior_bytes)
    always, upper = min_error_optimum(theta, prior, minimax=minimax)
    if (wrong := float(prior @ always.wrong)) <= budget:
        return CertifiedProbabilities(always, upper)
    best = unambiguous_probabilities(theta, prior, minimax=minimax).mixed(always, budget / wrong)
    if theta == 0:
        # Every tester guesses, and can only choose how often.
        return CertifiedProbabilities(best, upper * budget / wrong)

    def success(probabilities: AnswerProbabilities) -> float:
        return probabilities.overall(prior, minimax)

    chord = chord_of(theta)
    best = max(best, _folded(endless_table(theta, len(prior), budget)), key=success)
    upper = min(upper, dual_bound(chord, prior, budget, endless_multipliers(chord, prior, budget)))
    if is_solvable(len(prior) - 1, 0) and not is_tight(success(best), upper):
        table, _, upper = certified_table(theta, prior, minimax, budget, 0, upper)
        best = max(best, _folded(table), key=success)
    return CertifiedProbabilities(best, upper)


def _folded(table: Array) -> AnswerProbabilities:
    """The same tester, with answers below 0 read as 0 and those above N as N."""
    early, success, late, inconclusive = table.copy()
    success[[0, -1]] += early[0], late[-1]
    early[0] = late[-1] = 0
    return AnswerProbabilities(early, success, late, inconclusive)
