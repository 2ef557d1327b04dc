"""A decoding for a circuit in which a coin chooses between two testers."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from qcp.decoding.relabelled import InnerDecoding, Relabelled
from qcp.decoding.rule import KEEP, NO_ANSWER, Decoding
from qcp.decoding.table import Table

SingleDecoding = InnerDecoding | Relabelled | Table


@dataclass(frozen=True, kw_only=True)
class Either(Decoding):
    """Bit 0 is a coin. If it holds c, the answer is that of `sides[c]`, which reads `places[c]`.

    Attributes:
        sides: The two rules.
        places: For each rule, where its bits stand in the record, in rising order.
    """

    sides: tuple[SingleDecoding, SingleDecoding]
    places: tuple[tuple[int, ...], tuple[int, ...]]
    rule: Literal["either"] = "either"

    @property
    def start(self) -> tuple[Hashable, int]:
        return (), NO_ANSWER

    def step(self, state: Any, bit: int, value: int) -> tuple[Hashable | None, int]:
        """After the coin, the state is its side and the state of that side's rule."""
        if bit == 0:
            inner, candidate = self.sides[value].start
            return (int(value), inner), candidate
        side, inner = state
        if (own_bit := self._own_bits[side].get(bit)) is None:
            return state, KEEP
        following, named = self.sides[side].step(inner, own_bit, value)
        return None if following is None else (side, following), named

    def answer(self, record: int) -> int | None:
        side, digits = record & 1, f"{record:0{self.bits}b}"[::-1]
        own_digits = "".join(digits[place] for place in reversed(self.places[side]))
        return self.sides[side].answer(int(own_digits, 2))

    def fits(self, steps: int) -> bool:
        return all(
            len(places) == rule.bits > 0
            and rule.reads == self.reads == 1
            and rule.fits(steps)
            and places == tuple(sorted(set(places)))
            and 0 < places[0] <= places[-1] < self.bits
            for rule, places in zip(self.sides, self.places, strict=True)
        )

    @cached_property
    def _own_bits(self) -> list[dict[int, int]]:
        """For each side, its rule's number for each of its places in the record."""
        return [{place: bit for bit, place in enumerate(places)} for places in self.places]
