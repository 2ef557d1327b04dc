"""From a trained instrument to a strategy for one problem: its length, its prior and its budget.

Training sees a sequence of random length and a shallow rule. Here the rule gets its real depth, the
rates are computed for the real sequence, and training goes on until those spend the budget.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, Generic

import numpy as np

from qcp.common.arrays import Array, pad
from qcp.common.progress import activity
from qcp.problem.problem import Problem
from qcp.theory.criteria import MIN_ERROR, overall_success
from qcp.theory.variational.cycles.device import DeviceModel
from qcp.theory.variational.geometric import GeometricSequence, MeanRates
from qcp.theory.variational.instrument import AnyInstrument
from qcp.theory.variational.search import LEAST_GAIN, Search
from qcp.theory.variational.sequence import VariationalStrategy
from qcp.theory.variational.training import Loss, Trained

# The most rounds of training towards the real budget.
_ROUNDS = 6
# Training aims at this share of the budget, and ends between twice that far off and the whole. A
# tester that overspends needs a coin, which costs a bit of the record and more success.
_AIM = 0.9995
# Training that overspends by this factor has found the coin cheaper, and would do so again.
_ABANDONED = 3.0
# The offsets that are tried, in nats for each nat of the log-prior. The first leaves the prior out:
# training has seen its slope already.
_OFFSET_SCALES = 0.0, 0.5, 1.0, 2.0
# In nats. An answer of less prior weight than this, relative to the likeliest, is given this.
_PRIOR_RANGE = 10.0


@dataclass(frozen=True, eq=False)
class Fitted:
    """A strategy that keeps the budget, and its success: the mean, or for minimax the worst."""

    strategy: VariationalStrategy[Any]
    success: float


@dataclass(frozen=True, eq=False)
class Judged(Generic[AnyInstrument]):
    """A trained instrument, and its real rates if it answers in every shot that it can."""

    trained: Trained[AnyInstrument]
    rates: MeanRates
    budget: float | None

    @property
    def share(self) -> float:
        """The share of the shots in which it can answer within the budget."""
        if self.budget is None or self.rates.wrong <= self.budget:
            return 1.0
        return self.budget / self.rates.wrong

    @property
    def success(self) -> float:
        return self.share * self.rates.success


def sequence_of(problem: Problem, within: int = 0) -> GeometricSequence:
    """The sequence of random length whose change point has the mean of the problem's."""
    mean = float(problem.prior @ np.arange(problem.steps + 1))
    channels = problem.before.kraus, problem.after.kraus
    return GeometricSequence(*channels, mean, max(problem.steps - mean, 0.0), within)


def fitted_strategies(
    problem: Problem,
    search: Search[AnyInstrument, Any],
    budget: float | None,
    upper_bound: float,
    device: DeviceModel | None = None,
) -> list[Fitted]:
    """The strategies that `search` finds, each larger and better than the one before.

    No budget means minimum error. With a `device`, the success is that under its noise, and a
    strategy keeps both the budget on an ideal device and the device's own.
    """
    trained_budget = budget if device is None or budget is None else device.wrong
    fitter, found = _Fitter(problem, search, budget, trained_budget), list[Fitted]()
    for trained, loss in search.finalists(Loss(trained_budget), upper_bound):
        fitted = fitter.fitted(trained, loss)
        if not found or fitted.success > found[-1].success * (1 + LEAST_GAIN):
            found.append(fitted)
    return found


@activity("Fitting the tester to the budget")
def spending_the_budget(
    search: Search[AnyInstrument, Any],
    latest: Judged[AnyInstrument],
    loss: Loss,
    judged: Callable[[Trained[AnyInstrument]], MeanRates],
) -> Judged[AnyInstrument]:
    """Train on, with the budget in the loss corrected by how far training misjudges the rates."""
    tried, budget = [latest], latest.budget
    for _ in range(_ROUNDS):
        wrong, believed = latest.rates.wrong, latest.trained.rates.wrong
        if budget is None or min(wrong, believed) <= 0 or _AIM**2 <= wrong / budget <= 1:
            break
        if believed > _ABANDONED * (loss.budget or 0):
            break
        loss = replace(loss.updated(latest.trained.rates), budget=_AIM * budget * believed / wrong)
        origin, evaluations = latest.trained.instrument, search.fitting_evaluations
        trained = search.continued(origin, loss, evaluations, final=True)
        tried.append(latest := Judged(trained, judged(trained), budget))
    return max(tried, key=lambda each: each.success)


