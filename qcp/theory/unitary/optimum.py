"""The optimum for two unitaries, under each criterion."""

import math

import numpy as np

from qcp.common.arrays import Array
from qcp.problem.problem import Problem
from qcp.theory.criteria import Criterion
from qcp.theory.result import EQUAL_CHANNELS, Bounds, checked_bounds, resolution
from qcp.theory.unitary.best_probabilities import best_probabilities
from qcp.theory.unitary.certified import TOO_LARGE, is_solvable
from qcp.theory.unitary.probabilities import confusion_of
from qcp.theory.unitary.spectrum import half_angle, overlap, uniform_optimum
from qcp.theory.unitary.within import within_bounds, within_confusion


def unitary_bounds(problem: Problem, criterion: Criterion) -> Bounds:
    """The success of a tester below and a certificate above, which meet at the optimum."""
    theta = half_angle(problem.before.kraus[0], problem.after.kraus[0])
    if criterion.within:
        lower, upper = within_bounds(theta, problem.prior, problem.minimax, criterion)
    elif criterion.never_wrong and not problem.minimax and np.ptp(problem.prior) == 0:
        lower = upper = uniform_optimum(theta, problem.steps)
    else:
        probabilities, upper = best_probabilities(theta, problem.prior, problem.minimax, criterion)
        lower = probabilities.overall(problem.prior, problem.minimax)
    notes: tuple[str, ...] = (EQUAL_CHANNELS,) if theta == 0 else ()
    methods = ("optimum for two unitaries",) * 2
    if upper - lower > resolution(upper) and not is_solvable(problem.steps, criterion.within):
        notes, methods = (*notes, TOO_LARGE), ("online tester", "dual certificate")
    return checked_bounds(
        lower, upper, criterion, overlap=overlap(theta), notes=notes, methods=methods
    )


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
