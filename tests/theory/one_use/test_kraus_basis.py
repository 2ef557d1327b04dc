import numpy as np
import pytest
from hypothesis import given
from qiskit.quantum_info import random_unitary

from qcp.errors import InputError
from qcp.problem.problem import Problem
from qcp.theory.one_use.kraus_basis import kraus_basis
from tests.theory.comb import choi
from tests.theory.pairs import damping, pure_states, qutrit_states
from tests.theory.strategies import problems


def structure(problem):
    found = kraus_basis(problem)
    return sorted(map(len, found.groups)), sorted(block.shape[1:] for block in found.blocks)


@given(problems())
def test_independent_letters_spell_both_channels(problem):
    found = kraus_basis(problem)
    assert np.linalg.matrix_rank(found.operators.reshape(len(found.operators), -1)) == len(
        found.operators
    )
    for weights, channel in zip(found.weights.T, (problem.before, problem.after), strict=True):
        spelled = choi(np.sqrt(weights)[:, None, None] * found.operators)
        np.testing.assert_allclose(spelled, choi(channel.kraus), atol=1e-10)


def test_intersecting_supports_share_a_letter():
    weights = kraus_basis(Problem(*qutrit_states(), 1)).weights
    assert sorted((weights > 0).tolist()) == [[False, True], [True, False], [True, True]]


def test_a_decay_can_be_measured_in_any_basis():
    plain = Problem("id", damping(0.9), 1)
    left, right = random_unitary(2, seed=1).data, random_unitary(2, seed=2).data
    mixed = np.tensordot(random_unitary(2, seed=3).data, plain.after.kraus, 1)
    turned = Problem(left @ right, list(left @ mixed @ right), 1)
    assert structure(plain) == structure(turned) == ([1, 2], [(1, 1), (1, 1)])
    assert kraus_basis(turned).real


def test_pauli_noise_is_classical():
    assert structure(Problem("bit_flip(0.2)", "phase_flip(0.4)", 1)) == ([1, 1, 1], [(1, 2)])


def test_a_spectator_qubit_only_adds_copies():
    after = [np.kron(np.eye(2), k) for k in Problem("id", damping(0.9), 1).after.kraus]
    assert structure(Problem(np.eye(4), after, 1)) == ([1, 2], [(1, 2), (1, 2)])


def test_the_phase_of_an_overlap_is_removed():
    assert kraus_basis(Problem(*pure_states(0.3 + 0.4j), 1)).real


def test_a_huge_channel_is_refused():
    after = [np.kron(np.eye(64), k) for k in Problem("id", damping(0.9), 1).after.kraus]
    with pytest.raises(InputError, match="keep only the qubits"):
        kraus_basis(Problem(np.eye(128), after, 1))
