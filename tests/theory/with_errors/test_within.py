"""Answers within a window, for channels that are not both unitary."""

from itertools import product

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.stats import binom

import qcp
from qcp.simulation.predict import split_rows
from qcp.theory.bounds import theory_of
from qcp.theory.criteria import MIN_ERROR, as_criterion
from qcp.theory.solvers.backends import Solver
from qcp.theory.unitary.within import closed_upper
from qcp.theory.with_errors import within as strategies
from qcp.theory.with_errors.budget_bounds import odds_bound
from qcp.theory.with_errors.mixture import observer_bound
from qcp.theory.with_errors.window_bounds import chains, repeated
from tests.helpers import circuit_row
from tests.theory.pairs import damping
from tests.theory.strategies import problems
from tests.theory.with_errors.records import likelihoods, observer_optimum

FLIPS, FLIP_PROBABILITIES = ("bit_flip(0.1)", "bit_flip(0.4)"), np.array([[0.9, 0.1], [0.6, 0.4]])
RULES = [{"criterion": "min-error"}, {"max_wrong": 0.02}, {}]


@pytest.mark.parametrize("budget", [None, 0.02])
@pytest.mark.parametrize("prior", [None, [3, 0, 1, 2, 5, 1, 1, 4]])
def test_a_short_record_gets_its_likeliest_window(prior, budget):
    problem = qcp.Problem(*FLIPS, 7, prior)
    rule = {"criterion": "min-error"} if budget is None else {"max_wrong": budget}
    best = observer_optimum(FLIP_PROBABILITIES, problem.prior, budget or 1, within=1)
    assert qcp.design(problem, "local", within=1, **rule).success == pytest.approx(best, abs=1e-8)
    assert qcp.bounds(problem, within=1, **rule).optimum == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("rule", RULES[:2])
@pytest.mark.parametrize(("prior", "small"), [(None, 0), ("geometric(0.8)", 99), ("minimax", 99)])
def test_the_rates_of_a_long_record_are_those_of_decoding_every_record(
    rule, prior, small, monkeypatch
):
    monkeypatch.setattr(strategies, "_TABLE_BITS", 0)
    monkeypatch.setattr(strategies, "_SMALL", small)
    monkeypatch.setattr(strategies, "_CANDIDATES_IN_REACH", 1)
    problem = qcp.Problem(*FLIPS, 9, prior)
    tester = qcp.design(problem, "local", within=2, **rule)
    coins = tester.skeleton.bits - 9
    heads = np.sin(tester.skeleton.blocks[0][0].params[0] / 2) ** 2 if coins else 0
    inner = tester.decoding.inner
    flipped = int(np.argmin(inner.scores[0]))
    # The second pair is swapped, so the totals drift the other way.
    for pair, probabilities in (
        (FLIPS, FLIP_PROBABILITIES),
        (FLIPS[::-1], FLIP_PROBABILITIES[::-1]),
    ):
        confusion, seen = (
            np.zeros((10, 11)),
            likelihoods(probabilities[:, [1 - flipped, flipped]], 9),
        )
        for coin, (index, record) in product([0, 1], enumerate(product("01", repeat=9))):
            answer = tester.decode("".join(record[::-1]) + str(coin) * coins)
            share = heads if coin else 1 - heads
            confusion[:, -1 if answer is None else answer] += share * seen[:, index]
        actual = dict(zip(("before", "after"), pair, strict=True))
        assert tester.confusion(**actual) == pytest.approx(confusion, abs=1e-10)
        rates, near = tester.rates(**actual), np.abs(np.subtract.outer(range(10), range(10))) <= 2
        assert rates.success == pytest.approx((confusion[:, :-1] * near).sum(1), abs=1e-10)
        assert rates.wrong == pytest.approx((confusion[:, :-1] * ~near).sum(1), abs=1e-10)
    assert problem.prior @ tester.designed_rates.wrong <= rule.get("max_wrong", 1)
    if prior == "geometric(0.8)" and "criterion" in rule:
        assert tester.success > 0.95 * observer_optimum(FLIP_PROBABILITIES, problem.prior, within=2)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("pair", [("id", damping(0.8)), ("bit_flip(0.3)", "phase_flip(0.5)")])
def test_the_circuits_do_what_is_predicted(pair, rule):
    tester = qcp.design(qcp.Problem(*pair, 3), "local", within=1, **rule)
    rows = split_rows(np.array([circuit_row(tester, tester.circuit(k)) for k in (0, 2)]), [0, 2], 1)
    rates = tester.designed_rates
    assert rows[:, 0] == pytest.approx(rates.success[[0, 2]], abs=1e-9)
    assert rows[:, 1] == pytest.approx(rates.wrong[[0, 2]], abs=1e-9)
    assert tester.success == pytest.approx(tester.theory.local_success(tester.request.criterion))


