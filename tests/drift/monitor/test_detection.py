import json
import math
from collections import Counter
from datetime import datetime, timedelta
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.primitives import BitArray

import qcp
from qcp.drift.monitor.detectors.cusums import Bets
from qcp.drift.monitor.detectors.forecast import forecast
from qcp.drift.monitor.detectors.hypotheses import Hypotheses
from qcp.drift.monitor.detectors.response import Response, key_bits
from qcp.drift.monitor.findings.history import RECENT_SHOTS
from tests.drift.monitor.cases import runs, short_monitor, sx_monitor, watched

NOISY = {
    "actual_before": "sx then depolarizing(0.003)",
    "actual_after": "rx(pi/2+{x}) then depolarizing(0.003)",
    "actual_readout_error": 0.04,
}
BAND = {"tolerance": 0, "max_noise": 0, "max_readout_error": 0, "low": [0] * 4, "high": [1] * 4}
HYPOTHESES = Hypotheses(probabilities=[[0.9, 0.8], [0.1, 0.7]], weights=[0.75, 0.25])
BETS = Bets.of(HYPOTHESES, None, 1e-300)


def statistic(keys):
    return BETS.detector().read(np.array(keys), BETS)[0]


@given(st.lists(st.integers(0, 3), min_size=1, max_size=30))
def test_the_statistic_is_its_definition(keys):
    def score(hypothesis, shot):
        key = keys[shot]
        probability = math.prod(p if key >> b & 1 else 1 - p for b, p in enumerate(hypothesis))
        return math.log(probability * (shot + 1) / keys[: shot + 1].count(key))

    expected = max(
        math.log(weight) + sum(score(hypothesis, shot) for shot in range(start, len(keys)))
        for hypothesis, weight in zip(HYPOTHESES.probabilities, HYPOTHESES.weights, strict=True)
        for start in range(len(keys))
    )
    assert 0 <= expected - statistic(keys)[-1] + 1e-12 < 1e-5


def test_the_rate_holds_exactly_for_every_set_of_counts():
    """Over all orders of any six keys, which is stronger than for any distribution."""
    finals = {}
    for keys in product(range(4), repeat=6):
        finals.setdefault(tuple(sorted(keys)), []).append(statistic(keys)[-1])
    tightest = 0
    for values in finals.values():
        falling = np.sort(values)[::-1]
        tightest = max(
            tightest, (np.exp(falling) * np.arange(1, len(values) + 1)).max() / len(values)
        )
    assert 0.5 < tightest <= 1


def test_the_alarm_sounds_when_the_bets_have_paid_one_over_the_false_alarm_probability():
    """After n 0s, the first 1 pays the one hypothesis 0.999 (n + 1), so n = 100 is just enough."""
    bets = Bets.of(Hypotheses(probabilities=[[1.0]], weights=[1.0]), None, 0.01)
    assert [bets.detector().read(np.eye(n + 1, dtype=int)[-1], bets)[1] for n in (99, 100)] == [
        False,
        True,
    ]
    for tolerance in (None, 0.05):
        monitor = short_monitor(false_alarm=1e-3, tolerance=tolerance)
        assert monitor.specification.bets.level == pytest.approx(math.log(1000))


@pytest.mark.parametrize(("correlated", "most"), [(False, 22), (True, 12)])
def test_false_alarms_on_a_device_unlike_the_stated_one(correlated, most):
    """The theorem allows 100 in these shots. Three times the probability gives over `most`."""
    bets = short_monitor(false_alarm=1e-3).specification.bets
    probabilities = np.ones(16) / 16 if not correlated else np.bincount([0] * 8 + [15] * 2) / 10
    keys = np.random.default_rng(1).choice(16, (200, 500), p=probabilities)
    assert sum(bets.detector().read(run, bets)[1] for run in keys) <= most


@pytest.mark.slow
@pytest.mark.parametrize(("drift", "target"), [(0.005, 28), (-0.02, 8), (0.1, 7)])
def test_delay_interval_and_drift(drift, target, shipped_effort):
    monitor = sx_monitor()
    watches = [watched(monitor, run) for run in runs(monitor, 80, drift)]
    alarms = [watch.alarm for watch in watches]
    delay = np.mean([alarm.shot - 1199 for alarm in alarms])
    assert delay <= target and delay == pytest.approx(monitor.delay(drift, 1200), rel=0.15)
    assert np.mean([a.interval[0] <= 1200 <= a.interval[1] for a in alarms]) >= 0.9
    assert not any(a.sign_known and a.drift * drift < 0 for a in alarms)
    spans = [sorted(np.abs(alarm.drift_interval)) for alarm in alarms]
    assert np.mean([low <= abs(drift) <= high for low, high in spans]) >= 0.88
    refined = [watch.refined for watch in watches[:10]]
    assert np.median([later.drift for later in refined]) == pytest.approx(drift, rel=0.06)


