"""From a trained instrument to a strategy for one problem: its length, its prior and its budget.

Training sees a sequence of random length and a shallow rule. Here the rule gets its real depth, the
rates are computed for the real sequence, and training goes on until those spend the budget.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from qcp.common.progress import activity
from qcp.problem.problem import Problem
from qcp.theory.criteria import overall_success
from qcp.theory.variational.geometric import GeometricRates, GeometricSequence, MeanRates
from qcp.theory.variational.instrument import RepeatedInstrument
from qcp.theory.variational.search import InstrumentSearch
from qcp.theory.variational.sequence import VariationalStrategy
from qcp.theory.variational.shapes import started_steadily
from qcp.theory.variational.training import Loss, Trained

# The most rounds of training towards the real budget, and the evaluations in each.
_ROUNDS, _EVALUATIONS = 6, 120
# Training aims at this share of the budget, and ends between twice that far off and the whole. A
# tester that overspends needs a coin, which costs a bit of the record and more success.
_AIM = 0.9995
# The whole-number offsets for each nat of the log-prior that are tried. A trained score is
# about one nat. The first leaves the prior out: training has seen its slope already.
_OFFSET_SCALES = 0.0, 0.5, 1.0, 2.0
# In nats. A change point of less prior weight than this, relative to the likeliest, is given this.
_PRIOR_RANGE = 10.0
# The mean number of uses that stands for an endless sequence. Its rates keep eight digits.
_ENDLESS = 1e8
# The depth times the coordinates of a state, up to which that is evaluated: 280 MB.
_MOST_UNKNOWNS = 4_096


@dataclass(frozen=True, eq=False)
class Fitted:
    """A strategy that keeps the budget, and its success: the mean, or for minimax the worst."""

    strategy: VariationalStrategy
    success: float


def sequence_of(problem: Problem) -> GeometricSequence:
    """The sequence of random length whose change point has the mean of the problem's."""
    mean = float(problem.prior @ np.arange(problem.steps + 1))
    return GeometricSequence(
        problem.before.kraus, problem.after.kraus, mean, max(problem.steps - mean, 0.0)
    )


def fitted_strategy(
    problem: Problem, budget: float | None, memory: int, upper_bound: float
) -> Fitted:
    """The best strategy found with at most `memory` qubits. No budget means minimum error."""
    search = InstrumentSearch(sequence_of(problem), memory)
    trained, loss = search.best(Loss(budget), upper_bound)

    def judged(variant: _Variant, trained: Trained) -> MeanRates:
        rates = variant.strategy(problem, trained).rates(problem.before.kraus, problem.after.kraus)
        return MeanRates(overall_success(problem, rates[:, 0]), float(problem.prior @ rates[:, 1]))

    scales = _OFFSET_SCALES if np.ptp(problem.prior) else (0.0,)
    steady = (False, True) if problem.minimax else (False,)
    variants = [_Variant(*settings) for settings in product(scales, steady)]
    rates = {variant: judged(variant, trained) for variant in variants}
    variant = max(variants, key=lambda each: loss.merit(rates[each]))
    found = _Judged(trained, rates[variant], budget)
    found = _spending_the_budget(search, found, loss, partial(judged, variant))
    strategy = replace(variant.strategy(problem, found.trained), share=found.share)
    return Fitted(strategy, found.success)


def endless_success(
    problem: Problem, budget: float | None, memory: int, upper_bound: float
) -> float:
    """The success on an endless uniform sequence. Only the problem's channels count."""
    sequence = GeometricSequence(problem.before.kraus, problem.after.kraus, _ENDLESS, _ENDLESS)
    search = InstrumentSearch(sequence, memory)
    trained, loss = search.best(Loss(budget), upper_bound)

    def judged(trained: Trained) -> MeanRates:
        affordable = _MOST_UNKNOWNS // trained.instrument.input_state.size
        depth = min(_real_depth(trained.instrument, _ENDLESS), affordable)
        instrument = trained.instrument.with_depth(depth)
        return GeometricRates(sequence, instrument).evaluate(instrument)

    first = _Judged(trained, judged(trained), budget)
    return _spending_the_budget(search, first, loss, judged).success


@dataclass(frozen=True)
class _Variant:
    """What is chosen by the real rates alone: the offsets for a nat, and a steady start or not."""

    offset_scale: float
    steady: bool

    def strategy(self, problem: Problem, trained: Trained) -> VariationalStrategy:
        instrument = started_steadily(trained) if self.steady else trained.instrument
        relative = np.maximum(problem.prior / problem.prior.max(), math.exp(-_PRIOR_RANGE))
        offsets = np.round(self.offset_scale * np.log(relative)).astype(int)
        offsets = np.pad(offsets, (instrument.rule.delay, 0), mode="edge")
        depth = _real_depth(instrument, problem.steps) + int(np.ptp(offsets))
        return VariationalStrategy(instrument.with_depth(depth), problem.after.kraus, offsets)


@dataclass(frozen=True, eq=False)
class _Judged:
    """A trained instrument, and its real rates if it answers in every shot that it can."""

    trained: Trained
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


@activity("Fitting the tester to the budget")
def _spending_the_budget(
    search: InstrumentSearch, latest: _Judged, loss: Loss, judged: Callable[[Trained], MeanRates]
) -> _Judged:
    """Train on, with the budget in the loss corrected by how far training misjudges the rates."""
    tried, budget = [latest], latest.budget
    for _ in range(_ROUNDS):
        wrong, believed = latest.rates.wrong, latest.trained.rates.wrong
        if budget is None or min(wrong, believed) <= 0 or _AIM**2 <= wrong / budget <= 1:
            break
        loss = replace(loss.updated(latest.trained.rates), budget=_AIM * budget * believed / wrong)
        trained = search.continued(latest.trained.instrument, loss, _EVALUATIONS, final=True)
        tried.append(latest := _Judged(trained, judged(trained), budget))
    return max(tried, key=lambda each: each.success)


def _real_depth(instrument: RepeatedInstrument, steps: float) -> int:
    """A depth from which so many uses hardly ever climb back.

    The probability of climbing back falls exponentially with the depth, and by far more than ten
    over the depth of training.
    """
    return math.ceil(instrument.rule.depth * (2 + math.log10(steps)))
