"""From the bits of one shot to the tester's answer."""

import re
from dataclasses import dataclass

from qcp.errors import InputError
from qcp.problem.messages import shown


@dataclass(frozen=True)
class Decoding:
    """The rule that names a change point from a record: the bits of one shot, as an integer.

    Attributes:
        bits: The width of the record.
        table: The answer for each record, None being inconclusive. Without a table the answer is
            the first flag: the lowest bit that reads 1, and inconclusive if there is none.
        reads: How many neighbouring bits hold readings of one flag. If those of the first flag
            disagree, the answer is inconclusive.
    """

    bits: int
    table: tuple[int | None, ...] | None = None
    reads: int = 1

    @classmethod
    def of_outcomes(cls, outcomes: tuple[int, ...], steps: int) -> "Decoding":
        """The table of a dilated POVM whose elements are the answers 0..N, then inconclusive."""
        table = tuple(outcome if outcome <= steps else None for outcome in outcomes)
        return cls((len(table) - 1).bit_length(), table)

    def answer(self, record: int) -> int | None:
        if self.table is not None:
            return self.table[record]
        if record == 0:
            return None
        flag, agreed = ((record & -record).bit_length() - 1) // self.reads, (1 << self.reads) - 1
        return flag if record >> flag * self.reads & agreed == agreed else None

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
