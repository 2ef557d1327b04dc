"""The promises of a round, on a simulation that shares no code with qcp."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

from benchmarks.health_chip import Drifts, drawn
from qcp.drift.detection.cusum import SCALE
from qcp.drift.health.judging.causes import Causes
from qcp.drift.health.judging.counting import PATTERNS
from qcp.drift.health.judging.gauges import Span
from tests.drift.health.cases import CHIPS, chip, drifted, fed, named, site

TWICE = {"amplitude": -0.01, "frequency": 1e4, "t1": 0.5, "readout": 0.05, "entangler": 0.04}
LARGE = {"amplitude": 0.1, "frequency": -1e5, "t1": 0.05, "readout": 0.2, "entangler": -0.1}
AT_THE_EDGE = {"amplitude": 0.005, "frequency": 5e3, "t1": 0.7, "readout": 0.02, "entangler": 0.02}


def states(log, qubits):
    return {part.parameter: r.state for part, r in log.status().items() if part.qubits == qubits}


@pytest.mark.parametrize("gate", CHIPS)
def test_five_faults_on_one_qubit_are_all_named_and_come_back(gate):
    health, simulated = chip(gate)
    log = health.start()
    assert fed(log, simulated, drifted(gate)) == []
    assert {reading.state for reading in log.status().values()} == {"ok"}
    events = fed(log, simulated, drifted(gate, **TWICE), rounds=4)
    assert named(events) == {(name, site(gate, name), "out") for name in TWICE}
    for event in events:
        truth = {"t1": -event.reference / 2}.get(event.parameter, TWICE[event.parameter])
        assert event.drift == pytest.approx(truth, rel=0.3) and event.shot is None
    events = fed(log, simulated, drifted(gate), rounds=4)
    assert named(events) == {(name, site(gate, name), "back") for name in TWICE}
    assert len(log.events()) == 10


@pytest.mark.parametrize("gate", CHIPS)
@pytest.mark.parametrize("cause", LARGE)
def test_a_large_fault_is_not_blamed_on_parameters_at_the_edge_of_tolerance(gate, cause):
    health, simulated = chip(gate)
    drifts = drifted(gate, lopsided=1, **AT_THE_EDGE | {cause: LARGE[cause]})
    events = fed(health.start(), simulated, drifts, rounds=2, shots=20_000)
    assert named(events) == {(cause, site(gate, cause), "out")}
    if cause not in ("t1", "readout"):
        assert events[0].interval[0] < LARGE[cause] < events[0].interval[1]


@pytest.mark.parametrize("gate", CHIPS)
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), scale=st.sampled_from([0.05, 0.3, 1]))
def test_every_bet_is_fair_at_the_true_value_whatever_the_other_causes(gate, seed, scale):
    health, simulated = chip(gate)
    design, rng, count = health._design, np.random.default_rng(seed), simulated.count
    drifts = Drifts(
        amplitude=rng.uniform(-0.1, 0.1, count) * scale,
        frequency=rng.uniform(-1e5, 1e5, count) * rng.choice([scale, 0.05]),
        t1=0.05 ** rng.uniform(0, scale, count),
        readout=rng.uniform(0, 0.15, count),
        entangler=rng.uniform(-0.02, 0.02, (count, count)),
        lopsided=rng.choice([0, 1]),
    )
    truths = vars(drifts) | {
        "t1": simulated.t1 * drifts.t1,
        "readout": simulated.misreads(drifts).mean(axis=0),
    }
    probabilities, causes = simulated.probabilities(drifts), Causes(design.chip, np.ones(4, bool))
    for series in design.series:
        ones = probabilities[design.columns[series]].reshape(len(series.sites), -1, 1, 4)
        patterns = np.where(PATTERNS, ones, 1 - ones).prod(axis=-1)
        for name in ("t1", "readout") if series.parameter == "t1" else [series.parameter]:
            truth = truths[name][tuple(np.sort(series.sites).T)]
            excess, holds = causes.gauge(name, series).excess(Span(truth, truth), inside=False)
            means = (excess * patterns[:, :, None]).sum(axis=-1)
            assert means[np.broadcast_to(holds, means.shape[:2])].max(initial=-1) < 1e-9, name
            causes.learn(
                name,
                Span(truth, truth),
                np.ones(len(truth), bool),
                simulated.t1[list(CHIPS[gate][1])],
            )


@pytest.mark.parametrize(
    ("cause", "amount"),
    [
        ("amplitude", 2 * np.pi / 137),
        ("amplitude", -2 * np.pi / 25),
        ("frequency", 1 / 15.96e-6),
        ("frequency", -1 / 3.25e-6),
        ("frequency", 1.5e6),
        ("entangler", 4 * np.pi / 49),
    ],
)
def test_a_phase_that_wraps_around_is_out_and_never_back(cause, amount):
    health, simulated = chip()
    log = health.start()
    events = fed(log, simulated, drifted(**{cause: amount}), rounds=3)
    assert named(events) == {(cause, site("cz", cause), "out")}
    assert events[0].value == pytest.approx(amount, rel=0.03)


def test_a_qubit_that_can_hardly_be_read_gets_no_wrong_sign():
    health, simulated = chip()
    for seed in range(3):
        log = health.start()
        rng = np.random.default_rng(seed)
        events = log.update(simulated.round(drifted(frequency=-1e5, readout=0.27), rng))
        assert all(e.interval[1] < 0 for e in events if e.parameter == "frequency")
        assert states(log, (13,))["frequency"] != "ok"


def test_a_fault_that_changes_its_sign_does_not_come_back():
    health, simulated = chip()
    log = health.start()
    for sign in (1, 1, 1, -1, 1, -1):
        fed(log, simulated, drifted(amplitude=0.0052 * sign if log.rounds else 0.02), shots=20_000)
    assert [event.state for event in log.events()] == ["out"]
    # Evidence from the one side must not be there to join a lucky round on the other.
    with log._store.opened() as tables:
        assert tables.memory()["amplitude", (13,)].sums.max() < 5 * SCALE


def test_wander_at_the_edge_with_glitches_and_repeats_gives_no_event_either_way():
    """The false-alarm chance is made large, so that a fault in its account would show."""
    health, simulated = chip(false_alarm=0.01)
    rng, log = np.random.default_rng(1), health.start()
    edge = Drifts.none(simulated.count)
    for name, amount in AT_THE_EDGE.items():
        getattr(edge, name)[:] = amount
    probabilities = simulated.probabilities(edge)

    def rounds(count):
        for _ in range(count):
            bits = drawn(probabilities, 1000, rng)
            start = rng.integers(980)
            bits[start : start + 20] = rng.random((20, len(probabilities))) < rng.choice(
                [0, 0.5, 1]
            )
            fresh = np.maximum.accumulate(np.where(rng.random(1000) < 0.3, 0, np.arange(1000)))
            yield from log.update(simulated.as_result(bits[fresh]))

    assert list(rounds(40)) == []
    assert len(fed(log, simulated, drifted(**TWICE), rounds=4)) == 5
    assert list(rounds(40)) == []


@pytest.mark.parametrize(("rarity", "events"), [(1, 0), (1e-6, 1)])
def test_an_event_needs_shots_that_are_rarer_than_its_share_of_false_alarms(rarity, events):
    """By the binomial tail of |0⟩'s misreadings, if they are all of a tolerated readout error."""
    health, simulated = chip()
    log, bits = (
        health.start(),
        drawn(simulated.probabilities(drifted()), 1000, np.random.default_rng(0)),
    )
    tolerated = simulated.up[13] + simulated.down[13] + 2 * 0.02
    errors = int(binom.isf(rarity * log.false_alarm / len(log.status()), 1000, tolerated))
    zero, one = 1, health.circuits()[0].num_clbits + 1
    bits[:, zero], bits[:, one] = 0, 1
    bits[np.linspace(0, 999, errors).astype(int), zero] = 1
    assert len(log.update(simulated.as_result(bits))) == events


