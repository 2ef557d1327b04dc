"""The qubits that a monitor runs on, and what they add to the stated channels.

A *burst* prepares a probe, uses the gate under test many times, and reads one bit. All matrices of
channels here are Pauli transfer matrices.
"""

from collections.abc import Sequence
from functools import cache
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
# The error that follows a pulse, by the pulse's name and its qubits.
_PulseErrors = dict[tuple[str, tuple[int, ...]], Instruction]


class Hardware:
    """A device, with the gate under test placed on it.

    Args:
        gate: The gate under test.
        device: What it runs on.
        qubits: Its physical qubits, or None for the best.
        readout_error: The probability of a wrong reading, on top of the device's.
        mid_circuit: Whether qubits are chosen, and `readout` is given, for the shorter reading that
            some devices use in the middle of a circuit.

    Attributes:
        typical: A burst of the gate, compiled.
        bursts: How many a shot may have. Without reset, a shot is a single burst.
        layout: The physical qubits, or None if the device has none to choose from.
        readout: P(read r | it is m), indexed [qubit, m, r].
        gate_noise: The transfer matrix N for which the device applies the stated channel after N.
        noisy_matrix: `_noisy_matrix`, which remembers its results.
    """

    def __init__(
        self,
        gate: QuantumCircuit,
        device: Device,
        qubits: Sequence[int] | None,
        readout_error: float,
        *,
        mid_circuit: bool = False,
    ) -> None:
        self._gate, self._device, self._readout_error = gate, device, readout_error
        self.noisy_matrix = cache(self._noisy_matrix)
        self.bursts = MAX_BURSTS if {MID_CIRCUIT, RESET} <= device.abilities.features else 1
        reads = tuple(Op("measure", (qubit,), bit=qubit) for qubit in range(gate.num_qubits))
        blocks = [*[()] * _TYPICAL_LENGTH, reads]
        if mid_circuit and self.bursts > 1:
            # One more use after the reading puts that in the middle of the circuit.
            blocks.append(())
        self.typical = typical = compiled_shot(gate, blocks, device, qubits)
        self.layout = typical.qubits if device.has_physical_qubits else None
        self._noise = typical.noise
        self.readout = np.array(
            [_readout(typical, q, readout_error) for q in range(gate.num_qubits)]
        )
        self.gate_noise = np.eye(4**gate.num_qubits)
        if self._noise is not None:
            # The ideal gate's matrix is orthogonal, so its transpose undoes it.
            self.gate_noise = pauli_transfer_matrix(Operator(gate).data).T @ self._simulated(
                gate, ()
            )

    def readout_of(self, bursts: Sequence[Burst]) -> Array:
        """Like `readout` but indexed [burst, m, r], for the measurement that each really uses."""
        short = [burst.model_copy(update={"length": 1}) for burst in bursts]
        blocks = burst_blocks(short, self._gate.num_qubits)
        compiled = compiled_shot(self._gate, blocks, self._device, self.layout)
        return np.array([_readout(compiled, burst.qubit, self._readout_error) for burst in bursts])

    def _noisy_matrix(self, block: Block) -> Array:
        """The Pauli transfer matrix of some plain gates, as the device runs them."""
        if self._noise is None or not block:
            return block_matrix(block, self._gate.num_qubits)
        return self._simulated(QuantumCircuit(self._gate.num_qubits), block)

    def _simulated(self, use: QuantumCircuit, block: Block) -> Array:
        """The Pauli transfer matrix of `use` and then `block`, from Aer with the device's noise."""
        compiled = compiled_shot(self._gate, [(), block], self._device, self.layout)
        circuit = compiled.compact_circuit(uses=[use])
        circuit.save_superop()
        return PTM(_run(circuit, "superop", self._noise)["superop"]).data.real


def burst_probabilities(
    compiled: CompiledSkeleton, gate: QuantumCircuit, channel: Channel, readout_error: float
) -> Array:
    """Each burst's exact probability of reading 1, from Aer's run of the shot's own circuit.

    A reset follows every reading, so the bursts are independent. One pass with a density matrix
    then gives all of their probabilities, if each reading is replaced by a look at its qubit.

    Args:
        compiled: The shot.
        gate: The gate under test.
        channel: What each use applies.
        readout_error: The probability of a wrong reading, on top of the device's.
    """
    use, errors = _faulty_use(compiled, gate, channel)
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
    readouts = (_readout(compiled, qubit, readout_error) for qubit in measured)
    return np.array([(saved[f"burst {b}"] @ readout)[1] for b, readout in enumerate(readouts)])


def _faulty_use(
    compiled: CompiledSkeleton, gate: QuantumCircuit, channel: Channel
) -> tuple[QuantumCircuit, _PulseErrors]:
    """A circuit for the slots, and errors for the pulses, which together make a use `channel`.

    On a device, the rotation by which `channel` differs from the gate is an error of the gate's
    pulse. It follows every such pulse that the circuit plays, in the slots or not. The rest of the
    channel follows each use. With no device to translate to, the use is simply the channel.
    """
    use, remainder, errors = gate.copy_empty_like(), channel.kraus, _PulseErrors()
    if compiled.patch is not None:
        use.compose(gate, inplace=True)
        remainder = remainder @ dagger(Operator(gate).data)
        rotation = unitary_part(Channel(remainder, channel.label))
        if errors := _pulse_errors(compiled, gate, rotation):
            remainder = remainder @ dagger(rotation)
    use.append(Instruction("kraus", gate.num_qubits, 0, list(remainder)), use.qubits)
    return use, errors


def _pulse_errors(
    compiled: CompiledSkeleton, gate: QuantumCircuit, rotation: Array
) -> _PulseErrors:
    """The unitary `rotation` as an error of each pulse that acts on all of the gate's qubits."""
    native = compiled.filler.use(gate, compiled.patch, 0)
    no_pulse = (*VIRTUAL, "id", "delay")
    pulses = [
        index
        for index, part in enumerate(native.data)
        if part.name not in no_pulse and len(part.qubits) == gate.num_qubits
    ]
    if len(pulses) == 1:
        # The rotation is stated after the whole gate, so it is moved back past what follows the
        # one pulse.
        rest = native.copy_empty_like()
        rest.data = native.data[pulses[0] + 1 :]
        rotation = dagger(Operator(rest).data) @ rotation @ Operator(rest).data
    error = Instruction("kraus", gate.num_qubits, 0, [rotation])
    parts = (native.data[index] for index in pulses)
    return {(p.name, tuple(native.find_bit(q).index for q in p.qubits)): error for p in parts}


def checked_readout_error(probability: object) -> float:
    """The user's readout error. At ½ a reading would say nothing."""
    if not (is_real(probability) and 0 <= probability < 0.5):
        raise InputError(
            "readout_error: expected a probability from 0 to below 0.5, such as 0.01, got "
            + shown(probability)
        )
    return float(probability)


def _readout(compiled: CompiledSkeleton, qubit: int, flip: float) -> Array:
    """P(read r | it is m), indexed [m, r]: the device's own readout, and then a random flip."""
    own = np.eye(2) if compiled.noise is None else readout_probabilities(compiled.noise, qubit)
    return own @ np.array([[1 - flip, flip], [flip, 1 - flip]])


def _run(circuit: QuantumCircuit, method: str, noise: object) -> dict[str, Any]:
    """What a circuit saves when Aer runs it once."""
    return finished(AerSimulator(method=method, noise_model=noise).run(circuit, shots=1)).data()
