"""How soon `qcp.health` names faults, and how rarely it errs. About ten minutes, and no timings."""

from collections import defaultdict

import numpy as np

import qcp
from benchmarks.health_chip import Drifts, SimulatedChip, drawn
from benchmarks.measuring import publish, table
from qcp.devices.ibm import fake_backend

PAGE, DEVICES = "performance/health.md", ("fake_marrakesh", "fake_sherbrooke")
SHOTS, SEED = 1000, 2027
# Each fault, and the rounds after which the share that is named is counted.
FAULTS = [
    ("amplitude", 0.01, 2),
    ("frequency", 1e4, 2),
    ("entangler", 0.04, 2),
    ("t1", 0.5, 3),
    ("readout", 0.05, 3),
    ("amplitude", 0.1, 1),
    ("frequency", 1e5, 1),
    ("entangler", 0.1, 1),
]
# The middle and the half width of the range in which each parameter wanders.
RANGES = {
    "amplitude": (0, 0.005),
    "frequency": (0, 5e3),
    "t1": (1, 0.3),
    "readout": (0.01, 0.01),
    "entangler": (0, 0.02),
}


class Bench:
    def __init__(self, name):
        self.backend = backend = fake_backend(name)
        self.health = qcp.health(backend)
        self.chip = SimulatedChip(backend, self.health.circuits())
        status = self.health.start().status()
        self.parts = [part for part, reading in status.items() if reading.state != "broken"]

    def seconds(self, circuits):
        """The device time of one shot of each circuit, with the pause before it."""
        pause = self.backend.configuration().default_rep_delay
        return sum(each.estimate_duration(self.backend.target) + pause for each in circuits)

    def of_median_quality(self):
        """In the middle half by what limits a part most, and in the worst quarter by nothing."""
        chip = self.chip
        readout, pairs = chip.up + chip.down, np.array(chip.pairs)
        errors = np.array([chip.target[chip.gate][pair].error for pair in chip.pairs])
        fair = _not_worst(-chip.t2) & _not_worst(chip.stated["sx"][1]) & _not_worst(readout)
        qubits = np.flatnonzero(fair & _middle(chip.t1) & _middle(readout))
        pairs = pairs[_middle(errors) & fair[pairs].all(axis=1)]
        return {tuple(sorted(site)) for site in [*qubits[:, None].tolist(), *pairs.tolist()]}

    def truths(self, drifts):
        readout = self.chip.misreads(drifts).mean(axis=0)
        return vars(drifts) | {"t1": self.chip.t1 * drifts.t1, "readout": readout}


def _not_worst(values):
    return values <= np.quantile(values, 0.75)


def _middle(values):
    return _not_worst(values) & _not_worst(-values)


def delay_cell(bench, parameter, amount, rounds, rng, runs=5):
    """The fault is on every part at once, with a random sign where it has one."""
    parts = [part for part in bench.parts if part.parameter == parameter]
    median, named, wrong = bench.of_median_quality(), [], 0
    for _ in range(runs):
        drifts = Drifts.none(bench.chip.count)
        planted = getattr(drifts, parameter)
        signed = parameter not in ("t1", "readout")
        planted[:] = amount * (rng.choice([-1, 1], planted.shape) if signed else 1)
        log, probabilities = bench.health.start(), bench.chip.probabilities(drifts)
        for _ in range(rounds):
            log.update(bench.chip.as_result(drawn(probabilities, SHOTS, rng)))
        right = set()
        for event in log.events():
            caused = (event.parameter, event.state) == (parameter, "out")
            if caused and event.drift * (-1 if parameter == "t1" else planted[event.qubits]) > 0:
                right.add(event.qubits)
            else:
                wrong += 1
        named += [(part.qubits in median, part.qubits in right) for part in parts]
    middling, found = np.array(named).T
    return f"{found[middling].mean():.1%}, {found.mean():.1%}", wrong


def delays(benches, rng):
    rows, wrong = [], 0
    for parameter, amount, rounds in FAULTS:
        cells, errors = zip(
            *(delay_cell(bench, parameter, amount, rounds, rng) for bench in benches), strict=True
        )
        rows.append([f"{parameter} {amount:,g}", rounds, *cells])
        wrong += sum(errors)
    header = ["fault", "rounds", *(f"`{name}`: median parts, all" for name in DEVICES)]
    return f"{table(header, rows)}\n\nEvents with a wrong cause or sign in these runs: {wrong}."


def spoiled(bits, rng):
    """A glitch of up to 20 shots in every other round, and 10% of shots repeated."""
    if rng.random() < 0.5:
        length = rng.integers(3, 21)
        start = rng.integers(SHOTS - length)
        wild = drawn(np.full(bits.shape[1], rng.choice([0, 0.5, 1])), length, rng)
        bits[start : start + length] = wild
    return bits[np.maximum.accumulate(np.where(rng.random(SHOTS) < 0.1, 0, np.arange(SHOTS)))]


def wander(bench, rng, rounds):
    """Each parameter walks at random, and stops at the edges of its tolerance, where it lingers."""
    log, drifts = bench.health.start(), Drifts.none(bench.chip.count)
    places = {name: rng.uniform(-1, 1, getattr(drifts, name).shape) for name in RANGES}
    covered = defaultdict(list)
    for _ in range(rounds):
        for name, (middle, half) in RANGES.items():
            places[name] = np.clip(rng.normal(places[name], 0.2), -1.2, 1.2)
            getattr(drifts, name)[:] = middle + half * np.clip(places[name], -1, 1)
        bits = drawn(bench.chip.probabilities(drifts), SHOTS, rng)
        log.update(bench.chip.as_result(spoiled(bits, rng)))
        truths, status = bench.truths(drifts), log.status()
        for name, qubits in bench.parts:
            reading = status[name, qubits]
            if reading.interval is not None:
                low, high = reading.interval
                covered[name].append(low <= truths[name][qubits] <= high)
    return [len(log.events()), *(f"{np.mean(covered[name]):.1%}" for name in RANGES)]


def steady_share(bench, rng):
    log = bench.health.start()
    log.update(bench.chip.round(Drifts.none(bench.chip.count), rng))
    status = log.status()
    healthy = sum(status[part].state == "ok" for part in bench.parts)
    return f"{healthy} of {len(bench.parts)}"


def measure(rounds=1000):
    benches, rng = [Bench(name) for name in DEVICES], np.random.default_rng(SEED)
    publish(PAGE, "delays", delays(benches, rng))
    labels = [
        'parts that are "ok" after one round without drift',
        f"events in {rounds:,} rounds of wander",
        *(f"coverage, {name}" for name in RANGES),
    ]
    columns = [[steady_share(bench, rng), *wander(bench, rng, rounds)] for bench in benches]
    header = ["", *(f"`{name}`" for name in DEVICES)]
    publish(PAGE, "wander", table(header, zip(labels, *columns, strict=True)))
