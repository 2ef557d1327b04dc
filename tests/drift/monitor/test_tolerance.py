import json
from functools import cache
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.providers.fake_provider import GenericBackendV2

import qcp
from benchmarks.monitor_laboratory import CZ, SX, T1, Conditions, Laboratory, probabilities
from qcp.drift.detection.cusum import SCALE
from qcp.drift.monitor.detectors.band import Band
from qcp.drift.monitor.detectors.cusums import Bets
from qcp.drift.monitor.detectors.hypotheses import Hypotheses
from tests.drift.monitor.cases import drawn, short_monitor, watched

monitor_of = cache(lambda subject: subject.monitor())
LIMITS = {"tolerance": 0, "max_noise": 0, "max_readout_error": 0}


@given(st.integers(0, 10_000))
def test_every_e_value_has_a_mean_of_at_most_1_and_of_1_at_some_corner(seed):
    """The second bit's probability may depend on the first, and a shot may repeat the last."""
    random = np.random.default_rng(seed)
    low, high = np.sort(random.random((2, 2)), axis=0)
    ratios = Band(**LIMITS, low=low, high=high).e_values(random.random((3, 2)))
    first, second = zip(low, high, strict=True)
    means = []
    for p, if_0, if_1, repeats in product(first, second, second, (0, 0.15)):
        fresh = np.array([(1 - p) * (1 - if_0), p * (1 - if_1), (1 - p) * if_0, p * if_1])
        given_last = (1 - repeats) * fresh + repeats * np.eye(4)
        means.append(np.einsum("lk,lkg->lg", given_last, ratios))
    assert np.max(means, axis=0) == pytest.approx(np.ones((4, 3)))


@pytest.mark.slow
@pytest.mark.parametrize("subject", [SX, CZ, T1], ids=lambda subject: subject.name)
def test_the_band_is_what_another_simulation_gives_within_the_ranges(subject):
    monitor = monitor_of(subject)
    drifts = np.linspace(-1, 1, 21) * subject.tolerance
    band, factors = monitor.specification.band, (1, 3) if subject is T1 else (0, 3)
    ones = np.concatenate(
        [probabilities(monitor, subject, drifts, Conditions(f, 0)) for f in factors]
    )
    low, high = ones.min(axis=0) * 0.94, 1 - (1 - ones.max(axis=0)) * 0.94
    assert np.all(band.low <= low) and np.all(np.minimum(high + 1e-4, 1) <= band.high)
    if subject is not T1:
        assert np.array([band.low, band.high]) == pytest.approx(np.array([low, high]), abs=0.003)


def test_no_alarm_in_a_rough_laboratory():
    monitor = monitor_of(SX)
    laboratory = Laboratory(monitor, SX, Conditions(2, 0.04, 0.1, SX.tolerance), seed=1)
    watch = watched(monitor, laboratory.glitched(laboratory.quiet(100_000), 20, 2000))
    assert watch.alarm is None and {event.kind for event in watch.events} == {"glitch"}
    assert 35 <= len(watch.events) <= 52


@pytest.mark.parametrize(("drift", "most"), [(0.006, 200), (-0.02, 60), (0.1, 60)])
def test_the_delay(drift, most, shipped_effort):
    monitor = monitor_of(SX)
    bets, laboratory = monitor.specification.bets, Laboratory(monitor, SX, Conditions(), seed=2)
    runs = (laboratory.changed(1000, drift) @ (1 << np.arange(4)) for _ in range(60))
    delay = np.mean([len(bets.detector().read(run, bets)[0]) for run in runs])
    assert delay <= most and delay == pytest.approx(monitor.delay(drift), rel=0.15)


@pytest.mark.parametrize(("gap", "sounds"), [(19, False), (20, True), (42, True), (43, False)])
def test_a_second_signal_counts_after_twenty_shots_and_not_much_later(gap, sounds):
    """Each 1 is a signal by itself, and each 0 loses more than the restart has staked."""
    bets = Bets.of(
        Hypotheses(probabilities=[[1.0]], weights=[1.0]), Band(**LIMITS, low=[0], high=[1e-4]), 0.01
    )
    keys = np.zeros(200, int)
    keys[[50, 51 + gap]] = 1
    assert bets.detector().read(keys, bets)[1] == sounds


def test_a_restart_stakes_no_more_than_the_skipped_shots_bring():
    monitor = short_monitor(tolerance=0.05)
    bets, detector = monitor.specification.bets, monitor.specification.bets.detector()
    detector.read(drawn(monitor, (20, 0.3)), bets)
    capital = np.exp((detector.sums + bets.weights) / SCALE)[detector.sums > 0].sum()
    assert detector.suspect and 19 < capital <= 20
    assert 0.9 < np.exp(bets.weights / SCALE).sum() <= 1


def test_a_gate_that_is_wrong_from_the_start_sounds_the_alarm():
    monitor = short_monitor(tolerance=0.05)
    watch = watched(monitor, drawn(monitor, (1000, -0.3)))
    assert watch.alarm.shot < 80 and watch.refined.change_point == 0
    assert watch.refined.drift == pytest.approx(-0.3, abs=0.01)


