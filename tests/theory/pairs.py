"""Channels for the tests of general pairs."""

import numpy as np
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector

from qcp.problem.problem import Problem


def damping(g):
    return f"amplitude_damping({g})"


def pure_states(overlap):
    return Statevector([1, 0]), Statevector([overlap, np.sqrt(1 - abs(overlap) ** 2)])


def random_kraus(seed, rank, outputs, inputs, real=False):
    parts = np.random.default_rng(seed).normal(size=(rank * outputs, inputs, 2))
    isometry = np.linalg.qr(parts @ np.array([1, 0 if real else 1j]))[0]
    return list(isometry.reshape(rank, outputs, inputs))


def qutrit_states():
    """Two states of rank 2, whose supports have to share a line."""
    return random_kraus(1, 2, 3, 1), random_kraus(2, 2, 3, 1)


def merit(problem, successes):
    return successes.min() if problem.minimax else problem.prior @ successes


# Ranks of before and after, then the output and input dimension. Several have intersecting spans.
SHAPES = [(1, 2, 2, 2), (2, 1, 2, 2), (2, 2, 2, 2), (1, 1, 3, 2), (2, 2, 3, 1), (1, 2, 2, 1)]


@st.composite
def problems(draw, steps=(1, 2)):
    """Random pairs, real or complex, with uniform, minimax, uneven and partly zero priors."""
    first, second, *shape = draw(st.sampled_from(SHAPES))
    seed, real, n = draw(st.integers(0, 10**6)), draw(st.booleans()), draw(st.sampled_from(steps))
    weights = st.lists(st.integers(0, 4), min_size=n + 1, max_size=n + 1).filter(any)
    prior = draw(st.one_of(st.sampled_from([None, "minimax"]), weights))
    before = random_kraus(seed, first, *shape, real)
    return Problem(before, random_kraus(seed + 1, second, *shape, real), n, prior)