@dataclass(frozen=True)
class _Variant:
    """What is chosen by the real rates alone.

    Attributes:
        offset_scale: One of `_OFFSET_SCALES`.
        steady: Whether the start is that for minimax.
        blocks: Their number. They lie in the middle of the sequence.
    """

    offset_scale: float
    steady: bool
    blocks: int


@dataclass(frozen=True, eq=False)
class _Fitter(Generic[AnyInstrument]):
    """`trained_budget` is for the channels and the noise of the search, and `budget` for none."""

    problem: Problem
    search: Search[AnyInstrument, Any]
    budget: float | None
    trained_budget: float | None

    def fitted(self, trained: Trained[AnyInstrument], loss: Loss) -> Fitted:
        rates = {each: self._judged(each, trained) for each in self._variants(trained.instrument)}
        variant = max(rates, key=lambda each: loss.merit(rates[each]))
        found = Judged(trained, rates[variant], self.trained_budget)
        found = spending_the_budget(self.search, found, loss, partial(self._judged, variant))
        strategy = self._strategy(variant, found.trained)
        ideal = replace(strategy, instrument=strategy.instrument.without_noise(), share=found.share)
        return Fitted(ideal, found.success)

    def _variants(self, instrument: AnyInstrument) -> list[_Variant]:
        problem, block = self.problem, instrument.rule.block
        scales = _OFFSET_SCALES if np.ptp(problem.prior) else (0.0,)
        steady = (False, True) if problem.minimax else (False,)
        # The first and the last answer reach the ends without the uses there.
        most = problem.steps // block
        blocks = (most, most - 1) if block > 1 and most > 1 else (most,)
        return [_Variant(*settings) for settings in product(scales, steady, blocks)]

    def _judged(self, variant: _Variant, trained: Trained[AnyInstrument]) -> MeanRates:
        """Of the two budgets, the one that is spent further counts."""
        problem, sequence = self.problem, self.search.sequence
        strategy = self._strategy(variant, trained)
        success, wrong = strategy.rates(sequence.before, sequence.after, sequence.within).T
        spent = float(problem.prior @ wrong)
        ideal = replace(strategy, instrument=strategy.instrument.without_noise())
        if self.budget and self.trained_budget and ideal.instrument is not strategy.instrument:
            levels = sequence.before.shape[1:]
            before, after = (pad(each.kraus, *levels) for each in (problem.before, problem.after))
            _, wrong = ideal.rates(before, after, sequence.within).T
            spent = max(spent, float(problem.prior @ wrong) * self.trained_budget / self.budget)
        return MeanRates(overall_success(problem, success), spent)

    def _strategy(
        self, variant: _Variant, trained: Trained[AnyInstrument]
    ) -> VariationalStrategy[AnyInstrument]:
        problem, search = self.problem, self.search
        instrument = search.for_minimax(trained) if variant.steady else trained.instrument
        rule, within = instrument.rule, search.sequence.within
        skipped = (problem.steps - variant.blocks * rule.block) // 2
        totals = np.arange(variant.blocks + instrument.stand_ins + 1)
        useful = replace(MIN_ERROR, within=within).answers(problem.steps)
        answers = (skipped + totals * rule.block - rule.delay).clip(useful[0], useful[-1])
        nats = variant.offset_scale * _log_weights(problem.prior, within)[answers]
        offsets = np.round(search.scores_per_nat * nats).astype(int)
        depth = search.real_depth(instrument, variant.blocks) + int(np.ptp(offsets))
        return VariationalStrategy(
            instrument.with_depth(depth),
            problem.after.kraus,
            problem.steps,
            answers,
            offsets,
            skipped,
        )


def _log_weights(prior: Array, within: int) -> Array:
    """For each answer, the logarithm of its window's prior weight, relative to the highest."""
    sums = np.cumsum(np.pad(prior, (within + 1, within)))
    weights = sums[2 * within + 1 :] - sums[: len(prior)]
    return np.log(np.maximum(weights / weights.max(), math.exp(-_PRIOR_RANGE)))
