"""The local tester under a budget of wrong answers: likelihood decoding that answers only if clear.

See "A budget of wrong answers" in docs/theory/local.md.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from qcp.common.arrays import Array
from qcp.problem.problem import Problem
from qcp.theory.one_use.candidates import Candidate, ChannelPair
from qcp.theory.one_use.extremes import OneUse, PayoffOptimum
from qcp.theory.with_errors.budget_bounds import PENALTIES, likely_penalty
from qcp.theory.with_errors.min_error import NEGLIGIBLE_GAIN
from qcp.theory.with_errors.scores import COARSE
from qcp.theory.with_errors.strategies import Attained, LikelihoodStrategy, TableStrategy
from qcp.theory.with_errors.walk import Margins, Walk, tabulated

# This much of the budget is left unspent, since the rates of a long sequence are no more exact.
_RESERVE = 1e-10
# Candidates are ranked on at most this many uses.
_TRIAL_STEPS = 24
# Evenly spaced margins that are tried on each side, besides the scores themselves.
_MARGINS = 24
# The search for a test that may abstain ends after this many one-use programs.
_MAX_SOLVES = 45
# Its first points, relative to a start: the weight s, and the logarithms of the two penalties.
_FIRST_MOVES = np.array([[0, 0, 0], [-0.2, 0, 0], [0, 0.7, 0], [0, 0, 0.7]])
# The grid of penalties from which it starts: one at which a test hardly minds that error, the
# likely one but at least this, and a multiple of that.
_LOW_PENALTY, _LEAST_LIKELY_PENALTY, _GRID_RATIO = 0.7, 2, 4
# The changes in log(success), and in a point, that are too small to go on for.
_TOLERANCES = {"fatol": 1e-3, "xatol": 0.5}
# A probability of abstaining that is the solver's zero.
_NO_ABSTENTION = 1e-5
# Such a test takes several times the gates of a projective one, so it has to gain this share.
_WORTHWHILE_GAIN = 0.01


class _CautiousTest(NamedTuple):
    """A test that may abstain: its success in a trial, and the penalties that it is best for."""

    success: float
    optimum: PayoffOptimum
    penalties: Array


def spendable(budget: float) -> float:
    """The part of a budget that a strategy may spend."""
    return max(budget - _RESERVE, 0.0)


def max_wrong_strategy(
    problem: Problem,
    budget: float,
    always: Attained,
    tests: list[Candidate],
    pair: ChannelPair,
    one_use: OneUse | None,
) -> Attained:
    """The best strategy found whose wrong answers, averaged over the prior, keep the `budget`.

    Args:
        problem: The channels and the prior.
        budget: The largest probability of a wrong answer.
        always: The strategy for minimum error.
        tests: Projective tests to try.
        pair: The channels, for building a test that may abstain.
        one_use: The program in which to search for one, or None for no search.
    """
    allowed, wrong = spendable(budget), 1 - float(problem.prior @ always.successes)
    if wrong <= allowed:
        return always
    bold, share = always.strategy, allowed / wrong
    assert not isinstance(bold, TableStrategy)
    best = Attained.of(problem, bold.answering(share), always.successes * share)

    def trial(probabilities: Array) -> float:
        return _trial_success(probabilities, problem, allowed)

    favourite = max(tests, key=lambda test: round(trial(test.probabilities) / NEGLIGIBLE_GAIN))
    # Each strategy comes with the share of success that it has to gain over the earlier ones.
    finalists = [(LikelihoodStrategy.repeating(favourite, problem.prior, COARSE), 0.0)]
    if isinstance(bold, LikelihoodStrategy) and bold.tests != (favourite.test,):
        finalists.insert(0, (bold.with_effort(problem.prior, COARSE), 0.0))
    if one_use is not None:
        success, optimum, penalties = _cautious_test(one_use, budget, trial)
        if success > trial(favourite.probabilities):
            test = pair.purified(optimum.probe).matching(optimum.probabilities, penalties)
            strategy = LikelihoodStrategy.repeating(test, problem.prior, COARSE)
            finalists.append((strategy, _WORTHWHILE_GAIN))
    for strategy, gain in finalists:
        found = Attained.of(
            problem, *_best_margins(strategy, problem.prior, allowed, minimax=problem.minimax)
        )
        if found.success > best.success * (1 + gain) + NEGLIGIBLE_GAIN * budget:
            best = found
    return best


def _trial_success(probabilities: Array, problem: Problem, budget: float) -> float:
    """The success on a short sequence, whose middle change point stands for all that it lacks."""
    prior, counts = problem.prior, np.ones(min(problem.steps, _TRIAL_STEPS) + 1)
    if missing := len(prior) - len(counts):
        counts[len(counts) // 2] += missing
        prior = np.full(len(counts), 1 / len(prior))
    strategy = LikelihoodStrategy.trial(probabilities, prior)
    _, successes = _best_margins(strategy, prior, budget, counts, minimax=problem.minimax)
    return float(successes.min() if problem.minimax else prior * counts @ successes)


def _cautious_test(
    one_use: OneUse, budget: float, trial: Callable[[Array], float]
) -> _CautiousTest:
    """The test that may abstain with the best `trial` success.

    A test that no other beats maximises (1 − s) p + s q − λ e − λ' e' for some weight s and
    penalties λ and λ' on its two errors. So the search runs over those three numbers.
    """
    tried: list[_CautiousTest] = []

    def loss(point: Array) -> float:
        weight, penalties = point[0], np.exp(point[1:])
        payoffs = np.array([[1 - weight, -penalties[0]], [-penalties[1], weight]])
        best = one_use.best_for_payoffs(payoffs)
        # The outcomes become before, abstaining and after.
        abstaining = np.maximum(1 - best.probabilities.sum(axis=1), 0)
        probabilities = np.insert(best.probabilities, 1, abstaining, axis=1)
        tried.append(_CautiousTest(trial(probabilities), best, penalties))
        abstains = abstaining.max() > _NO_ABSTENTION
        return -math.log(max(tried[-1].success if abstains else 0, np.finfo(float).tiny))

    # Small penalties give one projective test, and large ones a test that never answers. A search
    # would stay on either plateau, so both count as failures, and it starts from a coarse grid.
    likely = max(likely_penalty(budget), _LEAST_LIKELY_PENALTY)
    levels = np.log([_LOW_PENALTY, likely, _GRID_RATIO * likely])
    start = min((np.array([0.5, *pair]) for pair in product(levels, repeat=2)), key=loss)
    simplex = start + _FIRST_MOVES
    options = {"initial_simplex": simplex, "maxfev": _MAX_SOLVES, **_TOLERANCES}
    limits = [(0, 1), *[np.log(PENALTIES)] * 2]
    minimize(loss, simplex[0], method="Nelder-Mead", bounds=limits, options=options)
    return max(tried, key=lambda each: each.success)


def _best_margins(
    strategy: LikelihoodStrategy,
    prior: Array,
    budget: float,
    counts: Array | None = None,
    *,
    minimax: bool,
) -> tuple[LikelihoodStrategy, Array]:
    """The best mixture of two pairs of margins that keeps the budget, and its successes.

    Change point k stands for `counts[k]` alike ones.
    """
    scores = np.abs(np.concatenate(strategy.scores))
    largest = int(scores.max() + np.abs(np.diff(strategy.offsets)).max())
    grid = np.unique([1, *np.linspace(0, 2 * largest, _MARGINS).astype(int), *scores[:_MARGINS]])
    table = MarginTable(strategy, prior, grid, counts)
    return best_mixture(
        strategy, table.success(minimax=minimax), table.wrong, budget, table.successes
    )


class MarginTable:
    """What a likelihood strategy does with each pair (a, b) of `margins`, which start from 0.

    Let L_k(a) be the probability that total k exceeds the earlier ones by a if k is true, and let
    L'_k(a) be that summed over the earlier true change points with their prior. With R and R' for
    the later ones, k succeeds with L_k R_k, and wrong answers add up to Σ_k L'_k R_k + L_k R'_k.
    Term k of the sums is taken `counts[k]` times.

    Attributes:
        wrong: For each pair, the probability of naming another change point than the true one.
    """

    def __init__(
        self,
        strategy: LikelihoodStrategy,
        prior: Array,
        margins: Array,
        counts: Array | None = None,
    ) -> None:
        before, after = strategy.walk(0), strategy.walk(1)
        left, left_wrong = _exceeding(before, after, prior, margins)
        backwards = _exceeding(after.backwards(), before.backwards(), prior[::-1], margins[1:])
        right, right_wrong = backwards[:, ::-1]
        counts = np.ones(len(prior)) if counts is None else counts
        self._margins, self._left, self._right = margins.tolist(), left, right
        self._weights = prior * counts
        self.wrong = self._by_pair(left_wrong.T * counts @ right + left.T * counts @ right_wrong)

    def success(self, *, minimax: bool) -> dict[Margins, float]:
        """For each pair, the average success, or the worst."""
        if minimax:
            return self._by_pair(
                [(left[:, None] * self._right).min(axis=0) for left in self._left.T]
            )
        return self._by_pair(self._left.T * self._weights @ self._right)

    def successes(self, margins: Margins) -> Array:
        """The success at each change point."""
        a, b = map(self._margins.index, margins)
        # The later margin is never 0, so that table starts one column later.
        return self._left[:, a] * self._right[:, b - 1]

    def _by_pair(self, table: ArrayLike) -> dict[Margins, float]:
        pairs = product(self._margins, self._margins[1:])
        return dict(zip(pairs, np.ravel(table).tolist(), strict=True))


def best_mixture(
    strategy: LikelihoodStrategy,
    success: dict[Margins, float],
    wrong: dict[Margins, float],
    budget: float,
    successes: Callable[[Margins], Array],
) -> tuple[LikelihoodStrategy, Array]:
    """The best margins within the budget, or two for a coin to choose from, and the successes."""
    # The last option is never to answer.
    options = [*success, None]
    gains, costs = (np.array([*table.values(), 0.0]) for table in (success, wrong))
    safe, bold = np.flatnonzero(costs <= budget), np.flatnonzero(costs > budget)
    # Arrays (safe option, bold option): the coin that spends the budget, and what it gains.
    coins = (budget - costs[safe, None]) / (costs[bold] - costs[safe, None])
    mixed = gains[safe, None] + coins * (gains[bold] - gains[safe, None])
    alone = safe[np.argmax(gains[safe])]
    if mixed.max(initial=0) <= gains[alone]:
        chosen = replace(strategy, margins=(options[alone],))
    else:
        i, j = np.unravel_index(np.argmax(mixed), mixed.shape)
        chosen = replace(strategy, margins=(options[safe[i]], options[bold[j]]), coin=coins[i, j])
    parts = (share * successes(margins) for margins, share in chosen.choices())
    return chosen, sum(parts, np.zeros(len(strategy.offsets)))


def _exceeding(unchanged: Walk, changed: Walk, prior: Array, margins: Array) -> Array:
    """L and L' of `MarginTable`, as an array (2, change point, margin)."""
    states = unchanged.excesses_with_earlier_change(changed, prior)
    table = tabulated(lambda *parts: [part.at_least_each(margins) for part in parts], states)
    return table.swapaxes(0, 1)
