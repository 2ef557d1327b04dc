"""The rates of the likelihood rule, against every record."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qcp.decoding.likelihood import Likelihood
from qcp.theory.with_errors.distributions import Increment
from qcp.theory.with_errors.sparre_andersen import has_a_shortcut, stays_ahead
from qcp.theory.with_errors.walk import (
    ALWAYS,
    Walk,
    probabilities_of_misnaming,
    probabilities_of_naming,
    tabulated,
)
from tests.theory.with_errors.records import all_records, likelihoods

STEPS = 4
WEIGHTS = st.lists(st.integers(0, 5), min_size=4, max_size=4).filter(any)


def walks(scores, probabilities, offsets):
    order = np.zeros(len(offsets) - 1, dtype=int)
    return [
        Walk([Increment.of(np.array(scores), c)], order, np.array(offsets)) for c in probabilities
    ]


@given(
    st.lists(st.integers(-4, 4), min_size=4, max_size=4),
    st.tuples(WEIGHTS, WEIGHTS),
    st.one_of(st.just([0] * 5), st.lists(st.integers(-5, 0), min_size=5, max_size=5)),
    st.one_of(st.just(ALWAYS), st.tuples(st.integers(0, 5), st.integers(1, 5))),
)
def test_the_rates_are_those_of_the_stored_rule(scores, weights, offsets, margins):
    probabilities = np.array(weights) / np.sum(weights, axis=1, keepdims=True)
    rule = Likelihood(
        2 * STEPS, scores=(tuple(scores),), offsets=tuple(offsets), margins=(margins,)
    )
    records = all_records(4, STEPS) @ 4 ** np.arange(STEPS)
    named = np.array([-1 if (a := rule.answer(r)) is None else a for r in records.tolist()])
    right = named == np.arange(STEPS + 1)[:, None]
    weighted, both = likelihoods(probabilities, STEPS), walks(scores, probabilities, offsets)
    assert probabilities_of_naming(*both, margins) == pytest.approx(
        (weighted * right).sum(1), abs=1e-12
    )
    wrong = (weighted * (~right & (named >= 0))).sum(1)
    assert probabilities_of_misnaming(*both, margins) == pytest.approx(wrong, abs=1e-12)


@pytest.mark.parametrize(
    "scores", [(-3, 2), (-1, 1), (-5, 0), (0, 2), (-20, 1, 30), (-1, -9, 6, 3)]
)
@pytest.mark.parametrize("margin", ALWAYS)
def test_sparre_andersen_agrees_with_lindley(scores, margin):
    (walk,) = walks(scores, [np.array([0.35, 0.65, 0.2, 0.01])[: len(scores)]], [0] * 301)
    assert has_a_shortcut(walk.increments[0])
    recursion = tabulated(lambda excess: excess.at_least(margin), walk.excesses())
    formula = stays_ahead(walk.increments[0], 300, margin)
    assert formula == pytest.approx(recursion, abs=1e-12)


def test_a_long_walk_has_the_probabilities_of_the_gamblers_ruin():
    # A walk of ±1 that rises with probability p never falls below 0 with (2p − 1)/p, and stays
    # above 0 with 2p − 1. Uses that score 0 change only the second, by that of a first move.
    probabilities = np.array([[0.1, 0.5, 0.4], [0.4, 0.5, 0.1]])
    both = walks([-1, 0, 1], probabilities, [0] * 10_001)
    success = probabilities_of_naming(*both, ALWAYS)
    assert success[5_000] == pytest.approx(0.6 / 0.8 * 0.6 * 0.5, abs=1e-12)
    assert success + probabilities_of_misnaming(*both, ALWAYS) == pytest.approx(1, abs=1e-10)
