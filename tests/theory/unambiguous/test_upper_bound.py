from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog, minimize_scalar

from qcp import bounds
from qcp.errors import NumericalError
from qcp.problem.problem import Problem
from qcp.theory.criteria import MIN_ERROR, UNAMBIGUOUS, as_criterion
from qcp.theory.one_use.region import region_of
from qcp.theory.one_use.tradeoff import tradeoff
from qcp.theory.solvers.linear import by_highs
from qcp.theory.unambiguous.paper.upper_bound import upper_bound
from tests.theory.pairs import damping


@pytest.mark.parametrize("steps", [1, 2, 7, 60, 1500])
@pytest.mark.parametrize("angle", [0.01, 1.0, 2.9])
def test_the_chain_gives_the_unitary_optimum_from_above(steps, angle):
    weights = np.random.default_rng(steps).random(steps + 1) ** 3
    weights[2::5] = 0
    for prior in (None, weights, "minimax"):
        problem = Problem("id", f"rz({angle})", steps, prior)
        found = upper_bound(region_of(problem, UNAMBIGUOUS), problem.prior, minimax=problem.minimax)
        assert -1e-12 <= found - bounds(problem).optimum <= 1e-6


@pytest.mark.parametrize(("criterion", "g"), [("unambiguous", 0.9), ("min-error", 0.3)])
def test_the_chain_agrees_with_theorem_1(criterion, g):
    # The theorem needs f(0) ≤ p̄, so damping comes first; the bound ignores the order.
    f, steps = tradeoff(Problem(damping(g), "id", 1), criterion), 4

    def loss(p):
        chain = [p]
        for _ in range(steps):
            chain.append(f(chain[-1]))
        return -np.mean(chain)

    grid = np.linspace(0, f.max_before, 11)
    best = int(np.argmin([loss(p) for p in grid]))
    around = grid[max(best - 1, 0)], grid[min(best + 1, 10)]
    theorem = -min(
        loss(grid[best]), minimize_scalar(loss, bounds=around, options={"xatol": 1e-8}).fun
    )
    problem = Problem("id", damping(g), steps)
    found = upper_bound(region_of(problem, as_criterion(criterion)), problem.prior)
    assert found == pytest.approx(theorem, abs=2e-6)


@pytest.mark.parametrize("steps", [999, 30_000])
@pytest.mark.parametrize("angle", [0.01, 1.0])
def test_a_stretched_chain_keeps_the_accuracy(steps, angle):
    problem = Problem("id", f"rz({angle})", steps)
    found = upper_bound(region_of(problem, UNAMBIGUOUS), problem.prior)
    assert -1e-12 <= found - bounds(problem).optimum <= 1e-6


def test_a_failed_linear_program_is_an_error(monkeypatch):
    def impatient(*program, options, **rest):
        return linprog(*program, options=options | {"maxiter": 0}, **rest)

    monkeypatch.setattr("qcp.theory.solvers.linear.linprog", impatient)
    with pytest.raises(NumericalError, match="Iteration limit"):
        bounds(Problem("id", damping(0.9), 20))


def test_wrong_dual_variables_stall_the_bound_but_never_lower_it(monkeypatch):
    def halved(*program):
        found = by_highs(*program)
        return replace(found, duals=found.duals / 2)

    monkeypatch.setattr("qcp.theory.unambiguous.paper.upper_bound_program.by_highs", halved)
    with pytest.raises(NumericalError, match="stalled"):
        bounds(Problem("id", damping(0.9), 5))


def test_a_certificate_below_what_is_attained_is_an_error(monkeypatch):
    problem = Problem("id", damping(0.9), 5)
    region = region_of(problem, UNAMBIGUOUS)
    sides = region.sides
    monkeypatch.setattr(region, "sides", lambda: (sides()[0], 0.9 * sides()[1]))
    with pytest.raises(NumericalError, match="stalled"):
        upper_bound(region, problem.prior)


@pytest.mark.parametrize("prior", [None, "geometric(0.002)"])
def test_a_long_smooth_chain_gives_the_unitary_optimum(prior):
    problem = Problem("id", "rz(0.3)", 600, prior)
    found = upper_bound(region_of(problem, UNAMBIGUOUS), problem.prior)
    assert -1e-12 <= found - bounds(problem).optimum <= 1e-6


def test_a_nearly_straight_curve_does_not_stall_a_long_chain():
    before = "sx then depolarizing(1e-3)"
    problem = Problem(before, f"{before} then {damping(1e-4)}", 1000)
    # For equal channels the pairs obey p + q ≤ 1, so every second one of 1,001 could succeed.
    assert 0 < upper_bound(region_of(problem, MIN_ERROR), problem.prior) - 501 / 1001 < 1e-4
