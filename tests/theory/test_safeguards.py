"""Every certificate, repair and check holds when the solver or the input is at its worst."""

from dataclasses import replace

import numpy as np
import pytest

import qcp
from qcp.errors import NumericalError
from qcp.theory.criteria import MIN_ERROR, UNAMBIGUOUS, Criterion
from qcp.theory.one_use import probes, symmetry
from qcp.theory.one_use.candidates import Candidate
from qcp.theory.one_use.extremes import OneUse
from qcp.theory.one_use.kraus_basis import kraus_basis
from qcp.theory.one_use.measurement import Ensemble, best_measurements
from qcp.theory.one_use.region import Region, region_of
from qcp.theory.result import checked_bounds, with_optimum
from qcp.theory.solvers.program import Program
from qcp.theory.unambiguous.paper.lower_bound import bayesian_strategy
from qcp.theory.with_errors.budget_bounds import odds_bound, one_use_budget_bound
from qcp.theory.with_errors.fidelity import fidelity_angle
from qcp.theory.with_errors.mixture import mixture_probabilities
from qcp.theory.with_errors.strategies import AlarmStrategy
from tests.theory.pairs import damping, pure_states, qutrit_states, random_kraus
from tests.theory.with_errors.records import observer_optimum

DAMPING = "id", damping(0.9)
# The second qubit is idle, so each input block has two copies.
IDLE = [np.eye(4)], [np.kron(np.eye(2), k) for k in random_kraus(0, 2, 2, 2)]


@pytest.fixture
def spoil(monkeypatch):
    """Make every later solution wrong: scaled by a factor, with noise of some size added."""
    maximise, noise = Program.maximise, np.random.default_rng(0)

    def start(factor, size):
        def spoiled(program, *args):
            found = maximise(program, *args)
            point, duals = (
                x * scale + size * noise.normal(size=len(x))
                for x, scale in ((found.point, factor), (found.duals, 1 / factor))
            )
            return replace(found, point=np.append(1, point[1:]), duals=duals)

        monkeypatch.setattr(Program, "maximise", spoiled)

    return start


@pytest.mark.parametrize("criterion", [UNAMBIGUOUS, MIN_ERROR])
@pytest.mark.parametrize("pair", [DAMPING, IDLE, qutrit_states(), pure_states(0.8)])
def test_one_use_is_enclosed_whatever_the_solver_returns(pair, criterion, spoil):
    program, payoffs = OneUse(kraus_basis(qcp.Problem(*pair, 1)), criterion), np.diag([0.7, 0.3])
    best = program.best_for_payoffs(payoffs).ceiling
    for factor, size in [(1.02, 0), (1.5, 0), *[(1, 0.01), (1, 0.1), (1.2, 0.3)] * 5]:
        spoil(factor, size)
        found = program.best_for_payoffs(payoffs)
        assert (payoffs * found.probabilities).sum() - 1e-8 <= best <= found.ceiling + 1e-8
        assert np.linalg.eigvalsh(found.probe)[0] > -1e-12


def test_a_rough_solve_of_one_use_is_an_error(spoil):
    spoil(1, 1e-4)
    with pytest.raises(NumericalError, match="one-use problem was solved to"):
        qcp.bounds(qcp.Problem(*DAMPING, 2))


def test_idle_qubits_change_no_bound():
    alone = qcp.bounds(qcp.Problem("id", random_kraus(0, 2, 2, 2), 3))
    found = qcp.bounds(qcp.Problem(*IDLE, 3))
    assert (found.lower, found.upper) == pytest.approx((alone.lower, alone.upper), abs=1e-6)


@pytest.mark.parametrize("criterion", [UNAMBIGUOUS, Criterion("max-wrong", 0.01)])
def test_a_measurement_keeps_its_criterion_whatever_the_solver_returns(criterion, spoil):
    states = np.array([[1, 0.8], [0, 0.6]])
    for factor, size in [(1 - 2e-8, 0), (1.3, 0), (1, 0.1)]:
        spoil(factor, size)
        (rows,), _ = best_measurements(
            [Ensemble(states, np.eye(2))], criterion, prior=np.ones(2) / 2
        )
        assert sum(r.conj().T @ r for r in rows) == pytest.approx(np.eye(2), abs=1e-13)
        wrong = sum(np.linalg.norm(rows[k] @ states[:, 1 - k]) ** 2 for k in (0, 1)) / 2
        assert wrong <= criterion.wrong_allowed + 1e-14


def test_a_test_that_misses_its_successes_is_an_error():
    kraus = kraus_basis(qcp.Problem(*DAMPING, 1))
    with pytest.raises(NumericalError, match="short of the trade-off curve"):
        probes.attain(kraus.operators, kraus.weights, np.eye(2) / 2, (0.5, 0.9))


def test_blocks_that_do_not_hold_the_operators_are_not_used(monkeypatch):
    problem = qcp.Problem(*DAMPING, 2)
    expected = qcp.bounds(problem, "min-error").upper
    monkeypatch.setattr(symmetry, "_SAME_EIGENVALUE", 100)
    assert qcp.bounds(problem, "min-error").upper == pytest.approx(expected, abs=1e-6)


