"""Strategies that test each use alone and name a window: docs/theory/local.md#windows."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qcp.common.arrays import Array
from qcp.problem.problem import Problem
from qcp.theory.criteria import Criterion, overall_success
from qcp.theory.one_use.candidates import Candidate, ChannelPair
from qcp.theory.one_use.region import Region
from qcp.theory.with_errors.max_wrong import MarginTable, best_mixture, spendable
from qcp.theory.with_errors.records import likeliest_windows
from qcp.theory.with_errors.scores import COARSE, chernoff_information
from qcp.theory.with_errors.strategies import Attained, LikelihoodStrategy, TableStrategy
from qcp.theory.with_errors.walk import ALWAYS, EXCLUDED, NearMisses

# The search takes up to a few milliseconds for each use.
MAX_WINDOW_STEPS = 20_000
# A record of up to this many bits is decoded by a table, all of whose states a prediction follows.
_TABLE_BITS = 10
# Uses × window up to which every change point is a candidate, and every margin is tried.
_SMALL = 2_000
# Otherwise this many candidates span half a window. More would add up to 0.02 of success.
_CANDIDATES_IN_REACH = 5
# In nats: the margins that are tried under a budget.
_MARGINS = 1.0, 2.0, 3.5, 6.0, 10.0
# Windows that are equally likely but for this share go to the one that is centred on the mode.
_TIE = 1e-12
# The points of one use's trade-off curve among which a tester that is never wrong chooses.
_CORNERS = 21


def window_strategies(
    problem: Problem, criterion: Criterion, tests: list[Candidate], plain: Attained | None
) -> Iterator[Attained]:
    """Strategies that may be wrong, from the projective `tests` and the best one with no window."""
    budget = 1.0 if criterion.always_answers else spendable(criterion.wrong_allowed)
    # Over many uses, misses of the window fall at the rate of the Chernoff information.
    steepest = max(tests, key=lambda test: round(chernoff_information(test.probabilities), 9))
    repeated = [steepest]
    known = None if plain is None else plain.strategy
    if isinstance(known, LikelihoodStrategy) and known.tests[0] is not steepest.test:
        repeated.append(Candidate(known.tests[0], known.probabilities[0]))
    for test in repeated:
        yield from _on_several_grids(problem, criterion, test, budget)
    for test in tests:
        if test.bits * problem.steps <= _TABLE_BITS:
            answers, shares, successes = likeliest_windows(
                test.probabilities, problem.prior, criterion, budget
            )
            yield Attained.of(problem, TableStrategy(test, answers, shares), successes)


def _on_several_grids(
    problem: Problem, criterion: Criterion, test: Candidate, budget: float
) -> Iterator[Attained]:
    """`_by_mode` with candidates close together, and if that leaves shots unanswered, far apart."""
    steps, within = problem.steps, criterion.within
    small = steps * within <= _SMALL
    fine = 1 if small else max(1, within // _CANDIDATES_IN_REACH)
    found = _by_mode(problem, criterion, test, _spaced(range(steps + 1), fine), cautious=small)
    yield found
    if 1 - problem.prior @ found.successes > budget:
        # Only a candidate whose rivals are far away can exceed them by much.
        for spacing in (within + 1, 2 * within + 1):
            points = _spaced(criterion.answers(steps), spacing)
            yield _by_mode(problem, criterion, test, points, cautious=True)


def never_wrong_window(
    problem: Problem, criterion: Criterion, pair: ChannelPair, region: Region
) -> Attained:
    """Cut the uses into blocks of w + 1, and name a cut with proofs of before and after beside it.

    The change point is then inside one of those two blocks. `region` is the unambiguous one.
    """
    steps, block = problem.steps, criterion.within + 1
    corners = [region.solved(prior) for prior in np.linspace(0, 1, _CORNERS).tolist()]
    pairs = np.array([(corner.before, corner.after) for corner in corners])
    # Array (corner, channel): the probability that some use of a block proves the channel.
    proofs = 1 - (1 - pairs) ** block
    # A cut in the middle needs both proofs, and the first and the last one need one each.
    best = np.argmax(steps * proofs.prod(axis=1) + block * proofs.sum(axis=1))
    (test,) = pair.never_wrong_tests(region, pairs[[best]])
    offsets = np.full(steps + 1, EXCLUDED)
    offsets[_spaced(criterion.answers(steps), block)] = 0
    # The outcomes are before, after and inconclusive.
    order, scores = np.zeros(steps, dtype=int), np.array([1, -1, 0])
    strategy = LikelihoodStrategy(
        [test.probabilities], order, [scores], offsets, margins=((1, 1),), tests=(test.test,)
    )
    misses = NearMisses(strategy.walk(0), strategy.walk(1), criterion.within)
    return Attained.of(problem, strategy, misses.successes((1, 1), np.arange(steps + 1)))


def _spaced(points: range, spacing: int) -> Array:
    """Every `spacing`-th of the points, and the last."""
    return np.unique([*points[::spacing], points[-1]])


def _by_mode(
    problem: Problem, criterion: Criterion, test: Candidate, points: Array, *, cautious: bool
) -> Attained:
    """Find the posterior's mode among `points`, and name the likeliest window given that mode.

    A budget is kept by answering in a share of the shots, and if `cautious` also by margins.
    """
    prior, everywhere = problem.prior, np.arange(problem.steps + 1)
    # A candidate has the weight of all change points to which it is the nearest.
    nearest = np.interp(everywhere, points, np.arange(len(points))).round().astype(int)
    strategy = LikelihoodStrategy.repeating(test, np.bincount(nearest, prior)[nearest], COARSE)
    offsets = np.where(np.isin(everywhere, points), strategy.offsets, EXCLUDED)
    strategy = replace(strategy, offsets=offsets)
    misses = NearMisses(strategy.walk(0), strategy.walk(1), criterion.within)
    answers = _likeliest_given_mode(misses, prior, criterion)
    strategy = replace(strategy, answers=answers)
    always = Attained.of(problem, strategy, misses.successes(ALWAYS, answers))
    if criterion.always_answers:
        return always
    budget = spendable(criterion.wrong_allowed)
    if 1 - prior @ always.successes <= budget:
        return always

    nats = np.array(_MARGINS if cautious else [])
    margins = np.unique([0, 1, *np.ceil(nats / strategy.unit).astype(int)])
    exactly = MarginTable(strategy, prior, margins)
    successes = cache(partial(misses.successes, answers=answers))
    success, wrong = {}, {}
    for option, right in exactly.success(minimax=False).items():
        success[option] = overall_success(problem, successes(option))
        # All answers, less those that are in the window.
        wrong[option] = right + exactly.wrong[option] - float(prior @ successes(option))
    return Attained.of(problem, *best_mixture(strategy, success, wrong, budget, successes))


def _likeliest_given_mode(misses: NearMisses, prior: Array, criterion: Criterion) -> Array:
    """For each change point, the centre of the window that is likeliest if it is the mode."""
    steps, within = len(prior) - 1, misses.within
    joint = misses.probabilities(ALWAYS) * np.take(prior, misses.truths, mode="clip")
    # Array (candidate, shift): the weight of the window whose centre is that far from it.
    masses = sliding_window_view(joint, 2 * within + 1, axis=1).sum(axis=2)
    shifts = np.arange(-within, within + 1)
    answers = np.arange(steps + 1)
    answers[misses.points] += shifts[np.argmax(masses * (1 - _TIE * np.abs(shifts)), axis=1)]
    useful = criterion.answers(steps)
    return answers.clip(useful[0], useful[-1])
