"""Late alarms, against the exact optimum and against the relay, which is derived in another way."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from qcp import Problem
from qcp.errors import NumericalError
from qcp.theory.criteria import UNAMBIGUOUS
from qcp.theory.exact.gram_program import solve_exactly
from qcp.theory.one_use.kraus_basis import kraus_basis
from qcp.theory.solvers.backends import Solver
from qcp.theory.solvers.program import Program
from qcp.theory.unambiguous.relay.late_alarms import chain_successes, late_alarm_success
from qcp.theory.unambiguous.relay.strategy import best_overlap, joint_optimum
from tests.theory.pairs import damping, merit, qutrit_states, random_kraus
from tests.theory.strategies import problems

DAMPING, SHARED = ("id", damping(0.6)), ("bit_flip(0.3)", "phase_flip(0.6)")
OVERLAPS = 0.0, 0.95


def optimum(problem):
    return solve_exactly(problem, kraus_basis(problem), UNAMBIGUOUS, Solver()).value


def chain(problem, length, overlaps=OVERLAPS):
    return chain_successes(problem, kraus_basis(problem), length, overlaps)


@pytest.mark.parametrize("prior", [[1, 3, 2, 2], "minimax"])
@pytest.mark.parametrize(
    "pair", [DAMPING, SHARED, qutrit_states(), [random_kraus(seed, 2, 2, 2) for seed in (0, 1)]]
)
def test_blocks_of_one_use_are_the_relay(pair, prior):
    """The relay's program has Kraus operators where this one has Gram matrices of paths."""
    problem, overlaps = Problem(*pair, 3, prior), (0.0, 0.8)
    weights = None if problem.minimax else problem.prior
    relay = joint_optimum(kraus_basis(problem), overlaps, 3, weights)[0]
    assert merit(problem, chain(problem, 1, overlaps)) == pytest.approx(relay, abs=2e-6)


@settings(max_examples=5)
@given(problems(steps=(2,)))
def test_one_block_for_all_uses_is_optimal(problem):
    found = late_alarm_success(problem, kraus_basis(problem), 0.5, 10)
    assert found == 0 or found == pytest.approx(optimum(problem), abs=2e-6)


@pytest.mark.parametrize(
    ("pair", "steps", "length"), [(DAMPING, 9, 2), (DAMPING, 10, 3), (DAMPING[::-1], 5, 1)]
)
def test_repeated_blocks_lie_just_below_the_optimum(pair, steps, length):
    for prior in ("minimax", "geometric(0.1)"):
        problem = Problem(*pair, steps, prior)
        successes, best = chain(problem, length), optimum(problem)
        assert len(successes) == steps + 1
        assert 0.85 * best < merit(problem, successes) <= best + 1e-9


@pytest.mark.parametrize("length", [2, 5])
@pytest.mark.parametrize("excess", [1e-6, 1e-3, 0.3])
def test_a_solver_that_promises_too_much_gains_nothing(monkeypatch, length, excess):
    problem = Problem(*DAMPING, 5)
    honest, solve = merit(problem, chain(problem, length)), Program.maximise

    def boasting(program, goal):
        found = solve(program, goal)
        return replace(found, point=found.point + excess * np.append(0, found.gain[1:]))

    monkeypatch.setattr(Program, "maximise", boasting)
    assert 0 < merit(problem, chain(problem, length)) <= honest + 1e-8


def test_a_point_that_cannot_be_mended_is_an_error(monkeypatch):
    solve = Program.maximise

    def outside(program, goal):
        found = solve(program, goal)
        return replace(found, point=np.append(1, found.point[1:] - 0.1))

    monkeypatch.setattr(Program, "maximise", outside)
    with pytest.raises(NumericalError, match="did not pass its check"):
        chain(Problem(*DAMPING, 5), 2)


def test_a_thousand_uses_come_within_a_thousandth_of_the_upper_bound():
    problem = Problem(*DAMPING, 1000)
    kraus = kraus_basis(problem)
    found = late_alarm_success(problem, kraus, best_overlap(problem, kraus), 1)
    assert 0.03488 - 0.001 < found < 0.03489


@pytest.mark.parametrize(
    "pair",
    [(random_kraus(0, 4, 4, 4), random_kraus(1, 4, 4, 4)), ("bit_flip(0.1)", "bit_flip(0.4)")],
)
def test_large_or_hopeless_channels_are_left_alone(pair):
    problem = Problem(*pair, 30)
    assert late_alarm_success(problem, kraus_basis(problem), 0.5, 10) == 0
