import numpy as np
import pytest
from hypothesis import given, settings
from qiskit_aer import AerSimulator

from qcp import bounds, design, run
from qcp.errors import InputError
from qcp.problem.problem import Problem
from tests.theory.pairs import damping, merit, pure_states, qutrit_states, random_kraus
from tests.theory.strategies import problems

NOISY_CZ = [np.kron(np.eye(2), k) @ np.diag([1, 1, 1, -1]) for k in random_kraus(0, 2, 2, 2)]


def check(problem):
    tester = design(problem, "local")
    rates = tester.rates()
    assert rates.wrong.max() < 1e-12
    if not problem.is_unitary:
        assert merit(problem, rates.success) == pytest.approx(bounds(problem).lower, abs=1e-6)
    return tester, merit(problem, rates.success)


@settings(max_examples=12)
@given(problems(steps=(1, 2, 5)))
def test_random_pairs_meet_the_lower_bound(problem):
    check(problem)


@pytest.mark.parametrize(
    ("pair", "qubits"),
    [
        (("id", damping(0.9)), 3),
        ((damping(0.9), "id"), 2),
        (("id", damping(1)), 2),
        (("id", "phase_flip(0.3)"), 1),
        (("phase_flip(0.3)", "id"), 1),
        (("id", "depolarizing(0.3)"), 3),
        (("depolarizing(0.1)", "depolarizing(0.3)"), 1),
        (("h", "h"), 1),
        (pure_states(0.8), 2),
        (qutrit_states(), 3),
        ((random_kraus(0, 2, 2, 3), random_kraus(1, 2, 2, 3)), 4),
        (("cz", NOISY_CZ), 4),
    ],
)
def test_named_pairs_need_few_qubits(pair, qubits):
    assert check(Problem(*pair, 3))[0].qubits <= qubits


def test_two_unitaries_give_the_papers_bayesian_value():
    tester, success = check(Problem("id", "rz(0.8*pi)", 10))
    assert success == pytest.approx(0.560653, abs=1e-6)
    assert (tester.qubits, tester.two_qubit_gates) == (2, 10)


def test_a_long_chain_stays_small_and_never_wrong():
    tester, _ = check(Problem("id", damping(0.9), 1000))
    assert tester.qubits == 3
    assert tester.two_qubit_gates <= 6 * 1000


@pytest.mark.parametrize("pair", [("id", damping(0.9)), qutrit_states(), ("id", "rz(2)")])
def test_on_aer(pair):
    tester, shots = design(Problem(*pair, 3), "local"), 1500
    for k, expected in enumerate(tester.rates().success):
        job = AerSimulator().run(tester.circuit(k), shots=shots, seed_simulator=10**6 * (k + 1))
        answers = [(tester.decode(key), n) for key, n in job.result().get_counts().items()]
        assert {answer for answer, _ in answers} <= {k, None}
        observed = sum(n for answer, n in answers if answer == k) / shots
        assert abs(observed - expected) <= 4 * np.sqrt(expected * (1 - expected) / shots) + 1e-6


def test_too_wide_a_device_is_refused():
    with pytest.raises(InputError, match="7 qubits jointly"):
        design(Problem(np.eye(128), np.diag(np.exp(1j * np.arange(128) / 128)), 2), "local")


@pytest.mark.parametrize("pair", [("bit_flip(0.1)", "bit_flip(0.4)"), ("h", "h")])
def test_a_tester_that_can_name_nothing_still_runs(pair):
    report = run(design(Problem(*pair, 3), "local"), shots=50, seed=1)
    assert (report.observed.success, report.observed.wrong, report.consistent) == (0, 0, True)


def test_a_measurement_of_three_qubits_is_fitted_on_a_line():
    tester, _ = check(Problem(random_kraus(0, 2, 2, 2), random_kraus(1, 2, 2, 2), 4))
    pairs = [sorted(op.qubits) for op in tester.skeleton.blocks[2] if len(op.qubits) > 1]
    assert len(pairs) <= 10
    assert all(second == first + 1 for first, second in pairs)
