"""The decoding for a record of flags whose first raised one is the answer."""

from dataclasses import dataclass
from typing import Literal

from qcp.decoding.rule import KEEP, Decoding


@dataclass(frozen=True)
class FirstFlag(Decoding):
    """The answer is the number of the first flag that reads 1, and inconclusive if none does.

    If the readings of that flag disagree, the answer is inconclusive too.

    Attributes:
        scratch: How many of the highest bits only steer the circuit, and are no flags.
    """

    scratch: int = 0
    rule: Literal["first-flag"] = "first-flag"

    def step(self, state: int, bit: int, value: int) -> tuple[int | None, int]:
        """The state counts the readings of 1 so far."""
        flag, reading = divmod(bit, self.reads)
        # An unraised flag has had no 1 so far, and a raised one nothing else.
        agrees = state == (reading if value else 0)
        if bit >= self.bits - self.scratch or not agrees:
            return None, KEEP
        if value and reading == self.reads - 1:
            return None, flag
        return state + value, KEEP

    def answer(self, record: int) -> int | None:
        # A long record is mostly zeros, and the machine ignores those before the first 1.
        lowest_one = record & -record
        first = max(lowest_one.bit_length() - 1, 0)
        state: int | None = 0
        for bit in range(first, min(first + self.reads, self.bits)):
            if state is not None:
                state, named = self.step(state, bit, record >> bit & 1)
        return None if named < 0 else named

    def fits(self, steps: int) -> bool:
        return self.scratch >= 0 and 0 < self.bits - self.scratch <= (steps + 1) * self.reads
