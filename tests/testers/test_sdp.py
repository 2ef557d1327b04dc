from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit_aer import AerSimulator

from qcp import bounds, design
from qcp.errors import InputError, NumericalError, QcpWarning
from qcp.problem.problem import Problem
from qcp.testers.request import Request
from qcp.testers.sdp import SdpTester
from qcp.theory.exact.gram_program import solve_exactly
from tests.theory.pairs import damping, merit, pure_states, qutrit_states
from tests.theory.strategies import problems


def check(problem, criterion, confusion):
    success = np.diag(confusion)
    optimum = bounds(problem, criterion, exact=True).optimum
    assert merit(problem, success) == pytest.approx(optimum, abs=1e-6)
    if criterion == "unambiguous":
        assert (confusion[:, :-1].sum(axis=1) - success).max() < 1e-12
    else:
        assert confusion[:, -1].max() < 1e-12


def confusion_on_aer(tester):
    """Exact probabilities from Aer's density matrix, with the last measurements taken off."""
    steps = tester.problem.steps
    answers = [tester.decode(f"{record:0{tester.qubits}b}") for record in range(1 << tester.qubits)]
    columns = [steps + 1 if answer is None else answer for answer in answers]
    rows = []
    for k in range(steps + 1):
        circuit = tester.circuit(k).remove_final_measurements(inplace=False)
        circuit.save_probabilities()
        simulator = AerSimulator(method="density_matrix", zero_threshold=0.0, fusion_enable=False)
        probabilities = simulator.run(circuit, shots=1).result().data()["probabilities"]
        rows.append(np.bincount(columns, probabilities, steps + 2))
    return np.array(rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pair", "steps", "criterion"),
    [
        (("id", damping(0.9)), 4, "unambiguous"),
        (("id", damping(0.9)), 4, "min-error"),
        ((damping(0.9), "id"), 2, "unambiguous"),
        (qutrit_states(), 2, "unambiguous"),
        (pure_states(0.8), 4, "min-error"),
    ],
)
def test_on_aer(pair, steps, criterion):
    problem = Problem(*pair, steps)
    check(problem, criterion, confusion_on_aer(design(problem, "sdp", criterion=criterion)))


@settings(max_examples=12)
@given(problems(), st.sampled_from(["unambiguous", "min-error"]))
def test_random_pairs_meet_the_optimum(problem, criterion):
    check(problem, criterion, design(problem, "sdp", criterion=criterion).confusion())


@pytest.mark.slow
@settings(max_examples=6)
@given(problems(), st.sampled_from([1e-8, 1e-3, 0.1]))
def test_random_pairs_meet_the_optimum_within_a_budget(problem, budget):
    tester = design(problem, "sdp", max_wrong=budget)
    rates = tester.rates()
    assert problem.prior @ rates.wrong <= budget + 1e-13
    assert merit(problem, rates.success) == pytest.approx(tester.limits.optimum, abs=1e-5)


def test_a_budget_is_kept_on_aer():
    problem = Problem("id", damping(0.9), 2)
    confusion = confusion_on_aer(design(problem, "sdp", max_wrong=0.01))
    success = np.diag(confusion).mean()
    assert success == pytest.approx(bounds(problem, exact=True, max_wrong=0.01).optimum, abs=1e-6)
    assert 1 - success - confusion[:, -1].mean() == pytest.approx(0.01, abs=1e-8)


@pytest.mark.parametrize("criterion", ["unambiguous", "min-error"])
@pytest.mark.parametrize(
    "pair",
    [
        ("id", "id"),
        ("id", "x"),
        ("id", "rz(1e-3)"),
        ("cz", "cp(2)"),
        ("bit_flip(0.2)", "phase_flip(0.4)"),
        ("depolarizing(0.1)", "depolarizing(0.3)"),
    ],
)
def test_degenerate_pairs(pair, criterion):
    problem = Problem(*pair, 2, [1, 0, 2])
    check(problem, criterion, design(problem, "sdp", criterion=criterion).confusion())


def test_minimum_error_names_a_change_point_for_every_record():
    assert (
        None not in design(Problem("id", "rz(1)", 2), "sdp", criterion="min-error").decoding.table
    )


@pytest.mark.filterwarnings("ignore::qcp.errors.QcpWarning")
def test_a_rough_solver_costs_success_and_never_truth():
    loose = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-4)
    rates = design(Problem("id", damping(0.9), 3), "sdp", solver_options=loose).rates()
    assert rates.wrong.max() < 1e-12
    assert 0.374 < rates.success.mean() < 0.3752972


def test_size_is_judged_before_solving():
    assert SdpTester.suits(Problem("id", damping(0.9), 4), Request())
    for steps in (12, 10**7):
        problem = Problem("id", damping(0.9), steps)
        assert not SdpTester.suits(problem, Request())
        with pytest.raises(InputError, match=r"at most 9 .* local tester"):
            design(problem, "sdp")


def test_a_tester_that_falls_short_of_the_solvers_value_says_so(monkeypatch):
    def promising(excess):
        def solved(*given):
            found = solve_exactly(*given)
            return replace(found, value=found.value + excess)

        monkeypatch.setattr("qcp.theory.bounds.solve_exactly", solved)
        return SdpTester.attainable(Problem("id", damping(0.9), 1), Request())

    with pytest.warns(QcpWarning, match=r"1\.0e-03 below the solver's optimum"):
        promising(1e-3)
    with pytest.raises(NumericalError, match=r"1\.0e-01 below the solver's optimum"):
        promising(0.1)


def test_a_smaller_memory_is_not_taken_if_it_costs_success(monkeypatch):
    monkeypatch.setattr("qcp.theory.exact.strategy._CUTOFFS", (0.3, 1e-10))
    found = SdpTester.attainable(Problem("id", damping(0.9), 2), Request())
    assert found == pytest.approx(0.4239160, abs=1e-6)
