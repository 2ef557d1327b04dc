"""The log's SQLite file. Each change is one transaction, so a kill or a second writer does no harm.

A round's readings are one blob, so adding a round costs the same however many there are.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.health.findings import HealthEvent, HealthHistory, HealthReading, reading_of
from qcp.drift.health.judging.judge import Judgement, PartMemory
from qcp.drift.health.parts import BROKEN, STATES, Part
from qcp.errors import InputError

VERSION = 1
_APPLICATION = int.from_bytes(b"qcpH")
# How long a writer waits for another, which needs under a second a round.
_PATIENCE_SECONDS = 60.0
_TABLES = (
    "settings (name TEXT PRIMARY KEY, json TEXT)",
    "parts (id INT PRIMARY KEY, parameter TEXT, qubits TEXT, out INT, sums BLOB, baseline BLOB)",
    "rounds (number INTEGER PRIMARY KEY, time TEXT, shots INT, digest TEXT UNIQUE, readings BLOB)",
    "events (round INT, part INT, state TEXT, shot INT, time TEXT, reading BLOB)",
)
_SUMS, _READING, _BASELINE = "<i8", "<f4", "<f8"
_LEFT_OUT = np.array([STATES.index(BROKEN), np.nan, np.nan, np.nan, np.nan])


class Store:
    """A log's tables, in a file or without `path` in memory."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._in_memory = None if path else sqlite3.connect(":memory:", isolation_level=None)

    @contextmanager
    def opened(self, *, write: bool = False) -> Iterator["Tables"]:
        """One transaction. A file is open only for that long."""
        database = self._in_memory
        try:
            database = database or sqlite3.connect(
                str(self.path), timeout=_PATIENCE_SECONDS, isolation_level=None
            )
            with database:
                database.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                self._check(database, write)
                yield Tables(database)
        except sqlite3.Error as error:
            raise InputError(f"{self.path} cannot be used as a health log ({error})") from None
        finally:
            if database is not None and self.path:
                database.close()

    def _check(self, database: sqlite3.Connection, write: bool) -> None:
        if write and not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            for table in _TABLES:
                database.execute(f"CREATE TABLE {table}")
            database.execute(f"PRAGMA application_id = {_APPLICATION}")
            database.execute(f"PRAGMA user_version = {VERSION}")
        if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
            raise InputError(f"{self.path} is not a health log of qcp; choose another name")
        if (version := database.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
            raise InputError(
                f"{self.path} has version {version}, and this qcp reads up to {VERSION}; upgrade it"
            )


class Tables:
    """The queries. A part keeps its id for good, and that is its place in a round's readings."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._run, self._run_many = database.execute, database.executemany

    def setting(self, name: str) -> Any:
        found = self._run("SELECT json FROM settings WHERE name = ?", [name]).fetchone()
        return found and json.loads(found[0])

    def keep(self, **settings: object) -> None:
        rows = [(name, json.dumps(value)) for name, value in settings.items()]
        self._run_many("REPLACE INTO settings VALUES (?, ?)", rows)

    def require_kind(self, *, rehearsed: bool) -> None:
        if self.setting("rehearsed") not in (None, rehearsed):
            held, given = ("measured", "rehearsed") if rehearsed else ("rehearsed", "measured")
            raise InputError(f"this log holds {held} rounds; start another for {given} ones")

    def last(self) -> tuple[int, str | None, int]:
        """The last round's number, time and shots."""
        query = "SELECT number, time, shots FROM rounds ORDER BY number DESC LIMIT 1"
        return self._run(query).fetchone() or (0, None, 0)

    def round_with(self, digest: str | None) -> int | None:
        found = self._run("SELECT number FROM rounds WHERE digest = ?", [digest]).fetchone()
        return found and found[0]

    def parts(self) -> list[Part]:
        rows = self._run("SELECT parameter, qubits FROM parts ORDER BY id")
        return [Part(parameter, tuple(map(int, qubits.split()))) for parameter, qubits in rows]

    def memory(self) -> dict[Part, PartMemory]:
        rows = self._run("SELECT out, sums, baseline FROM parts ORDER BY id")
        memories = (
            PartMemory(bool(out), np.frombuffer(sums, _SUMS), np.frombuffer(baseline, _BASELINE))
            for out, sums, baseline in rows
        )
        return dict(zip(self.parts(), memories, strict=True))

    def add_round(
        self,
        time: str,
        shots: int,
        digest: str | None,
        judged: Judgement,
        memory: dict[Part, PartMemory],
    ) -> None:
        number = self.last()[0] + 1
        readings = _blob([judged.rows.get(part, _LEFT_OUT) for part in memory], _READING)
        self._run("INSERT INTO rounds VALUES (?,?,?,?,?)", [number, time, shots, digest, readings])
        for index, (part, kept) in enumerate(memory.items()):
            blobs = _blob(kept.sums, _SUMS), _blob(kept.baseline, _BASELINE)
            row = [index, part.parameter, " ".join(map(str, part.qubits)), kept.out, *blobs]
            self._run("REPLACE INTO parts VALUES (?,?,?,?,?,?)", row)
            if part in judged.events:
                reading = _blob(judged.rows[part], _READING)
                row = [number, index, *judged.events[part], time, reading]
                self._run("INSERT INTO events VALUES (?,?,?,?,?,?)", row)

    def events(self, last: int | None) -> list[HealthEvent]:
        parts, events = self.parts(), []
        query = "SELECT * FROM events ORDER BY rowid DESC LIMIT ?"
        rows = self._run(query, [-1 if last is None else last])
        for number, index, state, shot, time, blob in rows:
            reading = vars(reading_of(parts[index], _rows(blob)[0])) | {"state": state}
            events.append(HealthEvent(**reading, round=number, time=time, shot=shot))
        return events[::-1]

    def last_readings(self) -> dict[Part, HealthReading]:
        found = self._run("SELECT readings FROM rounds ORDER BY number DESC LIMIT 1").fetchone()
        rows = zip(self.parts(), _rows(found[0]) if found else (), strict=True)
        return {part: reading_of(part, row) for part, row in rows}

    def history(self, numbers: Array) -> HealthHistory:
        parts, times = self.parts(), []
        table = np.tile(_LEFT_OUT.astype(_READING), (len(numbers), len(parts), 1))
        for rows, number in zip(table, numbers.tolist(), strict=True):
            query = "SELECT time, readings FROM rounds WHERE number = ?"
            time, blob = self._run(query, [number]).fetchone()
            readings = _rows(blob)
            rows[: len(readings)] = readings
            times.append(time)
        state, *numeric = np.moveaxis(table, -1, 0)
        return HealthHistory(
            parts, numbers, times, (state % len(STATES)).astype(np.uint8), *numeric
        )


def _blob(numbers: object, kind: str) -> bytes:
    return np.asarray(numbers, kind).tobytes()


def _rows(blob: bytes) -> Array:
    return np.frombuffer(blob, _READING).reshape(-1, len(_LEFT_OUT))
