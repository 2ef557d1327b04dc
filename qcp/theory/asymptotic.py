"""The limit of the optimum as N grows, under the uniform prior: docs/theory/marginal.md#the-limit.

The limit is below the optimum of every finite N, so upper bounds for a long sequence hold for it.
A lower bound comes from repeating a tester for N uses, block after block, at a loss of O(1/N).
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ellipkm1

from qcp.errors import InputError
from qcp.problem.problem import Problem
from qcp.theory.bounds import Theory
from qcp.theory.criteria import Criterion
from qcp.theory.one_use.region import MAX_BOUND_STEPS
from qcp.theory.unambiguous.relay.pure_states import StatePair
from qcp.theory.with_errors.scores import separation
from qcp.theory.with_errors.within import MAX_WINDOW_STEPS

# With a window, a block has this many uses for each change point in it, as far as it may.
_USES_PER_POINT = 1_000
# A wider window would cover over a fifth of the longest block.
_MAX_WITHIN = MAX_WINDOW_STEPS // 10


def block_of(problem: Problem, criterion: Criterion) -> Problem:
    """The long block that stands for an endless sequence of the problem's channels.

    Raises:
        InputError: For noisy channels, if the window is too wide.
    """
    if problem.is_unitary:
        # Their limit has a closed form.
        return problem
    if criterion.within > _MAX_WITHIN:
        raise InputError(
            f"within: the limit for noisy channels takes at most {_MAX_WITHIN:,}, not"
            f" {criterion.within:,}"
        )
    # The search under a budget takes ten times as long as the others.
    steps = MAX_BOUND_STEPS // 2 if criterion.has_budget else MAX_BOUND_STEPS
    if criterion.within:
        steps = min(_USES_PER_POINT * (2 * criterion.within + 1), MAX_WINDOW_STEPS)
    return Problem(problem.before, problem.after, steps)


def pure_limit(pair: StatePair, criterion: Criterion) -> float:
    """The published limits for the overlap c, with no wrong answer and for minimum error.

    They are (1 − c)/(1 + c), from arXiv:1707.07769, and 4 (1 − c²) K(c²)² / π², from
    arXiv:1605.01916. K is the complete elliptic integral of the first kind, of the parameter c².
    """
    if criterion.never_wrong:
        return (pair.sine / (1 + pair.cosine)) ** 2
    return (2 * pair.sine * float(ellipkm1(pair.sine**2)) / math.pi) ** 2


def first_proof(block: Theory, within: int) -> float:
    """The endless success of naming the first proof of after, or else the last proof of before.

    The first proof cannot come before the change. So the answer w uses earlier is right if one of
    the first 2w + 1 changed uses gives a proof. The last proof of before is its mirror image.
    """
    first, *_, last = block.never_wrong.region.extremes
    return 1 - (1 - max(first.before, last.after)) ** (2 * within + 1)


def renewed(block: Theory, success: float, within: int) -> float:
    """The endless success of a never-wrong tester that has `success` on the block's N uses.

    Before each block it waits for a use that proves before, which takes 1/p̄ uses on average for
    the best such test. It withholds the answers that a change after the block could cause, and so
    loses at most the last 2w + 1 change points.
    """
    steps, proof = block.problem.steps, block.never_wrong.region.extremes[0].before
    return ((steps + 1) * success - (2 * within + 1)) * proof / (steps * proof + 1)


def with_guards(block: Theory, criterion: Criterion) -> float:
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
