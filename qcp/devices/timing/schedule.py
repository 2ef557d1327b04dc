"""A native template with its waits written out and protected, the same for every change point."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import repeat

from qiskit.circuit import CircuitInstruction, Instruction

from qcp.devices.noisy_ops import NoisyOps
from qcp.devices.patch import MID_CIRCUIT_MEASURE
from qcp.devices.timing.clock import Clock
from qcp.devices.timing.protection import Protector, product
from qcp.devices.timing.timeline import Event, Stretch, block_events
from qcp.gates.skeleton import Op
from qcp.gates.template import Instructions, Template
from qcp.simulation.transfer import MAX_TRANSFER_QUBITS, transfer_matrix, transfer_op
from qcp.simulation.waiting_states import (
    MAX_FOLLOWED_QUBITS,
    UNKNOWN_STATE,
    WAIT,
    Expectation,
    Moments,
    waiting_states,
)


def measured(template: Template, blocks: Sequence[Instructions], name: str = "measure") -> set[int]:
    """The qubits that some of a template's blocks measure with the instruction of this name."""
    parts = (part for block in blocks for part in block if part.name == name)
    return {template.empty.find_bit(part.qubits[0]).index for part in parts}


def with_fast_readings(template: Template, qubits: Collection[int]) -> Template:
    """Read these qubits with `measure_2`, the last time too, so that each has one readout error."""
    fast = Instruction(MID_CIRCUIT_MEASURE, 1, 1, [])
    chosen = {template.empty.qubits[qubit] for qubit in qubits}

    def read_fast(part: CircuitInstruction) -> CircuitInstruction:
        is_chosen = part.name == "measure" and part.qubits[0] in chosen
        return part.replace(operation=fast) if is_chosen else part

    return replace(template, blocks=[list(map(read_fast, block)) for block in template.blocks])


def scheduled(
    template: Template,
    own: int,
    ticks: int,
    clock: Clock,
    protector: Protector,
    expected: Expectation,
) -> Template:
    """The template with a delay for each wait, and for long ones an echo and a change of basis.

    Args:
        template: A skeleton in native gates.
        own: How many of its qubits are no environment of a noisy slot.
        ticks: The length of a slot.
        clock: The durations on the template's qubits.
        protector: Writes the waits.
        expected: Says which states the waiting qubits hold.
    """
    events = list(block_events(template, own, clock, ticks))
    states = _states(template, events, protector, expected)

    def written(event: Event) -> Instructions:
        if not isinstance(event, Stretch):
            return [event]
        if protector.protects(event):
            return protector.protected(event, next(states))
        return protector.plain(event)

    blocks = [[part for event in block for part in written(event)] for block in events]
    return replace(template, blocks=blocks)


def _states(
    template: Template, events: list[list[Event]], protector: Protector, expected: Expectation
) -> Iterator[Moments]:
    """The qubit's state at the start of each protected wait. Nothing is done until one is asked."""
    width, ideal = _width(template), NoisyOps(template.empty, None)
    if width > MAX_FOLLOWED_QUBITS or len(template.slot) > MAX_TRANSFER_QUBITS:
        yield from repeat(UNKNOWN_STATE)  # This never ends.

    def ops(event: Event) -> Iterator[Op]:
        if not isinstance(event, Stretch):
            yield from ideal.of([event])
            return
        if protector.protects(event):
            yield Op(WAIT, (event.qubit,))
        if event.gates:
            yield transfer_op(transfer_matrix(product(event.gates)[None]), [event.qubit])

    blocks = [[op for event in block for op in ops(event)] for block in events]
    yield from waiting_states(blocks, width, expected)


def _width(template: Template) -> int:
    """How many of its first qubits hold the slot and all that the blocks touch."""
    touched = {qubit for block in template.blocks for part in block for qubit in part.qubits}
    return 1 + max(*template.slot, 0, *(template.empty.find_bit(qubit).index for qubit in touched))