def test_a_dead_drive_gets_no_all_clear():
    monitor = short_monitor(tolerance=0.05)
    watch = watched(monitor, drawn(monitor, (1000, 0.0), (1000, np.zeros(4))))
    assert watch.to_dict()["is_off"] and not watch.offset.fits_model


def test_a_signal_that_waits_is_named_and_not_pooled():
    monitor = short_monitor(tolerance=0.05)
    watch = watched(monitor, drawn(monitor, (2000, 0.0), (22, 0.3)))
    assert watch.alarm is None and watch.to_dict()["signal"] == pytest.approx(2000, abs=4)
    assert abs(watch.offset.drift) == pytest.approx(0.3, abs=0.05) and "suspect" in repr(watch)


def test_a_readout_that_favours_0_is_no_offset():
    monitor = monitor_of(SX)
    ones = probabilities(monitor, SX, np.zeros(1), Conditions(readout=0))[0]
    for seed in range(5):
        found = watched(monitor, drawn(monitor, (1000, 0.005 + 0.935 * ones), seed=seed))
        assert found.alarm is None and not found.to_dict()["is_off"]


def test_a_fall_of_t1_is_told_from_a_drift_of_the_readout():
    monitor = monitor_of(T1)
    watch = watched(monitor, drawn(monitor, (500, 0.0), (1000, 0.002)))
    assert watch.refined.cause == "drift" and watch.refined.drift == pytest.approx(0.002, rel=0.2)


@settings(max_examples=2)
@given(cuts=st.lists(st.integers(0, 20_000), max_size=3))
def test_batches_and_resuming_change_nothing(cuts, tmp_path_factory):
    monitor, path = short_monitor(tolerance=0.05), tmp_path_factory.mktemp("watch") / "watch.json"
    glitch = np.full(4, 0.9)
    keys = drawn(monitor, (900, 0.0), (9, glitch), (7271, 0.0), (4000, 0.3), (8000, 0.0))
    watch = monitor.start()
    for part in np.split(keys, sorted([*cuts, 905, 8192, 8205, 16_384])):
        watch.update(part)
        watch.save(path)
        watch = qcp.load_watch(path)
    whole = watched(monitor, keys)
    whole.save(path)
    assert watch.record.encoded() == whole.record.encoded() and watch.to_dict() == whole.to_dict()
    found = [(event.kind, round(event.shot, -1)) for event in watch.events]
    assert found == [("glitch", 900), ("change", 8180), ("return", 12_180)]


def test_the_ranges_may_be_stated_and_what_they_hide_is_named():
    usual = short_monitor(tolerance=0.05).to_dict()
    assert (usual["max_noise"], usual["max_readout_error"]) == (0.001, 0.07)
    rough = short_monitor(tolerance=0.05, max_noise=0.02, max_readout_error=0.1).to_dict()
    assert 0.05 < rough["unseen"][1][0] < usual["unseen"][1][1] < rough["unseen"][1][1] < 0.2


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("id", "x"), {"tolerance": 0.1}, "has to hold"),
        (("id", "rx({x})", (0.1, 0.2)), {"tolerance": 0.1}, "below the least drift"),
        (("id", "rx({x})", (0.1, 0.2)), {"tolerance": "0.01"}, "expected an"),
        (("id", "rx({x})", (0.1, 0.2)), {"max_noise": 0.1}, "go with a tolerance"),
        (("id", "rx({x})", (0.1, 0.2)), {"tolerance": 0, "max_noise": -1}, "max_noise: exp"),
        (("id", "rx({x})", (0.1, 0.2)), {"tolerance": 0, "max_readout_error": 1}, "be seen"),
        (("id", "depolarizing({x})", (1e-4, 5e-4)), {"tolerance": 0}, "cannot be seen"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises(qcp.InputError, match=message):
        qcp.monitor(*arguments, **options)


@pytest.mark.parametrize(
    ("part", "key", "value"),
    [
        ("cusum", "last_key", 16),
        ("cusum", "suspect", [1, 999]),
        ("journal", "settled", 999),
        ("journal", "segments", []),
    ],
)
def test_a_damaged_watch_is_refused(part, key, value, tmp_path):
    monitor = short_monitor(tolerance=0.05)
    content = json.loads(watched(monitor, drawn(monitor, (100, 0.3))).record.encoded())
    content[part][key] = value
    (path := tmp_path / "watch.json").write_text(json.dumps(content))
    with pytest.raises(qcp.InputError, match=f"damaged.*{part}"):
        qcp.load_watch(path)


def test_a_tolerance_can_be_set_on_a_device_that_has_no_name_to_look_up(monkeypatch):
    monkeypatch.setattr("qcp.devices.device.real_backend", lambda name: pytest.fail(name))
    target = GenericBackendV2(2, seed=1).target
    watch = qcp.monitor("sx", "rx(pi/2+{x})", (0.2, 0.5), backend=target).start()
    watch.set_tolerance(0.05)
    assert watch.record.monitor.request["tolerance"] == 0.05
