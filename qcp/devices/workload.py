"""What a skeleton asks of each of its qubits, counted before any are chosen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from qiskit import QuantumCircuit

from qcp.common.arrays import Array
from qcp.decoding import Decoding, Likelihood, Relabelled
from qcp.devices.timing.clock import Clock
from qcp.devices.timing.schedule import measured, with_fast_readings
from qcp.devices.timing.timeline import Stretch, block_events, slot_ticks
from qcp.gates.skeleton import Skeleton
from qcp.gates.template import Template


@dataclass(frozen=True, eq=False)
class Workload:
    """One entry for each qubit of the skeleton and of a noisy slot's environment.

    Attributes:
        pairs: A symmetric matrix of the number of gates on each pair.
        singles: The number of one-qubit gates.
        reads: The number of measurements and resets.
        ones: About how many of its readings are 1.
        early: Whether it is measured in mid-circuit.
        coherent: The seconds that it waits in a superposition.
        settled: The seconds that it waits only to be measured or reset.
    """

    pairs: Array
    singles: Array
    reads: Array
    ones: Array
    early: Array
    coherent: Array
    settled: Array


def workload(
    skeleton: Skeleton,
    decoding: Decoding | None,
    uses: Sequence[QuantumCircuit],
    clock: Clock | None,
    *,
    reads_fast: bool,
) -> Workload:
    """Count the skeleton's operations, and the uses' as if each filled half of the slots.

    The waits are those of a schedule with the clock's typical durations.
    """
    count = uses[0].num_qubits
    pairs, (singles, reads, coherent, settled) = np.zeros((count, count)), np.zeros((4, count))
    for name, where, times in _operations(skeleton, uses):
        if len(where) > 1:
            pairs[np.ix_(where, where)] += times
        elif name in ("measure", "reset"):
            reads[where] += times
        else:
            singles[where] += times
    np.fill_diagonal(pairs, 0)

    template = Template.of(replace(skeleton, qubits=count))
    early = measured(template, template.blocks[:-1])
    if clock is not None:
        template = with_fast_readings(template, early if reads_fast else ())
        coherent, settled = _waits(skeleton, template, uses, clock)
    if decoding is not None:
        # Repeated readings of a flag count as one, and a better one, as they correct each other.
        reads /= decoding.reads**2
    ones = _expected_ones(skeleton, decoding, reads)
    return Workload(pairs, singles, reads, ones, np.isin(range(count), [*early]), coherent, settled)


def _operations(
    skeleton: Skeleton, uses: Sequence[QuantumCircuit]
) -> Iterator[tuple[str, tuple[int, ...], float]]:
    """The name and qubits of each operation but the waits, and how often it is played."""
    yield from ((op.name, op.qubits, 1.0) for block in skeleton.blocks for op in block)
    for use in uses:
        for part in use.data:
            if part.name != "delay" and not part.is_directive():
                where = tuple(use.find_bit(qubit).index for qubit in part.qubits)
                # The reset of an environment reads no bit, and so counts as a gate.
                yield "gate", where, skeleton.steps / len(uses)


def _waits(
    skeleton: Skeleton, template: Template, uses: Sequence[QuantumCircuit], clock: Clock
) -> tuple[Array, Array]:
    """The seconds that each qubit waits in a superposition, and those that it waits otherwise."""
    coherent, settled = np.zeros((2, uses[0].num_qubits))
    for use in uses:
        for part in use.get_instructions("delay"):
            seconds = skeleton.steps / len(uses) * clock.seconds(part.operation)
            coherent[use.find_bit(part.qubits[0]).index] += seconds
    ticks = round(np.mean([slot_ticks(use, len(template.slot), clock) for use in uses]))
    for block in block_events(template, skeleton.qubits, clock, ticks):
        for event in block:
            if isinstance(event, Stretch) and not event.fresh:
                waits = coherent if event.coherent else settled
                waits[event.qubit] += event.idle * clock.tick
    return coherent, settled


def _expected_ones(skeleton: Skeleton, decoding: Decoding | None, reads: Array) -> Array:
    """About how many of each qubit's `reads` give 1.

    A flag reads 0 until the one time that it is raised, which comes in about half of the shots.
    The outcome of a test on one use is as often 1 as 0, and it either steers gates or goes to a
    decoding by likelihood.
    """
    ops = [op for block in skeleton.blocks for op in block]
    steering = {op.when[0] for op in ops if op.when}
    tests = np.isin(range(len(reads)), [op.qubits[0] for op in ops if op.bit in steering])
    rule = decoding.inner if isinstance(decoding, Relabelled) else decoding
    tests |= isinstance(rule, Likelihood)
    return np.where(tests, reads, np.minimum(reads, 1)) / 2
