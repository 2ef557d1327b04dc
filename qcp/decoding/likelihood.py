"""A decoding for a record of one outcome for each use: name the likeliest change point."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.decoding.rule import KEEP, NO_ANSWER, Decoding

# Sums of a million scores, offsets and margins below this fit in 64 bits.
_MAX_SCORE = 2**40


class _Progress(NamedTuple):
    """The machine's state: the entry of `margins`, this use's bits so far, and the deficit."""

    choice: int
    outcome: int
    deficit: int


@dataclass(frozen=True)
class Likelihood(Decoding):
    """The answer is the change point whose total exceeds all others by enough, if one does.

    Each use fills the same number of bits, which spell its outcome, the lowest bit first. The total
    of change point k is its offset plus the scores of the first k outcomes. With log-likelihood
    ratios as scores and the log-prior as offsets, it is the log-posterior of k up to a constant.

    Attributes:
        scores: For each test, the score of each outcome.
        order: The test of each use. If it is empty, all uses have test 0.
        offsets: One for each change point. If it is empty, all are 0.
        margins: By how much the answer's total has to exceed all earlier and all later totals,
            or None for never answering. (0, 1) names the last of the highest totals. If there are
            two entries, bit 0 comes before the first use and chooses between them.
        depth: If given, the *deficit*, which is the highest total so far less the latest one,
            counts as at most this. The rule then has a fixed number of states.
    """

    scores: tuple[tuple[int, ...], ...] = ()
    order: tuple[int, ...] = ()
    offsets: tuple[int, ...] = ()
    margins: tuple[tuple[int, int] | None, ...] = ((0, 1),)
    rule: Literal["likelihood"] = "likelihood"
    depth: int | None = None

    @property
    def start(self) -> tuple[_Progress, int]:
        return _Progress(0, 0, 0), 0

    def step(self, state: _Progress, bit: int, value: int) -> tuple[_Progress | None, int]:
        """There is a state for each deficit, so without a depth only short records have few."""
        choice, outcome, deficit = state
        if bit < self._coins:
            return _Progress(int(value), 0, 0), KEEP
        if (margins := self.margins[choice]) is None:
            return None, NO_ANSWER
        use, place = divmod(bit - self._coins, self._width)
        outcome |= value << place
        if place < self._width - 1:
            return _Progress(choice, outcome, deficit), KEEP
        # How far the new total is above the highest earlier one.
        excess = self.scores[self.order[use] if self.order else 0][outcome] - deficit
        if self.offsets:
            excess += self.offsets[use + 1] - self.offsets[use]
        earlier_margin, later_margin = margins
        if excess >= earlier_margin:
            return _Progress(choice, 0, 0), use + 1
        named = KEEP if -excess >= later_margin else NO_ANSWER
        return _Progress(choice, 0, self._deficit(excess)), named

    def answer(self, record: int) -> int | None:
        if (margins := self.margins[record & self._coins]) is None:
            return None
        totals = self._totals(record >> self._coins)
        best = len(totals) - 1 - int(np.argmax(totals[::-1]))
        below = totals[best] - totals
        clear = (below[:best] >= margins[0]).all() and (below[best + 1 :] >= margins[1]).all()
        return best if clear else None

    def fits(self, steps: int) -> bool:
        if not self.scores or len(self.margins) not in (1, 2) or self.reads != 1:
            return False
        return self._has_the_shape_for(steps) and self._has_numbers_in_range()

    def _has_the_shape_for(self, steps: int) -> bool:
        return (
            self._width > 0
            and all(len(test) == 1 << self._width for test in self.scores)
            and self.bits == self._coins + steps * self._width
            and len(self.order) in (0, steps)
            and all(0 <= test < len(self.scores) for test in self.order)
            and len(self.offsets) in (0, steps + 1)
        )

    def _has_numbers_in_range(self) -> bool:
        margins = [pair for pair in self.margins if pair is not None]
        depth = _MAX_SCORE if self.depth is None else self.depth
        numbers = chain(*self.scores, *margins, self.offsets)
        return (
            0 < depth <= _MAX_SCORE
            and all(earlier >= 0 and 1 <= later <= depth for earlier, later in margins)
            and all(abs(number) < _MAX_SCORE for number in numbers)
        )

    def _deficit(self, excess: int) -> int:
        deficit = max(-excess, 0)
        return deficit if self.depth is None else min(deficit, self.depth)

    def _totals(self, readings: int) -> Array:
        """The total of each change point. None falls more than `depth` below an earlier one."""
        packed = np.frombuffer(readings.to_bytes(self.bits // 8 + 1, "little"), "u1")
        digits = np.unpackbits(packed, count=self.bits - self._coins, bitorder="little")
        outcomes = digits.reshape(-1, self._width) @ (1 << np.arange(self._width))
        scores, order, offsets = self._arrays
        totals = offsets + np.append(0, np.cumsum(scores[order, outcomes]))
        if self.depth is None:
            return totals
        capped, highest = [0], 0
        for rise in np.diff(totals).tolist():
            capped.append(max(capped[-1] + rise, highest - self.depth))
            highest = max(highest, capped[-1])
        return np.array(capped)

    @property
    def _coins(self) -> int:
        return len(self.margins) - 1

    @property
    def _width(self) -> int:
        return len(self.scores[0]).bit_length() - 1

    @cached_property
    def _arrays(self) -> tuple[Array, Array, Array]:
        return np.array(self.scores), np.array(self.order or 0), np.array(self.offsets or 0)
