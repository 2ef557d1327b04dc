"""The local tester for minimum error: the best of a few strategies that test each use alone.

See docs/theory/local.md.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qcp.common.arrays import Array
from qcp.problem.problem import Problem
from qcp.theory.criteria import overall
from qcp.theory.one_use.candidates import Candidate, ChannelPair
from qcp.theory.one_use.extremes import Extreme
from qcp.theory.one_use.region import LONG_STEPS, Region
from qcp.theory.with_errors.scores import COARSE, FINE, Effort, separation
from qcp.theory.with_errors.strategies import AlarmStrategy, Attained, LikelihoodStrategy, best_of

# Candidates are ranked on at most this many uses, and only the best are followed to the end.
_TRIAL_STEPS = 200
# A later, costlier strategy has to gain more than this.
NEGLIGIBLE_GAIN = 1e-9
# Halvings of the interval of one use's priors, down to the last digits of a float.
_BISECTIONS = 50
# A long sequence mostly takes a repeated test, so the first alarm's polygon is this much coarser.
_LONG_SLACK = 100


def min_error_strategy(
    problem: Problem, pair: ChannelPair, region: Region, tests: list[Candidate]
) -> Attained:
    """The best strategy that is built from `tests`, or from the corners of `region`."""

    def attained(strategy: LikelihoodStrategy | AlarmStrategy) -> Attained:
        return Attained.of(problem, strategy, strategy.successes())

    found = [attained(strategy) for strategy in _repeated_tests(problem, tests)]
    if problem.minimax:
        found.append(attained(_equalising([*tests, _balanced(pair, region)], problem.steps)))
    else:
        success, corners = _first_alarm(region, problem.prior)
        if success > max(each.success for each in found) + NEGLIGIBLE_GAIN:
            found.append(attained(_varying_tests(pair, corners, problem.prior)))
    return best_of(found, NEGLIGIBLE_GAIN)


def _effort(prior: Array) -> Effort:
    """No upper bound is met on a long sequence with an uneven prior, so it gets fewer digits."""
    return COARSE if np.ptp(prior) and len(prior) > _TRIAL_STEPS else FINE


def _repeated_tests(problem: Problem, tests: list[Candidate]) -> Iterator[LikelihoodStrategy]:
    """The likelihood rule on the most promising tests, the cheaper first."""
    prior = trial_prior = problem.prior
    if problem.steps > _TRIAL_STEPS:
        trial_prior = np.full(_TRIAL_STEPS + 1, 1 / (_TRIAL_STEPS + 1))

    def trial_success(test: Candidate) -> float:
        successes = LikelihoodStrategy.trial(test.probabilities, trial_prior).successes()
        return overall(successes, trial_prior, problem.minimax)

    ranked = sorted(tests, key=lambda test: -round(trial_success(test) / NEGLIGIBLE_GAIN))
    binary = next(test for test in ranked if len(test.test.rows) <= 2)
    # A short trial cannot judge a weak signal. A test that loses nothing has the most separation.
    widest = max(tests, key=lambda test: separation(test.probabilities))
    if np.ptp(prior):
        # These two need no lattice, which on a long sequence can be coarser than the evidence.
        ignoring_prior = LikelihoodStrategy.repeating(binary, np.ones_like(prior), FINE)
        no_evidence = [np.zeros_like(scores) for scores in ignoring_prior.scores]
        yield replace(
            ignoring_prior, scores=no_evidence, offsets=np.where(prior == prior.max(), 1, 0)
        )
        yield ignoring_prior
    for test in tests:
        if test in (binary, ranked[0], widest):
            yield LikelihoodStrategy.repeating(test, prior, _effort(prior))


def _first_alarm(region: Region, prior: Array) -> tuple[float, list[Extreme]]:
    """The success of naming the first use whose outcome is after, and the best test for each use.

    With V_N = η_N, it is V_0 in V_{n−1} = max [p V_n + q η_{n−1}], over the pairs (p, q) of
    successes on before and after. This is the optimum at N = 1.
    """
    slack = 1 if len(prior) <= LONG_STEPS else _LONG_SLACK
    value, corners = float(prior[-1]), []
    for weight in prior[-2::-1].tolist():
        prior_of_after = weight / (weight + value) if weight + value > 0 else 0.5
        corner, _ = region.best(prior_of_after, slack)
        value = value * corner.before + weight * corner.after
        corners.append(corner)
    return value, corners[::-1]


def _varying_tests(pair: ChannelPair, corners: list[Extreme], prior: Array) -> LikelihoodStrategy:
    """The likelihood rule on the tests of `_first_alarm`, which it reads at least as well."""
    numbers = {corner: number for number, corner in enumerate(dict.fromkeys(corners))}
    tests = [pair.outputs(c.probe, c.prior).helstrom(c.prior) for c in numbers]
    order = np.array([numbers[corner] for corner in corners])
    return LikelihoodStrategy.of(tests, order, prior, _effort(prior))


def _equalising(tests: list[Candidate], steps: int) -> AlarmStrategy:
    """For minimax: the first alarm, on the test that does best with it."""

    def trial_success(test: Candidate) -> int:
        worst = AlarmStrategy.equalising(test, min(steps, _TRIAL_STEPS)).successes().min()
        return round(float(worst) / NEGLIGIBLE_GAIN)

    return AlarmStrategy.equalising(max(tests, key=trial_success), steps)


def _balanced(pair: ChannelPair, region: Region) -> Candidate:
    """The test that is best at recognising before and after equally often: minimax at N = 1."""
    region.refine_diagonal()
    successes = np.full((1, 2), region.equal_success())
    outputs = pair.outputs(region.probes(successes, pair.operators.shape[2])[0])
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        before, after = outputs.helstrom(middle := (low + high) / 2).probabilities.diagonal()
        low, high = (middle, high) if before > after else (low, middle)
    return outputs.helstrom_basis(low)
