"""Averages over the prior, from a sample of the change points."""

import json
import re
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcp
from qcp.experiment.plan import as_rows
from qcp.experiment.sampling import drawn_sample
from tests.jobs import stand_in

CHIP = Path(__file__).parents[2] / "examples" / "chip.toml"
STORED = Path(__file__).parents[1] / "records" / "version_3"
SMALL_DRIFT = qcp.Problem("id", "rz(0.1)", 100)


@pytest.fixture(scope="module")
def windowed():
    """Its success runs from 0 to 1 over the change points, and is 1 at both ends."""
    return qcp.design(SMALL_DRIFT, "online", within=19)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("after", "steps", "options", "success"),
    [
        ("rz(0.1)", 100, {"within": 5}, 0.0500),
        ("rz(0.1)", 100, {"within": 9}, 0.1469),
        ("amplitude_damping(0.9)", 40, {"kind": "local"}, 0.2241),
    ],
)
def test_the_prediction_is_the_true_average(after, steps, options, success):
    tester = qcp.design(qcp.Problem("id", after, steps), **{"kind": "online"} | options)
    report = qcp.run(tester, shots=20, seed=1)
    assert report.predicted.success == pytest.approx(success, abs=5e-5)
    assert report.averaged_over == report.to_dict()["averaged_over"] == "prior"
    assert abs(report.observed.success - success) < 4 * report.standard_error


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.floats(0.05, 3),
    st.integers(28, 50),
    st.sampled_from([None, "minimax", "geometric(0.05)", "geometric(0.9)", "geometric(1)"]),
    st.sampled_from([{}, {"criterion": "min-error"}, {"max_wrong": 0.02}]),
    st.sampled_from([0, 3]),
)
def test_no_prediction_beside_a_bound_exceeds_it(angle, steps, prior, criterion, within):
    problem = qcp.Problem("id", f"rz({angle})", steps, prior)
    tester = qcp.design(problem, "online", within=within, **criterion)
    report = qcp.run(tester, shots=1, seed=0)
    true = problem.prior @ as_rows(tester.rates())
    assert astuple(report.predicted) == pytest.approx(true, abs=1e-12)
    assert sum(astuple(report.observed)) == pytest.approx(1)
    # Minimax bounds the worst change point, and its line says that it is not about the average.
    beside = report.to_dict()["tester_success"] if problem.minimax else report.predicted.success
    assert beside <= report.bounds.upper + 1e-6
    assert ("not the average" in str(report)) == problem.minimax


def devices(ideal):
    """What a device may really do, as [change point, outcome], for a tester's ideal rates."""
    random, steps = np.random.default_rng(0), len(ideal) - 1
    intact = np.linspace(0.9, 0.2, steps + 1)[:, None]
    return {
        "ideal": ideal,
        "decaying": intact * ideal + (1 - intact) * [0.1, 0.5, 0.4],
        "unrelated": random.dirichlet([1, 1, 1], steps + 1),
    }


@pytest.mark.slow
@pytest.mark.parametrize("device", ["ideal", "decaying", "unrelated"])
@pytest.mark.parametrize("rough", [False, True])
def test_the_estimate_is_unbiased_and_its_error_is_its_scatter(windowed, device, rough):
    random, ideal = np.random.default_rng(1), as_rows(windowed.rates())
    prior = random.dirichlet(np.full(101, 0.3)) if rough else SMALL_DRIFT.prior
    real, shots, estimates, variances = devices(ideal)[device], 500, [], []
    for seed in range(400):
        points, sample = drawn_sample(prior, ideal, seed)
        shares = random.multinomial(shots, real[list(points)]) / shots
        binomial = shares * (1 - shares) / shots
        estimates.append(sample.weights @ shares)
        of_the_draw = sample.draw_variance(points, shares, ideal[list(points)], binomial)
        variances.append(sample.weights**2 @ binomial + of_the_draw)
    scatter, stated = np.std(estimates, axis=0), np.sqrt(np.mean(variances, axis=0))
    assert np.all(abs(np.mean(estimates, axis=0) - prior @ real) <= 4 * scatter / 20 + 1e-12)
    assert np.all(0.85 * scatter <= stated + 1e-12) and np.all(stated <= 1.6 * scatter + 1e-12)


@given(
    st.lists(st.sampled_from([0, 0, 1e-300, 1e-9, 1, 1000]), min_size=33, max_size=60).filter(any)
)
def test_any_prior_is_covered_by_few_change_points(weights):
    prior = np.array(weights) / sum(weights)
    points, sample = drawn_sample(prior, np.tile([0.0, 0, 1], (len(prior), 1)), 0)
    assert len(points) <= 17 and sample.weights.sum() == pytest.approx(1)
    assert np.all(sample.weights >= prior[list(points)]) and np.all(prior[list(sample.drawn)] > 0)


def test_the_error_of_a_report_counts_the_draw(windowed):
    report = qcp.run(windowed, shots=300, seed=1)
    as_if_all = qcp.Report(
        replace(report.plan, sample=None, weights=report.weights), list(report.raw_counts.values())
    )
    assert astuple(as_if_all.observed) == pytest.approx(astuple(report.observed))
    assert (
        report.standard_error**2
        > as_if_all.standard_error**2 + 0.5 * report.plan.sample.variance[0]
    )
    assert report.standard_errors.wrong < 1e-12 < report.standard_errors.inconclusive


