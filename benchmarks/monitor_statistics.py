"""The monitor's false alarms, delays and verdicts, beside those of other methods."""

import math
from functools import cache

import numpy as np
import ruptures
from changepoint_online import Bernoulli, Focus

import qcp
from benchmarks.measuring import publish, table
from benchmarks.monitor_laboratory import CZ, SX, T1, Conditions, Laboratory, Subject, rough
from qcp.drift.monitor.detectors.response import divergence

LEVEL = math.log(1e6)
DRIFTS = {SX: (0.006, 0.02, 0.1), CZ: (0.03, 0.06, 0.2), T1: (0.002, 0.004, 0.01)}
UNCHANGED, CHANGED = 1200, 1000
RUNS, VERDICTS, QUIET_RUNS = 200, 50, 5
X = r"$\lvert x\rvert$"
# None of the monitor's settings was chosen on shots of these seeds.
SEED = 2000

tolerant = cache(lambda subject: subject.monitor())
plain = cache(lambda subject: subject.monitor(tolerance=None))


def measure() -> None:
    def show(name: str, header: list[str], rows: list[list[object]], below: str = "") -> None:
        publish("performance/monitor.md", name, table(["gate", *header], rows) + below)

    header = ["tolerance", "range", "alarms", "glitches noted", "first alarm without", "FOCuS"]
    show("quiet", header, [_quiet(subject) for subject in DRIFTS])
    header = [X, "steady", "rough", "limit", "FOCuS", "FOCuS at the edge"]
    cases = [(subject, drift) for subject, drifts in DRIFTS.items() for drift in drifts]
    show("delays", header, [_delays(*case) for case in cases], f"\n\n{_slowest()}")
    header = ["tolerance", "right sign", "wrong sign", "covered", "noise", "readout", "bit order"]
    show("causes", header, [_causes(s, design) for s in DRIFTS for design in (tolerant, plain)])
    header = [X, "delay", "knowing $x$", "covered", "error", "`ruptures`"]
    rates = ", ".join(f"{_false_alarms(subject):.1e}" for subject in DRIFTS)
    below = f"\n\nAt a stated rate of 1e-3, steady shots gave {rates} false alarms a shot."
    show(
        "plain",
        header,
        [_plain(subject, drifts[0]) for subject, drifts in DRIFTS.items()] + [_plain(SX, 0.02)],
        below,
    )


def _signed(subject: Subject, drift: float, run: int) -> float:
    return drift if subject is T1 else drift * (-1) ** run


def _first_alarm(monitor: qcp.Monitor, bits: np.ndarray) -> int:
    """The number of shots up to and including that of the alarm."""
    bets = monitor.specification.bets
    statistic, sounded = bets.detector().read(bits @ (1 << np.arange(4)), bets)
    assert sounded
    return len(statistic)


def _focus(bits: np.ndarray, low: np.ndarray, high: np.ndarray) -> int:
    """As `_first_alarm`, for detectors of each bit's probability leaving these limits."""
    edges = [(bit, p, "left") for bit, p in enumerate(low) if p > 0]
    edges += [(bit, p, "right") for bit, p in enumerate(high) if p < 1]
    detectors = [(bit, Focus(Bernoulli(p=p), side=side)) for bit, p, side in edges]
    for count, shot in enumerate(bits, 1):
        for bit, detector in detectors:
            detector.update(int(shot[bit]))
            if detector.statistic() >= LEVEL + math.log(4):
                return count
    raise AssertionError("no alarm")


def _mean(values: list[int]) -> str:
    error = np.std(values) / math.sqrt(len(values))
    digits = int(np.mean(values) < 100)
    return f"{np.mean(values):,.{digits}f}±{error:.{digits}f}"


def _quiet(subject: Subject) -> list[object]:
    monitor, alarms, noted, firsts = tolerant(subject), 0, 0, []
    laboratory = Laboratory(monitor, subject, rough(subject), SEED)
    other = Laboratory(plain(subject), subject, rough(subject), SEED)
    band = monitor.specification.band
    for _ in range(QUIET_RUNS):
        watch, bits = monitor.start(), laboratory.glitched(laboratory.quiet(10**6), 10, 5000)
        alarms += watch.update(bits) is not None
        noted += len(watch.events)
        without = _first_alarm(plain(subject), other.glitched(other.quiet(50_000), 10, 5000))
        firsts.append([without, _focus(bits, band.low, band.high)])
    medians = (f"{shot:,.0f}" for shot in np.median(firsts, axis=0))
    span = "{}–{}".format(*subject.drift)
    return [subject.name, subject.tolerance, span, alarms, f"{noted:,}", *medians]


