"""Channels that differ by little: what is rounded away at one use adds up over all of them."""

import math

import numpy as np
import pytest
from qiskit.quantum_info import Choi, Kraus, random_unitary

import qcp
from qcp.theory.criteria import MIN_ERROR, as_criterion
from qcp.theory.exact.gram_program import solve_exactly
from qcp.theory.marginal.chains import whole
from qcp.theory.marginal.one_use import half_diamond_distance
from qcp.theory.marginal.program import certify
from qcp.theory.marginal.shape import MarginalShape
from qcp.theory.one_use.kraus_basis import kraus_basis
from qcp.theory.one_use.nearby import nearby
from qcp.theory.one_use.region import region_of
from qcp.theory.solvers.backends import Solver
from tests.theory.comb import choi

DISTANCES = [1e-11, 1e-9, 3e-8, 3e-7, 3e-6]


def leaking(angle):
    """Two isometries that differ on |1⟩ alone. Their products differ by the angle's square."""
    before, after = np.eye(3, 2), np.eye(3, 2)
    after[1:, 1] = math.cos(angle), math.sin(angle)
    return [before], [after]


def test_weak_damping_has_its_known_optimum():
    found = qcp.bounds(qcp.Problem("id", "amplitude_damping(3e-7)", 10), "min-error")
    optimum = (10 * 3e-7 + 1) / 11
    assert found.lower == pytest.approx(optimum, abs=1e-12)
    assert optimum - 1e-14 <= found.upper <= optimum + 1e-8


def test_a_tiny_rotation_adds_up_over_many_uses():
    prior = np.zeros(10_001)
    prior[[0, -1]] = 0.5
    problem = qcp.Problem("bit_flip(1e-6)", "bit_flip(1e-6) then rz(1.8e-7)", 10_000, prior)
    found = qcp.bounds(problem, "min-error")
    # Sending |+⟩ through all the uses attains 0.500446.
    assert found.optimum is None and 0.500446 <= found.upper <= 0.5006


@pytest.mark.filterwarnings("ignore:.*rests on a weight")
@pytest.mark.parametrize("distance", DISTANCES)
@pytest.mark.parametrize(
    "pair",
    [
        ("id", "amplitude_damping({})"),
        ("bit_flip(0.1)", "bit_flip(0.1) then rz({})"),
        ("amplitude_damping(0.3)", "amplitude_damping(0.3 + {})"),
        ("depolarizing(0.1)", "depolarizing(0.1 + {})"),
    ],
)
def test_the_basis_keeps_a_small_difference(pair, distance):
    problem = qcp.Problem(pair[0], pair[1].format(distance), 1)
    found = kraus_basis(problem)
    assert not found.equal_channels
    for weights, channel in zip(found.weights.T, (problem.before, problem.after), strict=True):
        spelled = choi(np.sqrt(weights)[:, None, None] * found.operators)
        np.testing.assert_allclose(spelled, choi(channel.kraus), atol=1e-13, rtol=0)


@pytest.mark.parametrize("weights", [(0.3, 1e-6), (1e-6, 0.3), (1e-6, 1e-6)])
def test_rounding_in_a_choi_matrix_does_not_split_a_light_operator(weights):
    turn = random_unitary(2, seed=1).data
    plain = qcp.Problem(*(f"bit_flip({weight})" for weight in weights), 1)
    rounded = [Choi(Kraus(list(turn @ each.kraus))) for each in (plain.before, plain.after)]
    found = kraus_basis(qcp.Problem(*rounded, 1))
    assert found.weights.all() and found.equal_channels == (weights[0] == weights[1])


@pytest.mark.parametrize("angle", DISTANCES)
def test_a_symmetry_must_hold_for_the_operators_and_not_only_their_products(angle):
    region = region_of(qcp.Problem(*leaking(angle), 1), MIN_ERROR)
    assert angle - 1e-15 <= half_diamond_distance(region) <= angle + 1e-8


@pytest.mark.parametrize("angle", DISTANCES)
def test_the_programs_of_several_uses_see_a_small_angle(angle):
    problem = qcp.Problem(*leaking(angle), 2)
    # The square-root measurement on the input |1⟩|1⟩ attains this, to first order.
    kraus, attained = kraus_basis(problem), 1 / 3 + 0.607 * angle
    exact = solve_exactly(problem, kraus, MIN_ERROR, Solver())
    assert attained - 1e-8 <= exact.value <= (2 * angle + 1) / 3 + 1e-8
    assert certify(whole(MarginalShape(kraus, 2, MIN_ERROR), problem.prior), 5).ceiling >= attained


@pytest.mark.parametrize(
    "pair",
    [
        ("bit_flip(0.1)", "bit_flip(0.2) then rz(8e-8)"),
        ("amplitude_damping(0.3)", "amplitude_damping(0.3 + 8e-8)"),
    ],
)
@pytest.mark.parametrize("criterion", [MIN_ERROR, as_criterion("max-wrong", 0.05)])
def test_a_limit_for_the_nearby_problem_carries_over(pair, criterion):
    problem = qcp.Problem(*pair, 2)
    near = nearby(problem)
    assert kraus_basis(near.problem).weights.all()
    there, here = (
        solve_exactly(each, kraus_basis(each), criterion, Solver()).value
        for each in (near.problem, problem)
    )
    assert here <= near.carried_over(there, criterion) <= here + 1e-6


@pytest.mark.parametrize("after", ["bit_flip(0.2)", "bit_flip(0.2) then rz(1e-3)"])
def test_there_is_no_nearby_problem_without_a_tiny_angle(after):
    assert nearby(qcp.Problem("bit_flip(0.1)", after, 2)) is None
