"""The log's SQLite file. Each change is one transaction, so a kill or a second writer does no harm.

A round's readings are one blob, so adding a round costs the same however many there are. A log of
version 1 is read as it is, and becomes one of version 2 when it is first written.
"""

import json
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.health.findings import HealthEvent, HealthHistory, HealthReading, reading_of
from qcp.drift.health.judging.memory import Judgement, PartMemory
from qcp.drift.health.parts import STATES, UNKNOWN, Part
from qcp.errors import InputError

VERSION = 2
_APPLICATION = int.from_bytes(b"qcpH")
# How long a writer waits for another, which needs under a second a round.
_PATIENCE_SECONDS = 60.0
# The statements that lead to each version from the one before. A new log runs them all.
_STEPS_TO_VERSION = {
    1: (
        "CREATE TABLE settings (name TEXT PRIMARY KEY, json TEXT)",
        "CREATE TABLE parts "
        "(id INT PRIMARY KEY, parameter TEXT, qubits TEXT, out INT, sums BLOB, baseline BLOB)",
        "CREATE TABLE rounds "
        "(number INTEGER PRIMARY KEY, time TEXT, shots INT, digest TEXT UNIQUE, readings BLOB)",
        "CREATE TABLE events (round INT, part INT, state TEXT, shot INT, time TEXT, reading BLOB)",
    ),
    2: (
        "CREATE TABLE designs (circuits TEXT PRIMARY KEY, json TEXT)",
        "INSERT INTO designs SELECT 'version 1', json FROM settings WHERE name = 'design'",
        "ALTER TABLE parts ADD COLUMN with_chip INT DEFAULT 0",
        # An event of the whole chip has no part, and names its parameter here.
        "ALTER TABLE events ADD COLUMN shift_of TEXT",
    ),
}
# The types of the numbers in the blobs, little-endian on every machine.
_SUMS, _READING, _BASELINE = "<i8", "<f4", "<f8"
# A reading is stored as its verdict, its value, the two ends of its interval, and its reference.
_NO_READING = np.array([STATES.index(UNKNOWN), np.nan, np.nan, np.nan, np.nan], _READING)


class LastRound(NamedTuple):
    """Before the first round, the number and the shots are 0 and the time is None."""

    number: int
    time: str | None
    shots: int


