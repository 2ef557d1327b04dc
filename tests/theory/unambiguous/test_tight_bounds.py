"""The relay's success and the tight upper bound, against the exact optimum."""

from itertools import pairwise

import pytest
from hypothesis import given, settings

from qcp import Problem, bounds
from qcp.testers.methods import table, testers
from qcp.theory.result import TRY_TIGHT
from qcp.theory.unambiguous import bounds as never_wrong
from tests.theory.pairs import damping
from tests.theory.strategies import problems

DAMPING = "id", damping(0.9)


def tight(problem):
    return bounds(problem, tight=True)


def check_order(problem):
    exact = bounds(problem, exact=True)
    # The sdp tester would close the gap whatever the relay does.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table, "METHODS", [each for each in table.METHODS if each is not testers.sdp])
        found = tight(problem)
    assert {type(found.lower), type(found.upper), type(exact.optimum), type(exact.gap)} == {float}
    assert exact.lower <= found.lower and found.upper <= exact.upper
    for low, high in pairwise([found.lower, exact.optimum, found.upper]):
        assert low <= high + 1e-6
    return exact, found


@pytest.mark.filterwarnings("ignore:Kraus weights of at most")
@pytest.mark.slow
@settings(max_examples=6)
@given(problems(steps=(2,)))
def test_the_five_figures_are_in_order(problem):
    check_order(problem)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pair", "lower", "upper"), [(DAMPING, 0.2305, 0.2310), (DAMPING[::-1], 0.2094, 0.2100)]
)
def test_a_thousand_uses_of_damping(pair, lower, upper, monkeypatch):
    monkeypatch.setattr(testers, "_LATE_ALARM_SECONDS", 3.0)
    found = tight(Problem(*pair, 1000))
    assert lower < found.lower < found.upper < upper


def test_the_flag_gives_the_optimum_above_when_one_marginal_holds_all_uses():
    found = bounds(Problem(*DAMPING, 10), tight=True)
    assert 0.2805 < found.lower < found.upper == pytest.approx(0.28294, abs=1e-5)
    assert (type(found.lower), type(found.upper), found.notes) == (float, float, ())


def test_the_default_mentions_the_flag_only_beside_a_wide_gap():
    assert bounds(Problem(*DAMPING, 10)).notes == (TRY_TIGHT,)
    assert bounds(Problem(*DAMPING, 3), exact=True).notes == ()
    assert bounds(Problem(*DAMPING, 2)).notes == ()


def test_the_advice_for_a_zero_optimum_names_both_ways_out():
    advice = bounds(Problem("bit_flip(0.1)", "bit_flip(0.4)", 3), tight=True).notes[-1]
    assert "--criterion min-error" in advice and "--max-wrong 0.01" in advice


def test_channels_too_large_for_the_relay_keep_the_papers_lower_bound(monkeypatch):
    monkeypatch.setattr(never_wrong, "_MAX_STEP_SECONDS", 0)
    found = tight(problem := Problem(*DAMPING, 40))
    assert found.lower == bounds(problem).lower
    assert "too many Kraus operators" in found.notes[0]
