"""Gradient descent on one instrument, by L-BFGS. See "Training" in docs/theory/variational.md."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from qcp.common.arrays import Array, dagger
from qcp.theory.variational.geometric import GeometricRates, GeometricSequence, MeanRates
from qcp.theory.variational.instrument import RepeatedInstrument

# Training caps the deficit at a small depth, and at that cap ends the sequence with at least this
# probability a use, divided by the depth. A much smaller one would make training fear returns from
# a depth that the real rule exceeds. A much larger one would hide returns that happen.
_ESCAPE = 0.6
# How sharply the price of wrong answers rises past the budget. More makes the loss stiff.
_SHARPNESS = 8.0
# The price stays this far, in log-odds, from 0 and 1, from where it could not come back.
_MOST_LOG_ODDS = 5.0
# Rounding can push a rate below zero. This is added to it under a logarithm.
_ROUNDING = 1e-12
# Directions in which the typical input has less than this share of the mean weight are not
# stretched further.
_LEAST_WEIGHT = 0.1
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
class Trained:
    """An instrument, and what `GeometricRates` says of it in training.

    Attributes:
        rates: On the sequence of random length, and not on the problem's.
        typical_input: The mean density matrix that the instrument acts on around the change.
        steady_state: The density matrix of the memory and the device's input at the change.
    """

    instrument: RepeatedInstrument
    rates: MeanRates
    typical_input: Array
    steady_state: Array


class PolarFactor:
    """The isometry A(A†A)^(−1/2) of a matrix A, and the chain rule through it."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix
        squares, self._vectors = np.linalg.eigh(dagger(matrix) @ matrix)
        self._roots = np.sqrt(squares)
        self._inverse_root = self._vectors / self._roots @ dagger(self._vectors)
        self.isometry = matrix @ self._inverse_root

    def matrix_gradient(self, gradient: Array) -> Array:
        """The gradient in A, from that in the isometry.

        In the eigenbasis of A†A, with the eigenvalues r², a change of A†A changes its inverse root
        entry by entry, by the factor −1 / (r_i r_j (r_i + r_j)).
        """
        vectors, roots = self._vectors, self._roots
        overlap = dagger(self._matrix @ vectors) @ gradient @ vectors
        divisors = np.outer(roots, roots) * np.add.outer(roots, roots)
        through_root = vectors @ ((overlap + dagger(overlap)) / divisors) @ dagger(vectors)
        return gradient @ self._inverse_root - self._matrix @ through_root


class Descent:
    """The loss as a function of a real vector, which says how far to move from `origin`.

    The vector holds a change of the stacked Kraus operators, and then one of the input state. The
    first is stretched by the inverse root of the typical input, so that all directions count alike.
    """

    def __init__(self, sequence: GeometricSequence, origin: RepeatedInstrument, loss: Loss) -> None:
        self._origin, self._loss = origin, loss
        self.size = 2 * (origin.kraus.size + origin.start.size)
        self._rates = GeometricRates(sequence, origin, _ESCAPE / origin.rule.depth)
        self._rates.evaluate(origin)
        weights, vectors = np.linalg.eigh(self._rates.typical_input())
        self._stretch = vectors / np.sqrt(weights * len(weights) + _LEAST_WEIGHT) @ dagger(vectors)

    def loss_and_gradient(self, move: Array) -> tuple[float, Array]:
        instrument, kraus, state = self.moved(move)
        loss, by_success, by_wrong = self._loss(self._rates.evaluate(instrument))
        by_kraus, by_state = self._rates.gradient(by_success, by_wrong)
        by_kraus = kraus.matrix_gradient(by_kraus.reshape(kraus.isometry.shape)) @ self._stretch
        by_state = state.matrix_gradient(by_state.reshape(-1, 1))
        return loss, np.append(by_kraus, by_state).view(float)

    def moved(self, move: Array) -> tuple[RepeatedInstrument, PolarFactor, PolarFactor]:
        """The instrument, and the polar factors that gave its operators and its start."""
        origin = self._origin
        of_kraus, of_state = np.split(move.view(complex), [origin.kraus.size])
        operators = origin.kraus + of_kraus.reshape(origin.kraus.shape) @ self._stretch
        kraus = PolarFactor(np.concatenate(operators))
        state = PolarFactor((origin.start.ravel() + of_state)[:, None])
        operators = kraus.isometry.reshape(origin.kraus.shape)
        start = state.isometry.reshape(origin.start.shape)
        return replace(origin, kraus=operators, start=start), kraus, state


def assessed(sequence: GeometricSequence, instrument: RepeatedInstrument) -> Trained:
    """The instrument as it is, with the rates that training sees."""
    model = GeometricRates(sequence, instrument, _ESCAPE / instrument.rule.depth)
    rates = model.evaluate(instrument)
    return Trained(instrument, rates, model.typical_input(), model.steady_state())


def train(
    sequence: GeometricSequence, origin: RepeatedInstrument, loss: Loss, evaluations: int
) -> Trained:
    """Descend from `origin` for about so many evaluations of the loss on `sequence`.

    However L-BFGS ends, the result is an instrument, and is judged by its rates alone.
    """
    descent = Descent(sequence, origin, loss)
    options = {**_OPTIONS, "maxfun": evaluations}
    found = minimize(
        descent.loss_and_gradient,
        np.zeros(descent.size),
        jac=True,
        method="L-BFGS-B",
        options=options,
    )
    return assessed(sequence, descent.moved(found.x)[0])
