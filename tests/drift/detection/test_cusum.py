import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qcp.drift.detection.bets import bounded_bets, despite_repeats
from qcp.drift.detection.cusum import Cusum, scored, threshold


@given(st.integers(0, 1000), st.integers(1, 11))
def test_the_statistic_is_its_definition_in_any_batches(seed, cut):
    random = np.random.default_rng(seed)
    ratios, weights = random.uniform(0.1, 3, (12, 5, 3)), random.uniform(0.01, 0.1, (5, 3))
    cusum = Cusum(sums=np.zeros((5, 3), int))
    parts = [cusum.advance(part, scored(weights)) for part in np.split(scored(ratios), [cut])]
    for end, found in enumerate(np.concatenate(parts), 1):
        capital = np.max([ratios[start:end].prod(axis=0) for start in range(end)], axis=0)
        lost = np.log((capital * weights).max(axis=1)) - found
        assert np.all((lost >= -1e-12) & (lost < 1e-5))


def test_it_stops_at_the_level_and_restarts_only_the_chosen():
    cusum, ratios = Cusum(sums=np.zeros((2, 1), int)), np.tile([[2.0], [3.0]], (9, 1, 1))
    assert len(cusum.advance(scored(ratios), 0, math.log(20))) == 3
    cusum.restart(np.array([False, True]))
    assert np.exp(cusum.advance(scored(ratios[:1]), 0)[0]) == pytest.approx([16, 3])


@pytest.mark.parametrize(("false_alarm", "expected"), [(1 / 15.9, 1 / 16), (1 / 16.1, 1 / 32)])
def test_the_false_alarm_probability_is_attained_by_double_or_nothing(false_alarm, expected):
    """Over all tosses of a fair coin, each a stream of its own."""
    tosses = np.array(list(product([1e-9, 2 - 1e-9], repeat=8))).T[..., None]
    statistic = Cusum(sums=np.zeros((256, 1), int)).advance(scored(tosses), 0)
    assert np.mean(statistic[-1] >= threshold(false_alarm)) == expected <= false_alarm


@given(st.integers(0, 1000), st.floats(0, 0.5), st.floats(0, 1))
def test_a_bounded_bet_stays_an_e_value_for_a_run_of_repeats(seed, repeats, share):
    random = np.random.default_rng(seed)
    values, probabilities = random.normal(size=4), random.dirichlet(np.ones(4))
    ratios = bounded_bets(values - probabilities @ values, np.array([0.1, 0.9]))
    assert probabilities @ ratios == pytest.approx(1) and ratios.min(axis=0) == pytest.approx(
        [0.9, 0.1]
    )
    each, actual = despite_repeats(ratios, repeats), share * repeats
    run = (1 - actual) * each / (1 - actual * each)
    assert np.all(probabilities @ run <= 1 + 1e-9)
