"""The exact rates of a repeated instrument on the N uses of a problem, for each change point.

One pass of the chain forwards gives the state at each change point, and one pass backwards the
value of what follows it. Both take time linear in N. See `chain` for states and values.

Each reading has a score, and a *total* is the sum of the scores so far. The tester names the total
that exceeds all earlier and all later ones by its margins. `JUST_NAMED` indexes the records in
which the latest total exceeds the earlier ones so.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, islice

import numpy as np

from qcp.common.arrays import Array
from qcp.common.progress import with_progress
from qcp.theory.variational.chain import JUST_NAMED, ChainStep, final_value, initial_state
from qcp.theory.variational.instrument import RepeatedInstrument, use_matrix


@dataclass(frozen=True, eq=False)
class VariationalStrategy:
    """A repeated instrument, fitted to a length, a prior and a budget.

    With a delay, the N uses are followed by that many stand-ins: the tester applies the channel
    after the change itself, so that the last change points get their readings too.

    Attributes:
        instrument: What follows each use and each stand-in.
        stand_in: The Kraus operators of that channel.
        offsets: What the prior adds to each total, from the one before any reading to the last.
        share: The share of the shots in which it answers at all.
    """

    instrument: RepeatedInstrument
    stand_in: Array
    offsets: Array
    share: float = 1.0

    @property
    def answers(self) -> Array:
        """The change point that each total stands for."""
        return np.maximum(np.arange(len(self.offsets)) - self.instrument.rule.delay, 0)

    def rates(self, before: Array, after: Array) -> Array:
        """Array (change point, 2): the probabilities of the right answer and of a wrong one."""
        delay, rows = self.instrument.rule.delay, []
        unchanged, changed = self._steps(before), self._steps(after)
        uses = len(changed) - delay
        # At the change point k, the value is the one after k + delay readings.
        values = _values(changed[delay:], final_value(self.instrument))
        states = _reversed_states(unchanged[:uses], initial_state(self.instrument))
        points = with_progress(range(uses, -1, -1), uses + 1, "Predicting the rates")
        for point, state, value in zip(points, states, values, strict=True):
            answers = _states_after(changed[point : point + delay], state)[-1] * value
            success = answers[JUST_NAMED].sum()
            rows.append((success, answers.sum() - success))
        found = self.share * np.array(rows[::-1])
        if delay:
            # The totals before the delay has passed also stand for the change point 0.
            early = self._probabilities_of_naming(changed)[:delay].sum()
            found[0] += early, -early
        return found

    def confusion_rows(self, before: Array, after: Array, change_points: Sequence[int]) -> Array:
        """Array (change point, answer): the probability of each answer from 0 to N."""
        unchanged, changed = self._steps(before), self._steps(after)
        points = with_progress(change_points, len(change_points), "Predicting the confusion matrix")
        named = (
            self._probabilities_of_naming(unchanged[:point] + changed[point:]) for point in points
        )
        return np.array([np.bincount(self.answers, row) for row in named])

    def _probabilities_of_naming(self, steps: list[ChainStep]) -> Array:
        """For the totals after 0, 1, … of these steps: the probability that each is named.

        It has to exceed the earlier totals, which the state tells, and then the later ones, which
        the value tells.
        """
        states = accumulate(steps, _forward, initial=initial_state(self.instrument))
        named = np.array([state[JUST_NAMED].copy() for state in states])
        values = _values(steps, final_value(self.instrument))
        kept = np.array([value[JUST_NAMED].copy() for value in values])
        return self.share * (named * kept[::-1]).sum(axis=1)

    def _steps(self, channel: Array) -> list[ChainStep]:
        """A step for each reading, if all N uses apply `channel`."""
        instrument, shifts = self.instrument, np.diff(self.offsets).tolist()
        of_use, of_stand_in = (
            instrument.after_use(use_matrix(kraus, instrument.memory))
            for kraus in (channel, self.stand_in)
        )
        uses = len(shifts) - instrument.rule.delay
        use_step = cache(lambda shift: ChainStep(instrument.rule, of_use, shift))
        stand_ins = [ChainStep(instrument.rule, of_stand_in, shift) for shift in shifts[uses:]]
        return [*map(use_step, shifts[:uses]), *stand_ins]


def _forward(state: Array, step: ChainStep) -> Array:
    return step.forward(state)


def _states_after(steps: list[ChainStep], state: Array) -> list[Array]:
    """`state`, and the state after each of the steps."""
    return list(accumulate(steps, _forward, initial=state))


def _values(steps: list[ChainStep], final: Array) -> Iterator[Array]:
    """`final`, and then the value before each of the steps, from the last to the first."""
    return accumulate(reversed(steps), lambda value, step: step.backward(value), initial=final)


def _reversed_states(steps: list[ChainStep], state: Array) -> Iterator[Array]:
    """`_states_after` in reverse. They are computed twice, from √N checkpoints, to hold few."""
    stride = math.isqrt(len(steps)) + 1
    checkpoints = list(islice(accumulate(steps, _forward, initial=state), 0, None, stride))
    for index, checkpoint in reversed(list(enumerate(checkpoints))):
        first = index * stride
        yield from reversed(_states_after(steps[first : first + stride - 1], checkpoint))
