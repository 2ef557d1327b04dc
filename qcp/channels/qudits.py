"""Depolarizing noise, which takes the dimension of a qudit that it meets."""

from dataclasses import dataclass

from qcp.channels.channel import Channel
from qcp.channels.kraus import cleaned
from qcp.channels.named_channels import qudit_depolarizing
from qcp.common.arrays import qubits_for
from qcp.common.messages import about


@dataclass(frozen=True, eq=False)
class Depolarizing(Channel):
    """`depolarizing(p)` with no number of qubits. It is on one qubit until it meets a qudit."""

    probability: float = 0.0


def on_dimension(channel: Channel, dimension: int) -> Channel:
    """`channel` itself, unless it can move to a qudit of this dimension.

    On several qubits it stays, since one noise on all of them differs from one on each.
    """
    if not isinstance(channel, Depolarizing) or dimension == 2 ** qubits_for(dimension):
        return channel
    with about("depolarizing"):
        return Channel(cleaned(qudit_depolarizing(channel.probability, dimension)), channel.label)