def test_one_shot_a_change_point_still_has_an_error():
    report = qcp.run(qcp.design(qcp.Problem("id", "rz(2*pi/3)", 3)), shots=1, seed=1)
    assert report.standard_error == pytest.approx(0.25)


@pytest.mark.slow
def test_other_channels_and_a_device_are_averaged_over_the_prior_too():
    problem = qcp.Problem("id", "rz(0.4)", 35, "geometric(0.05)")
    tester = qcp.design(problem, "online", within=4)
    report = qcp.run(tester, shots=1, seed=1, actual_after="rz(0.3)")
    true = problem.prior @ as_rows(tester.rates(after="rz(0.3)"))
    assert astuple(report.predicted_actual) == pytest.approx(true)
    rows = qcp.compare(problem, CHIP, within=4, kinds=["online"]).rows
    for row in rows:
        report = qcp.run(tester, CHIP, 100, 1, decoder=row.decoder)
        predicted, observed, errors = (
            report.predicted_device,
            report.observed,
            report.standard_errors,
        )
        assert (predicted.success, predicted.wrong) == pytest.approx((row.success, row.wrong))
        assert np.all(
            abs(np.subtract(astuple(observed), astuple(predicted))) < 4 * np.array(astuple(errors))
        )


def test_chosen_change_points_are_labelled_and_kept_from_the_optimum(windowed):
    report = qcp.run(windowed, shots=10, seed=1, change_points=[0, 100])
    assert report.predicted.success == pytest.approx(1) and report.bounds.upper < 0.7
    assert report.to_dict()["averaged_over"] == "listed"
    above, below = str(report).split("change point  predicted")
    assert "Optimum" in above and "Optimum" not in below
    assert "Average success at the listed change points only" in below


def test_an_old_record_keeps_its_counts_and_says_what_its_average_is():
    stored = json.loads((STORED / "run_spread.json").read_text())["report"]
    report = qcp.load_report(STORED / "run_spread.json")
    assert report.counts.tolist() == stored["counts"] and report.averaged_over == "listed"


def test_a_record_keeps_its_sample(windowed, tmp_path):
    report = qcp.run(windowed, shots=10, seed=1)
    qcp.save_report(report, tmp_path / "run.json")
    assert qcp.load_report(tmp_path / "run.json").to_dict() == report.to_dict()
    content = json.loads((tmp_path / "run.json").read_text())
    for key, damaged in (
        ("averages", {}),
        ("sample", content["plan"]["sample"] | {"weights": [1]}),
    ):
        (tmp_path / "bad.json").write_text(
            json.dumps(content | {"plan": content["plan"] | {key: damaged}})
        )
        with pytest.raises(qcp.InputError, match=f"damaged: 'plan.{key}"):
            qcp.load_report(tmp_path / "bad.json")


def test_a_submission_goes_on_with_its_sample_and_has_an_average_when_it_is_whole(
    windowed, tmp_path, monkeypatch
):
    server, path = stand_in.install(monkeypatch), tmp_path / "jobs.json"
    server.before_accepting[2] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        qcp.submit(windowed, stand_in.DEVICE, path, 10)
    drawn = json.loads(path.read_text())["plan"]["change_points"]
    server.finish()
    assert qcp.collect(path).report.averaged_over == "listed"
    qcp.submit(windowed, stand_in.DEVICE, path, 10)
    server.finish()
    report = qcp.collect(path).report
    assert (list(report.change_points), report.averaged_over) == (drawn, "prior")
    assert report.predicted.success == pytest.approx(windowed.success)
    with pytest.raises(qcp.InputError, match="differs in its change points"):
        qcp.submit(windowed, stand_in.DEVICE, path, 10, change_points=[0, 1])


def test_an_old_submission_goes_on_with_its_own_change_points(tmp_path):
    (tmp_path / "jobs.json").write_bytes((STORED / "jobs.json").read_bytes())
    tester = qcp.design(SMALL_DRIFT, within=9)
    report = qcp.submit(tester, "aer", tmp_path / "jobs.json", 20).report
    assert (len(report.change_points), report.averaged_over) == (16, "listed")


def notes_of(problem, kind="auto", **options):
    return " ".join(qcp.run(qcp.design(problem, kind, **options), shots=1, seed=1).notes)


@pytest.mark.parametrize(
    ("after", "steps", "kind", "options"),
    [
        ("rz(0.6)", 9, "online", {"within": 2}),
        ("rz(1)", 4, "local", {}),
        ("amplitude_damping(0.9)", 2, "local", {}),
    ],
)
def test_a_tester_short_of_the_optimum_names_one_that_attains_it(after, steps, kind, options):
    problem = qcp.Problem("id", after, steps)
    remedy = re.search(r"short of the optimum. --tester (\w+)", notes_of(problem, kind, **options))[
        1
    ]
    optimum = qcp.bounds(problem, exact=True, **options).optimum
    assert qcp.design(problem, remedy, **options).success == pytest.approx(optimum, abs=1e-5)
    assert "short of" not in notes_of(problem, remedy, **options)


def test_a_change_point_without_answers_is_named_with_a_remedy_that_works(windowed):
    notes = notes_of(SMALL_DRIFT, "online", within=19)
    point = int(re.search(r"never answers at the change point (\d+).* --prior minimax", notes)[1])
    assert windowed.rates().inconclusive[point] > 0.999
    minimax = qcp.Problem("id", "rz(0.1)", 100, "minimax")
    assert "never answers" not in notes_of(minimax, "online", within=19)
    assert "--criterion min-error" in notes_of(qcp.Problem("id", "rz(0.01)", 3))
