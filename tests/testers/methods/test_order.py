"""All bounds are in order, for random channels at any distance from 1e-12 to 1."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import qcp
from qcp.theory.bounds import theory_of
from tests.theory.pairs import random_kraus

# A tiny distance brings warnings that a result is rough, and it has to be in order all the same.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::qcp.QcpWarning")]

# What rounding, the synthesis of gates, and a gap that counts as closed can hide.
ROUNDING, GATES, CLOSED = 1e-10, 1e-8, 1e-6
# Each is looser than the one before.
BUDGETS = [{}, {"max_wrong": 0.01}, {"max_wrong": 0.2}, {"criterion": "min-error"}]
# The rank, and the dimensions of the output and the input. Channels with an input take longer.
SHAPES = [(1, 2, 1), (2, 2, 1), (1, 2, 2)]


def near_pair(seed, shape, distance, is_turned):
    """A random channel, and the same either turned by `distance` or with that much of another."""
    before = np.array(random_kraus(seed, *shape))
    if not is_turned:
        other = np.array(random_kraus(seed + 1, 1, *shape[1:]))
        return list(before), [*np.sqrt(1 - distance) * before, *np.sqrt(distance) * other]
    isometry = np.concatenate(before)
    generator = np.random.default_rng(seed).normal(size=(len(isometry),) * 2 + (2,)) @ [1, 1j]
    generator += generator.conj().T
    turn = expm(1j * distance * generator / np.linalg.norm(generator, 2))
    return list(before), list((turn @ isometry).reshape(before.shape))


@st.composite
def near_problems(draw, steps):
    distance = 10 ** draw(st.floats(-12, 0))
    seed, shape = draw(st.integers(0, 10**6)), draw(st.sampled_from(SHAPES))
    weights = st.lists(st.integers(0, 4), min_size=steps + 1, max_size=steps + 1).filter(any)
    prior = draw(st.one_of(st.sampled_from([None, "minimax"]), weights))
    return qcp.Problem(*near_pair(seed, shape, distance, draw(st.booleans())), steps, prior)


def reached(found):
    """No tester is tried inside a gap that has closed, which is at most a millionth wide."""
    return found.lower if found.optimum is None else max(found.optimum, found.lower) + CLOSED


def check_order(problem, rules, kinds=("online", "local"), **options):
    """Check `bounds` and the testers' limits, under `rules` from the strictest to the loosest."""
    # While this is held, the calls share their work.
    _theory = theory_of(problem)
    stricter, built = {}, {}
    for rule in rules:
        best = qcp.bounds(problem, **rule, **options)
        ways = {"bounds": best, "default": qcp.bounds(problem, **rule)}
        for kind in kinds:
            with suppress(qcp.InputError):
                tester = qcp.design(problem, kind, **rule)
                ways[kind], built[str(tester.arguments)] = tester.limits, tester
                assert tester.success <= min(reached(best), reached(tester.limits)) + GATES, rule
        for way, found in ways.items():
            assert found.lower <= min(each.upper for each in ways.values()) + ROUNDING, (rule, way)
            assert stricter.get(way, 0) <= reached(found) + GATES, (rule, way)
            stricter[way] = found.lower
        if best.lower_design is not None:
            tester = built.get(str(best.lower_design)) or qcp.design(problem, **best.lower_design)
            assert tester.success == pytest.approx(best.lower, abs=CLOSED), rule


@settings(max_examples=2)
@given(near_problems(steps=3))
@example(qcp.Problem(*near_pair(1, (2, 2, 1), 1e-12, True), 3))
@example(qcp.Problem(*near_pair(2, (1, 2, 2), 1e-7, False), 3))
def test_as_the_budget_grows(problem):
    check_order(problem, BUDGETS)


@settings(max_examples=2)
@given(near_problems(steps=5), st.sampled_from([BUDGETS[0], BUDGETS[-1]]))
@example(qcp.Problem(*near_pair(3, (2, 2, 1), 1e-9, True), 5), BUDGETS[-1])
def test_as_the_window_grows(problem, rule):
    check_order(problem, [rule | {"within": within} for within in range(3)])


@settings(max_examples=3)
@given(near_problems(steps=2).filter(lambda problem: problem.before.input_dimension == 1))
@example(qcp.Problem(*near_pair(4, (1, 2, 1), 1e-5, False), 2))
def test_the_tight_bounds_and_the_exact_optimum(problem):
    check_order(problem, [BUDGETS[0], BUDGETS[-1]], ("local", "sdp"), tight=True, exact=True)


@pytest.mark.parametrize("distance", [1e-12, 1e-6, 0.3])
def test_the_limit_is_below_every_finite_optimum(distance, monkeypatch):
    monkeypatch.setattr("qcp.theory.asymptotic.MAX_BOUND_STEPS", 200)
    monkeypatch.setattr("qcp.theory.marginal.bound.SECONDS", 0.1)
    pair = near_pair(5, (1, 2, 1), distance, False)
    never, always = (qcp.asymptotic_bounds(*pair, **rule) for rule in (BUDGETS[0], BUDGETS[-1]))
    assert never.lower <= reached(always)
    assert always.lower <= qcp.bounds(qcp.Problem(*pair, 1000), "min-error").upper + ROUNDING
