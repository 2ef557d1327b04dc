import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qcp
from qcp.theory.criteria import MIN_ERROR
from qcp.theory.exact.gram_program import solve_exactly
from qcp.theory.one_use.kraus_basis import kraus_basis
from qcp.theory.solvers.backends import Solver
from qcp.theory.unitary.min_error import min_error_optimum
from tests.theory.unitary.cone import assert_attainable, cone_optimum
from tests.theory.unitary.test_any_prior import weights

ANGLES = [0, 1e-9, 1e-4, 0.015, math.pi / 4, 1.2, math.pi / 2 - 1e-7, math.pi / 2]


@given(weights, st.floats(0.05, 1.5), st.booleans())
def test_matches_the_cone_program(raw, theta, minimax):
    prior = np.array(raw) / sum(raw)
    probabilities, upper = min_error_optimum(theta, prior, minimax=minimax)
    assert_attainable(probabilities, theta)
    assert probabilities.overall(prior, minimax) == pytest.approx(upper, abs=1e-13)
    assert upper == pytest.approx(cone_optimum(theta, prior, minimax=minimax), abs=1e-6)


@pytest.mark.parametrize("prior", [None, "minimax", [0.4, 0.05, 0.05, 0.4, 0.1], [0, 3, 0, 2, 0]])
def test_matches_the_gram_program(prior):
    problem = qcp.Problem("sx", "rx(pi/2 + 1)", 4, prior)
    exact = solve_exactly(problem, kraus_basis(problem), MIN_ERROR, Solver())
    assert qcp.bounds(problem, "min-error").optimum == pytest.approx(exact.value, abs=1e-6)


@pytest.mark.parametrize("theta", ANGLES)
@pytest.mark.parametrize("steps", [1, 2, 1000])
def test_the_uniform_prior_has_the_closed_form(theta, steps):
    found = qcp.bounds(qcp.Problem("id", f"rz({2 * theta!r})", steps), "min-error")
    expected = pytest.approx((steps * math.sin(theta) + 1) / (steps + 1), rel=1e-11)
    assert found.lower == expected and found.optimum == expected and found.upper == expected


@pytest.mark.parametrize("theta", ANGLES)
@pytest.mark.parametrize("shape", ["rough", "sparse", "geometric", "one point", "minimax"])
def test_the_certificate_meets_the_tester_on_long_sequences(theta, shape):
    random, count = np.random.default_rng(0), 10_001
    prior = {
        "rough": random.random(count),
        "sparse": random.random(count) ** 8 * (random.random(count) < 0.1),
        "geometric": 0.5 ** np.arange(count),
        "one point": np.eye(1, count, 5000)[0],
        "minimax": np.ones(count),
    }[shape]
    prior /= prior.sum()
    probabilities, upper = min_error_optimum(theta, prior, minimax=shape == "minimax")
    assert_attainable(probabilities, theta)
    assert probabilities.overall(prior, shape == "minimax") == pytest.approx(upper, abs=1e-11)


def test_two_possible_change_points_are_helstroms_problem_at_their_whole_angle():
    prior = np.array([0, 0.3, 0, 0, 0.7, 0])
    helstrom = (1 + math.sqrt(1 - 4 * 0.3 * 0.7 * math.cos(3 * 0.2) ** 2)) / 2
    assert min_error_optimum(0.2, prior).upper == pytest.approx(helstrom, abs=1e-14)


def test_equal_channels_leave_the_best_guess():
    problem = qcp.Problem("h", "h", 4, [1, 3, 0, 4, 2])
    assert qcp.bounds(problem, "min-error").optimum == pytest.approx(0.4, abs=1e-14)
