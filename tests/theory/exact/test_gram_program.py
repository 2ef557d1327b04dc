import numpy as np
import pytest

from qcp import bounds
from qcp.errors import InputError, NumericalError, QcpWarning
from qcp.problem.problem import Problem
from qcp.theory.criteria import as_criterion
from qcp.theory.exact.gram_program import solve_exactly
from qcp.theory.one_use.kraus_basis import kraus_basis
from qcp.theory.solvers.backends import Solver
from tests.theory.comb import comb_optimum
from tests.theory.pairs import damping, pure_states, qutrit_states, random_kraus


def solved(problem, criterion="unambiguous"):
    return solve_exactly(problem, kraus_basis(problem), as_criterion(criterion), Solver()).value


@pytest.mark.parametrize(
    ("pair", "steps", "optimum"),
    [
        (("id", damping(0.6)), 3, 0.1701017),
        (("id", damping(0.9)), 2, 0.4239160),
        (("id", damping(0.9)), 4, 0.3462712),
        (("id", damping(0.9)), 7, 0.3027307),
        ((damping(0.9), "id"), 3, 0.3662551),
        (("bit_flip(0.2)", "phase_flip(0.4)"), 3, 0.19),
        (pure_states(0.5), 4, 0.425),
        (pure_states(0.8j), 4, 0.1879024),
    ],
)
def test_reference_values(pair, steps, optimum):
    problem = Problem(*pair, steps)
    found, plain = bounds(problem, exact=True), bounds(problem)
    assert found.optimum == pytest.approx(optimum, abs=2e-7)
    assert found.gap < 1e-7
    assert (found.lower, found.upper) == (plain.lower, plain.upper)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("criterion", ["unambiguous", "min-error"])
@pytest.mark.parametrize(
    ("pair", "prior"),
    [
        (("id", damping(0.9)), "minimax"),
        ((damping(0.2), damping(0.7)), [3, 0, 1]),
        (("bit_flip(0.2)", "thermal_relaxation(1, 1.5, 0.8)"), None),
        ((random_kraus(0, 1, 2, 2), random_kraus(1, 2, 2, 2)), [1, 3, 2]),
        ((random_kraus(2, 2, 2, 2, True), random_kraus(3, 3, 2, 2, True)), None),
        (qutrit_states(), None),
    ],
)
def test_against_the_comb_program(pair, prior, criterion):
    problem = Problem(*pair, 2, prior)
    expected, _ = comb_optimum(problem, criterion, "CLARABEL", equilibrate_enable=False)
    assert solved(problem, criterion) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("prior", [None, "minimax", [8, 1, 1, 8, 2], [0, 3, 0, 2, 5]])
@pytest.mark.parametrize("dimension", [2, 3])
def test_against_the_closed_form_for_unitaries(prior, dimension):
    (before,), (basis,) = (random_kraus(seed, 1, dimension, dimension) for seed in (4, 5))
    change = basis * np.exp(1j * np.array([0.3, 2.4, 1.0][:dimension])) @ basis.conj().T
    problem = Problem(before, before @ change, 4, prior)
    assert solved(problem) == pytest.approx(bounds(problem).optimum, abs=1e-7)


@pytest.mark.parametrize("theta", [1.0, 1e-2, 1e-5])
def test_minimum_error_for_unitaries_down_to_small_drift(theta):
    found = bounds(Problem("id", f"rz({2 * theta})", 4), "min-error", exact=True)
    assert found.optimum == pytest.approx((4 * np.sin(theta) + 1) / 5, abs=1e-7)


def test_intersecting_supports_solve_cleanly():
    found = bounds(Problem(*qutrit_states(), 3), exact=True)
    assert found.gap < 1e-7
    assert found.lower < found.optimum < found.upper


def test_a_trace_of_noise_is_not_rounded_away():
    noisy = bounds(Problem("depolarizing(1e-7)", damping(0.9), 2), exact=True)
    assert noisy.optimum < 0.31 < bounds(Problem("id", damping(0.9), 2)).lower


def test_another_solver_with_its_own_options():
    problem = Problem("id", damping(0.9), 2)
    found = bounds(problem, exact=True, solver="scs", solver_options={"eps": 1e-9})
    assert found.optimum == pytest.approx(0.4239160, abs=1e-6)


def test_a_solver_that_stops_short_is_never_quiet():
    problem = Problem("id", damping(0.9), 3)
    with pytest.raises(NumericalError, match="MaxIterations"):
        bounds(problem, exact=True, solver_options={"max_iter": 1})
    loose = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-4)
    with pytest.warns(QcpWarning, match="duality gap"):
        bounds(problem, exact=True, solver_options=loose)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"solver": "osqp"}, "choose from CLARABEL"),
        ({"solver": 3}, "expected a name"),
        ({"solver_options": [1]}, "expected a dict"),
        ({"solver_options": {"colour": 1}}, "cannot set 'colour'"),
        ({"solver_options": {"max_iter": "many"}}, "cannot set 'max_iter'"),
        ({"solver_options": {"direct_solve_method": "none"}}, "solver_options"),
        ({"solver": "scs", "solver_options": {"colour": 1}}, "solver_options"),
    ],
)
def test_bad_solver_settings(settings, message):
    with pytest.raises(InputError, match=message):
        bounds(Problem("id", damping(0.9), 2), exact=True, **settings)


@pytest.mark.parametrize(
    "pair", [("id", damping(0.9)), (random_kraus(0, 2, 2, 2), random_kraus(1, 2, 2, 2))]
)
def test_what_cannot_finish_is_refused(pair):
    with pytest.raises(InputError, match=r"works up to steps = \d+ .* bounds"):
        bounds(Problem(*pair, 90), exact=True)
