"""Kraus operators of the named noise channels, in Qiskit Aer's conventions.

Each function returns an array indexed [operator, output, input].
"""

import math
from collections.abc import Mapping
from functools import reduce
from itertools import product

import numpy as np

from qcp.channels.limits import check_size
from qcp.channels.tolerances import FLOAT_NOISE
from qcp.common.arrays import PAULIS, Array
from qcp.common.numbers import whole_number
from qcp.errors import InputError


def amplitude_damping(g: float) -> Array:
    """|1⟩ decays to |0⟩ with probability g."""
    _check_probability("g", g)
    return np.array([[[1, 0], [0, math.sqrt(1 - g)]], [[0, math.sqrt(g)], [0, 0]]], dtype=complex)


def generalized_amplitude_damping(g: float, excited: float) -> Array:
    """With probability g the qubit relaxes to a bath in which |1⟩ has the population `excited`."""
    _check_probability("excited", excited)
    decay = amplitude_damping(g)
    rise = decay[:, ::-1, ::-1]
    return np.concatenate([math.sqrt(1 - excited) * decay, math.sqrt(excited) * rise])


def phase_damping(g: float) -> Array:
    """Coherences shrink by √(1 − g)."""
    _check_probability("g", g)
    return np.array([[[1, 0], [0, math.sqrt(1 - g)]], [[0, 0], [0, math.sqrt(g)]]], dtype=complex)


def pauli(probabilities: Mapping[str, float]) -> Array:
    """Each Pauli word, such as "x" or "zi" with qubit 0 last, with its probability.

    The identity takes the probability that is left.
    """
    qubits = len(next(iter(probabilities)))
    check_size(len(probabilities), 2**qubits, 2**qubits)
    for word, probability in probabilities.items():
        _check_probability(f"the probability of {word.upper()}", probability)
    total, identity = math.fsum(probabilities.values()), "i" * qubits
    if total > 1 + FLOAT_NOISE or (identity in probabilities and total < 1 - FLOAT_NOISE):
        raise InputError(
            f"the probabilities add up to {total:.12g}; leave out the identity's, and keep the sum"
            " of the others at most 1"
        )
    probabilities = {identity: max(0.0, 1 - total), **probabilities}
    return np.array(
        [
            math.sqrt(p) * reduce(np.kron, [PAULIS[letter] for letter in word])
            for word, p in probabilities.items()
        ]
    )


def bit_flip(p: float) -> Array:
    """X with probability p."""
    _check_probability("p", p)
    return pauli({"x": p})


def phase_flip(p: float) -> Array:
    """Z with probability p."""
    _check_probability("p", p)
    return pauli({"z": p})


def depolarizing(p: float, qubits: float = 1) -> Array:
    """ρ ↦ (1 − p) ρ + p I/d, which is a channel up to p = d²/(d² − 1)."""
    _, *errors = map("".join, product("ixyz", repeat=whole_number(qubits, "qubits", 1, 5)))
    terms = len(errors) + 1
    _check_probability("p", p, terms / (terms - 1))
    return pauli(dict.fromkeys(errors, p / terms))


def qudit_depolarizing(p: float, dimension: int) -> Array:
    """The same in any dimension, from the d² products of the shift and the clock matrix."""
    terms = dimension**2
    check_size(terms, dimension, dimension)
    _check_probability("p", p, terms / (terms - 1))
    levels = np.arange(dimension)
    clocks = [np.diag(np.exp(2j * np.pi * power * levels / dimension)) for power in levels]
    operators = np.array([np.roll(clock, shift, axis=0) for shift in levels for clock in clocks])
    probabilities = np.full(terms, p / terms)
    probabilities[0] = max(0.0, 1 - p + p / terms)
    return np.sqrt(probabilities)[:, None, None] * operators


def erasure(p: float) -> Array:
    """On three levels: with probability p, whatever the state, it is replaced by |2⟩."""
    _check_probability("p", p)
    losses = [math.sqrt(p) * _jump(level, 2) for level in range(3)]
    return np.array([math.sqrt(1 - p) * np.eye(3), *losses], dtype=complex)


def leakage(p: float, seepage: float = 0) -> Array:
    """On three levels: |1⟩ jumps to |2⟩ with probability p, and |2⟩ back with `seepage`."""
    _check_probability("p", p)
    _check_probability("seepage", seepage)
    no_jump = np.diag(np.sqrt([1, 1 - p, 1 - seepage]))
    jumps = math.sqrt(p) * _jump(1, 2), math.sqrt(seepage) * _jump(2, 1)
    return np.array([no_jump, *jumps], dtype=complex)


def thermal_relaxation(t1: float, t2: float, time: float) -> Array:
    """At zero temperature: |1⟩ survives with exp(−time/t1), coherences with exp(−time/t2)."""
    if t1 <= 0 or t2 <= 0 or time < 0:
        raise InputError(
            f"t1 and t2 must be positive and time at least 0, got {t1:g}, {t2:g} and {time:g}"
        )
    if t2 > 2 * t1:
        raise InputError(f"t2 can be at most 2·t1 = {2 * t1:g}, got {t2:g}")
    decay = -math.expm1(-time / t1)
    dephasing = math.exp(-time / t1) * -math.expm1(-time / t2 * (2 - t2 / t1))
    return np.array(
        [
            [[1, 0], [0, math.exp(-time / t2)]],
            [[0, math.sqrt(decay)], [0, 0]],
            [[0, 0], [0, math.sqrt(dephasing)]],
        ],
        dtype=complex,
    )


def _jump(start: int, end: int) -> Array:
    """|end⟩⟨start| on three levels."""
    return np.outer(np.eye(3)[end], np.eye(3)[start])


def _check_probability(name: str, value: float, maximum: float = 1) -> None:
    if not 0 <= value <= maximum:
        raise InputError(f"{name} must be between 0 and {maximum:.4g}, got {value:.12g}")
