"""Channels and gates in the form that a device takes in a slot."""

from functools import cache
from itertools import combinations, pairwise

import numpy as np
import rustworkx
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator

from qcp.channels.channel import Channel
from qcp.devices.device import Device
from qcp.devices.native.translate import native_use
from qcp.devices.patch import coupling_graph
from qcp.devices.pulses import native_gate, with_native_gates
from qcp.gates.cz_circuit import Pairs
from qcp.gates.skeleton import Skeleton
from qcp.gates.slots import environment_qubits, plain_circuit, plain_slot, slot_circuit, slot_kraus


class Filler:
    """Makes each use a circuit on the skeleton's qubits and the environment's.

    Where Kraus instructions cannot go, a noisy channel is a Stinespring circuit. Its environment
    is reset after each use or, on a device without reset, is fresh for each.

    Attributes:
        environment: The number of qubits needed besides the skeleton's.
    """

    def __init__(
        self, skeleton: Skeleton, device: Device, channels: tuple[Channel, Channel]
    ) -> None:
        self._skeleton, self._device, self._channels = skeleton, device, channels
        self._per_use, self._sets = device.environment(channels, skeleton.steps)
        self.environment = self._per_use * self._sets
        self._known: dict[tuple[Channel, int], QuantumCircuit] = {}
        # The layout and every set of environment qubits need the same synthesis.
        self._plain = cache(self._in_plain_gates)

    def turn(self, use: int) -> int:
        """Which set of environment qubits the slot with this index gets."""
        return use % self._sets

    def use(
        self, content: Channel | QuantumCircuit, patch: Target | None, turn: int
    ) -> QuantumCircuit:
        """One use in the gates of `patch`, with the set number `turn` as its environment."""
        if isinstance(content, QuantumCircuit):
            return self._native(content, patch, turn)
        if (content, turn) not in self._known:
            # Gates are translated to meet a noise model, but a Kraus instruction is what it is.
            if self._is_kraus(content) or (self._device.takes_kraus and patch is None):
                made = self._widened(_for_aer(content), turn)
            else:
                made = self._native(content, patch, turn)
            self._known[content, turn] = made
        return self._known[content, turn]

    def rewrites(self, content: Channel | QuantumCircuit, patch: Target) -> bool:
        """Whether the device has to build one of the use's gates from others."""
        parts = self._named(content, patch, 0).data
        return any(part.is_standard_gate() and part.name not in patch for part in parts)

    def plain_uses(self, *, in_a_row: bool = False) -> list[QuantumCircuit]:
        """Both channels in standard gates, for the choice of a layout.

        The environment lies on both sides of the slot, or `in_a_row` on one, for a gate more.
        """

        def gates(channel: Channel) -> QuantumCircuit:
            row = tuple(pairwise(range(len(self._qubits(channel, 0)))))
            return self._plain(channel, row if in_a_row else None)

        nothing = QuantumCircuit(self._skeleton.slot_qubits)
        plain = (nothing if self._is_kraus(each) else gates(each) for each in self._channels)
        return [self._widened(circuit, 0) for circuit in plain]

    def _is_kraus(self, channel: Channel) -> bool:
        """Whether the slot holds it as one Kraus instruction, which takes no time and no qubits."""
        return self._device.takes_kraus and len(channel.kraus) > 1

    def _qubits(self, channel: Channel, turn: int) -> list[int]:
        """The slot's qubits, and those of the set number `turn` that this channel needs."""
        first = self._skeleton.qubits + turn * self._per_use
        environment = range(first, first + environment_qubits(channel))
        return [*range(self._skeleton.slot_qubits), *environment]

    def _couplers(self, channel: Channel, patch: Target | None, turn: int) -> Pairs | None:
        """The couplers among a use's qubits, by their places in it, if they connect them all."""
        qubits = self._qubits(channel, turn)
        if patch is None or len(qubits) < 2:
            return None
        graph = coupling_graph(patch)
        if graph is not None and not rustworkx.is_connected(graph.subgraph(qubits)):
            return None
        pairs = combinations(range(len(qubits)), 2)
        return tuple(
            (a, b) for a, b in pairs if graph is None or graph.has_edge(qubits[a], qubits[b])
        )

    def _in_plain_gates(self, channel: Channel, couplers: Pairs | None) -> QuantumCircuit:
        circuit = plain_slot(channel, couplers)
        if self._sets == 1 and self._skeleton.steps > 1:
            for qubit in circuit.qubits[self._skeleton.slot_qubits :]:
                circuit.reset(qubit)
        return circuit

    def _named(
        self, content: Channel | QuantumCircuit, patch: Target | None, turn: int
    ) -> QuantumCircuit:
        """The use in standard gates, which are the device's own wherever they can be."""
        if isinstance(content, QuantumCircuit):
            given = content if patch is None else with_native_gates(content, patch)
            plain = plain_circuit(given)
        elif patch is not None and (gate := _matrix_as_gate(content, patch)):
            plain = QuantumCircuit(gate.num_qubits).compose(gate)
        else:
            plain = self._plain(content, self._couplers(content, patch, turn))
        return plain if patch is None else with_native_gates(plain, patch)

    def _native(
        self, content: Channel | QuantumCircuit, patch: Target | None, turn: int
    ) -> QuantumCircuit:
        wide = self._widened(self._named(content, patch, turn), turn)
        return wide if patch is None else native_use(wide, patch)

    def _widened(self, circuit: QuantumCircuit, turn: int) -> QuantumCircuit:
        """The circuit on all qubits, with its environment on the set number `turn`."""
        slot, own = self._skeleton.slot_qubits, self._skeleton.qubits
        environment = own + turn * self._per_use + np.arange(circuit.num_qubits - slot)
        wide = QuantumCircuit(own + self.environment)
        return wide.compose(circuit, [*range(slot), *environment.tolist()])


def _matrix_as_gate(channel: Channel, patch: Target) -> Gate | None:
    """The native gate that a channel is, if it was given as one matrix."""
    gates = None if channel.circuit is None else [part.name for part in channel.circuit.data]
    one_matrix = channel.is_unitary and gates in (None, ["unitary"])
    return native_gate(slot_kraus(channel)[0], patch) if one_matrix else None


def _for_aer(channel: Channel) -> QuantumCircuit:
    """The channel in its own gates if Aer takes them all, and else as matrices."""
    circuit = slot_circuit(channel)
    if channel.circuit is not None and not set(circuit.count_ops()) <= _aer_gates():
        circuit = circuit.copy_empty_like()
        circuit.unitary(slot_kraus(channel)[0], circuit.qubits)
    return circuit


def in_aer_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with a matrix for each standard gate that Aer lacks, such as `iswap`.

    The matrix is labelled with the gate's name, by which Aer finds its noise.
    """
    written = circuit.copy_empty_like()
    for part in circuit.data:
        if part.is_control_flow():
            bodies = [in_aer_gates(body) for body in part.operation.blocks]
            written.append(part.replace(operation=part.operation.replace_blocks(bodies)))
        elif part.is_standard_gate() and part.name not in _aer_gates():
            written.unitary(part.matrix, part.qubits, label=part.name)
        else:
            written.append(part, copy=False)
    return written


@cache
def _aer_gates() -> set[str]:
    """What both of the simulation methods in use take without translation."""
    methods = [AerSimulator(method=name) for name in ("density_matrix", "matrix_product_state")]
    first, second = (set(method.configuration().basis_gates) for method in methods)
    return first & second & {*get_standard_gate_name_mapping(), "unitary"} | {"barrier"}
