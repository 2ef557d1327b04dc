"""Each repair and certificate for two unitaries, against input that needs it."""

import math
from dataclasses import replace

import numpy as np
import pytest

import qcp
from qcp.theory.criteria import as_criterion
from qcp.theory.solvers.backends import Solver
from qcp.theory.unitary import certified, max_wrong, min_error
from qcp.theory.unitary.certificate import Multipliers, dual_bound, endless_multipliers
from qcp.theory.unitary.certified import certified_table, endless_table, is_tight
from qcp.theory.unitary.cone_program import solve_cone_program
from qcp.theory.unitary.optimum import certified_upper
from qcp.theory.unitary.probabilities import distances
from qcp.theory.unitary.spectrum import half_angle
from qcp.theory.unitary.within import closed_upper
from tests.theory.unitary.cone import cone_optimum

PRIOR, CHORD = np.array([0.1, 0.4, 0.3, 0.2]), 2 * math.sin(0.15)


def test_the_certificate_is_the_largest_lagrangian_over_all_answers():
    """For two change points, written out: each may be right, wrong or inconclusive."""
    random, prior = np.random.default_rng(0), np.array([0.3, 0.7])
    for _ in range(20):
        ratios, weight = random.lognormal(size=3), random.uniform(0.1, 2)
        this, following = weight * (ratios - 1), weight * (1 / ratios - 1)
        mu = np.linspace(0, 100, 100_001)
        first = np.maximum(max(this[0] + 0.3, this[2]), this[1] - mu * 0.3)
        second = np.maximum(max(following[1] + 0.7, following[2]), following[0] - mu * 0.7)
        expected = (mu * 0.1 + first + second).min() + CHORD**2 * weight
        dual = Multipliers(prior, np.array([weight]), np.log(ratios)[:, None])
        assert dual_bound(CHORD, prior, 0.1, dual) == pytest.approx(expected, abs=1e-3)


def test_rounding_does_not_spoil_the_certificate_at_a_tiny_budget():
    for prior in np.random.default_rng(0).dirichlet(np.ones(5), size=200):
        dual = endless_multipliers(CHORD, prior, 1e-40)
        assert dual_bound(CHORD, prior, 1e-40, dual) < 1.1


def test_a_solution_with_negative_probabilities_and_duals_is_still_bracketed(monkeypatch):
    solve = Solver.__call__

    def sloppy(self, gain, form):
        found = solve(self, gain, form)
        point = np.append(1, found.point[1:] - 1e-3)
        return replace(found, point=point, duals=found.duals - 1e-3)

    prior = np.array([0.5, 0.5, 0, 0, 0, 0, 0, 0])
    optimum = cone_optimum(1.0, prior, budget=0.02)
    monkeypatch.setattr(Solver, "__call__", sloppy)
    chord = 2 * math.sin(0.5)
    table, dual = solve_cone_program(chord, prior, False, 0.02, np.full((4, 8), 0.1), 1e-9)
    assert table.min() >= 0 and dual.distances.min() >= 0
    assert dual_bound(chord, prior, 0.02, dual) >= optimum - 1e-7


def test_a_solver_that_fails_leaves_the_closed_forms_and_a_warning(monkeypatch):
    def fail(*_):
        raise qcp.NumericalError("no solution")

    optimum = cone_optimum(0.3, PRIOR, budget=0.02)
    monkeypatch.setattr(Solver, "__call__", fail)
    monkeypatch.setattr(max_wrong, "_optimum", max_wrong._optimum.__wrapped__)
    criterion = as_criterion("unambiguous", 0.02)
    with pytest.warns(qcp.QcpWarning, match="short of proving"):
        assert certified_upper(0.3, PRIOR, False, criterion) > optimum


def test_a_solution_beyond_repair_is_dropped(monkeypatch):
    def always_right(*arguments):
        _, dual = solve_cone_program(*arguments)
        return np.outer([0, 1, 0, 0], np.ones(4)), dual

    monkeypatch.setattr(certified, "solve_cone_program", always_right)
    monkeypatch.setattr(certified, "_SHARES", [1e-9])
    with pytest.warns(qcp.QcpWarning, match="short of proving"):
        table, lower, upper = certified_table(0.3, PRIOR, False, 0.02, 0)
    assert distances(table).max() <= CHORD**2 and lower < upper < 1


def test_bounds_on_a_tiny_success_have_to_be_relatively_close():
    assert is_tight(0.5, 0.5 + 1e-8) and not is_tight(1e-8, 2e-8)


@pytest.mark.parametrize("within", [0, 5])
@pytest.mark.parametrize("budget", [0, 0.01, 1])
@pytest.mark.parametrize("theta", [0.01, 1.2])
def test_the_endless_table_is_a_tester(theta, budget, within):
    table = endless_table(theta, 3, budget, within)
    assert table.min() >= 0 and table.sum(axis=0) == pytest.approx(1, abs=1e-14)
    assert distances(table).max() <= (2 * math.sin(theta / 2)) ** 2 * (1 + 1e-12)
    if (budget, within) == (1, 0):
        assert table[1] == pytest.approx(math.sin(theta))


def test_weights_below_the_prior_are_raised_before_they_certify(monkeypatch):
    chain = min_error.helstrom_chain
    monkeypatch.setattr(min_error, "helstrom_chain", lambda *a: (chain(*a)[0], chain(*a)[1] / 2))
    assert min_error.min_error_optimum(0.3, PRIOR).upper >= cone_optimum(0.3, PRIOR) - 1e-7


def test_rounding_does_not_keep_an_angle_from_its_two_extremes():
    def angle(theta):
        return half_angle(np.eye(2), np.diag(np.exp([-1j * theta, 1j * theta])))

    assert angle(1e-13) == 0 and angle(math.pi / 2 - 1e-13) == math.pi / 2
    assert angle(1e-11) > 0 and angle(math.pi / 2 - 1e-11) < math.pi / 2


@pytest.mark.parametrize("point", range(9))
def test_the_closed_bound_holds_for_weight_anywhere_in_a_window(point):
    prior, criterion = np.eye(12)[point], as_criterion("unambiguous", None, 2)
    optimum = certified_table(0.05, prior, False, 0, 2).lower
    assert closed_upper(0.05, prior, criterion) >= optimum


def test_the_closed_bound_pays_for_every_use_of_every_window_that_holds_weight():
    """The windows around one change point reach 2w + 1 uses to either side."""
    upper = closed_upper(0.01, np.eye(41)[20], as_criterion("unambiguous", None, 2))
    assert upper == pytest.approx(10 * (1 - math.cos(0.01)) / (1 - math.cos(math.pi / 6)))
