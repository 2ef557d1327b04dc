"""The promises of a round, on a simulation that shares no code with qcp."""

from collections import defaultdict
from functools import cache
from itertools import compress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

import qcp
from benchmarks.health_chip import Drifts, SimulatedChip, drawn
from benchmarks.health_trials import OF_PAIRS, PARAMETER_OF, truths
from qcp.drift.detection.cusum import SCALE
from qcp.drift.health.judging.causes import Causes
from qcp.drift.health.judging.counting import PATTERNS, Frequencies
from qcp.drift.health.judging.estimators import Levels, Span
from qcp.drift.health.judging.judge import in_order_of_judging, judge_round
from qcp.drift.health.judging.memory import PartMemory
from tests.drift.health.cases import CHIPS, backend, chip, drifted, fed, named, part, site

TWICE = {"amplitude": -0.01, "frequency": 1e4, "t1": 0.5, "readout": 0.05, "entangler": 0.04}
COMMONEST = {"t2": 0.25, "gate_error": 10, "pair_error": 4, "phase": 0.1, "pair_phase": -0.1}
LARGE = {"amplitude": 0.1, "frequency": -1e5, "t1": 0.05, "readout": 0.2, "entangler": -0.1}
LARGE |= {"t2": 0.05, "gate_error": 30, "pair_error": 10, "phase": -0.2, "pair_phase": 0.3}
AT_THE_EDGE = {"amplitude": 0.005, "frequency": 5e3, "t1": 0.7, "readout": 0.02, "entangler": 0.02}
AT_THE_EDGE |= {"t2": 0.5, "gate_error": 2, "pair_error": 2, "phase": 0.05, "pair_phase": 0.05}


def states(log, qubits):
    return {r.parameter: r.state for r in log.status().values() if r.qubits == qubits}


@pytest.mark.parametrize("gate", CHIPS)
def test_five_faults_on_one_qubit_are_all_named_and_come_back(gate):
    health, simulated = chip(gate)
    log = health.start()
    assert fed(log, simulated, drifted(gate)) == []
    assert {r.state for r in log.status().values() if set(r.qubits) & {CHIPS[gate][1][1]}} == {"ok"}
    events = fed(log, simulated, drifted(gate, **TWICE), rounds=4)
    assert named(events) == {(name, site(gate, name), "out") for name in TWICE}
    for event in events:
        truth = {"t1": -event.reference / 2}.get(event.parameter, TWICE[event.parameter])
        assert event.drift == pytest.approx(truth, rel=0.3) and event.shot is None
    events = fed(log, simulated, drifted(gate), rounds=4)
    assert named(events) == {(name, site(gate, name), "back") for name in TWICE}
    assert len(log.events()) == 10


@pytest.mark.slow
@pytest.mark.parametrize("gate", CHIPS)
@pytest.mark.parametrize("field", COMMONEST)
def test_the_commonest_faults_are_named_in_three_rounds_and_come_back(gate, field):
    health, simulated = chip(gate)
    log, drifts = health.start(), drifted(gate, **{field: COMMONEST[field]})
    (event,) = fed(log, simulated, drifts, rounds=3)
    assert (event.parameter, event.qubits) == part(gate, field)
    assert event.value == pytest.approx(truths(simulated, drifts)[field][event.qubits], rel=0.3)
    assert named(fed(log, simulated, drifted(gate), rounds=4)) == {(*part(gate, field), "back")}


def test_leakage_counts_as_gate_error():
    health, simulated = chip()
    assert named(fed(health.start(), simulated, drifted(leakage=0.01))) == {
        ("gate_error", (13, 14), "out")
    }


