"""Kraus weights so small that they may be the error of a computed matrix, and not noise.

An ODE solver's error can be completely positive, so nothing in the numbers tells it from weak
noise. The weights are therefore kept, and the channel remembers where they came from, so that
whoever finds a result can also find it without them. Noise that was given by name is never in
doubt.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qcp.channels.channel import Channel
from qcp.channels.nearest import of_rank
from qcp.common.arrays import Array

# Most ODE solvers, at their default tolerances, leave weights below the first limit. SciPy's reach
# the second on a long pulse, and so does the real noise of a good gate. Each is tried by itself.
LIMITS = (1e-4, 1e-3)
# An error that took a matrix so far out of the channels may have added a few times as much weight.
_ERROR_MARGIN = 3
# A weight that was typed as 0.001 is not below that limit, whatever arithmetic has done to it.
_JUST_BELOW = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class _Matrix:
    """The origin of a channel that was given as numbers.

    Attributes:
        written: How an expression names them, such as "superop(gate.npy)". None for an object.
        weights: The channel's weights, heaviest first.
        miss: How far the numbers were from a channel.
    """

    written: str | None
    weights: Array
    miss: float

    def rank_without(self, limit: float) -> int:
        """How many weights are above both `limit` and the error that the matrix itself shows."""
        least = max(limit * _JUST_BELOW, _ERROR_MARGIN * self.miss)
        return max(1, int(np.sum(self.weights >= least)))


@dataclass(frozen=True, eq=False)
class _Combination:
    """The origin of the channel `join(*parts)`, in which some part has tiny weights."""

    join: Callable[..., Channel]
    parts: tuple[Channel, ...]


class Cut(NamedTuple):
    """The tiny weights of one matrix. `written` and `miss` are those of its origin."""

    written: str | None
    rank_with: int
    rank_without: int
    largest: float
    miss: float


def from_numbers(kraus: Array, label: str, written: str | None, miss: float) -> Channel:
    """The channel of a matrix that was `miss` away from one, with its origin if that matters."""
    weights = np.linalg.svd(kraus.reshape(len(kraus), -1), compute_uv=False) ** 2 / kraus.shape[2]
    origin = _Matrix(written, weights, miss)
    has_tiny = origin.rank_without(max(LIMITS)) < len(kraus)
    return Channel(kraus, label, _origin=origin if has_tiny else None)


def combined(join: Callable[..., Channel], *parts: Channel) -> Channel:
    """`join(*parts)`, which keeps track of the parts' tiny weights. `join` has to pickle."""
    channel = join(*parts)
    if all(part._origin is None for part in parts):
        return channel
    return replace(channel, _origin=_Combination(join, parts))


def settled(channel: Channel) -> Channel:
    """The same channel with its weights no longer in doubt, for work that has warned of them."""
    return replace(channel, _origin=None)


def cuts(channel: Channel, limit: float) -> Iterator[Cut]:
    """What `without` takes from each matrix that went into the channel."""
    origin = channel._origin
    if isinstance(origin, _Combination):
        for part in origin.parts:
            yield from cuts(part, limit)
    elif isinstance(origin, _Matrix) and (rank := origin.rank_without(limit)) < len(origin.weights):
        largest = float(origin.weights[rank])
        yield Cut(origin.written, len(origin.weights), rank, largest, origin.miss)


def without(channel: Channel, limit: float) -> Channel:
    """The channel, with each of its matrices projected so as to lose the weights below `limit`."""
    origin = channel._origin
    if isinstance(origin, _Combination):
        return origin.join(*(without(part, limit) for part in origin.parts))
    if isinstance(origin, _Matrix):
        return of_rank(channel, origin.rank_without(limit))
    return channel
