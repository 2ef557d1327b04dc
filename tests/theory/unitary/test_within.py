"""The optimum for two unitaries when an answer may be some uses off."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcp
from qcp.theory.criteria import as_criterion
from qcp.theory.unitary import certified
from qcp.theory.unitary.certificate import dual_bound
from qcp.theory.unitary.certified import certified_table
from qcp.theory.unitary.cone_program import solve_cone_program
from qcp.theory.unitary.endless import endless_success
from qcp.theory.unitary.optimum import certified_upper
from qcp.theory.unitary.probabilities import distances
from tests.theory.unitary.cone import cone_optimum

BUDGETS = [0, 0.02, None]
budgets = pytest.mark.parametrize("budget", BUDGETS)


def criterion(budget, within):
    return as_criterion("min-error" if budget is None else "unambiguous", budget, within)


def found(theta, steps, within, budget=0, prior=None):
    problem = qcp.Problem("id", f"rz({2 * theta!r})", steps, prior)
    return qcp.bounds(problem, **criterion(budget, within).arguments)


@pytest.mark.parametrize(
    ("theta", "within", "steps", "expected"),
    [
        (0.3, 2, 15, 0.490913),
        (0.05, 9, 50, 0.213174),
        (0.05, 9, 399, 0.116738),
        (0.05, 19, 60, 0.733459),
    ],
)
def test_reference_values(theta, within, steps, expected):
    assert found(theta, steps, within).optimum == pytest.approx(expected, abs=1e-6)


@settings(max_examples=30)
@given(
    st.lists(st.just(0.0) | st.floats(0.01, 1), min_size=4, max_size=10).filter(any)
    | st.just("minimax"),
    st.floats(0.1, 0.9),
    st.integers(1, 3),
    st.sampled_from(BUDGETS),
)
def test_matches_the_program_over_whole_confusion_matrices(prior, theta, within, budget):
    steps = 8 if prior == "minimax" else len(prior) - 1
    weights = qcp.Problem("id", "x", steps, prior).prior
    expected = cone_optimum(
        theta, weights, minimax=prior == "minimax", budget=budget, within=within
    )
    assert found(theta, steps, within, budget, prior).optimum == pytest.approx(expected, abs=3e-6)


@budgets
@pytest.mark.parametrize("prior", [None, "minimax", [5, 0, 1, 1, 0, 4, 3]])
def test_equal_channels_leave_guessing(budget, prior):
    weights = qcp.Problem("id", "x", 6, prior).prior
    # With no change in the answers from one change point to the next, a linear program is left.
    from scipy.optimize import linprog

    right = np.abs(np.arange(7)[:, None] - np.arange(7)) <= 1
    floors = right if prior == "minimax" else (weights @ right)[None]
    rows = [[1, *-1.0 * row] for row in floors] + [[0] + [1] * 7, [0, *weights @ ~right]]
    limits = [0] * len(floors) + [1, 1 if budget is None else budget]
    expected = -linprog([-1] + [0] * 7, rows, limits).fun
    assert found(0.0, 6, 1, budget, prior).optimum == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("theta", "within"), [(0.3, 2), (1e-4, 3)])
def test_a_long_sequence_approaches_the_closed_form(theta, within):
    closed = (1 - math.cos(theta)) / (1 - math.cos(math.pi / (2 * within + 2)))
    assert endless_success(theta, within) == pytest.approx(closed, rel=1e-7)
    short, long = (found(theta, steps, within).optimum / closed - 1 for steps in (99, 399))
    assert long > 0 and short / long == pytest.approx(4, rel=0.05)


def test_certainty_begins_where_the_closed_form_says():
    assert found(0.05, 10**6, 31).optimum == 1 and found(0.25, 60, 5).optimum < 0.99
    assert found(math.pi / 6, 40, 2).optimum == 1
    assert found(0.0, 6, 3).optimum == found(0.1, 6, 100).optimum == 1


@budgets
@pytest.mark.parametrize("theta", [1e-4, 0.05])
def test_the_gap_closes_on_a_sparse_prior(theta, budget):
    prior = np.random.default_rng(1).random(41) ** 8 * (np.arange(41) % 3 == 0)
    prior, allowed = prior / prior.sum(), 1 if budget is None else budget
    table, lower, upper = certified_table(theta, prior, False, allowed, 4)
    assert 0 <= upper - lower < min(1e-6, 1e-4 * upper)
    assert distances(table).max() <= (2 * math.sin(theta / 2)) ** 2 * (1 + 1e-14)
    assert prior @ (table[0] + table[-2]) <= allowed and np.ptp(table.sum(axis=0)) < 1e-14


@budgets
def test_a_wrong_solution_is_neither_attained_nor_a_bound(budget, monkeypatch):
    """The solver is given a larger angle and budget, or a smaller angle, than the true ones."""
    expected = cone_optimum(0.2, np.full(9, 1 / 9), budget=budget, within=1)
    for longer, richer in [(1.05, 1), (1, 1.5), (0.9, 1)][:: 1 if budget else 2]:

        def misled(chord, prior, minimax, allowed, *rest, longer=longer, richer=richer):
            return solve_cone_program(chord * longer, prior, minimax, allowed * richer, *rest)

        monkeypatch.setattr(certified, "solve_cone_program", misled)
        with pytest.warns(qcp.QcpWarning, match="short of proving"):
            bounds = found(0.2, 8, 1, budget)
        assert bounds.lower < expected < bounds.upper + 1e-7 and bounds.optimum is None


@budgets
def test_the_certificate_holds_for_any_multipliers(budget):
    prior, chord, random = (
        np.array([4, 1, 0, 1, 3, 1]) / 10,
        2 * math.sin(0.1),
        np.random.default_rng(0),
    )
    optimum, allowed = (
        cone_optimum(0.2, prior, budget=budget, within=1),
        1 if budget is None else budget,
    )
    units = (
        np.full((6, 6), 0.1) * np.array([allowed > 0, 1, 1, 1, allowed > 0, allowed < 1])[:, None]
    )
    _, dual = solve_cone_program(chord, prior, False, allowed, units, 1e-9)
    for row in range(5):
        for shift in (-0.05, 0.05):
            ratios = dual.log_ratios.copy()
            ratios[row] += shift * random.random(5)
            assert (
                dual_bound(chord, prior, allowed, dual._replace(log_ratios=ratios)) > optimum - 1e-7
            )


@budgets
@pytest.mark.parametrize(
    ("theta", "steps", "prior"),
    [
        (0.02, 300, None),
        (0.2, 300, "minimax"),
        (0.02, 30, "geometric(0.2)"),
        (0.02, 6, None),
        (0.02, 40, np.arange(41) % 7 == 3),
    ],
)
def test_the_closed_forms_past_the_solvers_reach_hold_the_optimum(
    theta, steps, prior, budget, monkeypatch
):
    prior = 1.0 * prior if isinstance(prior, np.ndarray) else prior
    optimum = found(theta, steps, 2, budget, prior).optimum
    monkeypatch.setattr(certified, "MAX_SOLVED_PROBABILITIES", 0)
    closed = found(theta, steps, 2, budget, prior)
    assert 0.45 * optimum < closed.lower <= optimum + 1e-7 and optimum <= closed.upper + 1e-7
    assert closed.optimum is not None or "are in closed form" in closed.notes[0]
    if steps == 300:
        assert closed.upper < (1.15 if budget == 0 else 2.2) * optimum


def test_the_bound_for_noisy_channels_takes_the_window():
    upper = certified_upper(0.3, np.full(16, 1 / 16), False, criterion(0, 2))
    assert upper == pytest.approx(0.490913, abs=1e-6)
