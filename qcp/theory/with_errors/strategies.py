"""The strategies by which a tester that may be wrong turns one-use tests into an answer."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from qcp.common.arrays import Array
from qcp.problem.problem import Problem
from qcp.theory.criteria import overall_success
from qcp.theory.one_use.candidates import Candidate
from qcp.theory.one_use.probes import OneUseTest
from qcp.theory.with_errors.distributions import Increment
from qcp.theory.with_errors.scores import (
    TRIAL,
    Effort,
    best_scores,
    finest_unit,
    log_prior,
    log_ratios,
    multiples,
)
from qcp.theory.with_errors.walk import ALWAYS, Margins, Walk, probabilities_of_naming

# Halvings of the interval in which the best worst success is sought: a relative error of 1e-12.
_BISECTIONS = 40


@dataclass(frozen=True, eq=False)
class LikelihoodStrategy:
    """Test use n + 1 with `tests[order[n]]`, and name the change point with the highest total.

    Attributes:
        probabilities: For each test, those of its outcomes, as an array (channel, outcome).
        order: The test of each use.
        scores: For each test, the log-likelihood ratio of each outcome, as a multiple of a unit.
        offsets: The log-prior of each change point, in the same unit.
        margins: By how much the answer's total has to exceed the others, or None for never
            answering. If there are two entries, a coin chooses between them for the whole shot.
        coin: The probability of the second entry.
        tests: The probes and measurements. A `trial` has none.
        unit: That unit, in nats.
        answers: The answer to give when each change point is named, if not that point itself.
    """

    probabilities: list[Array]
    order: Array
    scores: list[Array]
    offsets: Array
    margins: tuple[Margins | None, ...] = (ALWAYS,)
    coin: float = 0.0
    tests: tuple[OneUseTest, ...] = ()
    unit: float = 1.0
    answers: Array | None = None

    @classmethod
    def of(
        cls, tests: list[Candidate], order: Array, prior: Array, effort: Effort
    ) -> "LikelihoodStrategy":
        """The strategy that names the change point of the largest posterior."""
        strategy = cls._scored([test.probabilities for test in tests], order, prior, effort)
        return replace(strategy, tests=tuple(test.test for test in tests))

    @classmethod
    def repeating(cls, test: Candidate, prior: Array, effort: Effort) -> "LikelihoodStrategy":
        return cls.of([test], np.zeros(len(prior) - 1, dtype=int), prior, effort)

    @classmethod
    def trial(cls, probabilities: Array, prior: Array) -> "LikelihoodStrategy":
        """A rough version of `repeating`, for ranking tests by their `probabilities` alone."""
        return cls._scored([probabilities], np.zeros(len(prior) - 1, dtype=int), prior, TRIAL)

    @classmethod
    def _scored(
        cls, probabilities: list[Array], order: Array, prior: Array, effort: Effort
    ) -> "LikelihoodStrategy":
        if len(probabilities) == 1:
            only, unit = best_scores(probabilities[0], prior, effort)
            scores = [only]
        else:
            unit = max(finest_unit(each, prior, effort) for each in probabilities)
            scores = [multiples(log_ratios(each), unit) for each in probabilities]
        return cls(probabilities, order, scores, multiples(log_prior(prior), unit), unit=unit)

    def with_effort(self, prior: Array, effort: Effort) -> "LikelihoodStrategy":
        """The same tests, scored afresh."""
        return replace(
            self._scored(self.probabilities, self.order, prior, effort), tests=self.tests
        )

    def walk(self, channel: int) -> Walk:
        """The totals if every use applies before (0) or after (1)."""
        pairs = zip(self.scores, self.probabilities, strict=True)
        increments = [
            Increment.of(scores, probabilities[channel]) for scores, probabilities in pairs
        ]
        return Walk(increments, self.order, self.offsets)

    def successes(self) -> Array:
        """The success at each change point."""
        before, after, found = self.walk(0), self.walk(1), np.zeros(len(self.offsets))
        for margins, share in self.choices():
            found += share * probabilities_of_naming(before, after, margins)
        return found

    def choices(self) -> list[tuple[Margins, float]]:
        """The margins with which it answers, each with its probability under the coin."""
        sides = zip(self.margins, (1 - self.coin, self.coin), strict=False)
        return [(margins, share) for margins, share in sides if margins is not None]

    def answering(self, share: float) -> "LikelihoodStrategy":
        """This strategy, which always answers, in only a share of the shots."""
        return replace(self, margins=(None, ALWAYS), coin=share)


@dataclass(frozen=True, eq=False)
class AlarmStrategy:
    """Repeat one test, let its outcome raise an alarm at random, and name the first alarm.

    An alarm at use n + 1 names n, and no alarm names N.

    Attributes:
        alarms: Array (steps, outcomes): the probability that the outcome raises the alarm.
        share: The share of the shots in which it answers at all.
    """

    test: Candidate
    alarms: Array
    share: float = 1.0

    @classmethod
    def equalising(cls, test: Candidate, steps: int) -> "AlarmStrategy":
        """The strategy with the best worst success, which is at least the 1/(N + 1) of guessing.

        To reach the success s, each use raises the alarm on after just often enough. By the lemma
        of Neyman and Pearson it does so on the outcomes that favour after most, which leaves the
        most for the later change points. The largest s that lasts to the end is found by bisection.
        """
        before, after = test.probabilities[:, ::-1]
        # The corners of the ROC curve: entry i is for an alarm on the first i outcomes.
        false_alarms, true_alarms = ([0.0, *np.cumsum(side).tolist()] for side in (before, after))
        slopes = (before / np.maximum(after, np.finfo(float).tiny)).tolist()

        def needed(success: float) -> list[float] | None:
            """The probability of a true alarm at each use, or None if that is out of reach."""
            # `quiet` is the probability of no alarm so far, if nothing has changed.
            quiet, probabilities = 1.0, []
            for _ in range(steps):
                probabilities.append(need := success / quiet)
                i = bisect_left(true_alarms, need, hi=len(slopes)) - 1
                quiet *= 1 - false_alarms[i] - (need - true_alarms[i]) * slopes[i]
                if quiet < success:
                    return None
            return probabilities

        low, high = 0.5 / (steps + 1), 1.0
        for _ in range(_BISECTIONS):
            middle = (low * high) ** 0.5
            low, high = (middle, high) if needed(middle) else (low, middle)
        # Array (use, outcome): the true alarms that the outcomes before it leave to be raised.
        missing = np.array(needed(low))[:, None] - true_alarms[:-1]
        alarms = np.clip(missing, 0, after) / np.maximum(after, np.finfo(float).tiny)
        return cls(test, alarms[:, ::-1])

    def successes(self) -> Array:
        """The success at each change point."""
        false_alarms, true_alarms = self.test.probabilities @ self.alarms.T
        return self.share * np.cumprod(np.append(1, 1 - false_alarms)) * np.append(true_alarms, 1)

    def answering(self, share: float) -> "AlarmStrategy":
        """This strategy in only a share of the shots."""
        return replace(self, share=share)


@dataclass(frozen=True, eq=False)
class TableStrategy:
    """Repeat one test, and look up the answer to the whole record.

    Attributes:
        answers: The answer to each record, with one axis for each use.
        shares: Likewise, how often it is given. For at most one record that is neither 0 nor 1.
    """

    test: Candidate
    answers: Array
    shares: Array


LocalStrategy = LikelihoodStrategy | AlarmStrategy | TableStrategy


@dataclass(frozen=True, eq=False)
class Attained:
    """A strategy, its success at each change point, and the overall figure."""

    strategy: LocalStrategy
    successes: Array
    success: float

    @classmethod
    def of(cls, problem: Problem, strategy: LocalStrategy, successes: Array) -> "Attained":
        return cls(strategy, successes, overall_success(problem, successes))


def best_of(found: Iterable[Attained], least_gain: float) -> Attained:
    """The first strategy, unless a later and costlier one gains more than `least_gain`."""
    best, *others = found
    for other in others:
        if other.success > best.success + least_gain:
            best = other
    return best
