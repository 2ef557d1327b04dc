"""The marginal bound as `tight` gives it, and its closed form for one use."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcp
from qcp.errors import NumericalError
from qcp.theory.bounds import theory_of
from qcp.theory.criteria import MIN_ERROR, UNAMBIGUOUS, Criterion
from qcp.theory.marginal import bound
from qcp.theory.marginal.one_use import one_use_bound
from qcp.theory.one_use.region import region_of
from qcp.theory.result import checked_bounds
from qcp.theory.solvers.backends import Solver
from qcp.theory.with_errors.square_root import square_root_bounds
from tests.theory.pairs import damping, pure_states
from tests.theory.strategies import problems

DAMPING = "id", damping(0.9)


def alone(problem, criterion, seconds=0.3):
    """The marginal bound with no other beside it."""
    marginals = bound.MarginalBound(theory_of(problem).kraus, criterion)
    marginals.seconds = seconds
    return marginals.tightened(checked_bounds(0, 1, criterion), problem).upper


@settings(max_examples=10)
@given(problems(steps=(1, 2)))
def test_one_use_is_never_below_the_optimum_and_is_exact_for_one_use(problem):
    found = one_use_bound(region_of(problem, MIN_ERROR), problem.prior)
    optimum = theory_of(problem).exact(MIN_ERROR, Solver()).value
    assert found >= optimum - 1e-7
    assert problem.steps > 1 or problem.minimax or found < optimum + 1e-6


@given(st.floats(0.05, 3), st.lists(st.integers(0, 9), min_size=2, max_size=12).filter(any))
def test_one_use_gives_the_optimum_of_two_unitaries(angle, prior):
    problem = qcp.Problem("id", f"rz({angle})", len(prior) - 1, prior)
    found = one_use_bound(region_of(problem, MIN_ERROR), problem.prior)
    assert -1e-9 < found - qcp.bounds(problem, "min-error").optimum < 5e-3


def test_one_use_makes_the_default_bounds_meet_for_damping():
    found = qcp.bounds(qcp.Problem(*DAMPING, 1000), "min-error")
    assert found.optimum == pytest.approx((1000 * 0.9 + 1) / 1001, abs=1e-6)
    assert found.upper_method == "one-use marginal bound"


@pytest.mark.slow
@pytest.mark.parametrize("prior", [None, "minimax", "geometric(0.02)", "geometric(0.7)"])
def test_it_is_just_above_the_optimum_of_a_long_sequence_of_pure_states(prior):
    """Those have an optimum for any length, by a program that shares nothing with this one."""
    problem = qcp.Problem(*pure_states(0.3), 150, prior)
    optimum = qcp.bounds(problem, exact=True).optimum
    assert optimum - 1e-7 <= alone(problem, UNAMBIGUOUS) < optimum + 0.02


def test_a_rough_prior_is_bounded_by_levels():
    problem = qcp.Problem(*pure_states(0.6), 400, np.random.default_rng(0).random(401))
    attained, _ = square_root_bounds(problem)
    one_use = one_use_bound(region_of(problem, MIN_ERROR), problem.prior)
    assert attained <= alone(problem, MIN_ERROR, 1) < one_use + 0.02


def test_weight_that_is_cut_off_counts_as_a_success(monkeypatch):
    monkeypatch.setattr(bound, "_NEGLIGIBLE_WEIGHT", 0.2)
    monkeypatch.setattr(bound, "MAX_USES", 2)
    problem = qcp.Problem(*pure_states(0.1), 30, [1] * 14 + [50] * 3 + [1] * 14)
    optimum = qcp.bounds(problem, exact=True).optimum
    assert optimum <= alone(problem, UNAMBIGUOUS) < optimum + 0.1


def test_damping_under_a_budget():
    budget = Criterion("max-wrong", 0.01)
    assert 0.389 < alone(qcp.Problem(*DAMPING, 1000), budget) < 0.4193


def test_it_stops_once_it_no_longer_falls(monkeypatch):
    calls, certify = [], bound.certify
    monkeypatch.setattr(bound, "certify", lambda *a, **k: calls.append(a) or certify(*a, **k))
    # Here one use gives the optimum already.
    assert alone(qcp.Problem(*DAMPING, 1000), MIN_ERROR, 4) == pytest.approx(0.9001, abs=1e-5)
    assert len(calls) == 2


def test_a_failed_solver_is_reported_and_leaves_the_other_bounds(monkeypatch):
    def fail(*given, **options):
        raise NumericalError("SCS ended as failure")

    monkeypatch.setattr(bound, "certify", fail)
    with pytest.warns(qcp.QcpWarning, match="leaves out a marginal bound: SCS ended"):
        assert alone(qcp.Problem(*DAMPING, 50), UNAMBIGUOUS) == 1
