"""Channels one after another, side by side and repeated, with the user's gates kept as given.

Kraus operators are indexed [operator, output, input].
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from qiskit import QuantumCircuit

from qcp.channels.channel import Channel
from qcp.channels.kraus import cleaned, trace_preserving
from qcp.channels.leaky import LeakyChannel, leaky_qubit, on_qutrit, output_levels
from qcp.channels.limits import MAX_DIMENSION, MAX_ENTRIES, check_gates, check_size, gate_limit
from qcp.channels.qudits import on_dimension
from qcp.channels.rank import choi_matrix, compressed, kraus_from_choi
from qcp.common.arrays import Array, qubits_for
from qcp.common.messages import note
from qcp.common.progress import activity
from qcp.errors import InputError

_Factor = TypeVar("_Factor")

_LOST_LAST = (
    "what a gate on several qubits does once one of them is lost is not defined, so put erasure or"
    " leakage last, or give Kraus operators on all the levels"
)


@dataclass(frozen=True, eq=False)
class GatesWithNoise(Channel):
    """A channel on qubits that was given as gates together with parts that have none.

    Attributes:
        gates: The user's gates, with those other parts left out.
    """

    gates: QuantumCircuit | None = field(default=None, repr=False)


def stated_gates(channel: Channel) -> QuantumCircuit | None:
    """The gates that the user gave in the channel, without its noise or its matrices, if any."""
    return channel.gates if isinstance(channel, GatesWithNoise) else channel.circuit


def followed(first: Channel, second: Channel) -> Channel:
    """The channel that applies `first` and then `second`."""
    if isinstance(first, LeakyChannel) or isinstance(second, LeakyChannel):
        # On one qubit, both channels also say what they do to a qubit that is already lost.
        early, late = on_qutrit(first), on_qutrit(second)
        if early is not None and late is not None:
            return leaky_qubit(compressed(_products(early, late)), "sequence")
        if late is not None and first.output_dimension == 3:
            return LeakyChannel(cleaned(_products(first.kraus, late)), "sequence")
    else:
        first = on_dimension(first, second.input_dimension)
        second = on_dimension(second, first.output_dimension)
    if first.output_dimension != second.input_dimension:
        advice = "name a channel for each qubit, as in 'cz then bit_flip(0.1) ^ id'"
        raise InputError(
            f"'then' joins an output of dimension {first.output_dimension} to an input of"
            f" dimension {second.input_dimension};"
            f" {_LOST_LAST if isinstance(first, LeakyChannel) else advice}"
        )
    kraus = cleaned(_products(first.kraus, second.kraus))
    if isinstance(second, LeakyChannel):
        return LeakyChannel(kraus, "sequence", levels=second.levels)
    return _with_gates(kraus, "sequence", QuantumCircuit.compose, first, second)


def beside(high: Channel, low: Channel) -> Channel:
    """The channel high ⊗ low, in which `low` acts on the lower qubits."""
    check_size(*(a * b for a, b in zip(high.kraus.shape, low.kraus.shape, strict=True)))
    kraus = cleaned(np.kron(high.kraus, low.kraus))
    upper, lower = output_levels(high), output_levels(low)
    # Each is a tuple of 2s and 3s, or None if the output is not made of qubits.
    if upper and lower and 3 in upper + lower:
        return LeakyChannel(kraus, "product", levels=upper + lower)
    return _with_gates(kraus, "product", _side_by_side, high, low)


@activity("multiplying out a train")
def repeated(channel: Channel, times: int) -> Channel:
    """A train: `channel` applied `times` times in a row, found in at most 2 log₂(times) products.

    The rank is decided once, at the end, since a weight that is negligible in a short train can
    grow in a long one.
    """
    label = f"repeat({channel.label}, {times})"
    if isinstance(channel, LeakyChannel) and channel.on_qutrit is not None:
        return leaky_qubit(_power(channel.on_qutrit, times, _short_products), label)
    if channel.input_dimension != channel.output_dimension:
        advice = "repeat only what keeps the dimension, as in 'ket(0) then repeat(sx, 5)'"
        lost = isinstance(channel, LeakyChannel) and channel.input_dimension > 1
        raise InputError(
            f"an output of dimension {channel.output_dimension} cannot go back into an input of"
            f" dimension {channel.input_dimension}; {_LOST_LAST if lost else advice}"
        )
    kraus = cleaned(_power(channel.kraus, times, _short_products))
    if (gates := stated_gates(channel)) is None:
        return Channel(kraus, label)
    limit = gate_limit(gates.num_qubits)
    if times * len(gates.data) > limit:
        if channel.circuit is not None:
            note(
                f"the train has over {limit:,} gates, so a slot holds its matrix and not those"
                " gates"
            )
        return Channel(kraus, label)
    train = _power(gates, times, QuantumCircuit.compose)
    if channel.circuit is None:
        return GatesWithNoise(kraus, label, gates=train)
    return Channel(kraus, label, train)


def _with_gates(
    kraus: Array,
    label: str,
    join: Callable[[QuantumCircuit, QuantumCircuit], QuantumCircuit],
    *parts: Channel,
) -> Channel:
    """The channel that two parts make, with their gates joined as they are."""
    one, other = map(_gates_or_idle, parts)
    if one is None or other is None or all(stated_gates(part) is None for part in parts):
        return Channel(kraus, label)
    gates = join(one, other)
    if all(part.circuit is not None for part in parts):
        check_gates(len(gates.data), gates.num_qubits)
        return Channel(kraus, label, gates)
    if len(gates.data) > gate_limit(gates.num_qubits):
        return Channel(kraus, label)
    return GatesWithNoise(kraus, label, gates=gates)


def _gates_or_idle(channel: Channel) -> QuantumCircuit | None:
    """The channel's gates, or an empty circuit. None unless it keeps a number of qubits."""
    if (gates := stated_gates(channel)) is not None:
        return gates
    qubits = qubits_for(channel.input_dimension)
    is_on_qubits = channel.input_dimension == channel.output_dimension == 2**qubits > 1
    return QuantumCircuit(qubits) if is_on_qubits else None


