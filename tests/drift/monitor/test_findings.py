from functools import cache

import numpy as np
import pytest

import qcp
from qcp.drift.monitor.detectors.response import key_bits, with_contrast
from tests.drift.monitor.cases import drawn, sx_monitor, watched

GLITCH = np.full(4, 0.5)
BOTH = pytest.mark.parametrize("tolerance", [None, 0.004])


@cache
def clean_monitor(tolerance=None):
    arguments = "sx", "rx(pi/2+{x})", (0.01, 0.05)
    return qcp.monitor(*arguments, readout_error=0.01, tolerance=tolerance)


def history(*parts, tolerance=None, seed=0):
    monitor = clean_monitor(tolerance)
    watch = watched(monitor, drawn(monitor, *parts, seed=seed))
    return watch, [(event.kind, round(event.shot, -1)) for event in watch.events]


@BOTH
def test_two_changes_are_not_pooled(tolerance):
    watch, events = history((2000, 0.0), (1000, 0.02), (1000, -0.04), tolerance=tolerance)
    assert events == [("change", 2000), ("change", 3000)]
    found = [watch.refined.drift, *(event.drift for event in watch.events), watch.offset.drift]
    assert found == pytest.approx([0.02, 0.02, -0.04, -0.04], abs=0.001)


@BOTH
def test_a_change_and_its_return(tolerance):
    watch, events = history((2000, 0.0), (60, 0.03), (3000, 0.0), tolerance=tolerance)
    assert events == [("change", 2000), ("return", 2060)] and watch.offset.drift < 0.002
    assert abs(watch.refined.drift) == pytest.approx(0.03, abs=0.002)


@BOTH
@pytest.mark.parametrize("length", [4, 20])
def test_glitches_before_and_within_a_change(tolerance, length):
    glitch, quiet, changed = (length, np.full(4, 0.99)), (2000, 0.0), (1000, 0.01)
    watch, events = history(
        quiet, glitch, quiet, changed, (20, 1 - GLITCH / 25), changed, tolerance=tolerance
    )
    assert [kind for kind, _ in events] == ["glitch", "change", "glitch"]
    assert watch.events[0].interval == pytest.approx((2000, 1999 + length), abs=2)
    assert watch.events[1].drift == pytest.approx(0.01, abs=0.001)
    assert (watch.alarm.shot < 4000) == (watch.refined.cause == "glitch") == (tolerance is None)
    assert min(watch.alarm.drift_interval) >= 0


def test_events_outlast_the_shots_that_are_kept():
    parts = [(2000, 0.0), (4100, 0.02), (8000, 0.0), (9000, -0.02), (30_000, 0.0)]
    watch, events = history(*parts)
    assert events == [("change", 2000), ("return", 6100), ("change", 14_100), ("return", 23_100)]
    assert watch.refined.drift == pytest.approx(0.02, abs=0.001)


def test_a_gate_that_is_off_from_the_start_gets_no_all_clear():
    watch, events = history((3000, 0.03))
    assert not events and watch.ruled_out == [] and "no all-clear" in repr(watch)
    assert abs(watch.offset.drift) == pytest.approx(0.03, abs=0.001)


def test_a_change_outside_the_range_is_called_so():
    small, large = history((5000, 0.0), (3000, 0.003))[0], history((1200, 0.0), (800, 0.056))[0]
    assert [event.outside_range for event in small.events + large.events] == ["below", "above"]
    assert "below the stated range" in repr(small) and "above the stated range" in repr(large)


@pytest.mark.parametrize("cause", ["noise", "readout"])
def test_another_cause_gets_no_signed_drift(cause):
    monitor = sx_monitor()
    before = monitor.specification.response.unchanged
    after = (
        with_contrast(before, 0.999 ** np.array(monitor.lengths))
        if cause == "noise"
        else before + 0.1 * (1 - before)
    )
    for seed in range(5):
        watch = watched(monitor, drawn(monitor, (3000, 0.0), (2000, after), seed=seed))
        assert not any(each.sign_known for each in (watch.alarm, watch.refined, watch.offset))
        assert watch.refined.cause == cause and f"of the {cause}" in repr(watch)


def test_noise_that_is_the_stated_cause_is_not_also_another_cause():
    monitor = qcp.monitor("id", "depolarizing({x})", (0.004, 0.05), tolerance=0.0005)
    refined = watched(monitor, drawn(monitor, (1200, 0.0), (800, 0.004))).refined
    assert (
        refined.cause != "noise" and refined.drift_interval[0] < 0.004 < refined.drift_interval[1]
    )


def test_the_other_order_of_bits_is_named():
    monitor = clean_monitor()
    bits, watch = key_bits(4)[drawn(monitor, (1500, 0.0), (500, 0.01))][:, ::-1], monitor.start()
    with pytest.warns(qcp.QcpWarning, match="--bit-order right"):
        watch.update(bits)
    assert watch.refined.cause == "bit order" and not watch.refined.sign_known
    watch = monitor.start()
    watch.update(bits, bit_order="right")
    assert watch.refined.drift == pytest.approx(0.01, abs=0.001)


def test_after_an_acknowledgement_the_device_is_learnt_again():
    monitor = clean_monitor()
    watch, _ = history((1200, 0.0), (300, 0.02))
    watch.acknowledge()
    assert watch.update(drawn(monitor, (999, 0.002))) is None and not watch.ready
    assert watch.update(drawn(monitor, (301, 0.002), seed=1)) is None
    assert watch.ruled_out and "from shot 2,500" in repr(watch)
    watch.update(drawn(monitor, (900, -0.018)))
    assert watch.refined.change_point == pytest.approx(2800, abs=2)
    assert watch.refined.drift == pytest.approx(-0.02, abs=0.001)
    assert [event.kind for event in watch.events] == ["change", "acknowledged", "change"]


def test_times_may_not_run_backwards_across_an_acknowledgement():
    keys = drawn(clean_monitor(), (1200, 0.0), (100, 0.02))
    watch = watched(clean_monitor(), keys, np.arange(1300))
    watch.acknowledge()
    with pytest.raises(qcp.InputError, match="time order"):
        watch.update(keys, np.arange(1300))
