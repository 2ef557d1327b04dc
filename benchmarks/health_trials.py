"""How soon `qcp.health` names faults, and how rarely it errs. About twenty minutes, no timings."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

import qcp
from benchmarks.health_chip import Drifts, SimulatedChip, drawn
from benchmarks.measuring import publish, table
from qcp.devices.ibm import fake_backend

PAGE, DEVICES = "performance/health.md", ("fake_marrakesh", "fake_sherbrooke")
SHOTS, SEED = 1000, 2028


class Fault(NamedTuple):
    """A field of `Drifts`, its amount, and the rounds after which the named share is counted."""

    field: str
    amount: float
    rounds: int


FAULTS = [
    Fault("amplitude", 0.01, 2),
    Fault("frequency", 1e4, 2),
    Fault("entangler", 0.04, 2),
    Fault("t1", 0.5, 3),
    Fault("readout", 0.05, 3),
    Fault("t2", 0.25, 3),
    Fault("gate_error", 10, 3),
    Fault("pair_error", 4, 3),
    Fault("phase", 0.1, 3),
    Fault("pair_phase", 0.1, 3),
    Fault("amplitude", 0.1, 1),
    Fault("frequency", 1e5, 1),
    Fault("entangler", 0.1, 1),
]
# The parameter that each field of `Drifts` moves, where their names differ.
PARAMETER_OF = {"pair_error": "gate_error", "pair_phase": "phase"}
OF_PAIRS = ("entangler", "pair_error", "pair_phase")
SIGNED = ("amplitude", "frequency", "entangler", "phase", "pair_phase")
# The least and the greatest value of each field within the default tolerances.
RANGES = {
    "amplitude": (-0.005, 0.005),
    "frequency": (-5e3, 5e3),
    "t1": (0.7, 1.3),
    "readout": (0, 0.02),
    "entangler": (-0.02, 0.02),
    "t2": (0.5, 1.5),
    "gate_error": (0.5, 2),
    "pair_error": (0.5, 2),
    "phase": (-0.05, 0.05),
    "pair_phase": (-0.05, 0.05),
}
# The parameters take a step after this many rounds, as solving the chip takes most of the time.
ROUNDS_A_STEP = 5


class Bench:
    def __init__(self, name):
        self.backend = backend = fake_backend(name)
        self.health = qcp.health(backend)
        circuits = self.health.circuits()
        self.chip = SimulatedChip(backend, circuits)
        self.round_seconds = SHOTS * shot_seconds(backend, circuits)
        status = self.health.start().status()
        self.parts = [part for part, reading in status.items() if reading.state != "broken"]

    def parts_of(self, field):
        """The parts that a field of `Drifts` moves."""
        kind = PARAMETER_OF.get(field, field), 2 if field in OF_PAIRS else 1
        return [part for part in self.parts if (part.parameter, len(part.qubits)) == kind]

    def of_median_quality(self):
        """In the middle half by what limits a part most, and in the worst quarter by nothing."""
        chip = self.chip
        readout, pairs = chip.up + chip.down, np.array(chip.pairs)
        _, pulse_errors = chip.stated("sx", np.arange(chip.count)[:, None])
        fair = _not_worst(-chip.t2) & _not_worst(pulse_errors) & _not_worst(readout)
        qubits = np.flatnonzero(fair & _middle(chip.t1) & _middle(readout))
        pairs = pairs[_middle(chip.stated(chip.gate, pairs)[1]) & fair[pairs].all(axis=1)]
        return {tuple(sorted(site)) for site in [*qubits[:, None].tolist(), *pairs.tolist()]}


def shot_seconds(backend, circuits):
    """The device time of one shot of each circuit, with the pause before it."""
    pause = backend.configuration().default_rep_delay
    return sum(each.estimate_duration(backend.target) + pause for each in circuits)


def truths(chip, drifts):
    """For each field of `Drifts` the true value of its parameter, indexed by qubits."""
    pairs, pair_error = np.array(chip.pairs), np.zeros((chip.count, chip.count))
    pair_error[tuple(np.sort(pairs).T)] = sum(chip.gate_errors(chip.gate, pairs, drifts))
    first, second = drifts.pair_phase, drifts.pair_phase.T
    return vars(drifts) | {
        "t1": chip.t1 * drifts.t1,
        "t2": 1 / chip.rates(drifts)[1],
        "readout": chip.misreads(drifts).mean(axis=0),
        "gate_error": sum(chip.gate_errors("sx", np.arange(chip.count)[:, None], drifts)),
        "pair_error": pair_error,
        "pair_phase": np.where(abs(first) > abs(second), first, second),
    }


def name_of(field):
    return f"`{PARAMETER_OF.get(field, field)}` of a {'pair' if field in OF_PAIRS else 'qubit'}"


def _not_worst(values):
    return values <= np.quantile(values, 0.75)


def _middle(values):
    return _not_worst(values) & _not_worst(-values)


def delay_cell(bench, fault, rng, runs):
    """The fault is on a fifth of the parts at a time, with a random sign where it has one.

    Returns:
        The shares that are named among the median parts and among all, and the wrong events.
    """
    parts, median = bench.parts_of(fault.field), bench.of_median_quality()
    named, wrong = [], []
    order = rng.permutation(len(parts))
    for chosen in np.array_split(order, runs):
        drifts, signs = Drifts.none(bench.chip.count), {}
        for part in (parts[index] for index in chosen):
            sign = rng.choice([-1, 1]) if fault.field in SIGNED else 1
            where = rng.permutation(part.qubits) if fault.field == "pair_phase" else part.qubits
            getattr(drifts, fault.field)[tuple(where)] = sign * fault.amount
            signs[part] = -1 if fault.field in ("t1", "t2") else sign
        log, probabilities = bench.health.start(), bench.chip.probabilities(drifts)
        for _ in range(fault.rounds):
            log.update(bench.chip.as_result(drawn(probabilities, SHOTS, rng)))
        right = set()
        for event in log.events():
            if (
                event.state == "out"
                and event.drift * signs.get((event.parameter, event.qubits), 0) > 0
            ):
                right.add(event.qubits)
            else:
                wrong.append(event)
        status = log.status()
        named += [(p.qubits in median, p.qubits in right, status[p].state == "ok") for p in signs]
    is_median, is_named, is_cleared = np.array(named).T
    for event in wrong:
        print(f"Wrong, under {fault}: {event}")
    return f"{is_named[is_median].mean():.0%}, {is_named.mean():.0%}", len(wrong), is_cleared.sum()


def delays(benches, rng, runs=5):
    rows, wrong, cleared = [], 0, 0
    for fault in FAULTS:
        cells = [delay_cell(bench, fault, rng, runs) for bench in benches]
        by = "×" if fault.field in ("t1", "t2", "gate_error", "pair_error") else ""
        rows.append(
            [
                name_of(fault.field),
                f"{by}{fault.amount:,g}",
                fault.rounds,
                *(cell[0] for cell in cells),
            ]
        )
        wrong += sum(cell[1] for cell in cells)
        cleared += sum(cell[2] for cell in cells)
    header = ["fault", "amount", "rounds", *(f"`{name}`: median parts, all" for name in DEVICES)]
    return (
        f"{table(header, rows)}\n\nEvents with a wrong part, cause or sign in these runs: {wrong}. "
        f'Faulty parts that ended as "ok": {cleared}.'
    )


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
    places = {field: rng.uniform(-1, 1, getattr(drifts, field).shape) for field in RANGES}
    covered = defaultdict(list)
    for _ in range(rounds // ROUNDS_A_STEP):
        for field, ends in RANGES.items():
            places[field] = np.clip(rng.normal(places[field], 0.4), -1.2, 1.2)
            getattr(drifts, field)[:] = np.interp(places[field], (-1, 1), ends)
        probabilities, true = bench.chip.probabilities(drifts), truths(bench.chip, drifts)
        for _ in range(ROUNDS_A_STEP):
            log.update(bench.chip.as_result(spoiled(drawn(probabilities, SHOTS, rng), rng)))
        status = log.status()
        for field in RANGES:
            for part in bench.parts_of(field):
                if (interval := status[part].interval) is not None:
                    covered[field].append(interval[0] <= true[field][part.qubits] <= interval[1])
    for event in log.events():
        print(f"False: {event}")
    return [len(log.events()), *spans({field: np.mean(covered[field]) for field in RANGES}, ".1%")]


def healthy(bench, rng):
    """The events of ten rounds without drift, and the share of each parameter that ends as ok."""
    log, probabilities = (
        bench.health.start(),
        bench.chip.probabilities(Drifts.none(bench.chip.count)),
    )
    for _ in range(10):
        log.update(bench.chip.as_result(drawn(probabilities, SHOTS, rng)))
    status = log.status()
    shares = {
        field: np.mean([status[part].state == "ok" for part in bench.parts_of(field)])
        for field in RANGES
    }
    return [len(log.events()), *spans(shares, ".0%")]


def spans(shares, style):
    """The least and the greatest share among the parameters of a qubit, and then of a pair."""
    for of_pairs in (False, True):
        values = [share for field, share in shares.items() if (field in OF_PAIRS) == of_pairs]
        yield f"{min(values):{style}}–{max(values):{style}}"


def measure(rounds=500):
    benches, rng = [Bench(name) for name in DEVICES], np.random.default_rng(SEED)
    publish(PAGE, "delays", delays(benches, rng))
    labels = ["a qubit's parameters", "a pair's parameters"]
    header = ["", *(f"`{name}`" for name in DEVICES)]
    rows = ["events in ten rounds", *(f'"ok", {label}' for label in labels)]
    columns = [healthy(bench, rng) for bench in benches]
    publish(PAGE, "healthy", table(header, zip(rows, *columns, strict=True)))
    rows = [f"events in {rounds:,} rounds", *(f"coverage, {label}" for label in labels)]
    columns = [wander(bench, rng, rounds) for bench in benches]
    publish(PAGE, "wander", table(header, zip(rows, *columns, strict=True)))