def test_operators_at_a_small_angle_are_not_taken_for_one():
    problem = qcp.Problem(*pure_states(np.cos(1e-4)), 1)
    assert not kraus_basis(problem).equal_channels


def test_the_fidelity_errs_low_and_says_so_whatever_the_solver_returns(spoil):
    kraus = kraus_basis(qcp.Problem(damping(0.2), "depolarizing(0.3)", 1))
    angle = fidelity_angle(kraus)
    spoil(1.2, 0.05)
    with pytest.warns(qcp.QcpWarning, match="holds but is loose"):
        assert fidelity_angle(kraus) >= angle - 1e-8


@pytest.mark.parametrize("steps", [1, 2, 6])
def test_random_alarms_leave_enough_for_no_change(steps):
    test = Candidate(None, np.array([[0.9, 0.1], [0.6, 0.4]]))
    assert np.ptp(AlarmStrategy.equalising(test, steps).successes()) < 1e-9


def test_the_certificate_for_pure_states_is_not_applied_to_a_window():
    problem = qcp.Problem(*pure_states(0.9), 12)
    plain, wide = (qcp.bounds(problem, "min-error", within=within) for within in (0, 1))
    assert plain.upper < wide.lower <= wide.upper


def test_a_long_plan_refines_a_polygon_that_loses_too_much(monkeypatch):
    problem = qcp.Problem("id", "rz(2.5)", 400, np.random.default_rng(0).random(401))

    def success():
        region = region_of(problem, UNAMBIGUOUS)
        return problem.prior @ bayesian_strategy(region, problem.prior).successes()

    expected, best = success(), Region.best
    monkeypatch.setattr(Region, "best", lambda region, prior, slack: best(region, prior, slack**5))
    assert success() == pytest.approx(expected, abs=1e-6)


def test_the_one_use_budget_bound_errs_upward_between_its_few_solves(monkeypatch):
    prior = np.array([1, 9, 1, 2, 7, 1, 30, 4, 5]) / 60
    program = OneUse(kraus_basis(qcp.Problem(*DAMPING, 1)), MIN_ERROR)
    monkeypatch.setattr("qcp.theory.with_errors.budget_bounds._MAX_SOLVES", 9)
    few = one_use_budget_bound(program, prior, 0.01)
    monkeypatch.setattr("qcp.theory.with_errors.budget_bounds._MAX_NODES", 7)
    assert few >= one_use_budget_bound(program, prior, 0.01) - 1e-9


def test_the_odds_follow_a_prior_that_changes_after_they_have_settled():
    probabilities, prior = np.array([[0.999, 0.001], [0.001, 0.999]]), np.array([1] * 40 + [1e4, 1])
    # With the channels swapped and time reversed, the problem is the same.
    forwards, backwards = (
        (probabilities, prior / prior.sum()),
        (probabilities[::-1], prior[::-1] / prior.sum()),
    )
    unsettled = probabilities, forwards[1] * (1 + 1e-12 * np.arange(42) ** 2)
    found = [odds_bound(*each, 1e-5) for each in (forwards, backwards, unsettled)]
    assert np.ptp(found) < 1e-7


def test_only_operators_that_make_a_channel_are_shown_to_the_observer():
    # Only the input 0 can flip, so an observer of a random input would lose to a chosen one.
    stay, flip, rest = np.diag([1, 0]), np.eye(2, k=-1), np.diag([0, 1])
    pair = ([(1 - e) ** 0.5 * stay, e**0.5 * flip, rest] for e in (0.1, 0.6))
    problem = qcp.Problem(*pair, 1)
    observer = observer_optimum(mixture_probabilities(kraus_basis(problem)), problem.prior)
    assert observer >= 0.75 - 1e-9


@pytest.mark.parametrize(
    ("value", "error", "optimum"), [(0.2, 0, 0.2), (0.3 + 9e-5, 1e-4, 0.3), (0.1 - 5e-7, 0, 0.1)]
)
def test_a_solvers_value_is_moved_only_within_its_own_error(value, error, optimum):
    assert with_optimum(checked_bounds(0.1, 0.3, MIN_ERROR), value, 0, error).optimum == optimum


@pytest.mark.parametrize(
    ("upper", "value", "error"), [(0.3, 0.3 + 3e-4, 1e-4), (0.3, 0.3 + 5e-6, 0), (3e-7, 6e-7, 1e-9)]
)
def test_a_value_further_outside_the_bounds_is_refused(upper, value, error):
    with pytest.raises(NumericalError, match="outside the proven bounds"):
        with_optimum(checked_bounds(0, upper, MIN_ERROR), value, 0, error)


def test_an_optimum_hardly_above_the_solvers_error_comes_with_a_warning():
    with pytest.warns(qcp.QcpWarning, match="large beside its optimum"):
        with_optimum(checked_bounds(0, 1e-6, MIN_ERROR), 3e-7, 0, 1e-7)


def test_an_upper_bound_that_is_no_number_is_an_error():
    with pytest.raises(NumericalError, match="not in order"):
        checked_bounds(0.5, float("nan"), MIN_ERROR)
