"""Where the bits of a tester's record are in an exported circuit, as its manifest states it."""

from typing import Self

from pydantic import Field, model_validator

from qcp.records.schema import Positive, Stored, Whole, expect


class Register(Stored):
    """A classical register of the files."""

    name: str = Field(pattern=r"^[a-z][a-z0-9]{0,15}$")
    size: Positive


class Readout(Stored):
    """The classical bits of an export's files.

    The bits are numbered through the registers in order, so bit 0 is the first bit of the first
    register. A *key* holds all of them for one shot, and the *record* is what a decoding reads.

    Attributes:
        registers: As they are declared, which is also the order of their names.
        qubits: For each bit the qubit that is last read into it, as the files number them, or
            None if nothing is.
        record: For each bit of the record the bit that holds it.
        by_qubit: Whether each bit is the only reading of its qubit, after all its gates. A result
            that is keyed by qubit can then be placed by `qubits`.
    """

    registers: tuple[Register, ...]
    qubits: tuple[Whole | None, ...]
    record: tuple[Whole, ...]
    by_qubit: bool

    @property
    def bits(self) -> int:
        """The width of a key."""
        return len(self.qubits)

    @property
    def places(self) -> list[tuple[str, int]]:
        """For each bit, its register's name and its index there."""
        return [(each.name, index) for each in self.registers for index in range(each.size)]

    def record_of(self, key: int) -> int:
        """The record in a key. Bit i of either integer is bit i."""
        return sum((key >> bit & 1) << place for place, bit in enumerate(self.record))

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        names = [register.name for register in self.registers]
        expect(names == sorted(set(names)), "in the order of their names", "registers")
        declared = sum(register.size for register in self.registers)
        expect(declared == self.bits, "one entry for each bit of the registers", "qubits")
        held = self.record
        distinct = len(set(held)) == len(held) and max(held, default=0) < self.bits
        expect(distinct, "a list of different bits of the registers", "record")
        if self.by_qubit:
            read = {qubit for qubit in self.qubits if qubit is not None}
            expect(len(read) == self.bits, "a list of different qubits", "qubits")
        return self
