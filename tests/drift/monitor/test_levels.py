"""Each confidence level and threshold of the findings, between counts just on either side of it."""

import numpy as np
import pytest

from qcp.drift.monitor.detectors.response import Response, key_probabilities, log_probabilities
from qcp.drift.monitor.findings.alarm import locate_change
from qcp.drift.monitor.findings.causes import _Fit, estimate_drift, fits_counts
from qcp.drift.monitor.findings.glitches import find_glitches
from qcp.drift.monitor.findings.history import Recent
from tests.drift.monitor.cases import drawn, short_monitor, watched


def exact(drift, drifts, probabilities, unchanged):
    """A model with no doubt about the device."""
    lengths = [1] * len(unchanged)
    model = Response(
        drift_range=drift,
        lengths=lengths,
        unchanged=unchanged,
        drifts=drifts,
        probabilities=probabilities,
    )
    vars(model)["log_probabilities_on_any_device"] = log_probabilities(model.probabilities)[None]
    return model


@pytest.mark.parametrize(("ones", "known"), [(11, False), (12, True)])
def test_a_sign_needs_odds_of_99(ones, known):
    """They are 1.5 to the power of the 1s."""
    model = exact((1, 1), [-1, 1], [[0.4], [0.6]], [0.5])
    assert _Fit(model, np.array([[0, ones]]), None).has_sign == known


def test_an_interval_is_the_normal_one_and_holds_an_end_that_fits():
    drifts, error = np.linspace(-0.2, 0.2, 801), 0.5 / np.sqrt(1000)
    model = exact((0.19, 0.2), drifts, 0.5 + drifts[:, None], [0.5])
    middle = _Fit(model, np.array([[500, 500]]), None).drift(signed=True)[1]
    assert middle == pytest.approx((-1.96 * error, 1.96 * error), rel=0.02)
    tops = [
        _Fit(model, np.array([[1000 - n, n]]), None).drift(signed=True)[1][1] for n in (668, 674)
    ]
    assert tops[0] < 0.199 and tops[1] == 0.2


@pytest.mark.parametrize(("ones", "fits"), [(580, True), (584, False)])
def test_a_model_may_be_three_percent_off_and_then_has_a_g_test_at_a_thousandth(ones, fits):
    assert fits_counts(np.array([[0.5]]), np.array([1000 - ones, ones])) == fits


@pytest.mark.parametrize(("shots", "cause"), [(3, False), (4, True)])
def test_the_stated_cause_has_to_be_twenty_times_as_likely(shots, cause):
    """The bits 0, 1, 1, 0 have the probability 0.62⁴ by the drift, and at most 0.5⁴ otherwise."""
    model = exact((1, 1), [1], [[0.38, 0.62, 0.62, 0.38]], [0.1] * 4)
    assert (estimate_drift(model, shots * np.eye(16)[[0b0110]], None).cause == "drift") == cause


@pytest.mark.parametrize(("shots", "fits"), [(840, True), (890, False)])
def test_another_cause_refutes_it_by_a_thousand(shots, fits):
    """Each burst at 0.3 in place of 0.3295 loses 0.002 nats a shot."""
    model = exact((1, 1), [1], [[0.3295, 0.2714, 0.2714, 0.3295]], [0.1] * 4)
    assert (
        estimate_drift(model, shots * key_probabilities(np.full((1, 4), 0.3)), None).fits_model
        == fits
    )


@pytest.mark.parametrize(("length", "noted"), [(4, False), (5, True), (60, True), (61, False)])
def test_a_glitch_is_noted_at_odds_of_a_million(length, noted):
    """Each 1 is 23.75 times as likely in a glitch, whose weight is 0.2."""
    keys = np.repeat([0, 1, 0], [100, length, 100])
    assert list(find_glitches(keys, np.array([9600, 400]))) == [(100, 100 + length)] * noted


@pytest.mark.parametrize(("changed", "open_ended"), [(500, True), (470, False)])
def test_an_interval_near_the_oldest_shot_tried_is_open(changed, open_ended):
    monitor = short_monitor()
    keys, none = drawn(monitor, (1000, 0.0), (changed, 0.3)), np.zeros(16, int)
    recent = Recent(learnt=none, earlier=none)
    recent.extend(keys, np.zeros(len(keys)), [None] * len(keys))
    assert (locate_change(monitor.specification, recent, none, None).interval[0] == 0) == open_ended


@pytest.mark.parametrize(("drift", "is_off"), [(0.085, False), (0.125, True)])
def test_a_gate_is_off_from_half_the_least_drift(drift, is_off):
    found = watched(short_monitor(), drawn(short_monitor(), (1500, drift))).to_dict()
    assert found["is_off"] == is_off != bool(found["ruled_out"])


@pytest.mark.parametrize(("drift", "kind"), [(0.05, "return"), (0.11, "change")])
def test_a_gate_is_back_well_below_the_least_drift(drift, kind):
    keys = drawn(short_monitor(), (2000, 0.0), (500, 0.3), (3000, drift))
    assert [event.kind for event in watched(short_monitor(), keys).events] == ["change", kind]


def test_repeated_shots_of_one_drift_make_no_further_change():
    keys = drawn(short_monitor(), (1000, 0.0), (40_000, 0.2))
    fresh = (np.random.default_rng(1).random(len(keys)) > 0.15) | (np.arange(len(keys)) <= 1000)
    watch = watched(short_monitor(), keys[np.maximum.accumulate(np.arange(len(keys)) * fresh)])
    assert [event.kind for event in watch.events if event.kind != "glitch"] == ["change"]


@pytest.mark.parametrize(("shots", "cause"), [(100, "bit order"), (300, "drift")])
def test_it_has_to_be_twenty_times_as_likely_as_the_other_order_of_bits(shots, cause):
    """Reversed, the shots of x = 1 are 0.019 nats a shot from those of x = 1.1."""
    probabilities = np.repeat([[0.1, 0.9, 0.5, 0.5], [0.5, 0.403, 0.9, 0.1]], 2, axis=0)
    model = exact((1, 2), [1, 1.001, 1.1, 1.101], probabilities, [0.1] * 4)
    counts = shots * key_probabilities(probabilities)
    assert estimate_drift(model, counts[:1], None).cause == cause


@pytest.mark.parametrize(("false_alarm", "probability"), [(1e-9, 8192e-9), (1e-3, 0.01)])
def test_the_search_for_events_has_the_false_alarms_of_its_shots(
    false_alarm, probability, monkeypatch
):
    asked, monitor = [], short_monitor(false_alarm=false_alarm)
    search = lambda _, **options: asked.append(options["false_alarm"]) or []  # noqa: E731
    monkeypatch.setattr("qcp.drift.monitor.findings.events.segment", search)
    assert watched(monitor, drawn(monitor, (300, 0.0), (100, 0.3))).events
    assert asked == [pytest.approx(probability)]


@pytest.mark.parametrize("drift", [0.0, 0.03])
def test_the_offset_of_a_sound_gate_is_covered(drift):
    runs = (drawn(short_monitor(), (1000, drift), seed=seed) for seed in range(40))
    offsets = [watched(short_monitor(), keys).offset for keys in runs]
    assert sum(each.drift_interval[0] <= drift <= each.drift_interval[1] for each in offsets) >= 37
