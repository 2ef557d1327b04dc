"""`qcp.bounds` and `qcp.asymptotic_bounds`: what the theory proves, and what testers attain."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qcp.common.messages import note, require
from qcp.problem.problem import Problem
from qcp.testers.local import LocalTester
from qcp.testers.request import Request
from qcp.testers.sdp import SdpTester
from qcp.testers.unitary.online import OnlineTester
from qcp.testers.variational import VariationalTester
from qcp.theory.asymptotic import endless_bounds
from qcp.theory.bounds import theory_of
from qcp.theory.criteria import Criterion, as_criterion
from qcp.theory.result import Bounds, with_optimum
from qcp.theory.solvers.backends import Solver

_UNUSED_SOLVER = (
    "solver and solver_options were not used: they apply only to the program for the exact optimum,"
    " and these bounds were found without it"
)


def bounds(
    problem: Problem,
    criterion: str = "unambiguous",
    exact: bool = False,
    *,
    tight: bool = False,
    max_wrong: float | None = None,
    within: int = 0,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Bounds:
    """The limits on the success of any tester for `problem`.

    For two unitaries they meet at the optimum. Otherwise `lower` is a strategy that tests each use
    alone, and `upper` is the paper's Theorem 1 or, if answers may be wrong, the least of a few
    quick bounds. Both err on the safe side.

    Args:
        problem: The channels, the number of uses and the prior.
        criterion: "unambiguous" (never wrong, but may be inconclusive) or "min-error".
        exact: Also find the optimum, by a semidefinite program. That reaches a few uses, but any
            number for two pure states and the unambiguous criterion.
        tight: Give the best bounds known, not the default ones. The lower one is then below no
            tester that `design` can build. They can take a minute, or a few near the `sdp`
            tester's limit.
        max_wrong: Allow wrong answers up to this probability, averaged over the prior.
        within: Count an answer at most this many uses from the change point as a success.
        solver: For the program of the exact optimum, which `exact` solves, and `tight` for a few
            uses: Clarabel by default, or another solver that CVXPY has. A warning says if that
            program was not needed.
        solver_options: The solver's own settings.

    Returns:
        The two bounds, the methods that gave them, and the optimum if it is known.

    Raises:
        InputError: For an argument that is not valid, or a program too large to finish.
        NumericalError: If a solver misses its accuracy, or the results contradict each other.

    Example:
        >>> found = bounds(Problem("id", "amplitude_damping(0.9)", steps=3), exact=True)
        >>> print(f"{found.lower:.5f} {found.optimum:.5f} {found.upper:.5f}")
        0.36464 0.37530 0.39281
    """
    require(problem, Problem, "problem")
    wanted, chosen = as_criterion(criterion, max_wrong, within), Solver(solver, solver_options)
    return bounds_for(problem, Request(wanted, solver=chosen, tight=bool(tight)), exact=exact)


def bounds_for(problem: Problem, request: Request, *, exact: bool) -> Bounds:
    """`bounds` for a request that has been checked."""
    criterion, solver, theory = request.criterion, request.solver, theory_of(problem)
    found = theory.bounds(criterion, tight=request.tight)
    is_solved = False
    if request.tight:
        found = _with_cheap_testers(found, problem, criterion)
        is_open, plain = found.optimum is None, Request(criterion, solver=solver)
        found = SdpTester.counted_in(found, problem, plain)
        # Where the sdp tester has been counted, no other is better, and the optimum is at hand.
        is_solved = is_open and theory.is_solved(criterion, solver)
        if not is_solved:
            found = VariationalTester.counted_in(found, problem, plain)
    if exact or is_solved:
        settled = theory.exact_without_program(found, criterion)
        if settled is None:
            optimum = theory.exact(criterion, solver)
            return with_optimum(found, optimum.value, optimum.gap, optimum.error)
        found = settled
    if solver.is_given and not is_solved:
        note(_UNUSED_SOLVER)
    return found


def asymptotic_bounds(
    before: object,
    after: object,
    criterion: str = "unambiguous",
    max_wrong: float | None = None,
    within: int = 0,
) -> Bounds:
    """The limit of the best success as the number of uses grows, under the uniform prior.

    Minimax has the same limit. Two unitaries have a closed form under every criterion, and two
    pure states without a budget or a window. Other channels get the best bounds known, as with
    `tight`, which can take a minute.

    Args:
        before: The channel before the change, in any form that `Problem` takes.
        after: The channel after the change.
        criterion: "unambiguous" (never wrong, but may be inconclusive) or "min-error".
        max_wrong: Allow wrong answers up to this probability, averaged over the change points.
        within: Count an answer at most this many uses from the change point as a success.

    Returns:
        Two bounds on the limit, the methods that gave them, and as `optimum` the limit itself if
        they meet.

    Raises:
        InputError: For an argument that is not valid, or channels that are too large.
        NumericalError: If a solver misses its accuracy, or the results contradict each other.

    Example:
        >>> round(asymptotic_bounds("id", "rz(0.6)", "min-error").optimum, 6)  # sin 0.3
        0.29552
    """
    wanted, problem = as_criterion(criterion, max_wrong, within), Problem(before, after, 1)
    found = endless_bounds(problem, wanted)
    if found.optimum is not None:
        return found
    return VariationalTester.counted_when_endless(found, problem, wanted)


def _with_cheap_testers(found: Bounds, problem: Problem, criterion: Criterion) -> Bounds:
    """Count the kinds whose success the theory does not know, and that are quick to build."""
    found = OnlineTester.counted_in(found, problem, Request(criterion))
    if criterion.within:
        found = OnlineTester.counted_in(found, problem, Request(replace(criterion, within=0)))
        found = LocalTester.counted_in(found, problem, Request(criterion))
    return found
