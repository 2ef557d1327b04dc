"""The cut bound holds whatever its linear program returns, and wins on a rough prior."""

from dataclasses import replace

import numpy as np
import pytest

from qcp import Problem, bounds
from qcp.theory.bounds import theory_of
from qcp.theory.criteria import UNAMBIGUOUS
from qcp.theory.marginal.bound import MarginalBound
from qcp.theory.solvers.linear import by_highs
from qcp.theory.unambiguous import cuts
from tests.theory.pairs import damping, qutrit_states

DAMPING = "id", damping(0.9)
# Both can leave the qubit alone, so their Kraus spans intersect.
SHARED = "bit_flip(0.3)", "phase_flip(0.6)"


def cut_bound(problem, seconds):
    theory = theory_of(problem)
    marginals = MarginalBound(theory.kraus, UNAMBIGUOUS)
    marginals.seconds = seconds
    return cuts.cut_bound(problem, marginals, theory.never_wrong.region)


@pytest.fixture(autouse=True)
def two_uses(monkeypatch):
    monkeypatch.setattr(cuts, "_LENGTHS", (2,))


@pytest.mark.parametrize(
    "problem",
    [
        Problem(*DAMPING, 9, [3, 1, 0, 2, 5, 1, 1, 4, 0, 2]),
        Problem(*DAMPING[::-1], 6, "minimax"),
        Problem(*SHARED, 3, [1, 3, 2, 1]),
        Problem(*qutrit_states(), 3, [2, 3, 2, 1]),
    ],
)
def test_short_cuts_and_pieces_bound_a_longer_sequence(monkeypatch, problem):
    exact = bounds(problem, exact=True)
    assert exact.optimum - 1e-6 <= cut_bound(problem, 3) < exact.upper - 1e-3
    monkeypatch.setattr(cuts, "_PIECE", 4)
    monkeypatch.setattr(cuts, "_FADE", 2)
    assert exact.optimum - 1e-6 <= cut_bound(problem, 0.5) < 1


def joined():
    """In this time no cut is aimed at the linear program's solution."""
    return cut_bound(Problem(*DAMPING, 9, [9, 8, 9, 7, 9, 8, 3, 2, 1, 1]), 0.2)


@pytest.mark.parametrize("factor", [0, 0.5, 0.999, 2])
def test_wrong_dual_variables_only_raise_the_bound(monkeypatch, factor):
    def spoiled(*given, **options):
        found = by_highs(*given, **options)
        return replace(found, duals=factor * found.duals)

    honest = joined()
    monkeypatch.setattr(cuts, "by_highs", spoiled)
    assert honest < 0.4 and joined() > honest


def test_coarse_weights_only_raise_the_bound(monkeypatch):
    monkeypatch.setattr(cuts, "_PIECE", 4)
    monkeypatch.setattr(cuts, "_FADE", 2)
    fine = joined()
    # The last piece has the weight 0.27, so the coarser grid does not even solve for it.
    for finest in (0.2, 0.3):
        monkeypatch.setattr(cuts, "_FINEST_WEIGHT", finest)
        assert joined() > fine


@pytest.mark.parametrize("length", [2, 1499, 1501, 3456])
def test_the_pieces_add_up_to_the_prior(length):
    prior, whole = np.random.default_rng(length).random(length), np.zeros(length)
    for n, piece in enumerate(cuts._pieces(prior)):
        whole[n * cuts._PIECE :][: len(piece)] += piece
    assert whole == pytest.approx(prior, abs=1e-15)
