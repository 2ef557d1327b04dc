from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest

import qcp
from qcp.experiment.statistics import FAMILY_WISE_LEVEL, family_p_value, interval


@pytest.fixture(scope="module")
def plan():
    tester = qcp.design(qcp.Problem("id", "rz(2*pi/3)", 1, [3, 1]))
    return replace(qcp.run(tester, shots=1).plan, predicted=np.array([[0.5, 0, 0.5]] * 2))


def test_one_wrong_answer_fails_the_verdict(plan):
    clean = [{"01": 5000, "00": 5000}, {"10": 5000, "00": 5000}]
    assert qcp.Report(plan, clean).consistent is True
    report = qcp.Report(plan, [clean[0], {"10": 5000, "00": 4999, "01": 1}])
    assert report.consistent is False
    assert "1 wrong answer," in str(report)


@pytest.mark.parametrize("hits", [4750, 5250])
def test_too_few_or_too_many_successes_fail_the_verdict(plan, hits):
    counts = [{"01": hits, "00": 10_000 - hits}, {"10": 5000, "00": 5000}]
    assert qcp.Report(plan, counts).consistent is False


def test_averages_follow_the_prior(plan):
    report = qcp.Report(plan, [{"01": 8, "11": 2}, {"00": 30, "01": 10}])
    assert vars(report.observed) == pytest.approx(
        {"success": 0.75, "wrong": 0.0625, "inconclusive": 0.1875}
    )


def test_false_alarms_stay_below_the_stated_level():
    rng, shots, chances = np.random.default_rng(0), np.full(4, 60), np.array([0.1, 0.5, 0.7, 1])
    values = [family_p_value(rng.binomial(shots, chances), shots, chances) for _ in range(400)]
    assert 0.01 < np.mean(np.array(values) < 0.1) < 0.1
    assert FAMILY_WISE_LEVEL == 0.001


@pytest.mark.parametrize("hits", [0, 7, 20])
def test_intervals_are_scipys_exact_ones(hits):
    expected = binomtest(hits, 20).proportion_ci(0.95, "exact")
    assert interval(np.array([hits]), np.array([20]))[0] == pytest.approx(list(expected))


def test_labels_stay_text(plan):
    label = "[red]<b>gate</b>\x1b[2J"
    report = qcp.Report(replace(plan, after=label), [{"01": 1}, {"10": 1}])
    assert "[red]<b>gate</b>\\x1b[2J" in str(report)
    assert "&lt;b&gt;gate" in report._repr_html_()
    assert "<b>gate" not in report._repr_html_()
