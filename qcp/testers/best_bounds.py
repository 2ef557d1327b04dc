"""`qcp.bounds`: what the theory proves, and for the tight bounds what testers attain too."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qcp.common.messages import require
from qcp.problem.problem import Problem
from qcp.testers.local import LocalTester
from qcp.testers.request import Request
from qcp.testers.sdp import SdpTester
from qcp.testers.unitary.online import OnlineTester
from qcp.theory.bounds import theory_of
from qcp.theory.criteria import as_criterion
from qcp.theory.result import Bounds
from qcp.theory.solvers.backends import Solver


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

    For two unitaries they meet at the optimum. Otherwise `upper` is the paper's Theorem 1 and
    `lower` is a strategy that tests each use alone, both to 1e-6 and on the safe side.

    Args:
        problem: The channels, the number of uses and the prior.
        criterion: "unambiguous" (never wrong, but may be inconclusive) or "min-error".
        exact: Also find the optimum, by a semidefinite program. That reaches a few uses, but any
            number for two pure states and the unambiguous criterion.
        tight: Give the best bounds known in place of the paper's. The lower one is then below no
            tester that `design` can build. They can take a minute, or a few near the `sdp`
            tester's limit.
        max_wrong: Allow wrong answers up to this chance, averaged over the prior.
        within: Count an answer at most this many uses from the change point as a success.
        solver: For `exact` and `tight`: Clarabel by default, or another solver that CVXPY has.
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
    wanted, chosen, tight = request.criterion, request.solver, request.tight
    theory = theory_of(problem)
    found = theory.bounds(wanted, tight=tight)
    if tight:
        found = _with_testers(found, problem, Request(wanted, solver=chosen))
    # Where the sdp tester has been counted, the optimum costs nothing more.
    if exact or (tight and theory.is_solved(wanted, chosen)):
        return theory.with_exact(found, wanted, chosen)
    return found


def _with_testers(found: Bounds, problem: Problem, request: Request) -> Bounds:
    """Count the kinds whose success the theory does not know. The others are at most these."""
    criterion = request.criterion
    found = OnlineTester.counted_in(found, problem, request)
    if criterion.within:
        plain = replace(request, criterion=replace(criterion, within=0))
        found = OnlineTester.counted_in(found, problem, plain)
        found = LocalTester.counted_in(found, problem, request)
    return SdpTester.counted_in(found, problem, request)
