import re
from dataclasses import replace

import numpy as np
import pytest
from qiskit_aer.noise import NoiseModel, ReadoutError
from scipy.stats import binomtest

import qcp
from qcp.experiment.statistics import FAMILY_WISE_LEVEL, family_p_value, interval
from qcp.testers.request import Request
from qcp.theory.criteria import as_criterion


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
    rng, shots, probabilities = (
        np.random.default_rng(0),
        np.full(4, 60),
        np.array([0.1, 0.5, 0.7, 1]),
    )
    values = [
        family_p_value(rng.binomial(shots, probabilities), shots, probabilities) for _ in range(400)
    ]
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


@pytest.mark.parametrize(("kind", "attains"), [("local", False), ("online", True)])
def test_a_small_optimum_is_attained_only_in_proportion(kind, attains):
    report = qcp.run(qcp.design(qcp.Problem("id", "rz(1e-3)", 9), kind), shots=1)
    assert report.bounds.optimum == pytest.approx(1.25e-7, rel=1e-3)
    assert ("which this tester attains" in repr(report)) is attains


@pytest.mark.parametrize(("wrong", "consistent"), [(100, True), (200, False), (30, False)])
def test_wrong_answers_are_tested_against_their_predicted_rate(plan, wrong, consistent):
    predicted = np.array([[0.5, 0.01, 0.49]] * 2)
    budgeted = replace(plan, request=Request(as_criterion("max-wrong", 0.01)), predicted=predicted)
    counts = [{"01": 5000, "10": 100, "00": 4900}, {"10": 5000, "01": wrong, "00": 5000 - wrong}]
    assert qcp.Report(budgeted, counts).consistent is consistent


def test_a_decoder_that_hardly_answers_names_a_confidence_that_would():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.8, 0.2], [0.2, 0.8]]))
    tester = qcp.design(qcp.Problem("id", "rz(0.5)", 3))
    report = qcp.run(tester, noise, shots=500, seed=1, decoder="calibrated")
    (note,) = report.to_dict()["notes"]
    assert report.observed.inconclusive > 0.99 and "abstains" in repr(report)
    bolder = report.at_confidence(float(re.search(r"With the confidence (\S+)", note)[1]))
    assert 1 - bolder.observed.inconclusive >= (1 - report.plain.inconclusive) / 2
    assert bolder.notes == ()


def test_the_verdict_turns_at_its_stated_level(plan):
    def exact(hits):
        return 2 * binomtest(hits, 10_000).pvalue

    assert exact(5176) < 0.001 < exact(5173)
    for hits, consistent in ((5173, True), (5176, False)):
        counts = [{"01": hits, "00": 10_000 - hits}, {"10": 5000, "00": 5000}]
        assert qcp.Report(plan, counts).consistent is consistent


def test_the_standard_error_is_the_scatter_of_the_average(plan):
    hits = np.random.default_rng(0).binomial(100, 0.5, (20_000, 2))
    report = qcp.Report(plan, [{"01": 50, "00": 50}, {"10": 50, "00": 50}])
    assert report.standard_error == pytest.approx(np.std(hits @ [0.75, 0.25] / 100), rel=0.02)


def test_a_tester_that_beats_its_bound_is_refused():
    tester = qcp.design(qcp.Problem("id", "rz(2)", 2))
    lower = tester.success - 1e-4
    tester.limits = replace(tester.limits, lower=lower, upper=lower, optimum=lower)
    with pytest.raises(qcp.NumericalError, match="exceeds the limit"):
        qcp.run(tester, shots=1)


def test_a_tester_that_overspends_its_budget_is_refused():
    problem = qcp.Problem("id", "rz(2)", 2)
    tester = qcp.design(problem, max_wrong=0.01)
    assert tester.limits.max_wrong == 0.01
    tester.request = qcp.design(problem, max_wrong=0.00999).request
    with pytest.raises(qcp.NumericalError, match="is wrong with the probability"):
        qcp.run(tester, shots=1)