def test_two_glitches_do_not_move_a_reading():
    health, simulated = chip()
    log, bits = (
        health.start(),
        drawn(simulated.probabilities(drifted()), 1000, np.random.default_rng(0)),
    )
    bits[110:130], bits[980:] = 1, 0
    assert log.update(simulated.as_result(bits)) == []
    reading = log.status()["readout", (13,)]
    assert reading.state == "ok" and abs(reading.drift) < 0.005


def test_intervals_cover_and_are_not_much_wider_than_they_need_be():
    health, simulated = chip()
    log, drifts = health.start(), drifted(amplitude=0.002, frequency=-2e3, entangler=0.01, t1=0.9)
    truths = vars(drifts) | {
        "t1": simulated.t1 * drifts.t1,
        "readout": simulated.misreads(drifts).mean(axis=0),
    }
    fed(log, simulated, drifts, rounds=60)
    history = log.history()
    truth = np.array([truths[name][qubits] for name, qubits in history.parts])
    for name in TWICE:
        own = [part.parameter == name for part in history.parts]
        covered = (history.low <= truth) & (truth <= history.high)
        errors = ((history.value - truth) / (history.high - history.low) * 2 * 1.96)[:, own]
        assert covered[:, own].mean() > 0.92 and errors.std() > 0.55, name