def test_proofs_on_both_sides_name_a_window_without_ever_being_wrong():
    problem = qcp.Problem("id", damping(0.9), 60)
    tester = qcp.design(problem, "local", within=9)
    assert tester.designed_rates.wrong.max() < 1e-12
    assert tester.success > 2.5 * qcp.bounds(problem).upper


def test_under_a_budget_margins_beat_answering_at_random():
    problem = qcp.Problem(*FLIPS, 60)
    always = qcp.design(problem, "local", criterion="min-error", within=12).success
    tester = qcp.design(problem, "local", max_wrong=0.01, within=12)
    assert problem.prior @ tester.designed_rates.wrong == pytest.approx(0.01 - 5e-10, abs=5e-10)
    assert tester.success > 1.5 * always * 0.01 / (1 - always)


@pytest.mark.slow
@settings(max_examples=4)
@given(problems(steps=(3,)).filter(lambda p: p.before.input_dimension == 1), st.sampled_from(RULES))
@example(qcp.Problem("id", damping(0.2), 5, [5, 1, 0, 2, 3, 9]), RULES[0])
@example(qcp.Problem(damping(0.3), "id", 4, "minimax"), RULES[1])
@example(qcp.Problem("id", damping(0.2), 6), RULES[2])
@example(qcp.Problem("bit_flip(0.2)", "phase_flip(0.1)", 4), RULES[2])
def test_the_optimum_lies_between_the_bounds(problem, rule):
    criterion = as_criterion(rule.get("criterion", "unambiguous"), rule.get("max_wrong"), 1)
    theory = theory_of(problem)
    optimum = theory.exact(criterion, Solver()).value
    found = qcp.bounds(problem, **criterion.arguments)
    assert found.lower - 1e-6 <= optimum <= found.upper + 1e-6


@pytest.mark.parametrize("prior", [np.ones(11) / 11, np.arange(11) / 55])
def test_the_bounds_from_residues_hold_for_every_record(prior):
    block, angle = (
        repeated(FLIP_PROBABILITIES, 3),
        np.arccos(np.sqrt(FLIP_PROBABILITIES.prod(0)).sum()),
    )
    best = observer_optimum(FLIP_PROBABILITIES, prior, within=1)
    told = sum(observer_bound(block, chain) for chain in chains(prior, 3))
    assert best < told < closed_upper(angle, prior, as_criterion("min-error", None, 1)) < 1
    # An observer who is told the residue picks the likeliest point that has it.
    joint = prior[:, None] * likelihoods(FLIP_PROBABILITIES, 10)
    assert told == pytest.approx(sum(joint[r::3].max(0).sum() for r in range(3)), abs=1e-4)
    careful = observer_optimum(FLIP_PROBABILITIES, prior, 0.01, within=1)
    assert careful < odds_bound(block, prior, 0.01, 3) < 3 * careful


@pytest.mark.parametrize("uses", [1, 21, 600])
def test_repeated_outcomes_show_no_less_than_their_counts(uses):
    probabilities = np.array([[0.52, 0.48], [0.47, 0.53]])
    counts, block = (
        binom.pmf(np.arange(uses + 1), uses, probabilities[:, 1:]),
        repeated(probabilities, uses),
    )
    assert block.sum(axis=1) == pytest.approx([1, 1], abs=1e-9)
    for odds in (0.1, 1, 3):
        exact, found = (np.maximum(a, odds * b).sum() for a, b in (counts, block))
        assert -1e-9 <= found - exact < 0.01


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("window", [2, 50])
def test_a_window_that_holds_every_change_point_always_succeeds(rule, window):
    problem = qcp.Problem(*FLIPS, 4)
    assert qcp.bounds(problem, within=window, **rule).optimum == 1
    assert qcp.design(problem, "local", within=window, **rule).success == pytest.approx(1)


def test_equal_channels_leave_the_likeliest_window_of_the_prior():
    problem = qcp.Problem(damping(0.3), damping(0.3), 4, [1, 0, 3, 4, 2])
    found = [qcp.bounds(problem, within=1, **rule).optimum for rule in RULES]
    assert found == pytest.approx([0.9, 0.02 * 9, 0], abs=1e-8)


def test_too_long_a_sequence_keeps_its_bounds_and_gets_no_local_tester(monkeypatch):
    problem = qcp.Problem(*FLIPS, strategies.MAX_WINDOW_STEPS + 1)
    assert qcp.bounds(problem, "min-error", within=1).lower == theory_of(problem).local_success(
        MIN_ERROR
    )
    with pytest.raises(qcp.InputError, match="with a window the local tester takes at most 20,000"):
        qcp.design(problem, "local", within=1)
