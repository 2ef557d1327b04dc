"""What the best tester for two unitaries answers under each criterion, with no window."""

from typing import assert_never

from qcp.common.arrays import Array
from qcp.theory.criteria import Criterion
from qcp.theory.unitary.any_prior import unambiguous_probabilities
from qcp.theory.unitary.max_wrong import max_wrong_optimum
from qcp.theory.unitary.min_error import min_error_optimum
from qcp.theory.unitary.probabilities import CertifiedProbabilities


def best_probabilities(
    theta: float, prior: Array, minimax: bool, criterion: Criterion
) -> CertifiedProbabilities:
    """What the best tester for two unitaries at the half angle θ answers, and an upper bound.

    With errors allowed that is a dual certificate. The unambiguous optimum comes from an exact
    algorithm and no solver, so it is its own upper bound.
    """
    match criterion.name:
        case "unambiguous":
            probabilities = unambiguous_probabilities(theta, prior, minimax=minimax)
            return CertifiedProbabilities(probabilities, probabilities.overall(prior, minimax))
        case "min-error":
            return min_error_optimum(theta, prior, minimax=minimax)
        case "max-wrong":
            return max_wrong_optimum(theta, prior, criterion.wrong_allowed, minimax=minimax)
    assert_never(criterion.name)
