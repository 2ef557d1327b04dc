"""The limits on the success probability of any tester."""

from dataclasses import dataclass

import numpy as np

from qcp.problem.problem import Problem
from qcp.theory.unitary import half_angle, overlap, uniform_optimum
from qcp.theory.zigzag import optimal_exponents

EQUAL_CHANNELS = "before and after are the same channel, so no change can be detected."


@dataclass(frozen=True)
class Bounds:
    """What the best tester achieves: its success averaged over the prior, or at worst for minimax.

    Attributes:
        lower: A success that some tester attains.
        upper: A success that no tester exceeds.
        optimum: The best success, or None if it is only known to lie between the two.
        criterion: "unambiguous" or "min-error".
        overlap: For two unitaries, the paper's t; otherwise None.
        gap: The duality gap, if the optimum came from a solver.
        notes: Sentences that explain a surprising result.
    """

    lower: float
    upper: float
    optimum: float | None
    criterion: str = "unambiguous"
    overlap: float | None = None
    gap: float | None = None
    notes: tuple[str, ...] = ()


def bounds(problem: Problem, criterion: str = "unambiguous", exact: bool = False) -> Bounds:
    """The limits on the success of any tester for `problem`."""
    return _closed_form(problem)


def _closed_form(problem: Problem) -> Bounds:
    theta = half_angle(problem.before.kraus[0], problem.after.kraus[0])
    if not problem.minimax and np.ptp(problem.prior) == 0:
        best = uniform_optimum(theta, problem.steps)
    else:
        exponents = optimal_exponents(theta, problem.prior, minimax=problem.minimax)
        best = min(1.0, float(problem.prior @ -np.expm1(-exponents)))
    notes = (EQUAL_CHANNELS,) if theta == 0 else ()
    return Bounds(best, best, best, overlap=overlap(theta), notes=notes)
