"""Channels for the tests of general pairs."""

import numpy as np
from qiskit.quantum_info import Statevector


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
