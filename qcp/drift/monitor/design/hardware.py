"""The qubits that a monitor runs on, and what they add to the stated channels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.quantum_info import PTM, Operator
from qiskit_aer import AerSimulator

from qcp.channels.channel import Channel
from qcp.common.arrays import Array, dagger
from qcp.common.messages import shown
from qcp.common.numbers import is_real
from qcp.devices.abilities import MID_CIRCUIT, RESET
from qcp.devices.compiled import CompiledSkeleton
from qcp.devices.device import Device
from qcp.devices.noise import gate_error, readout_probabilities
from qcp.devices.pulses import VIRTUAL
from qcp.devices.sample import finished
from qcp.drift.monitor.design.family import unitary_part
from qcp.drift.monitor.design.shot import MAX_BURSTS, Burst, burst_blocks, compiled_shot
from qcp.errors import InputError
from qcp.gates.skeleton import Block, Op
from qcp.simulation.pauli_transfer import block_matrix, pauli_transfer_matrix

# Qubits are chosen for a burst of this length, before the real lengths are known.
_TYPICAL_LENGTH = 100


class Hardware:
    """A device, with the gate under test placed on it.

    Args:
        gate, device, qubits: What is placed, and where.
        flip: The chance of a wrong reading, on top of the device's.
        mid_circuit: Whether qubits are chosen, and `readout` is given, for the shorter reading that
            some devices use in the middle of a circuit.

    Attributes:
        typical: A burst of the gate, compiled.
        bursts: How many a shot may have. Without reset, a shot is a single burst.
        layout: The physical qubits, or None if the device has none to choose from.
        readout: P(read r | it is m), indexed [qubit, m, r].
        gate_noise: The transfer matrix N for which the device applies the stated channel after N.
    """

    def __init__(
        self,
        gate: QuantumCircuit,
        device: Device,
        qubits: Sequence[int] | None,
        flip: float,
        *,
        mid_circuit: bool = False,
    ) -> None:
        self._gate, self._device, self._blocks = gate, device, dict[Block, Array]()
        self._flip = flip
        self.bursts = MAX_BURSTS if {MID_CIRCUIT, RESET} <= device.abilities.features else 1
        reads = tuple(Op("measure", (qubit,), bit=qubit) for qubit in range(gate.num_qubits))
        blocks = [*[()] * _TYPICAL_LENGTH, reads]
        if mid_circuit and self.bursts > 1:
            blocks.append(())
        self.typical = typical = compiled_shot(gate, blocks, device, qubits)
        self.layout = typical.qubits if device.has_physical_qubits else None
        self._noise = typical.noise
        self.readout = np.array([_readout(typical, q, flip) for q in range(gate.num_qubits)])
        self.gate_noise = np.eye(4**gate.num_qubits)
        if self._noise is not None:
            self.gate_noise = pauli_transfer_matrix(Operator(gate).data).T @ self._simulated(
                gate, ()
            )

    def readout_of(self, bursts: Sequence[Burst]) -> Array:
        """The readout of each burst, by the measurement that a shot of them really uses."""
        short = [burst.model_copy(update={"length": 1}) for burst in bursts]
        blocks = burst_blocks(short, self._gate.num_qubits)
        compiled = compiled_shot(self._gate, blocks, self._device, self.layout)
        return np.array([_readout(compiled, burst.qubit, self._flip) for burst in bursts])

    def transfer_matrix(self, block: Block) -> Array:
        """That of some plain gates, as the device runs them."""
        if block not in self._blocks:
            qubits = self._gate.num_qubits
            if self._noise is None or not block:
                found = block_matrix(block, qubits)
            else:
                found = self._simulated(QuantumCircuit(qubits), block)
            self._blocks[block] = found
        return self._blocks[block]

    def _simulated(self, use: QuantumCircuit, block: Block) -> Array:
        compiled = compiled_shot(self._gate, [(), block], self._device, self.layout)
        circuit = compiled.compact_circuit(uses=[use])
        circuit.save_superop()
        return PTM(_run(circuit, "superop", self._noise)["superop"]).data.real


def burst_probabilities(
    compiled: CompiledSkeleton, gate: QuantumCircuit, channel: Channel, flip: float
) -> Array:
    """Each burst's exact chance of reading 1, from Aer's run of the shot's own circuit.

    On a device, what `channel` turns beyond the gate is an error of the gate's pulse. It follows
    every such pulse that the circuit plays, in the slots or not, and the rest of the channel
    follows each use. A reset follows every reading, so the bursts are independent, and one pass
    with a density matrix gives all of their chances.

    Args:
        compiled: The shot.
        gate: The gate under test.
        channel: What each use applies.
        flip: The chance of a wrong reading, on top of the device's.
    """
    beyond, use = channel.kraus @ dagger(Operator(gate).data), gate.copy_empty_like()
    errors: dict[tuple[str, tuple[int, ...]], Instruction] = {}
    if compiled.patch is None:
        beyond = channel.kraus
    else:
        use.compose(gate, inplace=True)
        turn = unitary_part(Channel(beyond, channel.label))
        if errors := _pulse_errors(compiled, gate, turn):
            beyond = beyond @ dagger(turn)
    use.append(Instruction("kraus", gate.num_qubits, 0, list(beyond)), use.qubits)
    circuit = compiled.compact_circuit(uses=[use] * compiled.skeleton.steps)

    probed, measured = circuit.copy_empty_like(), list[int]()
    for part in circuit.data:
        where = tuple(circuit.find_bit(qubit).index for qubit in part.qubits)
        if part.name != "measure":
            probed._append(part)
            if (part.name, where) in errors:
                probed.append(errors[part.name, where], range(gate.num_qubits))
            continue
        (qubit,) = where
        if compiled.noise and (error := gate_error(compiled.noise, "measure", (qubit,))):
            probed.append(error, [qubit])
        probed.save_probabilities([qubit], label=f"burst {len(measured)}")
        measured.append(qubit)
    saved = _run(probed, "density_matrix", compiled.noise)
    rows = (saved[f"burst {b}"] @ _readout(compiled, q, flip) for b, q in enumerate(measured))
    return np.array([row[1] for row in rows])


def _pulse_errors(
    compiled: CompiledSkeleton, gate: QuantumCircuit, turn: Array
) -> dict[tuple[str, tuple[int, ...]], Instruction]:
    """The error that follows each pulse on all of the gate's qubits, by its name and its qubits."""
    native = compiled.filler.use(gate, compiled.patch, 0)
    silent = (*VIRTUAL, "id", "delay")
    wide = [
        index
        for index, part in enumerate(native.data)
        if part.name not in silent and len(part.qubits) == gate.num_qubits
    ]
    if len(wide) == 1:
        # The one pulse takes the error that makes the whole gate turn as stated.
        rest = native.copy_empty_like()
        rest.data = native.data[wide[0] + 1 :]
        turn = dagger(Operator(rest).data) @ turn @ Operator(rest).data
    error = Instruction("kraus", gate.num_qubits, 0, [turn])
    parts = (native.data[index] for index in wide)
    return {(p.name, tuple(native.find_bit(q).index for q in p.qubits)): error for p in parts}


def checked_flip(probability: object) -> float:
    if not (is_real(probability) and 0 <= probability < 0.5):
        raise InputError(
            "readout_error: expected a chance from 0 to below 0.5, such as 0.01, got "
            + shown(probability)
        )
    return float(probability)


def _readout(compiled: CompiledSkeleton, qubit: int, flip: float) -> Array:
    own = np.eye(2) if compiled.noise is None else readout_probabilities(compiled.noise, qubit)
    return own @ np.array([[1 - flip, flip], [flip, 1 - flip]])


def _run(circuit: QuantumCircuit, method: str, noise: object) -> dict[str, Any]:
    return finished(AerSimulator(method=method, noise_model=noise).run(circuit, shots=1)).data()
