"""Qubits that can be lost to a third level, by erasure or by leakage.

Such a channel takes qubits in, and each qubit that can be lost comes out as a qutrit whose level
2 means "lost". The input stays a qubit because a qubit gate says nothing about level 2: sx and
rx(π/2) differ by a global phase, and a probe with a part in level 2 would tell them apart.
"""

from dataclasses import dataclass, field

import numpy as np

from qcp.channels.channel import Channel
from qcp.channels.kraus import cleaned
from qcp.channels.limits import check_size
from qcp.common.arrays import Array, pad, qubits_for

_STAYS_LOST = np.diag([0, 0, 1])[None]


@dataclass(frozen=True, eq=False)
class LeakyChannel(Channel):
    """A channel in which some of the output qubits have a third level.

    Attributes:
        levels: 2 or 3 for each output qubit, the highest qubit first.
        on_qutrit: For a channel on one qubit, Kraus operators on all three levels. They say what
            happens to a qubit that an earlier part of the same use has lost.
    """

    levels: tuple[int, ...] = (3,)
    on_qutrit: Array | None = field(default=None, repr=False)


def leaky_qubit(operators: Array, label: str) -> LeakyChannel:
    """The channel that Kraus operators on three levels apply to an input in the lowest two."""
    return LeakyChannel(cleaned(operators[:, :, :2]), label, on_qutrit=operators)


def output_levels(channel: Channel) -> tuple[int, ...] | None:
    """The number of levels of each output qubit, or None if the output is not made of qubits."""
    if isinstance(channel, LeakyChannel):
        return channel.levels
    qubits = qubits_for(channel.output_dimension)
    return (2,) * qubits if channel.output_dimension == 2**qubits else None


def on_qutrit(channel: Channel) -> Array | None:
    """Kraus operators on three levels for a channel on one qubit; None for any other channel.

    A plain qubit channel leaves a lost qubit alone, and keeps no coherence with level 2.
    """
    if isinstance(channel, LeakyChannel):
        return channel.on_qutrit
    if channel.kraus.shape[1:] != (2, 2):
        return None
    return np.concatenate([pad(channel.kraus, 3, 3), _STAYS_LOST])


def with_levels_of(channel: Channel, other: Channel) -> Channel:
    """`channel`, with an empty third level for each output qubit that only `other` can lose."""
    own, theirs = output_levels(channel), output_levels(other)
    if own is None or theirs is None or len(own) != len(theirs):
        return channel
    levels = tuple(map(max, own, theirs))
    if levels == own or channel.input_dimension != other.input_dimension:
        return channel
    rank, _, inputs = channel.kraus.shape
    check_size(rank, int(np.prod(levels)), inputs)
    # Pad each qubit's own axis of the output, and neither the operators' axis nor the input's.
    margins = [(0, 0), *((0, new - old) for new, old in zip(levels, own, strict=True)), (0, 0)]
    kraus = np.pad(channel.kraus.reshape(rank, *own, inputs), margins).reshape(rank, -1, inputs)
    qutrit = on_qutrit(channel)
    return LeakyChannel(kraus, channel.label, None, levels, qutrit, _origin=channel._origin)
