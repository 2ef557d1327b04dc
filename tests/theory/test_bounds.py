import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qcp import bounds
from qcp.errors import InputError
from qcp.problem.problem import Problem
from qcp.theory.criteria import UNAMBIGUOUS, as_criterion
from qcp.theory.exact.gram_program import solve_exactly
from qcp.theory.one_use.kraus_basis import kraus_basis
from qcp.theory.one_use.region import region_of
from qcp.theory.result import EQUAL_CHANNELS
from qcp.theory.solvers.backends import Solver
from qcp.theory.unambiguous.paper.lower_bound import bayesian_strategy
from tests.theory.pairs import damping
from tests.theory.strategies import problems

CRITERIA = st.sampled_from(["unambiguous", "min-error"])


@pytest.mark.parametrize(
    ("before", "after", "steps", "lower", "upper"),
    [
        ("id", damping(0.6), 2, 0.216897, 0.216897),
        ("id", damping(0.6), 3, 0.169634, 0.175346),
        ("id", damping(0.9), 2, 0.416770, 0.433785),
        ("id", damping(0.9), 10, 0.265539, 0.314577),
        ("id", damping(0.99), 10, 0.648749, 0.692162),
        (damping(0.9), "id", 3, 0.365380, 0.392808),
        ("bit_flip(0.2)", "phase_flip(0.4)", 3, 0.19, 0.25),
        ("id", "phase_flip(0.3)", 3, 0.075, 0.075),
    ],
)
def test_reference_values(before, after, steps, lower, upper):
    found = bounds(Problem(before, after, steps))
    assert (found.lower, found.upper) == pytest.approx((lower, upper), abs=1e-6)
    assert found.optimum == (found.lower if lower == upper else None)
    assert found.gap is None


@pytest.mark.slow
@settings(max_examples=15)
@given(problems(steps=(2,)), CRITERIA)
def test_the_optimum_lies_between_the_bounds(problem, criterion):
    # Straight from the program, since `bounds` clips its optimum to the bounds.
    optimum = solve_exactly(problem, kraus_basis(problem), as_criterion(criterion), Solver())
    found = bounds(problem, criterion)
    assert found.lower - 1e-7 <= optimum.value <= found.upper + 1e-7


@settings(max_examples=15)
@given(problems(steps=(1,)), CRITERIA)
def test_all_three_agree_for_one_use(problem, criterion):
    found = bounds(problem, criterion, exact=True)
    assert found.upper - found.lower <= 1e-6
    assert found.gap < 1e-6


@pytest.mark.parametrize("steps", [5, 400])
def test_the_lower_bound_is_the_papers_recursion(steps):
    # For two unitaries each step maximises (a − b)·p + weight·f(p), here over a fine grid.
    prior = np.random.default_rng(0).random(steps + 1)
    problem, t = Problem("id", "rz(2.5)", steps, prior), np.cos(1.25)
    p = 1 - np.geomspace(1, t * t, 20_001)
    a, b = problem.prior[-1], 0
    for weight in problem.prior[-2::-1]:
        a, b = (weight * (1 - t * t / (1 - p)) + p * (a - b)).max() + b, b + p[-1] * (a - b)
    found = (
        problem.prior
        @ bayesian_strategy(region_of(problem, UNAMBIGUOUS), problem.prior).successes()
    )
    assert -1e-8 <= a - found <= 1e-6


def test_the_minimax_plan_is_flat_and_beats_the_worst_case_of_the_uniform_plan():
    problem = Problem("id", damping(0.9), 6, "minimax")
    region = region_of(problem, UNAMBIGUOUS)
    flat = bayesian_strategy(region, problem.prior, minimax=True).successes()
    assert np.ptp(flat[1:]) < 1e-6
    assert flat.min() > bayesian_strategy(region, problem.prior).successes().min() + 1e-3
    assert bounds(problem).lower == pytest.approx(flat.min(), abs=1e-6)


def test_minimum_error_stays_useful_on_a_long_noisy_chain():
    found = bounds(Problem("depolarizing(0.05)", "depolarizing(0.8)", 2000), "min-error")
    assert 0.4 < found.lower < found.upper < 0.8


@pytest.mark.parametrize(
    ("before", "after", "optimum", "reason"),
    [
        ("depolarizing(0.1)", "depolarizing(0.3)", 0, "span the same space"),
        ("id", "depolarizing(0.4)", 0.3 / 1001, "Only change point 0"),
        ("depolarizing(0.4)", "id", 0.3 / 1001, "Only 'no change'"),
        ("id", damping(1e-4), 1e-4 / 1001, "nearly coincide"),
    ],
)
def test_little_success_is_explained(before, after, optimum, reason):
    found = bounds(Problem(before, after, 1000))
    assert (found.lower, found.upper) == pytest.approx((optimum, optimum), abs=2e-9)
    assert reason in found.notes[0]
    assert "min-error" in found.notes[1]


@pytest.mark.parametrize("channel", ["h", damping(0.3)])
def test_equal_channels_leave_only_guessing(channel):
    problem = Problem(channel, channel, 2, [1, 5, 2])
    never_wrong, guess = bounds(problem, exact=True), bounds(problem, "min-error")
    assert (never_wrong.upper, guess.optimum) == pytest.approx((0, 5 / 8))
    assert never_wrong.notes == guess.notes == (EQUAL_CHANNELS,)


def test_bad_arguments():
    problem = Problem("id", damping(0.9), 2)
    with pytest.raises(InputError, match="did you mean 'min-error'"):
        bounds(problem, "min_error")
    with pytest.raises(InputError, match=r"qcp\.Problem"):
        bounds("id")
    with pytest.raises(InputError, match="at most 100,000"):
        bounds(Problem("id", damping(0.9), 10**6))
