"""The limit of the optimum as N grows, under the uniform prior: docs/theory/marginal.md#the-limit.

The limit is below the optimum of every finite N, so upper bounds for a long sequence hold for it.
A lower bound comes from repeating a tester for N uses, block after block, at a loss of O(1/N).
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ellipkm1

from qcp.common.progress import activity
from qcp.errors import InputError
from qcp.problem.problem import Problem
from qcp.theory.bounds import Theory, theory_of
from qcp.theory.criteria import UNAMBIGUOUS, Criterion
from qcp.theory.marginal.bound import MarginalBound
from qcp.theory.one_use.region import MAX_BOUND_STEPS
from qcp.theory.result import EQUAL_CHANNELS, Bounds, checked_bounds, with_lower
from qcp.theory.unambiguous.relay.pure_states import StatePair, are_pure_states
from qcp.theory.unitary.endless import endless_optimum
from qcp.theory.unitary.spectrum import half_angle, overlap
from qcp.theory.with_errors.scores import separation
from qcp.theory.with_errors.within import MAX_WINDOW_STEPS

# With a window, a block has this many uses for each change point in it, as far as it may.
_USES_PER_POINT = 1_000
# A wider window would cover over a fifth of the longest block.
_MAX_WITHIN = MAX_WINDOW_STEPS // 10


@activity("Finding the limit of long sequences")
def endless_bounds(problem: Problem, criterion: Criterion) -> Bounds:
    """The bounds on that limit. Only the problem's channels count.

    Raises:
        InputError: For noisy channels, if the window is too wide.
    """
    if problem.is_unitary:
        theta = half_angle(problem.before.kraus[0], problem.after.kraus[0])
        found = _known(endless_optimum(theta, criterion), criterion, "optimum for two unitaries")
        return replace(found, overlap=overlap(theta), notes=() if theta else (EQUAL_CHANNELS,))
    if criterion.within > _MAX_WITHIN:
        raise InputError(
            f"within: the limit for noisy channels takes at most {_MAX_WITHIN:,}, not"
            f" {criterion.within:,}"
        )
    # The search under a budget takes ten times as long as the others.
    steps = MAX_BOUND_STEPS // 2 if criterion.has_budget else MAX_BOUND_STEPS
    if criterion.within:
        steps = min(_USES_PER_POINT * (2 * criterion.within + 1), MAX_WINDOW_STEPS)
    block = theory_of(Problem(problem.before, problem.after, steps))
    if block.kraus.equal_channels:
        return replace(_known(0.0, criterion, "guessing"), notes=(EQUAL_CHANNELS,))
    if are_pure_states(problem) and not criterion.within and not criterion.has_budget:
        limit = _pure_states(StatePair.of(problem), criterion)
        return _known(limit, criterion, "optimum for two pure states")

    if criterion == UNAMBIGUOUS:
        paper = block.never_wrong.paper
        methods = "guessing", paper.upper_method
        found = checked_bounds(0.0, paper.upper, criterion, notes=paper.notes, methods=methods)
    else:
        found = block.may_be_wrong.bounds(criterion, 0.0, tight=True, endless=True)
    if not criterion.never_wrong:
        found = with_lower(found, _with_guards(block, criterion), "local tester")
    if criterion.always_answers:
        # The first proof of after names the change point, and so does the last proof of before.
        first, *_, last = block.never_wrong.region.extremes
        found = with_lower(found, max(first.before, last.after), "local tester")
    elif found.optimum is None:
        best = block.never_wrong.paper
        if best.upper > found.lower:
            best = block.never_wrong.with_relays(best)
        found = with_lower(found, _renewed(block, best.lower, 0), best.lower_method)
        windowed = block.local_success(replace(UNAMBIGUOUS, within=criterion.within))
        found = with_lower(found, _renewed(block, windowed, criterion.within), "local tester")
    return MarginalBound(block.kraus, criterion).tightened_when_endless(found)


def _known(limit: float, criterion: Criterion, method: str) -> Bounds:
    return checked_bounds(limit, limit, criterion, methods=(method, method))


def _pure_states(pair: StatePair, criterion: Criterion) -> float:
    """The published limits for the overlap c, with no wrong answer and for minimum error.

    They are (1 − c)/(1 + c), from arXiv:1707.07769, and 4 (1 − c²) K(c²)² / π², from
    arXiv:1605.01916. K is the complete elliptic integral of the first kind, of the parameter c².
    """
    if criterion.never_wrong:
        return (pair.sine / (1 + pair.cosine)) ** 2
    return (2 * pair.sine * float(ellipkm1(pair.sine**2)) / math.pi) ** 2


def _renewed(block: Theory, success: float, within: int) -> float:
    """The endless success of a never-wrong tester that has `success` on the block's N uses.

    Before each block it waits for a use that proves before, which takes 1/p̄ uses on average for
    the best such test. It withholds the answers that a change after the block could cause, and so
    loses at most the last 2w + 1 change points.
    """
    steps, proof = block.problem.steps, block.never_wrong.region.extremes[0].before
    return ((steps + 1) * success - (2 * within + 1)) * proof / (steps * proof + 1)


def _with_guards(block: Theory, criterion: Criterion) -> float:
    """The endless success of the block's local tester, if it may be wrong.

    After each block come g uses of one test, whose outcomes tell in which block the change lies.
    For that test's Bhattacharyya coefficient B, the likeliest block is wrong with a probability of
    at most 2 (B^g + B^2g + ...). Add the share of the change points that lie between blocks.
    """
    steps, guards = block.problem.steps, np.arange(1, block.problem.steps)
    log_coefficient = -max(separation(test.probabilities) for test in block.may_be_wrong.tests) / 8
    powers = np.exp(log_coefficient * guards)
    # The sum of the series is 2 B^g / (1 − B^g). From B^g = 1/3 on that is no limit at all.
    is_limit = powers < 1 / 3
    mistaken = np.divide(2 * powers, 1 - powers, out=np.ones(len(powers)), where=is_limit)
    spoiled = min(float(np.min(guards / (steps + guards) + mistaken)), 1.0)
    if not criterion.has_budget:
        return block.local_success(criterion) * (1 - spoiled)
    # A spoiled shot may be wrong. Where those take over half the budget, some shots give no answer.
    budget = criterion.wrong_allowed
    inside = max(budget - spoiled, budget / 2)
    answering = budget / (inside + spoiled)
    return answering * block.local_success(replace(criterion, max_wrong=inside)) * (1 - spoiled)
