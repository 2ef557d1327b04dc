from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeMarrakesh

from qcp import Problem, design, run
from qcp.devices.abilities import MID_CIRCUIT, RESET, Abilities
from qcp.errors import InputError
from qcp.experiment import kinds
from qcp.gates.skeleton import entangling_gates
from qcp.testers import relay_circuit
from qcp.testers.relay import RelayTester
from qcp.testers.request import Request
from qcp.theory.unambiguous.relay import moves
from tests.theory.pairs import damping, pure_states, qutrit_states, random_kraus
from tests.theory.strategies import problems

DAMPING = "id", damping(0.9)


@cache
def damping_relay(steps):
    return design(Problem(*DAMPING, steps), "relay")


def check(problem):
    """Its operations are never wrong, and attain what its plan promised."""
    tester = design(problem, "relay")
    assert tester.designed_rates.wrong.max() < 1e-10
    assert tester.success == pytest.approx(tester.limits.lower, abs=1e-6)
    assert design(problem, "local").success - 1e-9 <= tester.success <= tester.limits.upper + 1e-9
    return tester


@pytest.mark.slow
@settings(max_examples=4)
@given(problems(steps=(2, 3, 5)))
def test_random_pairs(problem):
    check(problem)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "least"),
    [
        (Problem(*DAMPING[::-1], 6), 0.29),
        (Problem(*DAMPING, 40, "minimax"), 0.2279),
        (Problem(*DAMPING, 7, [0, 0, 1, 0, 1, 1, 0, 0]), 0.246),
        (Problem(*qutrit_states(), 8), 0.039),
        (Problem("bit_flip(0.1)", "bit_flip(0.4)", 3), 0),
    ],
)
def test_named_pairs(problem, least):
    assert check(problem).success >= least


def test_a_long_chain_repeats_one_small_step():
    tester = design(Problem(*DAMPING, 300))
    assert (tester.kind, tester.wire_names) == ("relay", ["probe", "memory", "ancilla", "flag"])
    # Rounding can change which start of a fit succeeds, and so a gate or two.
    assert max(map(entangling_gates, tester.skeleton.blocks[2:-2])) <= 38
    assert len({tuple(op[:3] for op in block) for block in tester.skeleton.blocks}) < 10
    assert tester.designed_rates.success[150] == pytest.approx(0.2280, abs=1e-4)
    assert tester.designed_rates.wrong.max() < 1e-10


@pytest.mark.slow
def test_solver_error_costs_success_and_not_truth(monkeypatch):
    noise, solve = np.random.default_rng(0), moves.checked

    def spoiled(solution):
        solution.point[1:] *= 1 + 1e-2 * noise.normal(size=len(solution.point) - 1)
        return solve(solution)

    best = damping_relay(3).success
    monkeypatch.setattr(moves, "checked", spoiled)
    tester = design(Problem(*DAMPING, 3), "relay")
    assert design(tester.problem, "local").success + 1e-4 < tester.success < best - 1e-5
    assert tester.designed_rates.wrong.max() < 1e-10


def test_on_aer():
    tester, shots = damping_relay(3), 400
    for k, expected in enumerate(tester.rates().success):
        job = AerSimulator().run(tester.circuit(k), shots=shots, seed_simulator=10**6 * (k + 1))
        answers = [(tester.decode(key), n) for key, n in job.result().get_counts().items()]
        assert {answer for answer, _ in answers} <= {k, None}
        observed = sum(n for answer, n in answers if answer == k) / shots
        assert abs(observed - expected) <= 4 * np.sqrt(expected * (1 - expected) / shots)


def test_on_a_fake_device():
    report = run(damping_relay(3), FakeMarrakesh(), shots=60, seed=1, change_points=[0])
    assert report.observed.success > 0.4


def test_auto_passes_it_over_where_it_gains_little_or_does_not_fit():
    assert design(Problem("id", damping(0.6), 40)).kind == "local"
    narrow = Abilities(3, frozenset({MID_CIRCUIT, RESET, "feed-forward"}))
    assert kinds.build(Problem(*DAMPING, 40), "auto", Request(), narrow).kind == "local"


@pytest.mark.parametrize(
    ("problem", "quick"),
    [
        (Problem(*DAMPING, 500, "geometric(0.01)"), True),
        (Problem(*DAMPING, 500, np.random.default_rng(0).random(501)), False),
        (Problem(*DAMPING, 100_000), False),
        (Problem(*DAMPING, 3), False),
        (Problem(*pure_states(0.8), 3), True),
        (Problem("id", "s", 50), False),
        (Problem(random_kraus(0, 2, 4, 4), random_kraus(1, 2, 4, 4), 50), False),
    ],
)
def test_auto_tries_it_only_if_it_builds_in_seconds_and_nothing_optimal_does(problem, quick):
    assert RelayTester.suits(problem, Request()) == quick


def test_too_wide_a_step_is_refused(monkeypatch):
    monkeypatch.setattr(relay_circuit, "MAX_RELAY_QUBITS", 2)
    with pytest.raises(InputError, match=r"would need 3 qubits.*use the local tester"):
        design(Problem(*pure_states(0.8), 3), "relay")


def test_a_tiny_budget_costs_auto_no_success():
    problem = Problem(*DAMPING, 12)
    tester = design(problem, max_wrong=1e-6)
    assert (tester.kind, tester.limits.max_wrong) == ("relay", 1e-6)
    assert design(problem).success - 1e-9 <= tester.success <= tester.limits.lower + 1e-9


def test_under_a_large_budget_it_is_the_local_tester():
    relay, local = (
        design(Problem(*DAMPING, 4), kind, max_wrong=0.1) for kind in ("relay", "local")
    )
    assert relay.skeleton == local.skeleton
    assert relay.confusion(after=damping(0.8)) == pytest.approx(local.confusion(after=damping(0.8)))