def _side_by_side(high: QuantumCircuit, low: QuantumCircuit) -> QuantumCircuit:
    circuit = QuantumCircuit(low.num_qubits + high.num_qubits)
    circuit.compose(low, circuit.qubits[: low.num_qubits], inplace=True)
    circuit.compose(high, circuit.qubits[low.num_qubits :], inplace=True)
    return circuit


def _power(base: _Factor, exponent: int, join: Callable[[_Factor, _Factor], _Factor]) -> _Factor:
    """`exponent` copies of `base`, joined by repeated squaring."""
    result = base
    for bit in f"{exponent:b}"[1:]:
        result = join(result, result)
        if bit == "1":
            result = join(result, base)
    return result


def _short_products(first: Array, second: Array) -> Array:
    """`_products` in few operators, without the error in the trace that squaring would double."""
    return trace_preserving(compressed(_products(first, second)))


def _products(first: Array, second: Array) -> Array:
    """Kraus operators, perhaps dependent, of `first` followed by `second`."""
    rank, outputs, inputs = len(first) * len(second), second.shape[1], first.shape[2]
    widest = max(outputs, first.shape[1], inputs)
    if rank * outputs * inputs > MAX_ENTRIES and widest**2 <= MAX_DIMENSION:
        # All the products would be too many, so join the Choi matrices over the middle system.
        middle = first.shape[1]
        early = choi_matrix(first).reshape(inputs, middle, inputs, middle)
        late = choi_matrix(second).reshape(middle, outputs, middle, outputs)
        joined = np.einsum("imjn,manb->iajb", early, late, optimize=True)
        return kraus_from_choi(joined.reshape(inputs * outputs, -1), inputs)
    check_size(rank, outputs, inputs)
    return (second[:, None] @ first[None]).reshape(rank, outputs, inputs)
