"""The log, on disk and in memory."""

import json
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_ibm_runtime.execution_span import ExecutionSpans, SliceSpan

import qcp
from qcp.drift.health.store import Tables
from tests.drift.health.cases import chip, drifted, fed, named


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.db"


def a_round(seed=0, **faults):
    return chip()[1].round(drifted(**faults), np.random.default_rng(seed))


@pytest.mark.slow
def test_a_log_that_is_reopened_each_round_says_what_one_in_memory_says(path):
    health, simulated = chip()
    whole = health.start()
    for _ in range(8):
        for log in (whole, health.start(path)):
            fed(log, simulated, drifted(t1=0.62))
    assert [event.round for event in log.events()] == [event.round for event in whole.events()]
    assert log.events()[0].round > 1 and log.status() == whole.status()
    assert log.history(3).rounds.tolist() == [1, 4, 8]
    json.dumps([event.to_dict() for event in log.events()], allow_nan=False)


def test_a_round_that_is_given_twice_counts_once():
    log = chip()[0].start()
    assert len(log.update(a_round(frequency=2e4))) == 1
    with pytest.warns(qcp.QcpWarning, match="as round 1"):
        assert log.update([bits.get_bitstrings() for bits in a_round(frequency=2e4)]) == []
    assert log.rounds == 1


def test_a_round_that_has_grown_since_it_was_read_counts_once():
    log = chip()[0].start()
    log.update([bits.slice_shots(range(990)) for bits in a_round()])
    with pytest.warns(qcp.QcpWarning, match="as round 1"):
        log.update(a_round())
    assert log.rounds == 1


@pytest.mark.parametrize("shots", [100, 1000])
def test_every_outage_counts_although_all_give_the_same_shots(shots):
    health, simulated = chip()
    log, outage = (
        health.start(),
        simulated.as_result(np.zeros((shots, sum(simulated.widths)), bool)),
    )
    for seed in range(2):
        log.update(a_round(seed))
        assert log.lost() == []
        log.update(outage)
        assert log.lost() == log.qubits and log.target()["sx"][13,].error == 0.25
    assert log.rounds == 4


def test_a_result_gives_its_own_time():
    start = datetime(2026, 3, 1, tzinfo=UTC)
    spans = ExecutionSpans([SliceSpan(start, start, {0: ((1000,), slice(0, 1000))})])
    pubs = [SamplerPubResult(DataBin(c=bits)) for bits in a_round()]
    log = chip()[0].start()
    log.update(PrimitiveResult(pubs, {"execution": {"execution_spans": spans}}))
    assert log.time == "2026-03-01T00:00:00+00:00"


def test_writers_take_turns_and_an_event_is_told_once(path):
    rounds = [a_round(seed, frequency=2e4) for seed in range(6)]
    with ThreadPoolExecutor(3) as pool:
        told = list(pool.map(lambda shots: chip()[0].start(path).update(shots), rounds))
    log = chip()[0].start(path)
    assert (log.rounds, sum(map(len, told)), len(log.events())) == (6, 1, 1)


def test_an_interruption_leaves_no_part_of_a_round(path, monkeypatch):
    log = chip()[0].start(path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Tables, "events", lambda *_: signal.default_int_handler(signal.SIGINT, None))
        log.update(a_round(frequency=2e4))
    assert log.rounds == 0 and len(log.update(a_round(frequency=2e4))) == 1


def test_a_log_opens_whole_after_a_writer_was_killed(path):
    log = chip()[0].start(path)
    log.update(a_round(frequency=2e4))
    status, size = log.status(), path.stat().st_size
    writer = f"""import os, sqlite3
database = sqlite3.connect({str(path)!r})
database.execute("PRAGMA cache_size = 1")
database.execute("UPDATE rounds SET readings = zeroblob(1000000)")
os._exit(9)"""
    assert subprocess.run([sys.executable, "-c", writer]).returncode == 9
    assert path.stat().st_size > size and log.status() == status


def test_other_files_and_later_versions_are_refused_and_left_alone(path, tmp_path):
    chip()[0].start(path)
    other, text = tmp_path / "other.db", tmp_path / "notes.txt"
    text.write_text("my notes, which are long enough to be no database")
    for file, command in ((path, "PRAGMA user_version = 3"), (other, "CREATE TABLE mine (x)")):
        with closing(sqlite3.connect(file)) as database:
            database.execute(command)
    for file, cause in ((path, "version 3"), (other, "not a health log"), (text, "not a database")):
        content = file.read_bytes()
        with pytest.raises(qcp.InputError, match=cause):
            chip()[0].start(file)
        assert file.read_bytes() == content


