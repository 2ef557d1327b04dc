"""Scheduling: when each operation starts, and for how long each qubit waits.

Operations that involve more than one qubit's own gates are *meetings*: entangling gates,
measurements, resets, barriers, conditionals and slots. Each starts as soon as all of its qubits are
ready, and the final measurements start together. Qiskit's schedulers take no feed-forward, and
need the contents of the slots, which must not steer anything outside them.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from qiskit.circuit import CircuitInstruction, Clbit, QuantumCircuit, Qubit

from qcp.devices.patch import READINGS
from qcp.devices.timing.clock import Clock
from qcp.gates.template import Instructions, Template

# After one of these a qubit is in a basis state, and before one its phase does not matter.
_COLLAPSES = (*READINGS, "reset")


class Stretch(NamedTuple):
    """The time that one qubit spends between two meetings.

    Attributes:
        gates: Its one-qubit gates there.
        idle: The ticks that they leave over.
        fresh: Whether it begins in a basis state. It then waits first, and has its gates last.
        coherent: Whether it holds a superposition that matters throughout.
    """

    qubit: int
    gates: Instructions
    idle: int
    fresh: bool
    coherent: bool


Event: TypeAlias = Stretch | CircuitInstruction


class Timeline:
    """Takes a circuit piece by piece, and gives its stretches and meetings in a valid order.

    Args:
        qubits: The circuit's qubits.
        clock: The durations.
        chip_qubits: How many of the first qubits are on the chip. They all stop for a conditional,
            whether it acts on them or not. The others are the environment of a noisy slot.
        latency: The ticks from the end of a measurement until a conditional can use its bit.
    """

    def __init__(
        self, qubits: Sequence[Qubit], clock: Clock, chip_qubits: int, latency: int = 0
    ) -> None:
        self._index = {qubit: index for index, qubit in enumerate(qubits)}
        self._clock, self._chip_qubits, self._latency = clock, chip_qubits, latency
        # For each qubit: the tick at which it is free, and whether it is in a basis state.
        self._ready, self._fresh = [0] * len(qubits), [True] * len(qubits)
        self._gates: list[Instructions] = [[] for _ in qubits]
        # The tick from which a conditional can use each bit.
        self._known: dict[Clbit, int] = defaultdict(int)

    def where(self, part: CircuitInstruction) -> tuple[int, ...]:
        return tuple([self._index[qubit] for qubit in part.qubits])

    def ready(self, qubits: Iterable[int]) -> int:
        """The tick at which all of these qubits are done with what they have been given."""
        return max((self._ready[qubit] for qubit in qubits), default=0)

    def halted(self, part: CircuitInstruction) -> list[int]:
        """The qubits that stop for a conditional."""
        return sorted({*range(self._chip_qubits), *self.where(part)})

    def events(self, parts: Iterable[CircuitInstruction]) -> Iterator[Event]:
        """A qubit's own gates are held back until its next meeting, perhaps in a later piece."""
        for part in parts:
            qubits = self.where(part)
            if part.is_control_flow():
                # All wait alike for the branch that is taken, so its length shifts nothing.
                known = max((self._known[bit] for bit in part.clbits), default=0)
                yield from self.meet(self.halted(part), earliest=known)
                self.occupy(qubits, 0)
                yield part
            elif len(qubits) == 1 and part.name not in (*_COLLAPSES, "barrier"):
                self._gates[qubits[0]].append(part)
                self._ready[qubits[0]] += self._clock.ticks(part, qubits)
            else:
                collapse = part.name in _COLLAPSES
                yield from self.meet(qubits, collapse=collapse)
                self.occupy(qubits, self._clock.ticks(part, qubits), fresh=collapse)
                self._known.update(dict.fromkeys(part.clbits, self.ready(qubits) + self._latency))
                yield part

    def last_events(self, parts: Instructions) -> Iterator[Event]:
        """Likewise for the circuit's last piece, with nothing held back."""
        earlier, final = _final_readings_apart(parts)
        yield from self.events(earlier)
        yield from self.meet(sorted({self.where(part)[0] for part in final}), collapse=True)
        yield from self.events(final)
        yield from self.released(range(len(self._ready)))

    def meet(
        self, qubits: Sequence[int], *, earliest: int = 0, collapse: bool = False
    ) -> Iterator[Stretch]:
        """End the stretches of these qubits at one time, not before the tick `earliest`.

        `collapse` says that a measurement or a reset follows, so that no phase matters any more.
        """
        start = max(self.ready(qubits), earliest)
        for qubit in qubits:
            gates, idle, fresh = self._gates[qubit], start - self._ready[qubit], self._fresh[qubit]
            if gates or idle:
                yield Stretch(qubit, gates, idle, fresh, coherent=not (fresh or collapse))
            self._gates[qubit], self._ready[qubit] = [], start
            self._fresh[qubit] = fresh and not gates

    def released(self, qubits: Iterable[int]) -> Iterator[Stretch]:
        """End the stretches of these qubits with no wait."""
        for qubit in qubits:
            yield from self.meet([qubit])

    def occupy(self, qubits: Iterable[int], ticks: int, *, fresh: bool = False) -> None:
        """Keep qubits that have just met busy."""
        for qubit in qubits:
            self._ready[qubit] += ticks
            self._fresh[qubit] = fresh


def slot_ticks(use: QuantumCircuit, slot_qubits: int, clock: Clock) -> int:
    """How long a use keeps the first `slot_qubits` qubits busy."""
    timeline = Timeline(use.qubits, clock, slot_qubits)
    list(timeline.events(use.data))
    return timeline.ready(range(slot_qubits))


def block_events(
    template: Template, chip_qubits: int, clock: Clock, ticks: int
) -> Iterator[list[Event]]:
    """The events of each block, with `ticks` for each slot.

    Qubits past the first `chip_qubits` are the environment of a noisy slot, so none of their gates
    is held back past one.
    """
    qubits = template.empty.qubits
    timeline, environment = Timeline(qubits, clock, chip_qubits), range(chip_qubits, len(qubits))
    for block in template.blocks[:-1]:
        yield [
            *timeline.events(block),
            *timeline.meet(template.slot),
            *timeline.released(environment),
        ]
        timeline.occupy(template.slot, ticks)
    yield list(timeline.last_events(template.blocks[-1]))


def _final_readings_apart(parts: Instructions) -> tuple[Instructions, Instructions]:
    """The rest, and the measurements whose qubit and bit nothing but measurements uses later."""
    earlier: Instructions = []
    final: Instructions = []
    needed: set[Qubit | Clbit] = set()
    for part in reversed(parts):
        wires = (*part.qubits, *part.clbits)
        if part.name in READINGS and needed.isdisjoint(wires):
            final.append(part)
        else:
            earlier.append(part)
            needed.update(wires)
    return earlier[::-1], final[::-1]
