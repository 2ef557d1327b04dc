"""A noisy channel without its noise."""

from functools import lru_cache

import numpy as np
from qiskit.quantum_info import Operator

from qcp.channels.channel import Channel
from qcp.channels.combine import stated_gates
from qcp.channels.rank import choi_matrix
from qcp.common.arrays import phase_free_distance
from qcp.errors import InputError
from qcp.testers.unitary.nearest import LEAST_FIDELITY, infidelity, polar_factor

# Matrices this close are the same but for rounding.
_ROUNDING = 1e-9


def is_noisy(channel: Channel) -> bool:
    return len(channel.kraus) > 1


def has_weak_noise(channel: Channel) -> bool:
    """Whether it is a gate, or a pure state's preparation, with little noise or none."""
    keeps_levels = channel.input_dimension <= channel.output_dimension
    return keeps_levels and infidelity(channel) <= 1 - LEAST_FIDELITY


@lru_cache(maxsize=8)
def bare_gate(channel: Channel) -> Channel:
    """The gates that the user wrote beside the noise, or else the nearest unitary or isometry."""
    if not is_noisy(channel):
        return channel
    if channel.input_dimension > channel.output_dimension:
        raise InputError("play: these channels discard levels, so they have no bare gate")
    nearest, gates = polar_factor(channel), stated_gates(channel)
    if gates is not None:
        # Noise of the strength ε moves the nearest unitary by about ε². A larger distance is a
        # rotation that came inside the noise, and belongs to the gate.
        written = Operator(gates).data
        if phase_free_distance(written, nearest) <= infidelity(channel) ** 2 + _ROUNDING:
            return Channel(written[None], channel.label, gates)
    return Channel(nearest[None], channel.label)


def differ_in_noise(first: Channel, second: Channel) -> bool:
    """Whether their bare gates miss more than half of the difference between two channels."""
    stated = choi_matrix(second.kraus) - choi_matrix(first.kraus)
    bare = choi_matrix(bare_gate(second).kraus) - choi_matrix(bare_gate(first).kraus)
    return bool(np.linalg.norm(stated - bare) > np.linalg.norm(stated) / 2 + _ROUNDING)


def differ_only_in_noise(first: Channel, second: Channel) -> bool:
    """Whether two channels differ, though their bare gates are the same circuit."""
    one, other = bare_gate(first), bare_gate(second)
    same_matrix = phase_free_distance(one.kraus[0], other.kraus[0]) <= _ROUNDING
    both_have_gates = one.circuit is not None and other.circuit is not None
    other_gates = both_have_gates and one.circuit != other.circuit
    return same_matrix and not other_gates and differ_in_noise(first, second)
