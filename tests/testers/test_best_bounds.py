"""The tight bounds are the best known, and every way to them agrees."""

import gc
import pickle
import weakref

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.linalg import sqrtm, toeplitz

import qcp
from qcp.experiment.kinds import KINDS
from qcp.theory.bounds import theory_of
from qcp.theory.criteria import MIN_ERROR
from qcp.theory.one_use import single_use
from qcp.theory.solvers.backends import Solver
from qcp.theory.with_errors import square_root
from tests.theory.pairs import damping, pure_states
from tests.theory.strategies import problems

WEAK_NOISE = "depolarizing(1e-6)", "rz(0.8*pi) then depolarizing(1e-6)"
RULES = [{}, {"max_wrong": 0.02}, {"criterion": "min-error"}]


@pytest.mark.slow
@settings(max_examples=4)
@given(problems(steps=(1, 2)), st.sampled_from(RULES))
@example(qcp.Problem("id", "rz(1) then bit_flip(1e-3)", 12), {"criterion": "min-error"})
@example(qcp.Problem("id", damping(0.5), 3, "minimax"), {"max_wrong": 0.02, "within": 1})
@example(qcp.Problem(*pure_states(0.8), 30), {"max_wrong": 1e-9})
def test_the_tight_lower_bound_is_below_no_tester(problem, rule):
    testers = []
    for kind in KINDS:
        try:
            testers.append(qcp.design(problem, kind, **rule))
        except qcp.InputError:
            continue
    found = qcp.bounds(problem, tight=True, **rule)
    assert found.lower_method and found.upper_method
    assert max(tester.success for tester in testers) <= found.lower + 1e-6
    for tester in testers:
        assert (
            tester.limits.lower - 1e-6 <= found.lower <= found.upper <= tester.limits.upper + 1e-9
        )


@pytest.mark.slow
def test_bounds_runs_and_sweeps_agree_on_gates_with_weak_noise():
    problem = qcp.Problem(*WEAK_NOISE, 15)
    local = qcp.design(problem, "local", max_wrong=0.01)
    found = qcp.bounds(problem, tight=True, max_wrong=0.01)
    assert (found.lower, found.upper) == pytest.approx((0.81629, 0.8163), abs=3e-5)
    assert (found.lower_method, found.upper_method) == ("online tester", "fidelity chain")
    assert found == local.limits == qcp.design(problem, max_wrong=0.01).limits
    (row,) = qcp.sweep(*WEAK_NOISE, steps=15, max_wrong=0.01, tight=True, workers=0)
    assert all(row[key] == getattr(found, key) for key in ("lower", "upper", "lower_method"))


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_one_design_finds_the_basis_once_and_nothing_keeps_it(rule, monkeypatch):
    calls, find = [], single_use.kraus_basis
    monkeypatch.setattr(single_use, "kraus_basis", lambda p: calls.append(p) or find(p))
    problem = qcp.Problem("id", damping(0.9), 12)
    tester = qcp.design(problem, **rule)
    assert tester.limits.upper <= qcp.bounds(problem, **rule).upper
    assert calls == [problem]
    assert pickle.loads(pickle.dumps(tester)).limits == tester.limits
    theory = weakref.ref(tester.theory)
    del tester
    gc.collect()
    assert theory() is None


def test_a_tester_does_not_depend_on_what_was_asked_before():
    fresh, asked = (qcp.Problem("id", damping(0.9), 5) for _ in range(2))
    theory = theory_of(asked)
    assert qcp.bounds(theory.problem).optimum is None
    assert qcp.design(asked, "local").skeleton == qcp.design(fresh, "local").skeleton


def test_the_square_root_measurement_closes_two_pure_states():
    found = qcp.bounds(qcp.Problem(*pure_states(0.6), 200), "min-error", tight=True)
    plain = np.mean(np.diag(sqrtm(toeplitz(0.6 ** np.arange(201)))).real ** 2)
    assert plain == pytest.approx(0.796, abs=5e-4)
    assert plain <= found.optimum <= plain + 1e-4
    assert found.lower_method == "square-root measurement"


@pytest.mark.parametrize("prior", [None, "minimax", [5, 0, 1, 1e-7, 3]])
@pytest.mark.parametrize("overlap", [0.3, 0.99j])
def test_its_bounds_enclose_the_exact_optimum(overlap, prior, monkeypatch):
    problem = qcp.Problem(*pure_states(overlap), 4, prior)
    optimum = theory_of(problem).exact(MIN_ERROR, Solver()).value
    lower, upper = square_root.square_root_bounds(problem)
    assert optimum - 1e-3 < lower <= optimum + 1e-7 and optimum - 1e-7 <= upper < optimum + 1e-3
    monkeypatch.setattr(square_root, "_ROUNDS", (1, 1))
    lower, upper = square_root.square_root_bounds(problem)
    assert lower - 1e-7 <= optimum <= upper + 1e-7


def test_a_long_chain_of_pure_states_is_bounded_in_pieces(monkeypatch):
    problem = qcp.Problem(*pure_states(0.6), 100)
    optimum, _ = square_root.square_root_bounds(problem)
    monkeypatch.setattr(square_root, "_MAX_POINTS", 50)
    monkeypatch.setattr(square_root, "_PIECE", 30)
    lower, upper = square_root.square_root_bounds(problem)
    assert optimum - 0.01 < lower < optimum < upper < optimum + 0.005