def test_a_noisier_device_is_fitted():
    monitor = sx_monitor()
    watches = [watched(monitor, run) for run in runs(monitor, 20, 0.02, **NOISY)]
    assert all(1200 < watch.alarm.shot < 1260 for watch in watches)
    assert np.median([abs(w.refined.drift) for w in watches]) == pytest.approx(0.02, rel=0.05)
    assert watches[0].to_dict()["fits_model"]


def test_a_gate_that_is_off_already_is_fitted():
    off = {
        "actual_before": "rx(pi/2+0.003) then depolarizing(0.001)",
        "actual_after": "rx(pi/2+0.003+{x}) then depolarizing(0.001)",
    }
    watches = [watched(sx_monitor(), run) for run in runs(sx_monitor(), 9, 0.01, **off)]
    assert np.median([abs(w.refined.drift) for w in watches]) == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize(
    ("drift", "actual", "fits"),
    [
        (0.02, {}, True),
        (0.02, NOISY, True),
        (0.2, {}, False),
        (None, {"actual_after": "sx then depolarizing(0.01)"}, False),
    ],
)
def test_a_jump_that_no_stated_drift_explains_is_pointed_out(drift, actual, fits):
    for run in runs(sx_monitor(), 3, drift, after=800, **actual):
        watch = watched(sx_monitor(), run)
        assert watch.refined.fits_model == fits != ("another kind" in repr(watch))
        assert watch.refined.interval[0] - 5 <= 1200 <= watch.refined.interval[1] + 5


def test_no_sign_is_given_where_the_shots_cannot_tell_it():
    monitor = qcp.monitor("id", "bit_flip({x}^2)", (0.1, 0.3), readout_error=0.01)
    refined = watched(monitor, monitor.simulate(2000, 1200, -0.2, seed=1)).refined
    assert not refined.sign_known and refined.drift > 0


@settings(max_examples=8)
@given(cuts=st.lists(st.integers(0, 1400), max_size=6))
def test_batches_and_resuming_change_nothing(cuts, tmp_path_factory):
    monitor, path = short_monitor(), tmp_path_factory.mktemp("watch") / "watch.json"
    keys, times = runs(monitor, 1, 0.2, after=200)[0], np.arange(1400) / 8
    watch, cuts = monitor.start(), sorted([*cuts, 1202])
    for part in zip(np.split(keys, cuts), np.split(times, cuts), strict=True):
        watch.update(*part)
        watch.save(path)
        watch = qcp.load_watch(path)
    whole = watched(monitor, keys, times)
    whole.save(path)
    assert watch.record.encoded() == whole.record.encoded() and watch.to_dict() == whole.to_dict()
    assert watch.alarm.change_time == watch.alarm.change_point / 8


def test_a_long_run_keeps_little_and_still_locates():
    monitor = short_monitor()
    keys = runs(monitor, 1, -0.3, before=5 * RECENT_SHOTS)[0]
    early, watch = watched(monitor, keys[: 2 * RECENT_SHOTS]), watched(monitor, keys)
    assert len(watch.record.encoded()) < 2.05 * len(early.record.encoded())
    assert abs(watch.alarm.change_point - 5 * RECENT_SHOTS) <= 2
    assert watch.record.overview.ones.sum() == key_bits(4)[keys].sum()


def test_readiness_and_what_is_ruled_out():
    monitor = sx_monitor()
    keys = monitor.simulate(1400, seed=2)
    watch = watched(monitor, keys[:999])
    assert not watch.ready and watch.ruled_out == [] and "Not ready" in repr(watch)
    watch.update(keys[999:])
    assert watch.ready and watch.ruled_out == [(-0.1, -0.005), (0.005, 0.1)]
    assert 1300 < watch.ruled_out_until < 1400 and "Ruled out" in repr(watch)


def test_the_true_drift_is_seldom_ruled_out():
    monitor, claims = sx_monitor(), []
    for run in runs(monitor, 40, 0.005, before=1000, after=30, **NOISY):
        watch = watched(monitor, run)
        claims.append(any(low <= 0.005 <= high for low, high in watch.ruled_out))
        assert watch.ruled_out or watch.alarm
    assert np.mean(claims) <= 0.1


def test_a_change_is_ruled_out_at_odds_of_twenty_to_one():
    """Four 0s are (0.999 / 0.98)⁴ times as likely unchanged, so that takes 39 shots."""
    watch = watched(qcp.monitor("id", "bit_flip(0.02)", max_length=1), np.zeros(1038, int))
    assert watch.ruled_out == []
    watch.update([0, 0])
    assert watch.ruled_out == [(1, 1)] and watch.ruled_out_until == 1000


