"""Gradient descent on one instrument, by L-BFGS. See "Training" in docs/theory/variational.md."""

import math
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from qcp.common.arrays import Array
from qcp.theory.variational.geometric import GeometricRates, GeometricSequence, MeanRates
from qcp.theory.variational.instrument import AnyInstrument

# Training caps the deficit at a small depth, and at that cap ends the sequence with at least this
# probability a block, divided by the depth. A much smaller one would make training fear returns
# from a depth that the real rule exceeds. A much larger one would hide returns that happen.
_ESCAPE = 0.6
# How sharply the price of wrong answers rises past the budget. More makes the loss stiff.
_SHARPNESS = 8.0
# The price stays this far, in log-odds, from 0 and 1, from where it could not come back.
_MOST_LOG_ODDS = 5.0
# Rounding can push a rate below zero. This is added to it under a logarithm.
_ROUNDING = 1e-12
# The steps that L-BFGS remembers, and the changes in the loss and its gradient at which it stops.
_OPTIONS = {"maxcor": 20, "ftol": 1e-9, "gtol": 1e-7}


@dataclass(frozen=True)
class Loss:
    """What is minimised: −log(success), and under a budget a penalty on x = log(wrong / budget).

    The penalty is log(1 + exp(s x + t)) / s, with the sharpness s. Its slope in x is the *price*:
    the share of success that is given up to lower the wrong answers by a share. Far below the
    budget it is 0. Far above it is 1, the price of withholding answers at random, so never
    answering is no way out. This is an exponential method of multipliers: t is updated between
    runs until x = 0.

    Attributes:
        budget: The wrong answers that are aimed at, or None for minimum error.
        log_odds: t, the log-odds of the price at the budget. Most prices are 0.1 to 0.6.
    """

    budget: float | None
    log_odds: float = -1.0

    def __call__(self, rates: MeanRates) -> tuple[float, float, float]:
        """The loss, and its derivatives in the success and in the wrong answers."""
        success, wrong = abs(rates.success) + _ROUNDING, abs(rates.wrong) + _ROUNDING
        if self.budget is None:
            return -math.log(success), -1 / success, 0.0
        log_odds = self._log_odds_at(wrong, self.budget)
        penalty = np.logaddexp(0, log_odds) / _SHARPNESS
        return penalty - math.log(success), -1 / success, expit(log_odds) / wrong

    def updated(self, rates: MeanRates) -> "Loss":
        """The loss whose price at the budget is this one's price at `rates`."""
        if self.budget is None:
            return self
        log_odds = self._log_odds_at(abs(rates.wrong) + _ROUNDING, self.budget)
        return replace(self, log_odds=float(np.clip(log_odds, -_MOST_LOG_ODDS, _MOST_LOG_ODDS)))

    def merit(self, rates: MeanRates) -> float:
        """About the success that an instrument with these rates has once it spends the budget."""
        return math.exp(self(MeanRates(1.0, self.budget or 0.0))[0] - self(rates)[0])

    def _log_odds_at(self, wrong: float, budget: float) -> float:
        return _SHARPNESS * math.log(wrong / budget) + self.log_odds


@dataclass(frozen=True, eq=False)
class Trained(Generic[AnyInstrument]):
    """An instrument, and what `GeometricRates` says of it in training.

    Attributes:
        rates: On the sequence of random length, and not on the problem's.
        steady_state: The coordinates of the kept qubits at the change.
    """

    instrument: AnyInstrument
    rates: MeanRates
    steady_state: Array


class Descent(Generic[AnyInstrument]):
    """The loss as a function of a real vector, which says how far to move from `origin`."""

    def __init__(self, sequence: GeometricSequence, origin: AnyInstrument, loss: Loss) -> None:
        self._loss, self._rates = loss, _rates_in_training(sequence, origin)
        self._rates.evaluate(origin, origin.transfers(self._rates.blocks))
        self.chart = origin.chart(self._rates.blocks, self._rates.steady_state())

    def loss_and_gradient(self, move: Array) -> tuple[float, Array]:
        point = self.chart.at(move)
        rates = self._rates.evaluate(point.instrument, point.transfers)
        loss, by_success, by_wrong = self._loss(rates)
        return loss, point.gradient(*self._rates.gradient(by_success, by_wrong))


def assessed(sequence: GeometricSequence, instrument: AnyInstrument) -> Trained[AnyInstrument]:
    """The instrument as it is, with the rates that training sees."""
    model = _rates_in_training(sequence, instrument)
    rates = model.evaluate(instrument, instrument.transfers(model.blocks))
    return Trained(instrument, rates, model.steady_state())


def train(
    sequence: GeometricSequence, origin: AnyInstrument, loss: Loss, evaluations: int
) -> Trained[AnyInstrument]:
    """Descend from `origin` for about so many evaluations of the loss on `sequence`.

    However L-BFGS ends, the result is an instrument, and is judged by its rates alone.
    """
    descent = Descent(sequence, origin, loss)
    options = {**_OPTIONS, "maxfun": evaluations}
    found = minimize(
        descent.loss_and_gradient,
        np.zeros(descent.chart.size),
        jac=True,
        method="L-BFGS-B",
        options=options,
    )
    return assessed(sequence, descent.chart.at(found.x).instrument)


def _rates_in_training(sequence: GeometricSequence, like: AnyInstrument) -> GeometricRates:
    return GeometricRates(sequence, like, _ESCAPE / like.rule.depth)
