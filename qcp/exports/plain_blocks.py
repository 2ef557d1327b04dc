"""A compiled skeleton cut into the pieces that its exported circuits share, in plain gates."""

from collections.abc import Iterable, Iterator, Sequence

from qiskit.circuit import CircuitInstruction, Gate, QuantumCircuit

from qcp.devices.compiled import CompiledSkeleton
from qcp.errors import InputError
from qcp.exports.dialects import PLAIN_GATES, SPELLED_GATES
from qcp.exports.readings import Readings
from qcp.gates.slots import plain_circuit
from qcp.gates.template import Instructions, switched

_NOT_GATES = frozenset({"measure", "reset", "barrier", "if_else"})


def slot_name(use: int) -> str:
    """The gate that stands for use 1..N in a template."""
    return f"use_{use}"


class PlainBlocks:
    """The blocks and the slots of a skeleton. A circuit is a sequence of them.

    Each piece is lowered, and later turned into text, only once for all change points.

    Args:
        compiled: The skeleton on its device.
        readings: Its blocks, on the qubits and bits of the files.
        barriers: Whether to keep them.
        delays: Whether to keep those outside the slots.
        open_slots: Whether the slots hold gates that the user is to define.
        uses: The user's own circuit for each slot, in the place of the problem's channels.

    Attributes:
        parts: The instructions of each piece, on the qubits of `template`.
        template: Holds the registers, and the qubits of the slot.
        open_slots: For a template, the names of the gates in its slots.
        physical: Whether the qubits' numbers are those of a device.
    """

    def __init__(
        self,
        compiled: CompiledSkeleton,
        readings: Readings,
        *,
        barriers: bool,
        delays: bool,
        open_slots: bool,
        uses: Sequence[QuantumCircuit] = (),
    ) -> None:
        self._compiled, self._steps, self._barriers = compiled, compiled.skeleton.steps, barriers
        self.physical = compiled.device.has_physical_qubits
        self.template, self._homes = readings.template, readings.homes

        # Outside the slots, a delay only spells out a wait that the device makes in any case.
        dropped = {name for name, kept in (("barrier", barriers), ("delay", delays)) if not kept}
        self.parts: list[Instructions] = [
            [part for part in block if part.name not in dropped] for block in self.template.blocks
        ]
        # The places in `parts` of the slots that have no change point, or else of the channels. A
        # channel is 0 before or 1 after, and its turn picks its environment qubits.
        self._fixed: list[int] = []
        self._uses: dict[tuple[int, int], int] = {}
        self.open_slots: list[str] = []
        if open_slots:
            self.open_slots = [slot_name(use + 1) for use in range(self._steps)]
            self._fixed = list(map(self._open_slot, self.open_slots))
        elif uses:
            distinct = {id(use): use for use in uses}
            places = {key: self._own_use(use) for key, use in distinct.items()}
            self._fixed = [places[id(use)] for use in uses]
        else:
            turns = set(map(compiled.filler.turn, range(self._steps)))
            self._uses = {(which, t): self._use(which, t) for which in (0, 1) for t in turns}

    def sequence(self, change_point: int | None) -> list[int]:
        """Which of `parts` make up the circuit for a change point, or for None the only one."""
        uses, turn = self._fixed, self._compiled.filler.turn
        if change_point is not None:
            order = switched(0, 1, change_point, self._steps)
            uses = [self._uses[which, turn(use)] for use, which in enumerate(order)]
        sequence = [0]
        for block, use in enumerate(uses, start=1):
            sequence += (use, block)
        return sequence

    def circuit(self, change_point: int | None) -> QuantumCircuit:
        parts = (part for index in self.sequence(change_point) for part in self.parts[index])
        return self.template.holding(parts)

    def operations(self, change_point: int | None) -> int:
        return sum(len(self.parts[index]) for index in self.sequence(change_point))

    def _add(self, parts: Instructions) -> int:
        """Keep one more piece, and give its place in `parts`."""
        self.parts.append([part for part in parts if self._barriers or part.name != "barrier"])
        return len(self.parts) - 1

    def _open_slot(self, name: str) -> int:
        slot = [self.template.empty.qubits[index] for index in self.template.slot]
        return self._add(
            self.template.fenced([CircuitInstruction(Gate(name, len(slot), []), slot)])
        )

    def _use(self, which: int, turn: int) -> int:
        compiled = self._compiled
        parts = compiled.slot(compiled.actual[which], turn, self.template, self._homes)
        if compiled.patch is None:
            parts = list(_lowered(parts, SPELLED_GATES))
        return self._add(parts)

    def _own_use(self, use: QuantumCircuit) -> int:
        if self._compiled.patch is not None:
            return self._add(self._compiled.slot(use, 0, self.template, self._homes))
        placed = self.template.place(plain_circuit(use))
        return self._add(self.template.fenced(list(_lowered(placed, SPELLED_GATES))))


def _lowered(
    parts: Iterable[CircuitInstruction], kept: frozenset[str]
) -> Iterator[CircuitInstruction]:
    """The gates in `kept` as given, and others by their definitions. No matrix is synthesized."""
    for part in parts:
        if part.name in _NOT_GATES or (part.name in kept and part.is_standard_gate()):
            yield part
        elif part.name == "delay":
            raise InputError(
                "a channel holds a delay, which has a meaning only on a device; name a backend"
            )
        elif (definition := part.operation.definition) is None:
            raise InputError(f"a slot holds {part.name!r}, which has no plain gates")
        else:
            home = dict(zip(definition.qubits, part.qubits, strict=True))
            moved = (p.replace(qubits=[home[q] for q in p.qubits]) for p in definition.data)
            yield from _lowered(moved, PLAIN_GATES if part.is_standard_gate() else kept)
