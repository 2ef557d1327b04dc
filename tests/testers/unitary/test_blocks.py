"""The online and deferred testers when an answer may be some uses off."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import qcp
from qcp.testers.tester import Tester
from qcp.testers.unitary.plane import cheapest_plane
from qcp.theory.unitary.coarse import Design, _between, best_coarse
from qcp.theory.unitary.max_wrong import max_wrong_optimum
from tests.helpers import circuit_row, pair_with_phases
from tests.testers.unitary.test_online import entangling

MIN_ERROR, BUDGET = {"criterion": "min-error"}, {"max_wrong": 0.03}
criteria = pytest.mark.parametrize("allowed", [{}, MIN_ERROR, BUDGET], ids=str)
kinds = pytest.mark.parametrize("kind", ["online", "deferred"])
angles = st.sampled_from([0, 1e-6, math.pi / 6, math.pi / 4, math.pi / 2]) | st.floats(0.001, 0.6)


@st.composite
def drifts(draw):
    theta, steps = draw(angles), draw(st.integers(1, 30))
    weights = st.lists(st.just(0.0) | st.floats(0.01, 1), min_size=steps + 1, max_size=steps + 1)
    prior = draw(st.sampled_from([None, "minimax"]) | weights.filter(any))
    return theta, qcp.Problem("sx", f"rx(pi/2 + {2 * theta!r})", steps, prior)


def endless(theta, within):
    return min(1, (math.sin(theta / 2) / math.sin(math.pi / (4 * within + 4))) ** 2)


@settings(max_examples=60)
@given(drifts(), st.integers(1, 6), st.sampled_from(["online", "deferred"]))
def test_never_wrong_with_few_gates_and_at_least_the_endless_optimum(drift, within, kind):
    theta, problem = drift
    tester = qcp.design(problem, kind, within=within)
    off = np.abs(np.arange(problem.steps + 1)[:, None] - np.arange(problem.steps + 1))
    assert tester.confusion()[:, :-1][off > within].max(initial=0) < 1e-13
    assert tester.success >= endless(theta, within) * (1 - 1e-9) - 1e-14
    assert tester.two_qubit_gates <= 2 * problem.steps / (within + 1)
    assert tester.qubits <= (2 if kind == "online" else 1 + problem.steps)
    assert not tester.optimal or tester.success == pytest.approx(1, abs=1e-12)


@pytest.mark.slow
@settings(max_examples=30)
@given(drifts(), st.integers(1, 4), st.sampled_from([MIN_ERROR, BUDGET, {"max_wrong": 1e-5}]))
@example((0, qcp.Problem("sx", "sx", 1)), 4, MIN_ERROR)
def test_with_errors_the_budget_holds_and_the_design_is_no_boast(drift, within, allowed):
    theta, problem = drift
    tester = qcp.design(problem, "online", within=within, **allowed)
    rates, criterion = tester.rates(), tester.request.criterion
    assert problem.prior @ rates.wrong <= criterion.wrong_allowed + 1e-12
    assert tester.max_wrong or rates.inconclusive.max() < 1e-12
    assert tester.qubits <= (3 if tester.max_wrong else 2)
    # The tester's own angle: a change in its last digit moves the solver's result by up to 1e-7.
    own = cheapest_plane(problem, "online").theta
    planned = best_coarse(own, problem.prior, problem.minimax, criterion).success
    assert tester.success >= max(planned, endless(theta, within)) - 1e-9


@pytest.mark.parametrize(
    ("theta", "within", "steps", "prior", "shares"),
    [
        (0.3, 2, 15, None, (0.89, 0.96, 0.79)),
        (0.05, 9, 50, None, (0.96, 0.96, 0.81)),
        (0.05, 19, 60, None, (0.86, 0.99, 0.99)),
        (0.05, 9, 80, "geometric(0.1)", (0.99, 0.97, 0.87)),
    ],
)
def test_the_blocks_collect_most_of_what_the_prior_and_the_ends_offer(
    theta, within, steps, prior, shares
):
    problem = qcp.Problem("id", f"rz({2 * theta})", steps, prior)
    for allowed, share in zip([{}, MIN_ERROR, BUDGET], shares, strict=True):
        tester = qcp.design(problem, "online", within=within, **allowed)
        assert share < tester.success / tester.limits.optimum <= 1 + 1e-7


@criteria
@pytest.mark.parametrize(
    ("gates", "kind", "reads"),
    [
        (("sx", "rx(pi/2 + 0.5)"), "online", 2),
        (("h", "ry(1)"), "online", 1),
        (("t", "ry(0.3)"), "deferred", 1),
        (("cz", "cp(2.6)"), "online", 1),
        (pair_with_phases([0, 0.2, 0.6], seed=1), "deferred", 1),
        (pair_with_phases([0, 2, 4], seed=1), "online", 1),
    ],
)
def test_the_circuits_do_what_is_predicted(allowed, gates, kind, reads):
    problem = qcp.Problem(*gates, 6, [1, 4, 1, 3, 0, 2, 1])
    tester = qcp.design(problem, kind, within=1, reads=reads, **allowed)
    rows = np.array([circuit_row(tester, tester.circuit(k)) for k in (0, 3, 6)])
    assert rows == pytest.approx(tester.confusion(change_points=[0, 3, 6]), abs=1e-10)
    assert problem.prior @ tester.rates().wrong <= tester.request.criterion.wrong_allowed + 1e-12
    assert tester.success >= endless(qcp.overlap(problem).half_angle, 1) - 1e-9


def test_a_small_drift_is_placed_with_certainty_by_few_gates():
    tester = qcp.design(qcp.Problem("id", "rz(0.1)", 300), within=31)
    assert tester.kind == "online" and tester.rates().success.min() == pytest.approx(1, abs=1e-12)
    assert entangling(tester.circuit(100)) == 8


def test_a_wide_window_on_a_tiny_drift_keeps_its_digits():
    tester = qcp.design(qcp.Problem("id", "rz(2e-5)", 900, "minimax"), "online", within=149)
    assert tester.success >= 0.9999 * endless(1e-5, 149) and tester.rates().wrong.max() < 1e-12


@criteria
def test_deferred_measures_only_at_the_end(allowed):
    circuit = qcp.design(qcp.Problem("id", "t", 12), "deferred", within=2, **allowed).circuit(5)
    names = [part.name for part in circuit.data]
    assert "reset" not in names and set(names[names.index("measure") :]) == {"measure"}


@kinds
@pytest.mark.parametrize("after", ["rz(0.2)", "x"])
@pytest.mark.parametrize("steps", [3, 24])
def test_noisy_gates_keep_the_budget_and_gain_from_the_window(kind, after, steps):
    problem = qcp.Problem("depolarizing(0.01)", f"{after} then depolarizing(0.01)", steps)
    for allowed in (BUDGET, MIN_ERROR):
        exact, rough = (qcp.design(problem, kind, within=w, **allowed) for w in (0, 2))
        assert problem.prior @ rough.rates().wrong <= rough.request.criterion.wrong_allowed + 1e-12
        assert rough.success > exact.success
    assert rough.rates().inconclusive.max() < 1e-12


@pytest.mark.parametrize("noise", ["", " then depolarizing(1e-3)"])
@pytest.mark.parametrize("prior", ["geometric(1)", [0] * 7 + [1, 0, 0, 0, 0, 0, 1, 0, 0]])
def test_a_window_never_costs_success(noise, prior):
    problem = qcp.Problem(f"sx{noise}", f"rx(pi/2 + 0.6){noise}", 15, prior)
    exact, rough = (qcp.design(problem, "online", max_wrong=1e-6, within=w) for w in (0, 4))
    assert rough.success >= exact.success - 1e-9
    assert problem.prior @ rough.rates().wrong <= 1e-6 + 1e-12


def test_the_formula_between_checkpoints_is_what_the_gates_do_on_a_tilted_axis():
    problem = qcp.Problem("id", "rz(0.4)", 13)
    tester, checkpoints = qcp.design(problem, "online", within=2, **BUDGET), np.arange(1, 13, 3)
    # These probabilities need only half of the angle that a block can turn.
    probabilities = max_wrong_optimum(0.3, np.array([0.4, 0.1, 0.2, 0.3]), 0.02).probabilities
    core = tester._last_flag(Design(probabilities, checkpoints, 0, checkpoints))
    rows = Tester(problem, tester.request, core).confusion()
    neighbours, named, answered = _between(0.2, 13, checkpoints, probabilities)
    assert rows[np.arange(14), checkpoints[neighbours]] == pytest.approx(named, abs=1e-12)
    assert 1 - rows[:, -1] == pytest.approx(answered, abs=1e-12)
