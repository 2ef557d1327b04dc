"""Which qubit of an exported circuit is read into which bit.

Some vendors key a result by bit, and others by qubit. Where a tester reads only at the end, its
files can make these the same key. Other vendors need every bit written, or each written only once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from qiskit.circuit import CircuitInstruction, IfElseOp, Measure, QuantumCircuit
from qiskit.circuit.library import CXGate

from qcp.devices.patch import READINGS
from qcp.gates.template import Instructions, Template, as_circuit


@dataclass(frozen=True, eq=False)
class Readings:
    """A template as the files hold it.

    Attributes:
        homes: For each qubit in use, its number in the files.
        record: For each bit of the tester's record the bit that holds it.
        added_gates: The two-qubit gates that the compiled tester does not have.
    """

    template: Template
    homes: tuple[int, ...]
    record: tuple[int, ...]
    added_gates: int = 0

    @classmethod
    def of(cls, template: Template) -> "Readings":
        """The template as it is."""
        empty = template.empty
        return cls(template, tuple(range(empty.num_qubits)), tuple(range(empty.num_clbits)))

    @property
    def qubits(self) -> tuple[int | None, ...]:
        """For each bit, the qubit that is last read into it."""
        last = dict(self._pairs())
        return tuple(map(last.get, range(self.template.empty.num_clbits)))

    @property
    def all_at_the_end(self) -> bool:
        """Whether each bit is written by one reading, which is the last event on its qubit."""
        *early, last = self.template.blocks
        if None in self.qubits or any(part.clbits for part in chain(*early)):
            return False
        finished: set[object] = set()
        for part in last:
            wires = (*part.qubits, *part.clbits)
            if part.is_control_flow() or (part.name != "delay" and finished.intersection(wires)):
                return False
            if part.name in READINGS:
                finished.update(wires)
        return True

    def moved(self, homes: Sequence[int], width: int) -> "Readings":
        """The same on a register of `width` qubits, with qubit i moved to `homes[i]`."""
        return replace(self, template=self.template.widened(homes, width), homes=tuple(homes))

    def with_qubits_in_order_of_bits(self) -> "Readings":
        """Read qubit i into bit i, and leave the slot on the first qubits.

        The other qubits are renumbered. Those of the slot are swapped just before the readings.
        """
        read = [qubit for _, qubit in sorted(self._pairs())]
        order = [*read, *sorted(set(self.homes) - set(read))]
        end, slot = {qubit: place for place, qubit in enumerate(order)}, self.template.slot

        def home(qubit: int) -> int:
            """Where it ends or, if the slot is there, the place that the slot's qubit goes to."""
            if qubit in slot:
                return qubit
            place = end[qubit]
            while place in slot:
                place = end[place]
            return place

        moved = self.moved(list(map(home, self.homes)), len(order))
        empty, held = moved.template.empty, sorted(order, key=home)
        swaps: Instructions = []
        for place, qubit in enumerate(read):
            if (other := held.index(qubit)) != place:
                held[place], held[other] = qubit, held[place]
                swaps += _swap(empty, place, other)
        template = moved._ending(empty, swaps, range(len(read)))
        return replace(moved, template=template, added_gates=len(swaps))

    def with_bits_in_order_of_qubits(self, also_read: int) -> "Readings":
        """Read the lowest qubit into bit 0, and so on. The first `also_read` in use all count."""
        rising = sorted({*self.homes[:also_read], *(qubit for _, qubit in self._pairs())})
        record = tuple(rising.index(qubit) for _, qubit in sorted(self._pairs()))
        template = self._ending(self._with_bits(len(rising)), [], rising)
        return replace(self, template=template, record=record)

    def with_a_bit_for_each_reading(self) -> "Readings":
        """Move a reading that is overwritten later to a new bit, with the conditions on it."""
        old, written = self.template.empty, [bit for bit, _ in self._pairs()]
        last_reading = {bit: number for number, bit in enumerate(written)}
        spare = iter(range(old.num_clbits, old.num_clbits + len(written)))
        places = [bit if last_reading[bit] == n else next(spare) for n, bit in enumerate(written)]
        empty = self._with_bits(max(old.num_clbits, max(places) + 1))
        coming, latest = iter(places), dict(zip(old.clbits, empty.clbits, strict=False))

        def rewired(part: CircuitInstruction) -> CircuitInstruction:
            if part.name in READINGS:
                latest[part.clbits[0]] = empty.clbits[next(coming)]
            elif part.is_control_flow():
                (bit, value), (gates,) = part.operation.condition, part.operation.blocks
                body = QuantumCircuit.from_instructions(
                    gates.data, qubits=gates.qubits, clbits=[latest[bit]]
                )
                return CircuitInstruction(
                    IfElseOp((latest[bit], value), body), part.qubits, body.clbits
                )
            return part.replace(clbits=[latest[bit] for bit in part.clbits])

        blocks = [list(map(rewired, block)) for block in self.template.blocks]
        return replace(self, template=replace(self.template, empty=empty, blocks=blocks))

    def with_every_bit_read(self) -> "Readings":
        """Begin by reading a fresh qubit into each bit that would stay 0."""
        template, (first, *later) = self.template, self.template.blocks
        unread = (bit for bit, qubit in enumerate(self.qubits) if qubit is None)
        zeros: Instructions = [_reading(template.empty, template.slot[0], bit) for bit in unread]
        return replace(self, template=replace(template, blocks=[zeros + first, *later]))

    def _ending(self, empty: QuantumCircuit, gates: Instructions, read: Sequence[int]) -> Template:
        """The template on these registers, with `gates` and then these qubits' readings last."""
        *early, last = self.template.blocks
        last = [part for part in last if part.name not in READINGS] + gates
        last += (_reading(empty, qubit, bit) for bit, qubit in enumerate(read))
        return replace(self.template, empty=empty, blocks=[*early, last])

    def _pairs(self) -> Iterator[tuple[int, int]]:
        """The bit and the qubit of each reading, in the order of time."""
        find = self.template.empty.find_bit
        for part in chain(*self.template.blocks):
            if part.name in READINGS:
                yield find(part.clbits[0]).index, find(part.qubits[0]).index

    def _with_bits(self, bits: int) -> QuantumCircuit:
        return as_circuit((), self.template.empty.num_qubits, bits)


def _reading(registers: QuantumCircuit, qubit: int, bit: int) -> CircuitInstruction:
    return CircuitInstruction(Measure(), [registers.qubits[qubit]], [registers.clbits[bit]])


def _swap(registers: QuantumCircuit, first: int, second: int) -> Instructions:
    """As three cx, which every reader takes."""
    pair = registers.qubits[first], registers.qubits[second]
    return [CircuitInstruction(CXGate(), qubits) for qubits in (pair, pair[::-1], pair)]
