"""The CSV file of a sweep: one line a point, added as it finishes."""

import csv
import io
import math
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from qcp.common.files import check_output, write_atomically
from qcp.common.messages import shown
from qcp.errors import InputError
from qcp.experiment.sampling import ALL_CHANGE_POINTS, LISTED, PRIOR
from qcp.records.lock import locked
from qcp.sweeps.grid import Value
from qcp.sweeps.study import AVERAGES, METHODS, PLAY, Row

FORMAT = "qcp-sweep-4"
# The formats that can be read, each with the columns that it lacks. Those stay empty in its rows
# when the file is rewritten, except for `averaged_over` and `play`.
_LACKING: dict[str, Collection[str]] = {
    "qcp-sweep-1": METHODS | AVERAGES | PLAY,
    "qcp-sweep-2": AVERAGES | PLAY,
    "qcp-sweep-3": PLAY,
    FORMAT: (),
}
# Each line ends with the channels' fingerprint, the sweep's identity and the format. The format
# comes last, so that a line that was cut short cannot pass for a whole one.
_STAMPS = ("channels", "sweep", "format")
# A spreadsheet runs a cell that starts with one of the first four. The last is the escape itself.
_ESCAPED = ("=", "+", "-", "@", "'")
_ADVICE = "choose another name, or remove the file to start again"

Key = tuple[Value, int]


class SweepFile:
    """The rows of one sweep, and the fingerprints of the channels that gave them."""

    def __init__(self, path: Path, columns: dict[str, type], identity: str) -> None:
        self._path, self._columns, self._identity = path, columns, identity
        self.rows: dict[Key, Row] = {}
        self.fingerprints: dict[Key, str] = {}

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Read what the file holds, and keep other sweeps out of it meanwhile."""
        check_output(self._path, "a sweep", _has_our_header)
        with locked(self._path, wait=False) as marker:
            try:
                self._read()
                yield
            finally:
                with suppress(OSError):
                    marker.unlink()

    def rewrite(self) -> None:
        """Replace the file with its rows in the order of the grid."""
        keys = sorted(self.rows, key=lambda key: (key[0] or 0.0, key[1]))
        write_atomically(self._path, _lines([self._header, *map(self._cells, keys)]))

    def append(self, row: Row, fingerprint: str) -> None:
        """Add a row to a file that `rewrite` has prepared. It supersedes one for the same point."""
        key = row["value"], row["steps"]
        self.rows[key], self.fingerprints[key] = row, fingerprint
        with self._path.open("ab") as file:
            file.write(_lines([self._cells(key)]))
            file.flush()
            os.fsync(file.fileno())

    def different(self, how: str) -> InputError:
        return InputError(f"{self._path} holds a different sweep ({how}); {_ADVICE}")

    @property
    def _header(self) -> list[str]:
        return [*self._columns, *_STAMPS]

    def _columns_of(self, version: str) -> dict[str, type]:
        return {name: kind for name, kind in self._columns.items() if name not in _LACKING[version]}

    def _cells(self, key: Key) -> list[str]:
        cells = [_cell(self.rows[key][name]) for name in self._columns]
        return [*cells, self.fingerprints[key], self._identity, FORMAT]

    def _read(self) -> None:
        if not self._path.exists() or not (content := self._path.read_bytes()):
            return
        header, *lines = content.splitlines()
        if not content.endswith((b"\n", b"\r", *map(str.encode, _LACKING))):
            lines = lines[:-1]  # A kill tore the last line. Its point is computed again.
        for number, line in enumerate(lines, start=2):
            try:
                if cells := _split(line):
                    self._take(cells)
            except InputError:
                raise
            except (ValueError, csv.Error):
                raise InputError(
                    f"{self._path}: line {number} is damaged; delete that line, and its point is "
                    "computed again"
                ) from None
        if _split(header) not in ([*self._columns_of(version), *_STAMPS] for version in _LACKING):
            raise self.different("another task, or other columns")

    def _take(self, cells: list[str]) -> None:
        """Keep the row in a line's cells. A damaged line is a `ValueError`."""
        *values, fingerprint, identity, version = cells
        if not version.startswith(FORMAT.rstrip("0123456789")):
            raise ValueError(version)
        if version not in _LACKING:
            raise InputError(
                f"{self._path} has the format {shown(version)}, and this version of qcp reads "
                f"{FORMAT}; update qcp"
            )
        if identity != self._identity:
            raise self.different(
                "its channels, task, prior, criterion, window, tester, memory, gates, backend,"
                " play, shots or seed are others"
            )
        row: Row = dict.fromkeys(self._columns)
        for (name, kind), cell in zip(self._columns_of(version).items(), values, strict=True):
            row[name] = _parsed(cell, kind)
        if row["steps"] is None:
            raise ValueError(cells)
        simulated = row.get("predicted") is not None
        if simulated and "play" in _LACKING[version]:
            row["play"] = "channel"
        if simulated and "averaged_over" in _LACKING[version]:
            # Past 31 uses, those releases averaged over only the change points that they ran.
            row["averaged_over"] = PRIOR if row["steps"] < ALL_CHANGE_POINTS else LISTED
        key = row["value"], row["steps"]
        self.rows[key], self.fingerprints[key] = row, fingerprint


def _has_our_header(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4096)
    try:
        names = _split(start.splitlines()[0]) if start else None
    except (ValueError, csv.Error):
        return False
    return names is None or (names[:2] == ["value", "steps"] and tuple(names[-3:]) == _STAMPS)


def _split(line: bytes) -> list[str]:
    return next(csv.reader([line.decode("utf-8-sig")]), [])


def _lines(rows: Iterable[list[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _cell(content: object) -> str:
    if isinstance(content, str):
        return f"'{content}" if content.startswith(_ESCAPED) else content
    return "" if content is None else repr(content)


def _parsed(cell: str, kind: type) -> object:
    if not cell:
        return None
    if kind is str:
        return cell.removeprefix("'")
    if not math.isfinite(float(cell)):
        raise ValueError(cell)
    return kind(cell)
