"""The circuit of CZ and free gates, against Qiskit and against finite differences."""

import numpy as np
import pytest
from qiskit.quantum_info import Operator

from qcp.common.arrays import phase_free_distance
from qcp.gates.cz_circuit import CzCircuit, turn_gradient
from qcp.gates.template import as_circuit

PAIRS = [(0, 1), (2, 1), (0, 2)]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def circuit(rng):
    return CzCircuit.random(3, PAIRS, rng)


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j]


def differences(function, point):
    steps = 1e-6 * np.eye(point.size).reshape(-1, *point.shape)
    slopes = np.array([function(point + step) - function(point - step) for step in steps]) / 2e-6
    return slopes.reshape(point.shape + slopes.shape[1:])


def test_the_plain_gates_have_the_matrix(circuit):
    matrix = Operator(as_circuit(circuit.ops(range(3)), 3)).data
    assert phase_free_distance(matrix, circuit.matrix) < 1e-14


def test_two_added_cz_cancel(circuit):
    grown = circuit.with_cz(1, (1, 2)).with_cz(1, (1, 2))
    assert len(grown.pairs) == 5
    assert np.allclose(grown.matrix, circuit.matrix)


def test_the_jacobian(circuit, rng):
    inputs = gaussian(rng, 8, 2)
    expected = differences(lambda turns: circuit.turned(turns).matrix @ inputs, np.zeros((9, 3)))
    assert np.allclose(circuit.jacobian(inputs), expected, atol=1e-8)


@pytest.mark.parametrize("size", [0, 2])
def test_the_gradient_at_any_turn(circuit, rng, size):
    weights, turns = gaussian(rng, 8, 8), size * rng.standard_normal((9, 3))
    expected = differences(lambda at: np.vdot(weights, circuit.turned(at).matrix).real, turns)
    found = turn_gradient(turns, circuit.turned(turns).gradient(weights))
    assert np.allclose(found, expected, atol=1e-7)
