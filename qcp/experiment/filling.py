"""Channels and gates in the form that a device takes in a slot."""

from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator

from qcp.experiment.device import Device
from qcp.experiment.translate import native_use
from qcp.problem.channel import Channel
from qcp.testers.slots import (
    plain_circuit,
    slot_circuit,
    slot_kraus,
    stinespring_circuit,
)
from qcp.testers.tester import Tester


class Filler:
    """Makes each use a circuit on the tester's qubits and the environment's.

    Where Kraus instructions cannot go, a noisy channel is a Stinespring circuit. Its environment
    is reset after each use or, on a device without reset, is fresh for each.

    Attributes:
        environment: The number of qubits needed besides the tester's.
    """

    def __init__(self, tester: Tester, device: Device, channels: tuple[Channel, Channel]) -> None:
        self._tester, self._device, self._channels = tester, device, channels
        self._share, self._turns = device.environment(channels, tester.problem.steps)
        self.environment = self._share * self._turns
        self._known: dict[tuple[Channel, int], QuantumCircuit] = {}

    def turn(self, use: int) -> int:
        """Which share of the environment the slot with this index gets."""
        return use % self._turns

    def use(
        self, content: Channel | QuantumCircuit, patch: Target | None, turn: int
    ) -> QuantumCircuit:
        if isinstance(content, QuantumCircuit):
            return self._native(content, patch, turn)
        if (content, turn) not in self._known:
            self._known[content, turn] = self._native(self._circuit(content, patch), patch, turn)
        return self._known[content, turn]

    def sample_uses(self) -> list[list[tuple[int, ...]]]:
        """For each channel, the qubits of each gate, for the choice of a layout."""
        circuits = [self._widened(plain_circuit(self._plain(c)), 0) for c in self._channels]
        return [
            [tuple(circuit.find_bit(q).index for q in part.qubits) for part in circuit.data]
            for circuit in circuits
        ]

    def _circuit(self, channel: Channel, patch: Target | None) -> QuantumCircuit:
        if not self._device.takes_kraus or (patch is not None and len(channel.kraus) == 1):
            return self._plain(channel)
        circuit = slot_circuit(channel)
        if len(channel.kraus) > 1 or set(circuit.count_ops()) <= _aer_gates():
            return circuit
        circuit = circuit.copy_empty_like()
        circuit.unitary(slot_kraus(channel)[0], circuit.qubits)
        return circuit

    def _plain(self, channel: Channel) -> QuantumCircuit:
        if channel.circuit is not None:
            return channel.circuit
        circuit = stinespring_circuit(channel)
        if self._turns == 1 and self._tester.problem.steps > 1:
            for qubit in circuit.qubits[self._tester.skeleton.slot_qubits :]:
                circuit.reset(qubit)
        return circuit

    def _native(self, circuit: QuantumCircuit, patch: Target | None, turn: int) -> QuantumCircuit:
        if patch is None:
            return self._widened(circuit, turn)
        plain = self._widened(plain_circuit(circuit), turn)
        opaque = any(
            not (part.is_standard_gate() or part.is_directive() or part.name in patch)
            for part in plain.data
        )
        return plain if opaque else native_use(plain, patch)

    def _widened(self, circuit: QuantumCircuit, turn: int) -> QuantumCircuit:
        slot, own = self._tester.skeleton.slot_qubits, self._tester.qubits
        shares = own + turn * self._share + np.arange(circuit.num_qubits - slot)
        wide = QuantumCircuit(own + self.environment)
        return wide.compose(circuit, [*range(slot), *shares.tolist()])


@cache
def _aer_gates() -> set[str]:
    """What both of the simulation methods in use take without translation."""
    methods = [AerSimulator(method=name) for name in ("density_matrix", "matrix_product_state")]
    first, second = (set(method.configuration().basis_gates) for method in methods)
    return first & second | {"barrier"}