def test_shots_unlike_the_model_are_pointed_out():
    watch = watched(short_monitor(), ["1010"] * 1100)
    assert watch.alarm is None and "far from what the stated channels give" in repr(watch)


def test_every_form_of_keys_is_read_alike():
    monitor, keys = short_monitor(), [1, 14, 8, 1]
    texts = [f"{key:04b}" for key in keys]
    forms = [
        texts,
        iter(texts),
        np.array(texts),
        np.array(texts, "S"),
        map(hex, keys),
        np.array(keys),
        key_bits(4)[keys].astype(bool),
        key_bits(4)[keys].tolist(),
        BitArray.from_samples(texts),
    ]
    assert all(watched(monitor, form).record.recent.keys.tolist() == keys for form in forms)
    assert watched(monitor, "0110").shots == 1 and watched(monitor, []).shots == 0


@pytest.mark.parametrize(
    ("keys", "times", "message"),
    [
        (Counter(["0000"]), None, "no order"),
        (["0000", "110"], None, "leading zeros"),
        ([0, 16], None, "16 is not a key"),
        (np.array([0, 0.5]), None, "0.5 is not a key"),
        (np.zeros((3, 5)), None, "3×5"),
        (None, None, "expected the shots"),
        ([0, 0], [1], "1 time stamps for 2"),
        ([0, 0], [2, 1], "time order"),
        ([0, 0], [datetime(2025, 1, 2), datetime(2025, 1, 2) - timedelta(1)], "time order"),
    ],
)
def test_a_bad_batch_is_refused_whole(keys, times, message):
    watch = short_monitor().start()
    with pytest.raises(qcp.InputError, match=message):
        watch.update(keys, times)
    assert watch.shots == 0


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("version", 3, "upgrade qcp"),
        ("recent.learnt", [0], "recent"),
        ("monitor.band", BAND, "cusum"),
        ("cusum.sums", [0], "cusum"),
        ("cusum.counts", [[1], 2], "counts"),
        ("recent.keys", [99], "keys"),
        ("overview.ones", [[0]], "overview"),
        ("monitor.hypotheses.weights", [1, 1], "weights"),
        ("monitor.hypotheses", {"chances": [[0.5] * 4] * 2, "weights": [0.5, 0.501]}, "weights"),
        ("monitor.response.sizes", [1, 0], "sizes"),
        ("monitor.gate", [["measure", [0], [], [], []]], "standard gate"),
        ("monitor.bursts.0.prepare", [["cx", [0, 1]]], "plain gates"),
    ],
)
def test_a_damaged_watch_is_refused(place, value, message, tmp_path):
    content = entry = json.loads(short_monitor().start().record.encoded())
    *parents, last = place.split(".")
    for name in parents:
        entry = entry[int(name) if name.isdigit() else name]
    entry[last] = value
    (path := tmp_path / "watch.json").write_text(json.dumps(content))
    with pytest.raises(qcp.InputError, match=message):
        qcp.load_watch(path)


def test_saving_replaces_no_other_file(save):
    with pytest.raises(qcp.InputError, match="choose another name"):
        short_monitor().start().save(save("notes.json", "{}"))


@pytest.mark.parametrize(("probability", "listed"), [(0.89, False), (0.6, True)])
def test_the_slowest_drift_is_forecast_only_if_it_stands_out(probability, listed):
    probabilities = np.array([[0.9], [0.9], [0.9], [probability], [0.9]])
    drifts = np.array([1, 2, 4, 6, 8.0])
    response = Response(
        drift_range=(1, 8),
        lengths=[1],
        unchanged=[0.01],
        drifts=drifts,
        probabilities=probabilities,
    )
    rows = forecast(response, Bets.of(Hypotheses.covering(response), None, 1e-3))["forecast"]
    assert [row["drift"] for row in rows] == [1, 2, 4, *[6] * listed, 8]


@pytest.mark.parametrize(("probability", "unseen"), [(0.5125, True), (0.514, False)])
def test_a_drift_is_unseen_if_20_000_shots_bring_too_little_evidence(probability, unseen):
    """A shot brings 2 (probability − ½)² nats, and log 1000 are needed."""
    response = Response(
        drift_range=(1, 1), lengths=[1], unchanged=[0.5], drifts=[1], probabilities=[[probability]]
    )
    bets = Bets.of(Hypotheses.covering(response), None, 1e-3)
    assert bool(forecast(response, bets)["unseen"]) == unseen