@pytest.mark.parametrize(
    ("field", "follower"),
    [
        ("t1", ("t2", (13,))),
        ("t2", ("gate_error", (13, 14))),
        ("phase", ("amplitude", (13,))),
        ("pair_phase", ("entangler", (13, 14))),
        ("readout", ("phase", (12, 13))),
    ],
)
def test_what_follows_from_a_fault_is_unknown_and_names_it(field, follower):
    health, simulated = chip()
    log = health.start()
    (event,) = fed(log, simulated, drifted(**{field: LARGE[field]}), rounds=2)
    reading = log.status()[follower]
    assert (reading.state, reading.cause) == ("unknown", (event.parameter, event.qubits))
    assert f"the {event.parameter} of " in str(reading)
    assert reading.to_dict()["cause"] == {"parameter": event.parameter, "qubits": [*event.qubits]}
    assert all(each.reason for each in log.status().values() if each.state == "unknown")


def test_an_angle_that_jumps_from_shot_to_shot_within_tolerance_is_no_gate_error():
    health, simulated = chip()
    log, rng = health.start(), np.random.default_rng(0)
    edges = [
        simulated.probabilities(
            drifted(amplitude=sign * 0.005, entangler=sign * 0.02, gate_error=2, pair_error=2)
        )
        for sign in (-1, 1)
    ]
    for _ in range(10):
        first, second = (drawn(each, 1000, rng) for each in edges)
        bits = np.where(rng.random((1000, 1)) < 0.5, first, second)
        assert log.update(simulated.as_result(bits)) == []


@pytest.mark.slow
@pytest.mark.parametrize("gate", CHIPS)
@pytest.mark.parametrize("cause", LARGE)
def test_a_large_fault_is_not_blamed_on_parameters_at_the_edge_of_tolerance(gate, cause):
    health, simulated = chip(gate)
    drifts = drifted(gate, lopsided=1, **AT_THE_EDGE | {cause: LARGE[cause]})
    events = fed(health.start(), simulated, drifts, shots=20_000)
    assert named(events) == {(*part(gate, cause), "out")}
    if cause in ("amplitude", "frequency", "entangler", "phase", "pair_phase"):
        assert events[0].interval[0] < LARGE[cause] < events[0].interval[1]


