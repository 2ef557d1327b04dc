"""What a round of `qcp.health` costs on the device and here, with a new log and a year's."""

import sqlite3
import statistics
import tempfile
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

import qcp
from benchmarks.health_chip import Drifts, drawn
from benchmarks.health_trials import DEVICES, PAGE, SEED, SHOTS, Bench, shot_seconds
from benchmarks.measuring import duration, machine, publish, table
from qcp.devices.ibm import fake_backend
from qcp.drift.health.outputs.page import write_page

HOURS_A_YEAR, REPEATS = 8760, 5
WITHOUT_RESET = ("fake_miami", "fake_berlin")


def timed(work, repeats=1):
    """The median processor time of some calls, in words."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return duration(statistics.median(seconds))


def device_row(name):
    backend = fake_backend(name)
    circuits = qcp.health(backend).circuits()
    bits = sum(circuit.num_clbits for circuit in circuits)
    return [
        f"`{name}`",
        len(circuits),
        f"{bits:,}",
        duration(SHOTS * shot_seconds(backend, circuits)),
    ]


def age(path):
    """Copy the first round until the log holds a year of hourly ones."""
    start = datetime.now(UTC) - timedelta(hours=HOURS_A_YEAR + 1)
    with closing(sqlite3.connect(path)) as database, database:
        (readings,) = database.execute("SELECT readings FROM rounds").fetchone()
        for number in range(1, HOURS_A_YEAR + 1):
            stamp = (start + timedelta(hours=number)).isoformat(timespec="seconds")
            row = [number, stamp, SHOTS, f"copy {number}", readings]
            database.execute("REPLACE INTO rounds VALUES (?,?,?,?,?)", row)


def column(name, folder, rng):
    def from_its_name():
        fake_backend.cache_clear()
        qcp.health(name).circuits()

    designing = timed(from_its_name)
    bench, path = Bench(name), folder / f"{name}.db"
    steady, faulty = Drifts.none(bench.chip.count), Drifts.none(bench.chip.count)
    faulty.amplitude[:], faulty.frequency[:], faulty.entangler[:] = 0.02, 2e4, 0.08
    faulty.t1[:], faulty.readout[:] = 0.3, 0.1

    def adding(log, drifts):
        probabilities = bench.chip.probabilities(drifts)
        rounds = [bench.chip.as_result(drawn(probabilities, SHOTS, rng)) for _ in range(REPEATS)]
        return timed(lambda: log.update(rounds.pop()), REPEATS)

    log = bench.health.start(path)
    found = {
        "designing, from the device's name to the circuits": designing,
        "a rehearsed round": timed(lambda: bench.health.start().rehearse(), 3),
        "judging a round with five faults everywhere": adding(bench.health.start(), faulty),
        "judging a round and adding it to a new log": adding(log, steady),
    }
    age(path)
    return found | {
        "the same, with 8,760 rounds in the log": adding(log, steady),
        "writing the page of that log": timed(
            lambda: write_page(bench.health.start(path), folder / "page.html")
        ),
        "size of that log": f"{path.stat().st_size / 1e6:.0f} MB",
    }


def measure():
    devices = map(device_row, (*DEVICES, *WITHOUT_RESET))
    publish(PAGE, "device", table(["device", "circuits", "bits a shot", "device time"], devices))
    with tempfile.TemporaryDirectory() as folder:
        columns = [column(name, Path(folder), np.random.default_rng(SEED)) for name in DEVICES]
    rows = [[work, *(each[work] for each in columns)] for work in columns[0]]
    publish(PAGE, "costs", table(["", *(f"`{name}`" for name in DEVICES)], rows))
    publish(PAGE, "machine", machine())
