"""The exact optimum and the sdp tester when an answer near the change point counts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qcp import Problem, bounds, design
from qcp.errors import InputError
from qcp.theory.criteria import as_criterion
from qcp.theory.exact.gram_program import solve_exactly
from qcp.theory.one_use.kraus_basis import kraus_basis
from qcp.theory.solvers.backends import Solver
from tests.testers.test_sdp import confusion_on_aer
from tests.theory.comb import comb_optimum
from tests.theory.pairs import damping, merit, pure_states, random_kraus

CRITERIA = [("unambiguous", None), ("min-error", None), ("max-wrong", 0.02)]
# Sources keep the comb program small at the three uses that a window needs to matter.
MIXED = random_kraus(0, 1, 2, 1), random_kraus(1, 2, 2, 1)


def solved(problem, within, name="unambiguous", budget=None):
    criterion = as_criterion(name, budget, within)
    return solve_exactly(problem, kraus_basis(problem), criterion, Solver()).value


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("name", "budget"), CRITERIA)
@pytest.mark.parametrize(
    ("pair", "prior"),
    [(MIXED, [3, 1, 0, 2]), (MIXED[::-1], "minimax"), (pure_states(0.9), None)],
)
def test_against_the_comb_program(pair, prior, name, budget):
    problem = Problem(*pair, 3, prior)
    expected, _ = comb_optimum(problem, name, budget=budget, within=1)
    assert solved(problem, 1, name, budget) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("criterion", "comb"), list(zip(CRITERIA, [0.4941396, 0.9642845, 0.8195610], strict=True))
)
def test_damping_against_the_comb_program(criterion, comb):
    """SCS takes 20 s for these values of `comb_optimum`, with eps=1e-6."""
    problem = Problem("id", damping(0.5), 3, [2, 1, 1, 3])
    assert solved(problem, 1, *criterion) == pytest.approx(comb, abs=3e-6)


@pytest.mark.parametrize(("name", "budget"), CRITERIA)
@pytest.mark.parametrize(("within", "prior"), [(1, "minimax"), (2, [3, 1, 0, 2, 5, 1, 4])])
def test_against_the_cone_program_for_two_unitaries(within, prior, name, budget):
    problem = Problem("id", "rz(0.3)", 6, prior)
    expected = bounds(problem, name, max_wrong=budget, within=within).optimum
    assert solved(problem, within, name, budget) == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize(("name", "budget"), CRITERIA)
def test_a_window_over_all_change_points_always_succeeds(name, budget):
    problem = Problem("bit_flip(0.1)", "bit_flip(0.4)", 3, "minimax")
    assert solved(problem, 2, name, budget) == pytest.approx(1, abs=1e-7)


def check(problem, name, budget, confusion):
    points = np.arange(problem.steps + 1)
    success = (confusion[:, :-1] * (np.abs(points[:, None] - points) <= 1)).sum(axis=1)
    assert merit(problem, success) == pytest.approx(solved(problem, 1, name, budget), abs=1e-5)
    wrong = 1 - success - confusion[:, -1]
    if name == "min-error":
        assert confusion[:, -1].max() < 1e-12
    else:
        assert (problem.prior @ wrong if budget else wrong.max()) <= (budget or 0) + 1e-12


@pytest.mark.parametrize(("name", "budget"), CRITERIA)
def test_the_tester_on_aer(name, budget):
    problem = Problem("id", damping(0.5), 3, [2, 1, 1, 3])
    tester = design(problem, "sdp", criterion=name, max_wrong=budget, within=1)
    check(problem, name, budget, confusion_on_aer(tester))
    found = bounds(problem, name, exact=True, max_wrong=budget, within=1)
    assert tester.success == pytest.approx(found.optimum, abs=1e-5)


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from(CRITERIA), st.sampled_from([None, "minimax"]))
def test_the_tester_for_random_pairs(seed, criterion, prior):
    ranks = (1, 2) if seed % 2 else (2, 1)
    pair = [random_kraus(seed + i, rank, 2, 1 + seed % 3 % 2, True) for i, rank in enumerate(ranks)]
    problem, (name, budget) = Problem(*pair, 3, prior), criterion
    tester = design(problem, "sdp", criterion=name, max_wrong=budget, within=1)
    check(problem, name, budget, tester.confusion())


def test_the_relay_names_a_tester_that_takes_a_window():
    with pytest.raises(InputError, match=r"within: the relay tester .* use the local tester"):
        design(Problem("id", damping(0.9), 4), "relay", within=1)