def test_a_log_keeps_its_settings_and_its_kind(path):
    chip()[0].start(path).update(a_round())
    with pytest.raises(qcp.InputError, match="false_alarm: this log was begun"):
        chip(false_alarm=0.01)[0].start(path)
    with pytest.raises(qcp.InputError, match="holds measured rounds"):
        chip()[0].start(path).rehearse()


def test_a_new_calibration_is_the_new_reference(path):
    def start(t1):
        device = GenericBackendV2(2, seed=1)
        properties = device.target.qubit_properties
        properties[0].t1 = properties[0].t2 = t1
        device.target.qubit_properties = properties
        return qcp.health(device).start(path)

    assert named(start(2e-4).rehearse(2, faults=["t1:0=0.25"], seed=1)) == {("t1", (0,), "out")}
    (event,) = start(5e-5).rehearse(3, seed=1)
    assert (event.state, event.reference) == ("back", pytest.approx(5e-5))


def reversed_bits(shots):
    return [BitArray.from_bool_array(each.to_bool_array(), order="little") for each in shots]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda shots: shots[:3], "these are 3 circuits"),
        (lambda shots: shots[::-1], "in their order"),
        (lambda shots: [shots[0].slice_shots(range(500)), *shots[1:]], "500 to 1,000"),
        (lambda shots: [each.get_counts() for each in shots], "no order"),
        (reversed_bits, "bit_order"),
    ],
)
def test_shots_that_are_not_a_round_are_refused(spoil, cause):
    log = chip()[0].start()
    with pytest.raises(qcp.InputError, match=cause):
        log.update(spoil(a_round()))
    assert log.rounds == 0


def test_times_are_kept_in_utc_and_never_fall():
    log = chip()[0].start()
    (event,) = log.update(a_round(frequency=2e4), "2026-03-01T14:00+01:00")
    assert event.time == log.time == "2026-03-01T13:00:00+00:00"
    for time, cause in (
        ("2026-03-01T12:00Z", "before the log's last"),
        ("2262-01-01", "in the future"),
        ("noon", "expected a date"),
    ):
        with pytest.raises(qcp.InputError, match=cause):
            log.update(a_round(1), time)


def dumped_and_restored(path):
    """As by `sqlite3 .dump`, which drops the header's application id and version."""
    copy = path.with_name("restored.db")
    with closing(sqlite3.connect(path)) as old, closing(sqlite3.connect(copy)) as new:
        new.executescript("\n".join(old.iterdump()))
    return copy


def test_a_log_that_is_restored_from_a_dump_goes_on(path):
    log = chip()[0].start(path)
    log.update(a_round(frequency=2e4))
    restored = chip()[0].start(dumped_and_restored(path))
    assert (restored.status(), restored.events()) == (log.status(), log.events())
    assert restored.update(a_round(1, frequency=2e4)) == [] and restored.rounds == 2


def test_the_dump_of_a_later_version_is_refused(path):
    chip()[0].start(path)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE settings SET json = '3' WHERE name = 'version'")
    with pytest.raises(qcp.InputError, match="version 3"):
        chip()[0].start(dumped_and_restored(path))


@pytest.mark.parametrize(
    "script",
    ["PRAGMA application_id = 7", "PRAGMA user_version = 1", "CREATE TABLE t (x); DROP TABLE t"],
)
def test_the_empty_database_of_another_program_is_left_alone(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)
    content = path.read_bytes()
    with pytest.raises(qcp.InputError, match="not a health log"):
        chip()[0].start(path)
    assert path.read_bytes() == content


def test_a_file_that_a_kill_left_without_a_byte_becomes_the_log(path):
    path.touch()
    assert chip()[0].start(path).rounds == 0


def test_a_log_is_opened_and_read_while_another_holds_the_write_lock(path, monkeypatch):
    monkeypatch.setattr("qcp.drift.health.store._PATIENCE_SECONDS", 0.05)
    chip()[0].start(path).update(a_round(frequency=2e4))
    with closing(sqlite3.connect(path)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        log = chip()[0].start(path)
        assert len(log.events()) == 1 and log.status() and log.history().times
        with pytest.raises(qcp.InputError, match="locked"):
            log.update(a_round(1))


def test_a_log_in_memory_takes_rounds_from_several_threads():
    log, rounds = chip()[0].start(), [a_round(seed, frequency=2e4) for seed in range(4)]
    with ThreadPoolExecutor(2) as pool:
        told = list(pool.map(log.update, rounds))
    assert (log.rounds, sum(map(len, told))) == (4, 1)