@pytest.mark.parametrize("cause", ["amplitude", "frequency", "t1", "readout"])
def test_a_change_within_a_round_has_its_shot_and_its_later_value(cause):
    health, simulated = chip()
    rng, log = np.random.default_rng(2), health.start()
    before = drawn(simulated.probabilities(drifted(**AT_THE_EDGE)), 700, rng)
    after = drawn(simulated.probabilities(drifted(**AT_THE_EDGE | {cause: LARGE[cause]})), 300, rng)
    (event,) = log.update(simulated.as_result(np.vstack([before, after])))
    assert event.parameter == cause and abs(event.shot - 700) < 15
    truth = LARGE[cause] * (event.reference if cause == "t1" else 1)
    assert event.value == pytest.approx(truth, rel=0.3)


def test_a_stretch_that_returns_within_its_round_is_no_event_and_not_healthy():
    health, simulated = chip()
    rng, log = np.random.default_rng(3), health.start()
    bits = drawn(simulated.probabilities(drifted()), 1000, rng)
    bits[300:800] = drawn(simulated.probabilities(drifted(frequency=2e4)), 500, rng)
    assert log.update(simulated.as_result(bits)) == []
    assert states(log, (13,))["frequency"] == "unknown"


@pytest.mark.parametrize(("probability", "out"), [(0, set()), (0.5, {"readout"}), (1, {"readout"})])
def test_a_qubit_without_contrast_is_never_healthy(probability, out):
    health, simulated = chip()
    log, drifts = health.start(), drifted()
    fed(log, simulated, drifts)
    # Only a 1 read from |0⟩ is surely the readout's fault: a dead drive also gives nothing but 0.
    up, down = simulated.up.copy(), simulated.down.copy()
    simulated.up[13], simulated.down[13] = probability, 1 - probability
    try:
        fed(log, simulated, drifts, rounds=3)
    finally:
        simulated.up, simulated.down = up, down
    found = states(log, (13,))
    assert "ok" not in found.values() and {n for n in found if found[n] == "out"} == out
    assert {event.qubits for event in log.events()} <= {(13,)}
    assert log.target()["sx"][13,].error >= 0.25


def test_a_qubit_that_loses_its_phase_is_lost(monkeypatch):
    health, simulated = chip()
    log = health.start()
    fed(log, simulated, drifted())
    assert log.lost() == []
    monkeypatch.setattr(simulated, "pure_dephasing", np.where(np.arange(156) == 13, 3e7, 0))
    assert fed(log, simulated, drifted()) == [] and log.lost() == [13]


def test_a_fault_stays_out_when_its_contrast_goes():
    health, simulated = chip()
    log = health.start()
    fed(log, simulated, drifted(frequency=2e4))
    fed(log, simulated, drifted(readout=0.49), rounds=3)
    assert states(log, (13,))["frequency"] == "out"
    fed(log, simulated, drifted(readout=0.27), shots=20_000)
    assert states(log, (13,))["frequency"] == "unknown"


@pytest.mark.parametrize("shots", [1, 2, 5, 20])
def test_too_few_shots_show_nothing_to_be_healthy(shots):
    health, simulated = chip()
    log = health.start()
    assert fed(log, simulated, drifted(), shots=shots) == []
    assert {reading.state for reading in log.status().values()} == {"unknown"}
    assert log.lost() == [] and log.target()["sx"][13,].error < 0.01


def test_one_shot_copied_a_thousand_times_counts_as_one():
    health, simulated = chip()
    log, shot = (
        health.start(),
        drawn(simulated.probabilities(drifted()), 1, np.random.default_rng(0)),
    )
    assert log.update(simulated.as_result(shot.repeat(1000, axis=0))) == []
    assert {reading.state for reading in log.status().values()} == {"unknown"}


def test_a_small_fault_is_not_healthy_and_is_named_as_rounds_add_up():
    health, simulated = chip()
    log = health.start()
    assert fed(log, simulated, drifted(t1=0.6)) == []
    assert states(log, (13,))["t1"] == "unknown"
    assert named(fed(log, simulated, drifted(t1=0.6), rounds=20)) == {("t1", (13,), "out")}


def test_a_baseline_forgives_what_the_first_sound_round_had():
    health, simulated = chip(baseline=True)
    log = health.start()
    fed(log, simulated, drifted(), shots=5)
    assert fed(log, simulated, drifted(**TWICE), rounds=5) == []
    assert log.status()["amplitude", (13,)].reference == pytest.approx(-0.01, abs=1e-3)
    later = TWICE | {"amplitude": 0.0, "t1": 0.2, "readout": 0.15}
    events = fed(log, simulated, drifted(**later), rounds=3)
    assert {event.parameter: event.drift > 0 for event in events} == {
        "amplitude": True,
        "t1": False,
        "readout": True,
    }
