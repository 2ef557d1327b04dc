"""The grid on which a device starts its pulses, and which a `delay` in a slot can leave."""

from collections.abc import Iterator

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qcp.devices.pulses import VIRTUAL
from qcp.devices.timing.clock import Clock
from qcp.errors import InputError


def margins(use: QuantumCircuit, slot_qubits: int, clock: Clock) -> tuple[int, int]:
    """The ticks to wait before and after a use, for its first pulse and all later ones to align.

    `slot_qubits` is the number of the use's first qubits that belong to the device under test.
    """
    ready = [0] * use.num_qubits
    starts = [start for start, _, _ in _pulse_starts(use, clock, ready)]
    before = _to_grid(min(starts, default=0), clock)
    return before, _to_grid(before + max(ready[:slot_qubits]), clock)


def check_alignment(circuit: QuantumCircuit, target: Target) -> None:
    """Refuse a circuit on all of a device's qubits that starts a pulse off the grid."""
    clock = Clock(target, range(target.num_qubits))
    if clock.grid == 1:
        return
    for start, name, qubit in _pulse_starts(circuit, clock, [0] * circuit.num_qubits):
        if start % clock.grid:
            raise InputError(
                f"a delay makes {name} on qubit {qubit} start {start % clock.grid} dt off the "
                f"device's grid, so nothing was sent; make each delay between two pulses of a "
                f"slot a multiple of {clock.grid} dt ({clock.grid * clock.tick * 1e9:.4g} ns)"
            )


def _pulse_starts(
    circuit: QuantumCircuit, clock: Clock, ready: list[int]
) -> Iterator[tuple[int, str, int]]:
    """The start, name and first qubit of each pulse. `ready` follows when each qubit is free."""
    for part in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in part.qubits)
        start, ticks = max(ready[qubit] for qubit in qubits), clock.ticks(part, qubits)
        if part.name not in (*VIRTUAL, "delay"):
            yield start, part.name, qubits[0]
            # The device fills up its own gates, whatever length the calibration states.
            ticks += -ticks % clock.grid
        for qubit in qubits:
            ready[qubit] = start + ticks


def _to_grid(ticks: int, clock: Clock) -> int:
    """The shortest delay that the device takes, and that leads from `ticks` to the grid."""
    wait = -ticks % clock.grid
    while 0 < wait < clock.shortest:
        wait += clock.grid
    return wait
