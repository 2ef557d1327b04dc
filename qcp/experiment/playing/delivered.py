"""The channel that a device delivers when it plays one use, with its own errors and waits."""

from collections.abc import Sequence

import numpy as np

from qcp.channels.channel import Channel
from qcp.channels.rank import choi_matrix
from qcp.common.arrays import Array, pad
from qcp.devices.compiled import CompiledSkeleton
from qcp.devices.device import Device
from qcp.devices.waiting import Waiting
from qcp.gates.skeleton import Op, Skeleton
from qcp.gates.slots import slot_qubits
from qcp.simulation.branches import COORDINATES, Branch, branches
from qcp.simulation.transfer import choi_of_transfer

# One use comes first, because a qubit that has not been touched yet does not decay while it waits.
_USES = 2
# The second use, among the pieces block 0, use 1, block 1, use 2 and block 2.
_SECOND_USE = 3


def delivered_chois(
    channels: tuple[Channel, Channel], device: Device, qubits: Sequence[int] | None
) -> list[Array] | None:
    """The Choi matrix on the slot of each channel as the device plays it, if it states its noise.

    Args:
        channels: What the slots hold. A noisy one is built from extra qubits.
        device: Where they are played.
        qubits: Physical qubits, of which the slot takes the first. By default it takes the best.
    """
    slot = tuple(range(slot_qubits(channels[0])))
    prepare = tuple(Op("ry", (qubit,), (np.pi / 2,)) for qubit in slot)
    read = tuple(Op("measure", (qubit,), bit=qubit) for qubit in slot)
    skeleton = Skeleton(len(slot), len(slot), len(slot), (prepare, *[()] * (_USES - 1), read))
    fixed = qubits[: len(slot)] if qubits else None
    compiled = CompiledSkeleton(skeleton, device, channels, fixed, Waiting(echo=False, frame=False))
    if compiled.stated_noise is None:
        return None
    environment = [Op("reset", (qubit,)) for qubit in range(len(slot), len(compiled.qubits))]
    identity = np.eye(COORDINATES ** len(slot))[None]
    untouched = Branch(slot, frozenset(), frozenset(), identity, COORDINATES)
    chois = []
    for pieces in compiled.noisy_circuit(channels, compiled.stated_noise).pieces:
        (played,) = branches([*pieces[_SECOND_USE], *environment], [untouched])
        chois.append(choi_of_transfer(played.operators_on(slot)[0]))
    return chois


def distance(choi: Array, stated: Channel) -> float:
    """The Frobenius distance of a slot's Choi matrix from a channel's, on that one's inputs."""
    wanted = choi_matrix(pad(stated.kraus, 1 << slot_qubits(stated), stated.input_dimension))
    return float(np.linalg.norm(choi[: len(wanted), : len(wanted)] - wanted))
