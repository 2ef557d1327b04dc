"""A decoding for a record of one outcome for each use: name the likeliest change point."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from qcp.common.arrays import Array
from qcp.decoding.rule import KEEP, NO_ANSWER, Decoding

# Sums of a million scores, offsets and margins below this fit in 64 bits.
_MAX_SCORE = 2**40

# The margins that the coin chose, the bits of this use so far, and how far the best total so far
# is above the latest.
_State = tuple[int, int, int]


@dataclass(frozen=True)
class Likelihood(Decoding):
    """The answer is the change point whose total leads all others by enough, if one does.

    Each use fills the same number of bits, which spell its outcome, the lowest bit first. The total
    of change point k is its offset plus the scores of the first k outcomes. With log-likelihood
    ratios as scores and the log-prior as offsets, it is the log-posterior of k up to a constant.

    Attributes:
        scores: For each test, the score of each outcome.
        order: The test of each use. If it is empty, all uses have test 0.
        offsets: One for each change point. If it is empty, all are 0.
        margins: By how much the answer has to lead all earlier and all later change points, or None
            for never answering. (0, 1) names the last of the highest totals. If there are two
            entries, bit 0 comes before the first use and chooses between them.
    """

    scores: tuple[tuple[int, ...], ...] = ()
    order: tuple[int, ...] = ()
    offsets: tuple[int, ...] = ()
    margins: tuple[tuple[int, int] | None, ...] = ((0, 1),)
    rule: Literal["likelihood"] = "likelihood"

    @property
    def start(self) -> tuple[_State, int]:
        return (0, 0, 0), 0

    def step(self, state: _State, bit: int, value: int) -> tuple[_State | None, int]:
        """There is a state for each deficit, so only short records can be followed this way."""
        choice, outcome, deficit = state
        if bit < self._coins:
            return (int(value), 0, 0), KEEP
        if (margins := self.margins[choice]) is None:
            return None, NO_ANSWER
        use, place = divmod(bit - self._coins, self._width)
        outcome |= value << place
        if place < self._width - 1:
            return (choice, outcome, deficit), KEEP
        lead = self.scores[self.order[use] if self.order else 0][outcome] - deficit
        lead += self.offsets[use + 1] - self.offsets[use] if self.offsets else 0
        if lead >= margins[0]:
            return (choice, 0, 0), use + 1
        return (choice, 0, max(-lead, 0)), KEEP if -lead >= margins[1] else NO_ANSWER

    def answer(self, record: int) -> int | None:
        if (margins := self.margins[record & self._coins]) is None:
            return None
        packed = np.frombuffer((record >> self._coins).to_bytes(self.bits // 8 + 1, "little"), "u1")
        digits = np.unpackbits(packed, count=self.bits - self._coins, bitorder="little")
        outcomes = digits.reshape(-1, self._width) @ (1 << np.arange(self._width))
        scores, order, offsets = self._arrays
        totals = offsets + np.append(0, np.cumsum(scores[order, outcomes]))
        best = len(totals) - 1 - int(np.argmax(totals[::-1]))
        leads = totals[best] - totals
        clear = (leads[:best] >= margins[0]).all() and (leads[best + 1 :] >= margins[1]).all()
        return best if clear else None

    def fits(self, steps: int) -> bool:
        if not self.scores or len(self.margins) not in (1, 2) or self.reads != 1:
            return False
        margins = [pair for pair in self.margins if pair is not None]
        numbers = (number for part in (*self.scores, *margins, self.offsets) for number in part)
        return (
            self._width > 0
            and all(len(test) == 1 << self._width for test in self.scores)
            and self.bits == self._coins + steps * self._width
            and len(self.order) in (0, steps)
            and all(0 <= test < len(self.scores) for test in self.order)
            and len(self.offsets) in (0, steps + 1)
            and all(earlier >= 0 and later >= 1 for earlier, later in margins)
            and all(abs(number) < _MAX_SCORE for number in numbers)
        )

    @property
    def _coins(self) -> int:
        return len(self.margins) - 1

    @property
    def _width(self) -> int:
        return len(self.scores[0]).bit_length() - 1

    @cached_property
    def _arrays(self) -> tuple[Array, Array, Array]:
        return np.array(self.scores), np.array(self.order or 0), np.array(self.offsets or 0)
