import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qcp
from qcp.theory.criteria import as_criterion
from qcp.theory.exact.gram_program import solve_exactly
from qcp.theory.one_use.kraus_basis import kraus_basis
from qcp.theory.solvers.backends import Solver
from qcp.theory.unitary import certified, max_wrong
from qcp.theory.unitary.certificate import dual_bound
from qcp.theory.unitary.cone_program import solve_cone_program
from qcp.theory.unitary.max_wrong import max_wrong_optimum
from tests.theory.unitary.cone import assert_attainable, cone_optimum
from tests.theory.unitary.test_any_prior import weights


def solved(theta, prior, budget, minimax=False):
    probabilities, upper = max_wrong_optimum(theta, prior, budget, minimax=minimax)
    assert_attainable(probabilities, theta)
    assert prior @ probabilities.wrong <= budget * (1 + 1e-12)
    return probabilities.overall(prior, minimax), upper


@given(weights, st.floats(0.1, 1.5), st.floats(0.005, 0.6), st.booleans())
def test_matches_the_cone_program(raw, theta, budget, minimax):
    prior = np.full(len(raw), 1 / len(raw)) if minimax else np.array(raw) / sum(raw)
    lower, upper = solved(theta, prior, budget, minimax)
    assert -1e-13 < upper - lower < 1e-7
    expected = cone_optimum(theta, prior, minimax=minimax, budget=budget)
    assert lower == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("prior", [None, "minimax", [0.4, 0.05, 0.05, 0.5]])
def test_matches_the_gram_program(prior):
    problem = qcp.Problem("sx", "rx(pi/2 + 1)", 3, prior)
    exact = solve_exactly(problem, kraus_basis(problem), as_criterion("max-wrong", 0.02), Solver())
    assert qcp.bounds(problem, max_wrong=0.02).optimum == pytest.approx(exact.value, abs=1e-6)


@pytest.mark.parametrize("theta", [1e-4, 0.3, 1.4])
@pytest.mark.parametrize("budget", [1e-30, 1e-12, 1e-6, 0.005])
def test_one_use_has_the_closed_form(theta, budget):
    """For two states, (√success − √wrong)² = 1 − cos θ."""
    expected = (math.sqrt(budget) + math.sqrt(2) * math.sin(theta / 2)) ** 2
    lower, upper = solved(theta, np.array([0.5, 0.5]), budget)
    assert lower <= expected * (1 + 1e-9) and upper >= expected * (1 - 1e-9)
    assert lower == pytest.approx(upper, rel=2e-6)


@pytest.mark.parametrize(("theta", "budget"), [(1e-4, 1e-9), (0.015, 0.02), (0.5, 1e-5)])
@pytest.mark.parametrize("shape", ["sparse", "geometric", "minimax"])
def test_the_gap_closes_where_the_probabilities_span_many_magnitudes(theta, budget, shape):
    random, count = np.random.default_rng(1), 301
    prior = {
        "sparse": random.random(count) ** 8 * (random.random(count) < 0.3),
        "geometric": 0.5 ** np.arange(count),
        "minimax": np.ones(count),
    }[shape]
    lower, upper = solved(theta, prior / prior.sum(), budget, shape == "minimax")
    assert -1e-13 < upper - lower < 1e-7


def test_the_certificate_holds_for_multipliers_that_are_not_optimal():
    prior, chord = np.array([0.4, 0.05, 0.05, 0.4, 0.1]), 2 * math.sin(0.25)
    optimum, random = cone_optimum(0.5, prior, budget=0.02), np.random.default_rng(0)
    _, dual = solve_cone_program(chord, prior, False, 0.02, np.full((4, 5), 0.1), 1e-9)
    assert dual_bound(chord, prior, 0.02, dual) == pytest.approx(optimum, abs=1e-7)
    for _ in range(50):
        moved = dual._replace(
            distances=dual.distances * random.uniform(0.99, 1.01, 4),
            log_ratios=dual.log_ratios + random.normal(0, 0.01, (3, 4)),
        )
        assert dual_bound(chord, prior, 0.02, moved) > optimum - 1e-7


@pytest.mark.parametrize("prior", [None, "minimax", "geometric(0.01)"])
def test_the_closed_forms_past_the_solvers_reach_hold_the_optimum(prior, monkeypatch):
    problem = qcp.Problem("id", "rz(1)", 400, prior)
    optimum = qcp.bounds(problem, max_wrong=0.01).optimum
    monkeypatch.setattr(certified, "MAX_SOLVED_PROBABILITIES", 0)
    monkeypatch.setattr(max_wrong, "_optimum", max_wrong._optimum.__wrapped__)
    lower, upper = solved(0.5, problem.prior, 0.01, problem.minimax)
    assert lower < optimum < upper < lower + 10 * problem.prior.max()
    tester = qcp.design(problem, "online", max_wrong=0.01)
    assert tester.success == pytest.approx(lower, abs=1e-10) and not tester.optimal


def test_the_budget_joins_the_two_criteria():
    problem = qcp.Problem("id", "rz(0.8*pi)", 15)
    found = [qcp.bounds(problem, max_wrong=w).optimum for w in (0, 1e-30, 0.001, 0.01, 0.5, 1)]
    always = qcp.bounds(problem, "min-error").optimum
    assert found == pytest.approx([0.69098, 0.69098, 0.73186, 0.81630, always, always], abs=5e-6)


def test_equal_channels_leave_guessing_now_and_then():
    problem = qcp.Problem("h", "h", 4, [1, 3, 0, 4, 2])
    assert qcp.bounds(problem, max_wrong=0.3).optimum == pytest.approx(0.2, abs=1e-14)


@pytest.mark.parametrize(
    "settings", [{"max_iter": 2}, dict.fromkeys(["tol_feas", "tol_gap_abs", "tol_gap_rel"], 0.01)]
)
def test_a_solver_that_stops_early_says_so_and_its_bounds_hold(settings, monkeypatch):
    monkeypatch.setattr("qcp.theory.unitary.cone_program._OPTIONS", settings)
    monkeypatch.setattr(max_wrong, "_optimum", max_wrong._optimum.__wrapped__)
    with pytest.warns(qcp.QcpWarning, match="short of proving"):
        found = qcp.bounds(qcp.Problem("id", "rz(1)", 4), max_wrong=0.02)
    assert found.optimum is None and found.lower < 0.224949 < found.upper