class Store:
    """A log's tables, in a file or without `path` in memory."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        if path is None:
            self._turns = threading.Lock()
            self._in_memory = sqlite3.connect(
                ":memory:", isolation_level=None, check_same_thread=False
            )
            _upgrade(self._in_memory, 0)

    def exists(self) -> bool:
        """Whether there is a database yet. A kill in the first write leaves a file of 0 bytes."""
        if self.path is None:
            return True
        if not self.path.exists():
            return False
        with self._transaction(write=False):
            return self.path.stat().st_size > 0

    @contextmanager
    def opened(self, *, write: bool = False) -> Iterator["Tables"]:
        """One transaction. A file is open only for that long, and is locked only by `write`."""
        with self._transaction(write=write) as database:
            is_new = write and self.path is not None and self.path.stat().st_size == 0
            version = 0 if is_new else self._version(database)
            if write and version < VERSION:
                _upgrade(database, version)
            yield Tables(database)

    @contextmanager
    def _transaction(self, *, write: bool) -> Iterator[sqlite3.Connection]:
        try:
            with self._connection(write=write) as database, database:
                database.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                # The first read also undoes what a killed writer left half done.
                database.execute("SELECT 1 FROM sqlite_master").fetchall()
                yield database
        except sqlite3.Error as error:
            raise InputError(f"{self.path} cannot be used as a health log ({error})") from None

    @contextmanager
    def _connection(self, *, write: bool) -> Iterator[sqlite3.Connection]:
        if self.path is None:
            # All threads share the one connection that holds the data, so they take turns.
            with self._turns:
                yield self._in_memory
            return
        # Only a writer may create the file.
        address = f"{self.path.resolve().as_uri()}?mode={'rwc' if write else 'rw'}"
        database = sqlite3.connect(address, _PATIENCE_SECONDS, isolation_level=None, uri=True)
        with closing(database):
            yield database

    def _version(self, database: sqlite3.Connection) -> int:
        """That of the log. Another program's database is refused, even if it has no tables.

        A dump keeps the tables and drops the header, with its application id and its version. So a
        log is also known by two of its tables, and from version 2 on a setting holds the version.
        """
        (application,) = database.execute("PRAGMA application_id").fetchone()
        definitions = {sql for (sql,) in database.execute("SELECT sql FROM sqlite_master")}
        settings, _, rounds, _ = _STEPS_TO_VERSION[1]
        is_restored = application == 0 and {settings, rounds} <= definitions
        if application != _APPLICATION and not is_restored:
            raise InputError(f"{self.path} is not a health log of qcp; choose another name")
        (in_header,) = database.execute("PRAGMA user_version").fetchone()
        if (version := max(in_header, Tables(database).setting("version") or 1)) > VERSION:
            raise InputError(
                f"{self.path} has version {version}, and this qcp reads up to {VERSION}; upgrade it"
            )
        return version


def _upgrade(database: sqlite3.Connection, version: int) -> None:
    """Bring a log of this version, or an empty database as version 0, to the present one."""
    for later in range(version + 1, VERSION + 1):
        for statement in _STEPS_TO_VERSION[later]:
            database.execute(statement)
    database.execute(f"PRAGMA application_id = {_APPLICATION}")
    database.execute(f"PRAGMA user_version = {VERSION}")
    Tables(database).keep(version=VERSION)


class Tables:
    """The queries. A part keeps its id for good, and that is its place in a round's readings."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._run, self._run_many = database.execute, database.executemany

    def setting(self, name: str) -> Any:
        """What `keep` was given under this name, or None."""
        found = self._run("SELECT json FROM settings WHERE name = ?", [name]).fetchone()
        return None if found is None else json.loads(found[0])

    def keep(self, **settings: object) -> None:
        rows = [(name, json.dumps(value)) for name, value in settings.items()]
        self._run_many("REPLACE INTO settings VALUES (?, ?)", rows)

    def keep_design(self, circuits: str, design: object) -> None:
        """Make this the newest design, in place of an earlier one with the same `circuits`."""
        self._run("REPLACE INTO designs VALUES (?, ?)", [circuits, json.dumps(design)])

    def designs(self) -> Iterator[Any]:
        """Those of all rounds that the log has given out, the newest first."""
        rows = self._run("SELECT json FROM designs ORDER BY rowid DESC").fetchall()
        return (json.loads(text) for (text,) in rows)

    def require_kind(self, *, rehearsed: bool) -> None:
        """Refuse to mix simulated rounds with measured ones."""
        if self.setting("rehearsed") not in (None, rehearsed):
            held, given = ("measured", "rehearsed") if rehearsed else ("rehearsed", "measured")
            raise InputError(f"this log holds {held} rounds; start another for {given} ones")

    def last(self) -> LastRound:
        query = "SELECT number, time, shots FROM rounds ORDER BY number DESC LIMIT 1"
        return LastRound(*self._run(query).fetchone() or (0, None, 0))

    def round_with(self, digest: str | None) -> int | None:
        """The number of the round whose shots have this digest, if there is one."""
        found = self._run("SELECT number FROM rounds WHERE digest = ?", [digest]).fetchone()
        return None if found is None else found[0]

    def parts(self) -> list[Part]:
        """All that any round has had, in the order of their ids."""
        rows = self._run("SELECT parameter, qubits FROM parts ORDER BY id")
        return [Part(parameter, tuple(map(int, qubits.split()))) for parameter, qubits in rows]

    def memory(self) -> dict[Part, PartMemory]:
        """What the judge carries from round to round, in the order of the parts' ids."""
        memories = [
            PartMemory(
                out=bool(row["out"]),
                sums=np.frombuffer(row["sums"], _SUMS),
                baseline=np.frombuffer(row["baseline"], _BASELINE),
                with_chip=bool(row.get("with_chip")),
            )
            for row in self._named_rows("SELECT * FROM parts ORDER BY id")
        ]
        return dict(zip(self.parts(), memories, strict=True))

    def add_round(
        self,
        time: str,
        shots: int,
        digest: str | None,
        judged: Judgement,
        memory: dict[Part, PartMemory],
    ) -> None:
        """Store a round. `memory` has the known parts in their order, and then any new ones."""
        number = self.last().number + 1
        readings = _blob([judged.rows[part] for part in memory], _READING)
        self._run("INSERT INTO rounds VALUES (?,?,?,?,?)", [number, time, shots, digest, readings])
        add_event = "INSERT INTO events VALUES (?,?,?,?,?,?,?)"
        for shift, state, row in judged.shifts:
            reading = _blob(row, _READING)
            self._run(add_event, [number, None, state, None, time, reading, shift.parameter])
        for index, (part, kept) in enumerate(memory.items()):
            qubits = " ".join(map(str, part.qubits))
            sums, baseline = _blob(kept.sums, _SUMS), _blob(kept.baseline, _BASELINE)
            columns = [index, part.parameter, qubits, kept.out, sums, baseline, kept.with_chip]
            self._run("REPLACE INTO parts VALUES (?,?,?,?,?,?,?)", columns)
            if part in judged.events:
                (state, shot), reading = judged.events[part], _blob(judged.rows[part], _READING)
                self._run(add_event, [number, index, state, shot, time, reading, None])

    def events(self, last: int | None) -> list[HealthEvent]:
        """All events or the `last` few, oldest first."""
        parts, events = self.parts(), []
        query = "SELECT * FROM events ORDER BY rowid DESC LIMIT ?"
        for row in self._named_rows(query, -1 if last is None else last):
            part = Part(row["shift_of"], ()) if row["part"] is None else parts[row["part"]]
            reading = reading_of(part, _readings(row["reading"])[0])
            told = {name: row[name] for name in ("state", "round", "time", "shot")}
            events.append(HealthEvent(**vars(reading) | told))
        return events[::-1]

    def last_readings(self) -> dict[Part, HealthReading]:
        found = self._run("SELECT readings FROM rounds ORDER BY number DESC LIMIT 1").fetchone()
        rows = zip(self.parts(), _readings(found[0]) if found else (), strict=True)
        return {part: reading_of(part, row) for part, row in rows}

    def history(self, numbers: Array) -> HealthHistory:
        """The readings of the rounds with these numbers."""
        parts, times = self.parts(), []
        # Indexed [round, part, number]. A round has no rows for the parts that came after it.
        table = np.tile(_NO_READING, (len(numbers), len(parts), 1))
        for rows, number in zip(table, numbers.tolist(), strict=True):
            query = "SELECT time, readings FROM rounds WHERE number = ?"
            time, blob = self._run(query, [number]).fetchone()
            readings = _readings(blob)
            rows[: len(readings)] = readings
            times.append(time)
        code, value, low, high, reference = np.moveaxis(table, -1, 0)
        # Above the state, the code also holds a reason and a cause.
        state = (code % len(STATES)).astype(np.uint8)
        return HealthHistory(parts, numbers, times, state, value, low, high, reference)

    def _named_rows(self, query: str, *values: object) -> list[dict[str, Any]]:
        """Rows by the names of their columns, of which a log of version 1 has fewer."""
        cursor = self._run(query, values)
        names = [column[0] for column in cursor.description]
        return [dict(zip(names, row, strict=True)) for row in cursor]


def _blob(numbers: object, kind: str) -> bytes:
    return np.asarray(numbers, kind).tobytes()


def _readings(blob: bytes) -> Array:
    """Indexed [part, number], with the five numbers of `row_of`."""
    return np.frombuffer(blob, _READING).reshape(-1, len(_NO_READING))
