"""The optimum for two unitaries, under each criterion."""

import math

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.criteria import Criterion
from qcp.theory.unitary.best_probabilities import best_probabilities
from qcp.theory.unitary.certified import solving_seconds
from qcp.theory.unitary.probabilities import confusion_of
from qcp.theory.unitary.spectrum import uniform_optimum
from qcp.theory.unitary.within import is_certain, within_bounds, within_confusion


def unitary_bounds(
    theta: float, prior: Array, minimax: bool, criterion: Criterion
) -> tuple[float, float]:
    """The success of a tester and a certificate, which meet if `optimum_seconds` is finite."""
    if criterion.within:
        return within_bounds(theta, prior, minimax, criterion)
    if criterion.never_wrong and not minimax and np.ptp(prior) == 0:
        optimum = uniform_optimum(theta, len(prior) - 1)
        return optimum, optimum
    probabilities, upper = best_probabilities(theta, prior, minimax, criterion)
    return probabilities.overall(prior, minimax), upper


def optimum_seconds(theta: float, steps: int, criterion: Criterion) -> float:
    """Roughly how long the optimum takes: 0 if it needs no solver, and infinity if out of reach."""
    within = criterion.within
    if theta == 0 or is_certain(theta, steps, within) or not (within or criterion.has_budget):
        return 0.0
    return solving_seconds(steps, within)


def certified_upper(theta: float, prior: Array, minimax: bool, criterion: Criterion) -> float:
    """A success that no tester exceeds, for any two channels of root fidelity at least cos θ.

    It is the optimum for two unitaries at the half angle θ, from above. See
    docs/theory/noisy-errors.md#the-fidelity-chain.
    """
    if criterion.within:
        return within_bounds(theta, prior, minimax, criterion)[1]
    return min(best_probabilities(theta, prior, minimax, criterion).upper, 1.0)


def optimal_confusion(theta: float, prior: Array, minimax: bool, criterion: Criterion) -> Array:
    """What an optimal tester answers: an array [change point, answer], with "none" as the last.

    >>> found = optimal_confusion(math.pi / 3, np.full(2, 0.5), False, Criterion("unambiguous"))
    >>> found.round(6).tolist()
    [[0.5, 0.0, 0.5], [0.0, 0.5, 0.5]]
    """
    if theta == math.pi / 2:
        # Each use is told apart by itself, and the exact answer is best under every criterion.
        return np.eye(len(prior), len(prior) + 1)
    if criterion.within:
        return within_confusion(theta, prior, minimax, criterion)
    probabilities, _ = best_probabilities(theta, prior, minimax, criterion)
    return confusion_of(np.array(probabilities))
