"""The local tester under minimum error and under a budget, and when `auto` takes it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit.library import RXGate, RYGate
from scipy.stats import binomtest

import qcp
from qcp.simulation.predict import split_rows
from qcp.theory.bounds import Theory
from tests.helpers import circuit_row
from tests.theory.pairs import damping, merit, pure_states, qutrit_states
from tests.theory.strategies import problems

FLIPS = "bit_flip(0.1)", "bit_flip(0.4)"
DRIFT = "sx then depolarizing(1e-3)", "rx(pi/2+0.03) then depolarizing(1e-3)"


def criterion(budget):
    return {"criterion": "min-error"} if budget is None else {"max_wrong": budget}


def check(problem, budget):
    """The tester keeps its criterion and meets its bounds, and both predictions agree."""
    tester = qcp.design(problem, "local", **criterion(budget))
    rates, limits = tester.rates(), tester.limits
    assert merit(problem, rates.success) <= limits.upper + 1e-9
    if budget is not None:
        assert problem.prior @ rates.wrong <= budget + 1e-12
    else:
        assert rates.inconclusive.max() < 1e-9
        if not problem.is_unitary:
            assert merit(problem, rates.success) == pytest.approx(limits.lower, abs=1e-6)
    points = sorted({0, problem.steps // 2, problem.steps})
    rows = split_rows(tester.confusion(change_points=points), points)
    table = np.column_stack([rates.success, rates.wrong, rates.inconclusive])
    assert rows == pytest.approx(table[points], abs=1e-9)
    return tester


@pytest.mark.slow
@settings(max_examples=10)
@given(problems(steps=(1, 2, 5)), st.sampled_from([None, 1e-6, 0.02]))
def test_random_pairs(problem, budget):
    check(problem, budget)


@pytest.mark.parametrize("budget", [None, 0.05])
@pytest.mark.parametrize(
    ("pair", "prior"),
    [
        (("h", "h"), None),
        ((damping(0.3), damping(0.3)), [1, 0, 2]),
        (("id", "x"), None),
        (("id", damping(1)), "minimax"),
        (FLIPS, [0, 1, 0]),
        (FLIPS, "minimax"),
        (("erasure(0)", "erasure(1)"), None),
    ],
)
def test_degenerate_pairs(pair, prior, budget):
    check(qcp.Problem(*pair, 2, prior), budget)


@pytest.mark.parametrize(
    ("pair", "prior", "budget"),
    [
        (("depolarizing(0.1)", "bit_flip(0.3)"), None, None),
        ((damping(0.2), damping(0.7)), [4, 1, 2], None),
        (("id", damping(0.5)), "minimax", None),
        (FLIPS, None, 0.05),
        (("id", "rz(2)"), None, 0.02),
        (qutrit_states(), None, None),
    ],
)
def test_the_circuits_do_what_is_predicted(pair, prior, budget):
    tester = qcp.design(qcp.Problem(*pair, 2, prior), "local", **criterion(budget))
    rows = [circuit_row(tester, tester.circuit(k)) for k in range(3)]
    assert tester.confusion() == pytest.approx(np.array(rows), abs=1e-9)


def test_the_prediction_follows_other_channels_in_the_slots():
    tester = qcp.design(qcp.Problem(*FLIPS, 2), "local", max_wrong=0.05)
    row = circuit_row(tester, tester.circuit(uses=[RYGate(0.4), RXGate(1)]))
    assert tester.confusion(before="ry(0.4)", after="rx(1)")[1] == pytest.approx(row, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("budget", [None, 0.01])
def test_ten_thousand_uses(budget):
    problem = qcp.Problem("depolarizing(0.1)", "depolarizing(0.7)", 10_000)
    tester = qcp.design(problem, "local", **criterion(budget))
    assert tester.qubits == 2 and tester.two_qubit_gates <= 2 * 10_000
    assert tester.success == pytest.approx(qcp.bounds(problem, **criterion(budget)).lower, abs=1e-9)
    # Records of the Bell measurement, drawn with these channels' known probabilities.
    random, shots, point = np.random.default_rng(0), 1_000, 6_000
    flips = np.where(np.arange(10_000) < point, 0.075, 0.525)
    quiet, coins = int(np.argmax(tester.decoding.scores[0])), len(tester.decoding.margins) - 1
    heads = np.sin(tester.skeleton.blocks[0][0].params[0] / 2) ** 2 if coins else 0
    answers = []
    for _ in range(shots):
        outcomes = np.where(random.random(10_000) < flips, 3 - quiet, quiet)
        bits = [random.random(coins) < heads, (outcomes[:, None] >> [0, 1] & 1).ravel()]
        answers.append(tester.decode(bytes(np.hstack(bits)[::-1].astype("u1") + ord("0")).decode()))
    rates, right = tester.designed_rates, answers.count(point)
    assert binomtest(right, shots, rates.success[point]).pvalue > 1e-3
    assert binomtest(shots - right - answers.count(None), shots, rates.wrong[point]).pvalue > 1e-3
    assert problem.prior @ rates.wrong <= (budget or 1)


def test_a_budget_is_spent_on_a_test_that_may_abstain():
    problem = qcp.Problem("id", damping(0.9), 50)
    never = qcp.bounds(problem)
    assert check(problem, 0.01).success > never.upper > never.lower


def test_success_grows_with_the_budget():
    problem = qcp.Problem("id", damping(0.9), 50)
    found = [qcp.design(problem, "local", max_wrong=b).success for b in (0.049, 0.055, 0.07)]
    assert found[0] < found[1] < found[2]


@pytest.mark.parametrize("budget", [None, 0.05])
def test_a_run_agrees_with_the_prediction_and_is_stored(budget, tmp_path):
    tester = qcp.design(qcp.Problem(*FLIPS, 4), "local", **criterion(budget))
    report = qcp.run(tester, shots=1500, seed=1)
    assert report.consistent and report.observed.wrong > 0
    qcp.save_report(report, tmp_path / "run.json")
    assert qcp.load_report(tmp_path / "run.json").to_dict() == report.to_dict()


@pytest.mark.parametrize(
    ("pair", "steps", "kind"),
    [
        (DRIFT, 3, "online"),
        ((damping(0.3), "depolarizing(0.5)"), 3, "local"),
        (FLIPS, 2, "local"),
        (("depolarizing(0.001)", "depolarizing(0.002)"), 50, "local"),
    ],
)
def test_auto_builds_no_sdp_tester_that_is_slow_or_gains_nothing(pair, steps, kind, monkeypatch):
    monkeypatch.setattr(Theory, "exact", None)
    assert qcp.design(qcp.Problem(*pair, steps), criterion="min-error").kind == kind


def test_auto_takes_a_small_sdp_tester_that_gains():
    assert qcp.design(qcp.Problem(*pure_states(0.8), 2), criterion="min-error").kind == "sdp"
