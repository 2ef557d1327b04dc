"""A compiled skeleton cut into the pieces that its exported circuits share, in plain gates."""

from collections.abc import Iterable, Iterator

from qiskit.circuit import CircuitInstruction, Gate, QuantumCircuit

from qcp.devices.compiled import CompiledSkeleton
from qcp.errors import InputError
from qcp.exports.dialects import PLAIN_GATES, SPELLED_GATES
from qcp.gates.template import Instructions, Template, switched

_NOT_GATES = frozenset({"measure", "reset", "barrier", "if_else"})


def slot_name(use: int) -> str:
    """The gate that stands for use 1..N in a template."""
    return f"use_{use}"


class PlainBlocks:
    """The blocks and the slots of a skeleton. A circuit is a sequence of them.

    Each piece is lowered, and later turned into text, only once for all change points.

    Attributes:
        parts: The instructions of each piece, on the qubits of `template`.
        template: Holds the registers, and the qubits of the slot.
        open_slots: For a template, the names of the gates in its slots.
        physical: Whether the qubits' numbers are those of a device.
    """

    def __init__(
        self, compiled: CompiledSkeleton, *, barriers: bool, open_slots: bool, delays: bool = True
    ) -> None:
        self._compiled, self._steps, self._barriers = compiled, compiled.skeleton.steps, barriers
        self.physical = compiled.device.has_physical_qubits
        self.template = _template(compiled, open_slots=open_slots)

        # Outside the slots, a delay only spells out a wait that the device makes in any case.
        dropped = {name for name, kept in (("barrier", barriers), ("delay", delays)) if not kept}
        self.parts: list[Instructions] = [
            [part for part in block if part.name not in dropped] for block in self.template.blocks
        ]
        # The places in `parts` of the open slots, or else of the uses. A use is known by its
        # channel (0 before, 1 after) and by its turn, which picks its environment qubits.
        self._open: list[int] = []
        self._uses: dict[tuple[int, int], int] = {}
        self.open_slots: list[str] = []
        if open_slots:
            self.open_slots = [slot_name(use + 1) for use in range(self._steps)]
            self._open = list(map(self._open_slot, self.open_slots))
        else:
            turns = set(map(compiled.filler.turn, range(self._steps)))
            self._uses = {(which, t): self._use(which, t) for which in (0, 1) for t in turns}

    def sequence(self, change_point: int | None) -> list[int]:
        """Which of `parts` make up the circuit for a change point, or for None the template."""
        uses, turn = self._open, self._compiled.filler.turn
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
        qubits = compiled.qubits if self.physical else range(len(compiled.qubits))
        parts = compiled.slot(compiled.actual[which], turn, self.template, qubits)
        if compiled.patch is None:
            parts = list(_lowered(parts, SPELLED_GATES))
        return self._add(parts)


def _template(compiled: CompiledSkeleton, *, open_slots: bool) -> Template:
    """The blocks on the qubits that a file declares."""
    backend = compiled.device.backend
    if backend is not None and compiled.device.has_physical_qubits:
        return compiled.template.widened(compiled.qubits, backend.num_qubits)
    if open_slots and compiled.patch is None:
        # The user's own device brings its own environment.
        return Template.of(compiled.skeleton)
    return compiled.template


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
            raise InputError(f"a channel holds {part.name!r}, which has no plain gates")
        else:
            home = dict(zip(definition.qubits, part.qubits, strict=True))
            moved = (p.replace(qubits=[home[q] for q in p.qubits]) for p in definition.data)
            yield from _lowered(moved, PLAIN_GATES if part.is_standard_gate() else kept)