@pytest.mark.parametrize("gate", CHIPS)
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), scale=st.sampled_from([0.05, 0.3, 1]))
def test_no_test_gains_at_the_true_value_whatever_the_other_causes(gate, seed, scale):
    """The statistics' exact means, with every cause known exactly."""
    health, simulated = chip(gate)
    design, rng, count = health._design, np.random.default_rng(seed), simulated.count
    square = (count, count)
    drifts = Drifts(
        amplitude=rng.uniform(-0.1, 0.1, count) * scale,
        frequency=rng.uniform(-1e5, 1e5, count) * rng.choice([scale, 0.05]),
        t1=0.05 ** rng.uniform(0, scale, count),
        readout=rng.uniform(0, 0.15, count),
        t2=0.05 ** rng.uniform(0, scale, count),
        gate_error=10 ** rng.uniform(0, scale, count),
        phase=rng.uniform(-0.2, 0.2, count) * scale,
        entangler=rng.uniform(-0.02, 0.02, square),
        pair_error=rng.uniform(1, 2, square),
        pair_phase=rng.uniform(-0.05, 0.05, square),
        leakage=np.zeros(square),
        lopsided=rng.choice([0, 1]),
    )
    true, probabilities = truths(simulated, drifts), simulated.probabilities(drifts)

    def seen(series):
        ones = probabilities[design.columns[series]].reshape(-1, len(series.trains) // 4, 1, 4)
        return Frequencies(
            np.where(PATTERNS, ones, 1 - ones).prod(axis=-1), np.full(len(ones), 1e12)
        )

    order = in_order_of_judging(design)
    causes = Causes(design, seen(dict(order)["t1"]), Levels(1.96, 3, 6))
    for name, series in order:
        width, whole = len(series.read), seen(series)
        field = next((f for f in OF_PAIRS if width == 2 and PARAMETER_OF.get(f, f) == name), name)
        truth = true[field][tuple(np.sort(series.sites).T)]
        phases = np.ravel([drifts.pair_phase[site, site[::-1]] for site in series.sites])
        if field == "pair_phase":
            truth = phases
        elif field == "pair_error":
            truth = truth.repeat(2)
        elif field == "entangler":
            whole = Frequencies(whole.patterns[1::2], whole.shots[1::2])
            causes.learn("phase", series, Span(phases, phases), True, 0 * phases)
        with np.errstate(divide="ignore", invalid="ignore"):
            tests = causes.estimator(name, series, whole).tests(Span(truth, truth), inside=False)
        means = (tests.excess * whole.patterns[:, :, None]).sum(axis=-1)
        if field == "phase":
            # Its allowance holds at the limits of the tolerance, where alone it is used.
            means[abs(truth) > AT_THE_EDGE["phase"]] = 0
        # That is a twentieth of a round's standard error.
        assert means[tests.valid].max(initial=-1) < 1e-3, field
        usual = vars(simulated).get(name, np.zeros(count))[list(CHIPS[gate][1])]
        if field == "phase":
            # The bursts see the phase of a detuning too.
            pulses, _ = simulated.stated("sx", series.sites)
            truth = truth + 8 * pulses * drifts.frequency[list(CHIPS[gate][1])]
        causes.learn(name, series, Span(truth, truth), np.ones(len(truth), bool), usual)


@pytest.mark.parametrize(
    ("cause", "amount"),
    [
        ("amplitude", 2 * np.pi / 137),
        ("amplitude", -2 * np.pi / 25),
        ("frequency", 1 / 15.79e-6),
        ("frequency", -1 / 3.08e-6),
        ("frequency", 1.5e6),
        ("entangler", 4 * np.pi / 101),
        ("phase", 2 * np.pi / 10),
        ("pair_phase", 2 * np.pi / 10),
    ],
)
def test_a_phase_that_wraps_around_is_out_and_never_back(cause, amount):
    health, simulated = chip()
    log = health.start()
    events = fed(log, simulated, drifted(**{cause: amount}), rounds=3)
    assert named(events) == {(*part("cz", cause), "out")}
    assert events[0].value == pytest.approx(amount, rel=0.05)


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
    # PartEvidence from the one side must not be there to join a lucky round on the other.
    with log._store.opened() as tables:
        assert tables.memory()["amplitude", (13,)].sums.max() < 5 * SCALE


@pytest.mark.slow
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
    (columns,) = (own for each, own in health._design.columns.items() if each.parameter == "t1")
    zero, one = columns[1, :2]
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


@pytest.mark.slow
def test_intervals_cover_and_are_not_much_wider_than_they_need_be():
    health, simulated = chip()
    log, drifts = health.start(), drifted(amplitude=0.002, frequency=-2e3, entangler=0.01, t1=0.9)
    true = truths(simulated, drifts)
    fed(log, simulated, drifts, rounds=60)
    history = log.history()
    for field in AT_THE_EDGE:
        kind = PARAMETER_OF.get(field, field), len(site("cz", field))
        own = [(name, len(qubits)) == kind for name, qubits in history.parts]
        truth = np.array([true[field][qubits] for _, qubits in compress(history.parts, own)])
        value, low, high = (each[:, own] for each in (history.value, history.low, history.high))
        assert ((low <= truth) & (truth <= high)).mean() > 0.92, field
        # Those of the last three also hold what other causes may add.
        least = 0.25 if field in ("pair_error", "phase", "pair_phase") else 0.45
        assert ((value - truth) / (high - low) * 2 * 1.96).std() > least, field


@pytest.mark.parametrize("cause", ["amplitude", "frequency", "t1", "readout", "t2", "phase"])
def test_a_change_within_a_round_has_its_shot_and_its_later_value(cause):
    health, simulated = chip()
    rng, log = np.random.default_rng(2), health.start()
    before = drawn(simulated.probabilities(drifted(**AT_THE_EDGE)), 700, rng)
    after = drawn(simulated.probabilities(drifted(**AT_THE_EDGE | {cause: LARGE[cause]})), 300, rng)
    (event,) = log.update(simulated.as_result(np.vstack([before, after])))
    assert event.parameter == cause and abs(event.shot - 700) < 15
    truth = LARGE[cause] * (event.reference if cause in ("t1", "t2") else 1)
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


def test_a_qubit_that_loses_its_phase_is_lost():
    health, simulated = chip()
    log = health.start()
    fed(log, simulated, drifted())
    assert log.lost() == []
    assert fed(log, simulated, drifted(t2=1e-4)) == [] and log.lost() == [13]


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
    later = TWICE | {"amplitude": 0.0, "t1": 0.2, "readout": 0.2}
    events = fed(log, simulated, drifted(**later), rounds=3, shots=3000)
    assert {event.parameter: event.drift > 0 for event in events} == {
        "amplitude": True,
        "t1": False,
        "readout": True,
    }


def test_a_t1_that_is_too_short_to_measure_gives_no_baseline():
    health, simulated = chip(baseline=True)
    log = health.start()
    fed(log, simulated, drifted(t1=0.006), rounds=6)
    reading = log.status()["t1", (13,)]
    assert (reading.state, reading.reference) == ("unknown", None)
    fed(log, simulated, drifted())
    assert named(fed(log, simulated, drifted(t1=0.2))) == {("t1", (13,), "out")}


def test_a_stored_t1_baseline_of_zero_is_measured_again():
    health, simulated = chip(baseline=True)
    memory = defaultdict(PartMemory)
    memory["t1", (13,)].baseline = np.array([0, 0, np.inf])
    bits = drawn(simulated.probabilities(drifted()), 1000, np.random.default_rng(0))
    judge_round(health._design, bits, memory)
    assert memory["t1", (13,)].baseline[0] == pytest.approx(simulated.t1[13], rel=0.2)


@cache
def twelve_qubits(**settings):
    health = qcp.health(backend("fake_kolkata"), range(15, 27), **settings)
    return health, SimulatedChip(backend("fake_kolkata"), health.circuits())


def test_a_shift_of_the_whole_chip_is_one_event_and_hides_no_worse_qubit():
    health, simulated = twelve_qubits()
    log, drifts = health.start(), Drifts.none(simulated.count)
    drifts.t1[:], drifts.t1[21] = np.linspace(0.5, 0.62, simulated.count), 0.1
    events = fed(log, simulated, drifts, rounds=8)
    assert sorted((e.parameter, e.qubits) for e in events) == [("t1", ()), ("t1", (21,))]
    (shift,) = (event for event in events if not event.qubits)
    assert shift.value / shift.reference == pytest.approx(0.59, abs=0.08)
    assert "t1 of the whole chip is out" in str(shift)
    followers = [reading for reading in log.status().values() if reading.with_chip]
    assert len(followers) >= 8 and {reading.state for reading in followers} == {"out"}

    (worse,) = followers[0].qubits
    drifts.t1[worse] = 0.1
    assert named(fed(log, simulated, drifts, rounds=2)) == {("t1", (worse,), "out")}
    events = fed(log, simulated, Drifts.none(simulated.count), rounds=5)
    assert len(events) == 3 and named(events) == {("t1", q, "back") for q in [(), (21,), (worse,)]}
    assert "out" not in {reading.state for reading in log.status().values()}


def test_the_pairs_shift_apart_from_the_qubits():
    health, simulated = twelve_qubits()
    drifts = Drifts.none(simulated.count)
    drifts.pair_error[:] = 6
    (event,) = fed(health.start(), simulated, drifts, rounds=3)
    assert (event.parameter, event.qubits) == ("gate_error", ()) and "all pairs" in str(event)


def test_frequencies_halfway_between_the_neighbours_states_call_for_a_baseline():
    health, simulated = twelve_qubits()
    drifts = Drifts.none(simulated.count)
    drifts.frequency[:] = -simulated.zz.sum(axis=1) / 2
    (event,) = fed(health.start(), simulated, drifts, rounds=2)
    assert event.qubits == () and "--baseline" in str(event)
    log = twelve_qubits(baseline=True)[0].start()
    assert fed(log, simulated, drifts, rounds=3) == []
