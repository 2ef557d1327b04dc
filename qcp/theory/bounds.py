"""The limits on the success probability of any tester."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qcp.errors import NumericalError
from qcp.problem.messages import require
from qcp.problem.problem import Problem
from qcp.theory.alphabet import AFTER, BEFORE, Alphabet, alphabet
from qcp.theory.bayes import best_plan
from qcp.theory.chain import ACCURACY, upper_bound
from qcp.theory.criteria import is_unambiguous, overall_success
from qcp.theory.exact import check_size, estimated_seconds, solve_exactly
from qcp.theory.guessing import guessing_bound
from qcp.theory.region import check_steps, region_of
from qcp.theory.solvers import Solver
from qcp.theory.unitary import half_angle, overlap, uniform_optimum
from qcp.theory.zigzag import optimal_exponents

EQUAL_CHANNELS = "before and after are the same channel, so no change can be detected."
_TRY_MIN_ERROR = "A tester that may be wrong still learns something: see the min-error criterion."
# A success below this, in one use, is worth a note.
_NEARLY_NOTHING = 1e-4
# An optimum that the bounds have settled is still solved for, if that takes at most these seconds.
_CONFIRM = 5.0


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


def bounds(
    problem: Problem,
    criterion: str = "unambiguous",
    exact: bool = False,
    *,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Bounds:
    """The limits on the success of any tester for `problem`.

    Two unitaries have a closed form under the unambiguous criterion. Otherwise `upper` is the
    paper's Theorem 1 and `lower` is a strategy that tests each use alone, both to 1e-6 and on the
    safe side. Where they meet, that is the optimum.

    Args:
        criterion: "unambiguous" (never wrong, but may be inconclusive) or "min-error".
        exact: Also find the optimum, by a semidefinite program. One that is too large to finish
            raises `InputError` at once.
        solver: For that program: Clarabel by default, or another solver that CVXPY has.
        solver_options: The solver's own settings.

    >>> found = bounds(Problem("id", "amplitude_damping(0.9)", steps=3), exact=True)
    >>> print(f"{found.lower:.5f} {found.optimum:.5f} {found.upper:.5f}")
    0.36464 0.37530 0.39281
    """
    require(problem, Problem, "problem")
    unambiguous, chosen = is_unambiguous(criterion), Solver(solver, solver_options)
    if problem.is_unitary and unambiguous:
        return _closed_form(problem)
    check_steps(problem)
    if problem.is_unitary and not exact:
        return _from_one_use(problem, criterion, None)

    letters = alphabet(problem)
    found = _from_one_use(problem, criterion, letters)
    if not exact:
        return found
    if found.optimum is None:
        check_size(letters, problem.steps, unambiguous)
    elif (
        found.upper == 0
        or estimated_seconds(letters, problem.steps, unambiguous, _CONFIRM) > _CONFIRM
    ):
        # The optimum is known already, and the bounds certify it as a duality gap would.
        return replace(found, gap=0.0 if letters.equal_channels else found.upper - found.lower)
    optimum = solve_exactly(problem, letters, unambiguous, chosen)
    allowed = 10 * max(ACCURACY, optimum.error)
    if not found.lower - allowed <= optimum.value <= found.upper + allowed:
        raise NumericalError(
            f"the solver's optimum {optimum.value:.7f} is outside the proven bounds"
            f" {found.lower:.7f} and {found.upper:.7f}; use those"
        )
    return replace(
        found, optimum=min(max(optimum.value, found.lower), found.upper), gap=optimum.gap
    )


def _from_one_use(problem: Problem, criterion: str, letters: Alphabet | None) -> Bounds:
    unambiguous, prior, minimax = is_unambiguous(criterion), problem.prior, problem.minimax
    region = region_of(problem, unambiguous, letters)
    if unambiguous:
        lower = overall_success(problem, best_plan(region, prior, minimax=minimax).successes())
    else:
        lower = min(1.0, guessing_bound(region, prior, minimax=minimax))
    upper = max(lower, upper_bound(region, prior, minimax=minimax))

    t = None
    if problem.is_unitary:
        theta = half_angle(problem.before.kraus[0], problem.after.kraus[0])
        t, equal = overlap(theta), theta == 0
    else:
        equal = letters is not None and letters.equal_channels
    notes: tuple[str, ...] = (EQUAL_CHANNELS,) if equal else ()
    if letters is not None and unambiguous and not equal:
        notes = _why_little(letters, region.extremes[0].ceiling, region.extremes[-1].ceiling)
    optimum = lower if equal or upper - lower <= ACCURACY else None
    return Bounds(lower, upper, optimum, criterion, t, notes=notes)


def _why_little(letters: Alphabet, best_before: float, best_after: float) -> tuple[str, ...]:
    """Say so if a tester that is never wrong can name few change points, or none."""
    before, after = letters.recognisable(BEFORE), letters.recognisable(AFTER)
    if not before and not after:
        reason = (
            "The Kraus operators of before and after span the same space, as with full-rank noise"
            " on both, so no outcome rules out either and every answer could be wrong."
        )
    elif not before:
        reason = (
            "Whatever before can do, after can do too, so no outcome proves that a use came before"
            " the change. Only change point 0 can be named with certainty."
        )
    elif not after:
        reason = (
            "Whatever after can do, before can do too, so no outcome proves that the change has"
            " happened. Only 'no change' can be named with certainty."
        )
    elif min(best_before, best_after) < _NEARLY_NOTHING:
        name, chance = (
            ("before", best_before) if best_before < best_after else ("after", best_after)
        )
        reason = (
            f"The supports of the two channels nearly coincide: one use proves {name} with a chance"
            f" of at most {chance:.1e}, so most change points can hardly be named with certainty."
        )
    else:
        return ()
    return reason, _TRY_MIN_ERROR


def _closed_form(problem: Problem) -> Bounds:
    theta = half_angle(problem.before.kraus[0], problem.after.kraus[0])
    if not problem.minimax and np.ptp(problem.prior) == 0:
        best = uniform_optimum(theta, problem.steps)
    else:
        exponents = optimal_exponents(theta, problem.prior, minimax=problem.minimax)
        best = min(1.0, float(problem.prior @ -np.expm1(-exponents)))
    notes = (EQUAL_CHANNELS,) if theta == 0 else ()
    return Bounds(best, best, best, overlap=overlap(theta), notes=notes)
