import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector, random_statevector, random_unitary

import qcp


@given(st.integers(1, 4), st.lists(st.integers(0, 2), min_size=1, max_size=4), st.integers(0, 99))
def test_the_circuit_follows_the_born_rule(dimension, ranks, seed):
    ranks = [*ranks, dimension]
    rows = random_unitary(sum(ranks), seed=seed).data[:, :dimension]
    povm = [part.conj().T @ part for part in np.split(rows, np.cumsum(ranks)[:-1])]
    state = random_statevector(dimension, seed=seed).data

    dilation = qcp.naimark(povm)
    start = Statevector(np.pad(state, (0, 2**dilation.qubits - dimension)))
    gates = dilation.circuit().remove_final_measurements(inplace=False)
    born = [(state.conj() @ element @ state).real for element in povm]
    for evolution in (gates, dilation.unitary):
        probabilities = start.evolve(evolution).probabilities()
        assert np.bincount(dilation.outcomes, probabilities) == pytest.approx(born, abs=1e-12)


def test_a_projective_measurement_adds_no_qubit():
    assert qcp.naimark([np.diag([1, 0, 0, 1]), np.diag([0, 1, 1, 0])]).qubits == 2


@pytest.mark.parametrize(
    ("povm", "message"),
    [
        ([np.diag([1.2, 1]), np.diag([-0.2, 0])], "element 1 has the negative eigenvalue -0.2"),
        ([np.diag([0.5, 1])], "0.5 away from the identity"),
        ([[[1, 1], [0, 0]], [[0, -1], [0, 1]]], "Hermitian"),
        ([np.eye(2), np.eye(3)], "square matrices of one size"),
        ([np.full((2, 2), np.nan)], "finite"),
        ([], "square matrices"),
    ],
)
def test_what_is_no_povm_is_refused(povm, message):
    with pytest.raises(qcp.InputError, match=message):
        qcp.naimark(povm)
