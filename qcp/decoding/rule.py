"""A decoding: a machine that reads the record of a shot bit by bit, and holds a candidate answer.

`step` defines a rule. For speed, some rules have an `answer` of their own, and some circuits have
their own formula for the rates. Each such shortcut needs a test against `step`.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from qcp.common.messages import shown
from qcp.errors import InputError

# What a bit does to the candidate, if it does not name a change point.
NO_ANSWER, KEEP = -1, -2


@dataclass(frozen=True)
class Decoding(ABC):
    """A rule's fields are its stored form: plain numbers and tuples, and its name as `rule`.

    Attributes:
        bits: The width of the record. Bit 0 is read first.
        reads: How many neighbouring bits hold readings of one flag.
    """

    bits: int
    reads: int = 1

    @property
    def start(self) -> tuple[Hashable, int]:
        """The machine's state, and the candidate, before the first bit."""
        return 0, NO_ANSWER

    @abstractmethod
    def step(self, state: Any, bit: int, value: int) -> tuple[Hashable | None, int]:
        """Read that bit number `bit` holds `value`.

        The prediction follows every state that can be reached, so there should be few. It takes
        linear time if change point k is named only within a few uses of use k.

        Returns:
            The next state, or None if no later bit matters. Also the new candidate: a change
            point, `NO_ANSWER` or `KEEP`.
        """

    @abstractmethod
    def fits(self, steps: int) -> bool:
        """Whether stored fields make a rule whose answers are all in 0..steps."""

    def answer(self, record: int) -> int | None:
        """The change point that a record names, or None. Bit i of the integer is bit i."""
        state, candidate = self.start
        for bit, digit in enumerate(f"{record:0{self.bits}b}"[::-1]):
            state, named = self.step(state, bit, digit == "1")
            candidate = candidate if named == KEEP else named
            if state is None:
                break
        return None if candidate == NO_ANSWER else candidate

    def record(self, key: str) -> int:
        """Read a counts key as Qiskit writes it: binary with bit 0 on the right, or 0x…."""
        text = "".join(key.split()).lower() if isinstance(key, str) else ""
        if re.fullmatch("0x[0-9a-f]+", text):
            record = int(text, 16)
            width = max(record.bit_length(), self.bits)
        elif re.fullmatch("(0b)?[01]+", text):
            record, width = int(text, 2), len(text.removeprefix("0b"))
        else:
            raise InputError(f"the counts key {shown(key)} is not a string of 0s and 1s")
        if width != self.bits:
            raise InputError(
                f"the counts key {shown(key)} has {width} bits, but this tester records {self.bits}"
            )
        return record
