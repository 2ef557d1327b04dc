"""What goes into the N slots: the problem's channels at a change point, or the user's own gates."""

from collections.abc import Iterable

import numpy as np
from qiskit.circuit import Operation, QuantumCircuit

from qcp.channels.channel import Channel
from qcp.common.numbers import whole_number
from qcp.errors import InputError
from qcp.gates.skeleton import Skeleton
from qcp.gates.template import switched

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