def _delays(subject: Subject, drift: float) -> list[object]:
    monitor, delays = tolerant(subject), []
    band, unchanged = monitor.specification.band, monitor.specification.response.unchanged
    steady, hard = (Laboratory(monitor, subject, c, SEED) for c in (Conditions(), rough(subject)))
    for run in range(RUNS):
        x = _signed(subject, drift, run)
        bits, worse = (
            np.vstack([each.quiet(50), each.changed(3000, x)]) for each in (steady, hard)
        )
        found = _first_alarm(monitor, bits), _first_alarm(monitor, worse)
        delays.append(
            [*found, _focus(bits, unchanged, unchanged), _focus(bits, band.low, band.high)]
        )
    changed = np.array([steady.at(_signed(subject, drift, run)) for run in (0, 1)])
    limit = np.mean(LEVEL / divergence(changed, band.nearest(changed)).sum(axis=1))
    means = list(map(_mean, np.transpose(delays) - 50))
    return [subject.name, drift, *means[:2], f"{limit:.0f}", *means[2:]]


def _slowest() -> str:
    monitor, drifts = tolerant(SX), np.linspace(0.02, 0.1, 41)
    laboratory = Laboratory(monitor, SX, seed=SEED)
    delays = {
        x: [_first_alarm(monitor, laboratory.changed(400, x)) for _ in range(RUNS)]
        for x in (*drifts, *-drifts)
    }
    worst = max(delays, key=lambda x: np.mean(delays[x]))
    return (
        f"Of 82 drifts of `sx` with {X} from 0.02 to 0.1, the slowest on the steady device was "
        f"{worst:+.3g}, at {_mean(delays[worst])} shots."
    )


def _refined(monitor: qcp.Monitor, *parts: np.ndarray) -> qcp.Alarm | None:
    watch = monitor.start()
    watch.update(np.vstack(parts), bit_order="left")
    return watch.refined


def _causes(subject: Subject, design: object) -> list[object]:
    """How often a signed drift is given: for the stated cause, and then for each of the others."""
    monitor, random = design(subject), np.random.default_rng(SEED)
    steady = Laboratory(monitor, subject, seed=SEED)
    # With a tolerance these have to leave their ranges to sound any alarm.
    noise, readout = (12, 0.25) if design is tolerant else (2, 0.06)
    others = [Conditions(noise=noise), Conditions(readout=readout)]
    others = [Laboratory(monitor, subject, each, SEED + 1) for each in others]
    rows = []
    for run in range(VERDICTS):
        x = _signed(subject, math.exp(random.uniform(*np.log(subject.drift))), run)
        before, after = steady.quiet(UNCHANGED), steady.changed(CHANGED, x)
        own = _refined(monitor, before, after)
        wrong = [_refined(monitor, before, each.changed(CHANGED, 0.0)) for each in others]
        backwards = _refined(monitor, before[:, ::-1], after[:, ::-1])
        # Like bursts give the right drift in either order.
        wrong.append(backwards if backwards and abs(backwards.drift / x - 1) > 0.25 else None)
        low, high = own.drift_interval
        covered = low <= (x if own.sign_known else abs(x)) <= high
        signs = [own.sign_known and own.drift * x * sign > 0 for sign in (1, -1)]
        rows.append([*signs, covered, *(bool(each and each.sign_known) for each in wrong)])
    shares = (f"{share:.0%}" for share in np.mean(rows, axis=0))
    return [subject.name, "yes" if design is tolerant else "no", *shares]


def _plain(subject: Subject, drift: float) -> list[object]:
    monitor, rows = plain(subject), []
    known = qcp.monitor(
        subject.before, subject.after.replace("{x}", str(drift)), readout_error=0.01
    )
    laboratory, told = (Laboratory(each, subject, seed=SEED) for each in (monitor, known))
    for run in range(RUNS):
        changed = laboratory.changed(400, _signed(subject, drift, run))
        alarm = monitor.start().update(
            bits := np.vstack([laboratory.quiet(UNCHANGED), changed]), bit_order="left"
        )
        search = ruptures.KernelCPD("linear", min_size=1, jump=1)
        theirs = search.fit(bits[: alarm.shot + 1].astype(float)).predict(n_bkps=1)[0]
        sooner = _first_alarm(known, np.vstack([told.quiet(UNCHANGED), told.changed(400, drift)]))
        covered = alarm.interval[0] <= UNCHANGED <= alarm.interval[1]
        rows.append([alarm.shot + 1, sooner, alarm.change_point, theirs, UNCHANGED + covered])
    delays, soonest, ours, theirs, covered = np.transpose(rows) - UNCHANGED
    errors = _mean(abs(ours)), _mean(abs(theirs))
    return [subject.name, drift, _mean(delays), _mean(soonest), f"{covered.mean():.0%}", *errors]


def _false_alarms(subject: Subject) -> float:
    """Alarms over shots watched, with a fresh watch after every alarm and every 20,000 shots."""
    monitor = subject.monitor(tolerance=None, false_alarm=1e-3)
    keys = Laboratory(monitor, subject, seed=SEED).quiet(500_000) @ (1 << np.arange(4))
    bets, alarms, start = monitor.specification.bets, 0, 0
    while start < len(keys):
        statistic, sounded = bets.detector().read(keys[start : start + 20_000], bets)
        alarms, start = alarms + sounded, start + len(statistic)
    return alarms / len(keys)


if __name__ == "__main__":
    measure()
