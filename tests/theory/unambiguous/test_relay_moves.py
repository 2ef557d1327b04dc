"""A move of the relay is an isometry that is never wrong, whatever draft it is made from."""

from dataclasses import replace

import numpy as np
import pytest

from qcp import Problem
from qcp.errors import NumericalError
from qcp.theory.one_use.kraus_basis import AFTER, BEFORE, kraus_basis
from qcp.theory.solvers.backends import Solver
from qcp.theory.solvers.program import Program
from qcp.theory.unambiguous.relay import moves
from qcp.theory.unambiguous.relay.strategy import joint_optimum
from tests.theory.pairs import damping

KRAUS, OVERLAPS = kraus_basis(Problem("id", damping(0.9), 3)), (0.0, 0.85)


@pytest.fixture(scope="module")
def draft():
    """The middle use of three, from the overlap 0.85."""
    return joint_optimum(KRAUS, OVERLAPS, 3, np.full(4, 0.25))[1][1][1]


def spoil_measurement(monkeypatch, factor, noise=0):
    random = np.random.default_rng(0)

    def spoiled(solution):
        factors = random.normal(factor, noise, len(solution.point) - 1)
        return replace(solution, point=np.append(1, factors * solution.point[1:]))

    monkeypatch.setattr(moves, "checked", spoiled)


def check(move):
    """Follow the three states of the memory through the move's own maps."""

    def outputs(memory, channel):
        states = np.einsum("loi,rim,m,rob->bl", KRAUS.operators, move.probe, memory, move.frame)
        return states * np.sqrt(KRAUS.weights[:, channel])

    psi = np.array([0.85, (1 - 0.85**2) ** 0.5])
    unchanged, changing, changed = outputs(psi, BEFORE), outputs(psi, AFTER), outputs([1, 0], AFTER)
    rows = np.vstack([move.alarm, *(row for part in move.onward for row in part), move.rest])
    for states in unchanged, changing, changed:
        assert np.linalg.norm(rows @ states) == pytest.approx(1, abs=1e-12)
    wrong = [move.alarm @ unchanged, move.alarm @ changed]
    for y, part in zip(OVERLAPS, move.onward, strict=True):
        wrong += [part[:, 1] @ changing, part[:, 1] @ changed]
        wrong.append(((1 - y * y) ** 0.5 * part[:, 0] - y * part[:, 1]) @ unchanged)
    assert max(map(np.linalg.norm, wrong)) < 1e-8
    amplitudes = [move.alarm @ changing, *(part @ unchanged for part in move.onward)]
    assert move.probabilities == pytest.approx(
        [np.linalg.norm(a) ** 2 for a in amplitudes], abs=1e-12
    )


def test_a_draft_that_promises_too_much(draft):
    memories, probabilities = (
        [1.1 * m for m in draft.memories],
        tuple(1.1 * c for c in draft.probabilities),
    )
    check(
        moves.move_from_draft(
            KRAUS, replace(draft, memories=memories, probabilities=probabilities), OVERLAPS
        )
    )


@pytest.mark.parametrize("factor", [1 - 5e-6, 1.00005])
def test_effects_that_miss_the_identity(monkeypatch, draft, factor):
    spoil_measurement(monkeypatch, factor)
    check(move := moves.move_from_draft(KRAUS, draft, OVERLAPS))
    assert move.probabilities == pytest.approx(draft.probabilities, abs=1e-4)


def test_a_small_error_is_mended_without_a_further_row(monkeypatch, draft):
    honest = moves.move_from_draft(KRAUS, draft, OVERLAPS)
    spoil_measurement(monkeypatch, 1, noise=1e-7)
    check(move := moves.move_from_draft(KRAUS, draft, OVERLAPS))
    assert len(move.rest) == len(honest.rest)


def test_rows_that_stay_off_their_subspaces_are_an_error(monkeypatch, draft):
    complete = moves._completed
    monkeypatch.setattr(moves, "_completed", lambda *given: (complete(*given)[0], 1e-6))
    with pytest.raises(NumericalError, match=r"wrong with the probability 1\.0e-12"):
        moves.move_from_draft(KRAUS, draft, OVERLAPS)


def test_a_program_that_is_not_solved_is_an_error(monkeypatch):
    solve, hasty = Program.maximise, Solver(options={"max_iter": 1})
    monkeypatch.setattr(Program, "maximise", lambda program, goal: solve(program, goal, hasty))
    with pytest.raises(NumericalError, match="MaxIterations"):
        joint_optimum(KRAUS, OVERLAPS, 2)
