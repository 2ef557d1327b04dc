"""What goes into the N slots: the problem's channels at a change point, or the user's own gates."""

from collections.abc import Iterable
from typing import cast

import numpy as np
from qiskit.circuit import Operation, QuantumCircuit

from qcp.channels.channel import Channel
from qcp.common.messages import shown
from qcp.common.numbers import whole_number
from qcp.errors import InputError
from qcp.gates.skeleton import Skeleton
from qcp.gates.slots import slot_circuit
from qcp.gates.template import switched
from qcp.reading.convert import as_channel

Uses = Iterable[Operation | QuantumCircuit]


def distinct_uses(
    skeleton: Skeleton,
    channels: tuple[Channel, Channel],
    change_point: int | None,
    uses: Uses | None,
) -> tuple[list[Channel | QuantumCircuit], list[int]]:
    """The distinct contents, and for each slot which of them it holds."""
    if (change_point is None) == (uses is None):
        raise InputError("circuit: give either change_point or uses")
    if uses is None:
        point = whole_number(change_point, "change point", 0, skeleton.steps)
        return [*channels], switched(0, 1, point, skeleton.steps)

    given = list(uses) if np.iterable(uses) else [uses]
    if len(given) != skeleton.steps:
        raise InputError(f"uses: got {len(given)}, but the tester has {skeleton.steps} slots")
    distinct = {id(use): use for use in given}
    position = {key: index for index, key in enumerate(distinct)}
    circuits = (_as_circuit(use, skeleton.slot_qubits) for use in distinct.values())
    return [*circuits], [position[id(use)] for use in given]


def own_uses(given: object, like: Channel, skeleton: Skeleton) -> list[QuantumCircuit]:
    """A circuit for each slot, from one use for all or from N. Equal uses share their circuit.

    A use is a gate or a circuit, or what reads as a unitary channel on the levels of `like`.
    """
    is_one = isinstance(given, str | QuantumCircuit) or getattr(given, "ndim", None) == 2
    many = isinstance(given, Iterable) and not is_one
    uses = list(cast(Iterable[object], given)) if many else [given] * skeleton.steps
    if len(uses) != skeleton.steps:
        raise InputError(f"uses: got {len(uses)}, but the tester has {skeleton.steps} slots")
    keys = [use if isinstance(use, str) else id(use) for use in uses]
    distinct = dict(zip(keys, uses, strict=True))
    circuits = {key: _own_use(use, like, skeleton.slot_qubits) for key, use in distinct.items()}
    return [circuits[key] for key in keys]


def _own_use(use: object, like: Channel, width: int) -> QuantumCircuit:
    if not isinstance(use, Operation | QuantumCircuit):
        channel = as_channel(use, "uses", like)
        if len(channel.kraus) > 1:
            raise InputError(
                f"uses: {shown(channel.label)} is noisy; give the gate that the device is to play, "
                "or choose --change-points to simulate the problem's channels"
            )
        use = slot_circuit(channel)
    circuit = _as_circuit(use, width)
    if circuit.parameters:
        raise InputError(f"uses: the parameter {shown(circuit.parameters[0].name)} has no value")
    return circuit


def _as_circuit(use: object, width: int) -> QuantumCircuit:
    """A user's gate, operator or circuit as a circuit, if it fits a slot of `width` qubits."""
    if not isinstance(use, QuantumCircuit) and hasattr(use, "to_instruction"):
        use = use.to_instruction()
    if not isinstance(use, Operation | QuantumCircuit):
        raise InputError(f"uses: expected gates or circuits, got a {type(use).__name__}")
    if use.num_qubits != width or use.num_clbits:
        raise InputError(
            f"uses: {use.name!r} has {use.num_qubits} qubits and {use.num_clbits} classical bits, "
            f"but a slot takes {width} and none"
        )
    if isinstance(use, QuantumCircuit):
        return use
    circuit = QuantumCircuit(width)
    circuit.append(use, circuit.qubits)
    return circuit
