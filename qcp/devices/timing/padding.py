"""A whole circuit as it unfolds on a device, with every wait written as a delay for a simulator.

The circuit that is sent holds only the waits that are the same for every change point. The device
adds the others by itself: the time by which one use outlasts the other, waits inside a slot, and
the time that feed-forward takes. These come after a qubit's gates, as in Qiskit's `asap` schedule.
"""

from collections.abc import Iterable, Iterator, Sequence

from qiskit.circuit import CircuitInstruction, IfElseOp, Measure, QuantumCircuit, Qubit

from qcp.devices.patch import MID_CIRCUIT_MEASURE
from qcp.devices.timing.clock import Clock
from qcp.devices.timing.timeline import Event, Stretch, Timeline
from qcp.gates.template import Instructions

# Seconds from a measurement's end to a gate that depends on it. No calibration states this, so it
# is an assumption.
FEED_FORWARD_LATENCY = 600e-9


def padded(
    pieces: Sequence[Instructions], qubits: Sequence[Qubit], clock: Clock, chip_qubits: int
) -> list[Instructions]:
    """The pieces of a circuit with their gaps filled.

    The first `chip_qubits` of the `qubits` are on the chip, and all stop for a conditional. The
    others only simulate the environment of a noisy slot.

    Aer has no `measure_2`, so it becomes a plain measurement for which the others wait as long.
    """
    latency = round(FEED_FORWARD_LATENCY / clock.tick / clock.grid) * clock.grid
    timeline = Timeline(qubits, clock, chip_qubits, latency)

    def written(events: Iterable[Event]) -> Iterator[CircuitInstruction]:
        for event in events:
            if isinstance(event, Stretch):
                yield from event.gates
                if event.idle:
                    yield CircuitInstruction(clock.delay(event.idle), [qubits[event.qubit]])
            elif event.name == "if_else":
                yield with_waiting_bystanders(event)
            elif event.name == MID_CIRCUIT_MEASURE:
                yield event.replace(operation=Measure())
            else:
                yield event

    def with_waiting_bystanders(part: CircuitInstruction) -> CircuitInstruction:
        """A conditional whose branch also holds the waits of the qubits that it halts.

        The branch is widened to all of those, and delays fill it until they end together. So a
        simulator lets the bystanders decay for that time only in the shots that take the branch.
        """
        halted = timeline.halted(part)
        wide = QuantumCircuit([qubits[index] for index in halted], list(part.clbits))
        body = wide.compose(part.operation.blocks[0], part.qubits, part.clbits)
        inner = Timeline(qubits, clock, chip_qubits)
        for step in written([*inner.events(body.data), *inner.meet(halted)]):
            wide.append(step)
        branch = IfElseOp(part.operation.condition, wide)
        return CircuitInstruction(branch, wide.qubits, part.clbits)

    filled = [list(written(timeline.events(piece))) for piece in pieces[:-1]]
    return [*filled, list(written(timeline.last_events(pieces[-1])))]
