"""The unitary that a channel with weak noise is close to."""

import numpy as np

from qcp.channels.channel import Channel
from qcp.common.arrays import Array, nearest_isometry

# A channel counts as a noisy gate from this process fidelity on. Below it the probe forgets within
# a few uses, and its memory gains little over testing each use alone.
LEAST_FIDELITY = 0.9


def nearest_unitary(channel: Channel) -> Channel | None:
    """The polar factor U of the dominant Kraus operator, or None if the channel is far from it."""
    if channel.is_unitary:
        return channel
    if (
        channel.input_dimension != channel.output_dimension
        or infidelity(channel) > 1 - LEAST_FIDELITY
    ):
        return None
    return Channel(polar_factor(channel)[None], channel.label)


def infidelity(channel: Channel) -> float:
    """1 − Σ |tr U†K|² / d² for the Kraus operators K on d levels and the nearest unitary U."""
    traces = np.tensordot(channel.kraus, polar_factor(channel).conj()) / channel.input_dimension
    return 1 - float(np.linalg.norm(traces)) ** 2


def polar_factor(channel: Channel) -> Array:
    """The unitary closest to the largest of the channel's orthogonal Kraus operators."""
    rank, *shape = channel.kraus.shape
    dominant = np.linalg.svd(channel.kraus.reshape(rank, -1), full_matrices=False)[2][0]
    return nearest_isometry(dominant.reshape(shape))
