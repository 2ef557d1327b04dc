"""The rates that are trained, and their gradient: on a sequence of random length.

The numbers of uses before and after the change are independent and geometric. With equal means,
that is the uniform prior, averaged over N. One evaluation takes the same time at any length, and
sees what goes wrong only once in N uses. See "The objective" in docs/theory/variational.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.variational.chain import ALL, JUST_NAMED, final_value, initial_state
from qcp.theory.variational.coordinates import hermitian_matrix, kraus_gradient
from qcp.theory.variational.instrument import RepeatedInstrument, use_matrix
from qcp.theory.variational.resolvent import Resolvent


class MeanRates(NamedTuple):
    """The probabilities of the right answer and of a wrong one, averaged over change points."""

    success: float
    wrong: float


@dataclass(frozen=True, eq=False)
class GeometricSequence:
    """The two channels' Kraus operators, and the mean number of uses of each."""

    before: Array
    after: Array
    mean_before: float
    mean_after: float


class GeometricRates:
    """Evaluates instruments that have the memory and the rule of `like`.

    Args:
        sequence: The channels and the lengths.
        like: An instrument of the shape that will be evaluated.
        escape: At the largest deficit after the change, the least probability that the sequence
            ends at each use. That lets a shallow rule stand in for a deep one, whose deficit would
            go on rising.
    """

    def __init__(
        self, sequence: GeometricSequence, like: RepeatedInstrument, escape: float = 0.0
    ) -> None:
        self._uses = [use_matrix(each, like.memory) for each in (sequence.before, sequence.after)]
        size, deficits = len(self._uses[0]), like.rule.depth + 1
        go_on_before = np.full(deficits, sequence.mean_before / (sequence.mean_before + 1))
        go_on_after = np.full(deficits, sequence.mean_after / (sequence.mean_after + 1))
        go_on_after[-1] = min(go_on_after[-1], 1 - escape)
        self._before = Resolvent(like.rule, size, go_on_before)
        self._after = Resolvent(like.rule, size, go_on_after)
        self._change_probability = 1 - go_on_before[0]
        self._at_the_end = (1 - self._after.go_on) * final_value(like)

    def evaluate(self, instrument: RepeatedInstrument) -> MeanRates:
        """The rates. The other methods refer to the instrument that was evaluated last."""
        self._instrument = instrument
        for resolvent, use in zip((self._before, self._after), self._uses, strict=True):
            resolvent.factorise(instrument.after_use(use))
        start = initial_state(instrument)
        # The state at the change, and after each use of the delay.
        self._states = [self._before.visits(self._change_probability * start)]
        for _ in range(instrument.rule.delay):
            self._states.append(self._after.step.forward(self._states[-1]))
        self._answer_value = self._after.values(self._at_the_end)
        answers = self._states[-1] * self._answer_value
        success = float(answers[JUST_NAMED].sum())
        return MeanRates(success, float(answers.sum()) - success)

    def gradient(self, by_success: float, by_wrong: float) -> tuple[Array, Array]:
        """The gradient of by_success × success + by_wrong × wrong, in `kraus` and `start`.

        A resolvent R = (1 − qM)^(−1) changes by R q dM R. So each channel's part pairs the visits
        up to a step with the value after that step.
        """
        instrument, before, after = self._instrument, self._before, self._after
        *earlier_states, last_state = self._states
        weights = np.full((*last_state.shape[:2], 1), by_wrong, dtype=float)
        weights[JUST_NAMED] = by_success
        visits = after.go_on * after.visits(weights * last_state)
        by_after = after.step.gradient(visits, self._answer_value)
        value = weights * self._answer_value
        for state in reversed(earlier_states):
            by_after += after.step.gradient(state, value)
            value = after.step.backward(value)
        value = before.values(value)
        by_before = before.step.gradient(before.go_on * self._states[0], value)

        by_transfer = self._uses[0].T @ by_before + self._uses[1].T @ by_after
        # The operators that `kraus_by_score` sets to zero have the gradient zero.
        by_kraus = kraus_gradient(by_transfer, instrument.kraus_by_score).sum(axis=0)
        by_density = hermitian_matrix(self._change_probability * value[:, 0].sum(axis=0))
        return by_kraus, 2 * instrument.start @ by_density.T

    def typical_input(self) -> Array:
        """The mean density matrix that the instrument acts on, from the change past the delay."""
        at_change, *delayed = (state[ALL].sum(axis=0) for state in self._states)
        before, after = self._uses
        inputs = [at_change @ before, *(state @ after for state in (at_change, *delayed))]
        return hermitian_matrix(np.mean(inputs, axis=0))

    def steady_state(self) -> Array:
        """The density matrix of the memory and the device's input at the change."""
        return hermitian_matrix(self._states[0][ALL].sum(axis=0))
