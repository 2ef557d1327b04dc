import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Operator, random_hermitian, random_unitary

from qcp import NumericalError
from qcp.gates.skeleton import entangling_gates
from qcp.gates.synthesis import decompose, synthesize
from qcp.gates.template import as_circuit


def decomposed(isometry):
    """The gates, and how far Qiskit finds them from the isometry."""
    qubits = len(isometry).bit_length() - 1
    ops = decompose(isometry, range(qubits))
    made = Operator(as_circuit(ops, qubits)).data[:, : isometry.shape[1]]
    return ops, np.abs(made * np.exp(1j * np.angle(np.vdot(made, isometry))) - isometry).max()


@pytest.mark.parametrize(("inputs", "qubits"), [(m, n) for n in range(1, 5) for m in range(n + 1)])
def test_random_isometries(inputs, qubits):
    _, error = decomposed(random_unitary(2**qubits, seed=inputs).data[:, : 2**inputs])
    assert error < 1e-12


@given(st.integers(2, 3), st.integers(0, 3), st.integers(2, 15), st.integers(0, 99), st.booleans())
def test_isometries_close_to_a_product(qubits, inputs, digits, seed, plain):
    """This is where Qiskit's synthesis rounds or fails."""
    product = np.eye(1)
    for qubit in range(qubits):
        product = np.kron(product, np.eye(2) if plain else random_unitary(2, seed=seed + qubit))
    nudge = scipy.linalg.expm(1j * 10.0**-digits * random_hermitian(2**qubits, seed=seed).data)
    _, error = decomposed((nudge @ product)[:, : 2**inputs])
    assert error < 1e-10


@given(st.permutations(range(8)), st.integers(0, 3))
def test_permutations(order, inputs):
    assert decomposed(np.eye(8)[:, order][:, : 2**inputs])[1] < 1e-12


@pytest.mark.parametrize(
    ("columns", "gates"),
    [
        ([[1, 0, 1, 0], [0, 1, 0, 1]], 0),
        ([[1, 0, 0, 0], [0, 0, 0, 1]], 1),
        ([[1, 0, 0, 1], [0, 1, 1, 0]], 1),
        ([[1, 0, 0, 1], [1, 0, 0, -1]], 1),
        ([[1, 0, 0, 0], [0, 0, 1, 0]], 2),
        ([[1, 0, 0, 0], [0, 1, 1, 0]], 2),
        ([np.eye(16)[0], np.eye(16)[15]], 3),
    ],
)
def test_spreading_one_qubit_is_cheap(columns, gates):
    isometry = np.array(columns).T
    ops, error = decomposed(isometry / np.linalg.norm(isometry, axis=0))
    assert error < 1e-13
    assert entangling_gates(ops) == gates


@pytest.mark.parametrize(("state", "gates"), [([1, 2j, 3, 4], 1), ([1, 2, 3j, 6j], 0)])
def test_a_state_of_two_qubits_takes_one_gate_at_most(state, gates):
    ops, error = decomposed(np.array(state)[:, None] / np.linalg.norm(state))
    assert error < 1e-14
    assert entangling_gates(ops) == gates


def test_a_block_that_misses_its_matrix_is_an_error():
    with pytest.raises(NumericalError, match="miss its matrix"):
        synthesize(np.eye(4) + 1e-6 * np.ones((4, 4)), range(2))
