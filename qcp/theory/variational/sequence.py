"""The exact rates of a repeated instrument on the N uses of a problem, for each change point.

One pass of the chain forwards gives the state before each block, and one pass backwards the value
of what follows it. Both take time linear in N. See `chain` for states and values.

Each reading has a score, and a *total* is the sum of the scores so far. The tester names the total
that exceeds all earlier and all later ones by its margins. `JUST_NAMED` indexes the records in
which the latest total exceeds the earlier ones so.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, groupby, islice
from typing import Generic

import numpy as np

from qcp.common.arrays import Array
from qcp.common.progress import with_progress
from qcp.theory.variational.chain import (
    JUST_NAMED,
    ChainStep,
    Link,
    final_value,
    initial_state,
    naming,
    states_along,
)
from qcp.theory.variational.instrument import AnyInstrument, Blocks, unmixed


@dataclass(frozen=True, eq=False)
class VariationalStrategy(Generic[AnyInstrument]):
    """A repeated instrument, fitted to a length, a prior and a budget.

    The blocks may leave out a few uses at both ends. They are followed by the instrument's
    stand-ins, so that the last change points get their delayed readings too.

    Attributes:
        instrument: What follows each block and each stand-in.
        stand_in: The Kraus operators of the channel that stands in for a use.
        steps: The number of uses N.
        answers: The change point that each total stands for, from the one before any reading to
            the last. They never fall.
        offsets: What the prior adds to each total.
        skipped: The uses before the first block.
        share: The share of the shots in which it answers at all.
    """

    instrument: AnyInstrument
    stand_in: Array
    steps: int
    answers: Array
    offsets: Array
    skipped: int = 0
    share: float = 1.0

    @property
    def blocks(self) -> int:
        return len(self.answers) - 1 - self.instrument.stand_ins

    def rates(self, before: Array, after: Array, within: int) -> Array:
        """Array (change point, 2): the probabilities of a right answer and of a wrong one."""
        points = np.arange(self.steps + 1)
        blocks, befores = self.located(points)
        firsts = np.searchsorted(self.answers, points - within)
        lasts = np.searchsorted(self.answers, points + within, side="right") - 1
        reach = int(np.max(np.maximum(lasts, blocks + 1) - np.minimum(firsts, blocks)))
        passes = _Passes(_Steps(self, before, after), self.instrument, reach)
        success, answered = np.zeros((2, len(points)))
        # Neighbouring change points inside one block differ only in that block's transfer.
        cases = np.column_stack([blocks, befores > 0, firsts, lasts]).tolist()
        backwards = with_progress(range(self.steps, -1, -1), len(points), "Predicting the rates")
        for (block, _, first, last), group in groupby(backwards, cases.__getitem__):
            alike = list(group)
            answered[alike] = passes.probabilities(block, befores[alike], None)
            if first <= last:
                success[alike] = passes.probabilities(block, befores[alike], (first, last))
        return self.share * np.column_stack([success, answered - success])

    def confusion_rows(self, before: Array, after: Array, change_points: Sequence[int]) -> Array:
        """Array (change point, answer): the probability of each answer from 0 to N."""
        steps, rows = _Steps(self, before, after), []
        places = zip(*self.located(np.array(change_points)), strict=True)
        for block, befores in with_progress(
            places, len(change_points), "Predicting the confusion matrix"
        ):
            named = self._probabilities_of_naming(
                steps.around(block, befores, 0, len(self.answers))
            )
            rows.append(np.bincount(self.answers, named, minlength=self.steps + 1))
        return np.array(rows)

    def located(self, points: Array) -> tuple[Array, Array]:
        """For each change point, the whole blocks before it, and the further uses before it."""
        block = self.instrument.rule.block
        return np.divmod((points - self.skipped).clip(0, self.blocks * block), block)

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


class _Steps:
    """A strategy's steps, with these channels in the slots.

    Attributes:
        transfers: For each number of uses of a block that apply `before`.
        unchanged, changed: A step for each reading, if all uses apply `before`, or `after`.
    """

    def __init__(
        self, strategy: VariationalStrategy[AnyInstrument], before: Array, after: Array
    ) -> None:
        instrument, blocks = strategy.instrument, strategy.blocks
        self._rule, self._shifts = instrument.rule, np.diff(strategy.offsets).tolist()
        self.transfers = instrument.transfers(Blocks(before, after, np.eye(self._rule.block + 1)))
        self._step = cache(lambda r, shift: ChainStep(self._rule, self.transfers[r], shift))
        self.unchanged = [self._step(self._rule.block, shift) for shift in self._shifts[:blocks]]
        self.changed = [self._step(0, shift) for shift in self._shifts[:blocks]]
        for shift in self._shifts[blocks:]:
            stand_in = Blocks(strategy.stand_in, strategy.stand_in, unmixed(1))
            transfer, _ = instrument.transfers(stand_in)
            self.changed.append(ChainStep(self._rule, transfer, shift))

    def around(self, block: int, befores: int, start: int, stop: int) -> list[ChainStep]:
        """The steps from `start` to `stop`, if the change comes after `befores` uses of `block`."""
        later = self.changed[block:stop]
        if befores:
            later[0] = self._step(befores, self._shifts[block])
        return self.unchanged[start:block] + later


class _Passes:
    """The states before the change and the values after it, asked for from the last block down."""

    def __init__(self, steps: _Steps, instrument: AnyInstrument, reach: int) -> None:
        states = _reversed_states(steps.unchanged, initial_state(instrument))
        values = _values(steps.changed, final_value(instrument))
        self._steps, self._states = steps, _Recent(states, len(steps.unchanged), reach)
        self._values = _Recent(values, len(steps.changed), reach)

    def probabilities(
        self, block: int, befores: Array, totals: tuple[int, int] | None
    ) -> Array | float:
        """Of naming a total from the first to the last of `totals`, or of naming any.

        There is one for each change point after `befores` uses of `block`. All are 0, or none is.
        """
        is_inside = bool(befores[0])
        first, last = totals or (block, block)
        start, stop = min(first, block), max(last, block + is_inside)
        steps = self._steps.around(block, int(befores[0]), start, stop)
        links: list[Link] = naming(steps, first - start, last - start) if totals else [*steps]
        state, value = self._states[start], self._values[stop]
        if not is_inside:
            return float(np.vdot(states_along(links, state)[-1], value))
        own = steps[block - start]
        index = links.index(own)
        *_, value = _values(links[index + 1 :], value)
        by_transfer = own.gradient(states_along(links[:index], state)[-1], value)
        return self._steps.transfers[befores].reshape(len(befores), -1) @ by_transfer.ravel()


class _Recent:
    """Items that come with falling indices, of which only `reach` past the lowest are held."""

    def __init__(self, items: Iterator[Array], highest: int, reach: int) -> None:
        self._items, self._next, self._reach = items, highest, reach
        self._held: dict[int, Array] = {}

    def __getitem__(self, index: int) -> Array:
        while self._next >= index:
            self._held[self._next] = next(self._items)
            self._held.pop(self._next + self._reach + 1, None)
            self._next -= 1
        return self._held[index]


def _forward(state: Array, step: ChainStep) -> Array:
    return step.forward(state)


def _values(links: Sequence[Link], final: Array) -> Iterator[Array]:
    """`final`, and then the value before each of the links, from the last to the first."""
    return accumulate(reversed(links), lambda value, link: link.backward(value), initial=final)


def _reversed_states(steps: list[ChainStep], state: Array) -> Iterator[Array]:
    """`states_along` in reverse. They are computed twice, from √N checkpoints, to hold few."""
    stride = math.isqrt(len(steps)) + 1
    checkpoints = list(islice(accumulate(steps, _forward, initial=state), 0, None, stride))
    for index, checkpoint in reversed(list(enumerate(checkpoints))):
        first = index * stride
        yield from reversed(states_along(steps[first : first + stride - 1], checkpoint))
