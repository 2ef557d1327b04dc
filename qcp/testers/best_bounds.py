"""`qcp.bounds` and `qcp.asymptotic_bounds`: what the theory proves, and what testers attain."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qcp.common.messages import note, require
from qcp.problem.problem import Problem
from qcp.testers.caveats import with_caveats
from qcp.testers.methods.loop import best_bounds
from qcp.testers.methods.method import Length, Question, Tier
from qcp.testers.request import Request
from qcp.theory.asymptotic import block_of
from qcp.theory.bounds import Theory, theory_of
from qcp.theory.certificate.prover import Prover
from qcp.theory.criteria import UNAMBIGUOUS, Criterion, as_criterion
from qcp.theory.exact.gram_program import MAX_SECONDS, estimated_seconds
from qcp.theory.result import Bounds, with_optimum
from qcp.theory.solvers.backends import Solver

# An optimum that the bounds have settled is still solved for, if that takes at most these seconds.
_CONFIRM = 5.0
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
    certificate: str | os.PathLike[str] | None = None,
) -> Bounds:
    """The limits on the success of any tester for `problem`.

    For two unitaries they meet at the optimum. For other channels and the unambiguous criterion
    they are the paper's: its Bayesian strategy and its Theorem 1. Otherwise they are the best that
    come in seconds. Both err on the safe side.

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
        certificate: An .npz file in which to save the best upper bound that
            examples/check_certificate.py can prove. A note gives that bound, and it becomes `upper`
            if it is lower. More than a few uses need the uniform prior or minimax.

    Returns:
        The two bounds, the methods that gave them, how to build the lower one, and the optimum if
        it is known.

    Raises:
        InputError: For an argument that is not valid, a program too large to finish, or a
            certificate that cannot be had.
        NumericalError: If a solver misses its accuracy, or the results contradict each other.

    Example:
        >>> found = bounds(Problem("id", "amplitude_damping(0.9)", steps=3), exact=True)
        >>> print(f"{found.lower:.5f} {found.optimum:.5f} {found.upper:.5f}")
        0.36464 0.37530 0.39281
    """
    require(problem, Problem, "problem")
    wanted, chosen = as_criterion(criterion, max_wrong, within), Solver(solver, solver_options)
    prover = None if certificate is None else Prover(certificate, theory_of(problem), wanted)
    found = bounds_for(problem, Request(wanted, solver=chosen, tight=bool(tight)), exact=exact)
    return found if prover is None else prover.saved_beside(found)


def bounds_for(problem: Problem, request: Request, *, exact: bool) -> Bounds:
    """`bounds` for a request that has been checked."""
    found, criterion = _bounds(problem, request, exact=exact), request.criterion
    return with_caveats(found, problem, criterion)


def _bounds(problem: Problem, request: Request, *, exact: bool) -> Bounds:
    criterion, solver, theory = request.criterion, request.solver, theory_of(problem)
    allowed = Tier.SEARCH if request.tight else Tier.LONG
    found = best_bounds(Question(theory, criterion, solver=solver), allowed)
    if exact and found.gap is None:
        settled = _exact_without_program(found, theory, criterion)
        if settled is None:
            optimum = theory.exact(criterion, solver)
            return with_optimum(found, optimum.value, optimum.gap, optimum.error)
        found = settled
    tried = [criterion, *criterion.rivals()] if request.tight else []
    if solver.is_given and not any(theory.is_solved(each, solver) for each in tried):
        note(_UNUSED_SOLVER)
    return found


def _exact_without_program(found: Bounds, theory: Theory, criterion: Criterion) -> Bounds | None:
    """`found` with the optimum and its duality gap, or None if that takes the exact program."""
    problem = theory.problem

    def takes_over(seconds: float) -> bool:
        return estimated_seconds(theory.kraus, problem.steps, criterion, seconds) > seconds

    if problem.is_unitary and criterion.never_wrong:
        return found
    if problem.is_unitary and found.optimum is None and takes_over(MAX_SECONDS):
        # Their own program reaches much further, and a note says how far.
        return found
    if criterion == UNAMBIGUOUS and theory.never_wrong.pure:
        best = theory.never_wrong.pure_optimum
        gap = abs(best.ceiling - best.attained)
        return with_optimum(found, best.attained, gap, gap)
    if found.optimum is not None and (found.upper == 0 or takes_over(_CONFIRM)):
        # The optimum is known already, and the bounds certify it as a duality gap would.
        return replace(found, gap=0.0 if theory.kraus.equal_channels else found.upper - found.lower)
    return None


def asymptotic_bounds(
    before: object,
    after: object,
    criterion: str = "unambiguous",
    max_wrong: float | None = None,
    within: int = 0,
    *,
    certificate: str | os.PathLike[str] | None = None,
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
        certificate: An .npz file in which to save the proof of an upper bound, as for `bounds`.

    Returns:
        Two bounds on the limit, the methods that gave them, and as `optimum` the limit itself if
        they meet.

    Raises:
        InputError: For an argument that is not valid, channels that are too large, or a
            certificate that cannot be had.
        NumericalError: If a solver misses its accuracy, or the results contradict each other.

    Example:
        >>> round(asymptotic_bounds("id", "rz(0.6)", "min-error").optimum, 6)  # sin 0.3
        0.29552
    """
    wanted, problem = as_criterion(criterion, max_wrong, within), Problem(before, after, 1)
    theory = theory_of(block_of(problem, wanted))
    prover = None if certificate is None else Prover(certificate, theory, wanted, is_endless=True)

    def limit_of(block: Theory) -> Bounds:
        return best_bounds(Question(block, wanted, Length.ENDLESS), Tier.SEARCH)

    found = with_caveats(
        limit_of(theory), problem, wanted, lambda each: limit_of(theory_of(block_of(each, wanted)))
    )
    return found if prover is None else prover.saved_beside(found)
