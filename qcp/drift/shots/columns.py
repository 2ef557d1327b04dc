"""Which columns of a table or a data frame hold the shots, their times and their jobs."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np

from qcp.common.messages import shortened, shown
from qcp.drift.shots.keys import EXACT_FLOATS, KEY, WHOLE_NUMBER, Notation, from_keys, not_a_key
from qcp.drift.shots.order import NO_ORDER, check_column, check_index
from qcp.drift.shots.shots import ShotJob, ShotOptions, Shots, Time
from qcp.errors import InputError
from qcp.reading.text.cells import unmarked

KEY_NAME = re.compile(
    r"keys?|bits?|bit.?strings?|outcomes?|results?|memory|readings?|c|meas(urements?)?|samples?"
)
BIT_NAME = re.compile(r"(c|b|bit|burst|q|qubit|meas)\W?_?(\d{1,4})\W?")
TIME_NAME = re.compile(r".*(time|(?<!vali)(?<!candi)date).*|(t|ts|epoch|seconds|when)([\W_].*)?")
HEADER_ADVICE = "name the columns in a first line such as time,key"
_INDEX_NAME = re.compile(
    r"|#|i|n|id|idx|index|row|shots?([\W_]?(idx?|index|no|num|number)\.?)?|unnamed: 0"
)
_JOB_NAME = re.compile(r"job([\W_]?(id|index|name|number))?")
_DURATION_NAME = re.compile(r"(run|readout|wait|delay|idle|gate|execution|evolution)[\W_]?time.*")
_DATED = re.compile(r"\d:\d\d|^\d{1,4}([-/.])\w{1,3}\1\d{2,4}$")
_COUNT_NAME = re.compile(r"counts?|probability|occurrences")
_BIT = re.compile(r"(0(\.0*(e\+00)?)?|false)|(?P<one>1(\.0*(e\+00)?)?|true)", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# Longer text is no time stamp, and would swell a saved watch.
_LONGEST_TIME = 80
# The most digits that a float can need. A stamp with more is kept as it was written.
_FLOAT_DIGITS = 17


@dataclass(frozen=True)
class ShotColumns:
    """The parts that a table's columns play. `keys` is one column, or those of single bits."""

    names: list[str]
    keys: list[int]
    times: list[int]
    side: str | None
    # Until a key comes a second time, an unnamed column of numbers may be counts.
    may_be_counts: bool

    def shots(self, columns: Sequence[Any], notation: Notation) -> Shots:
        """The shots in columns of text. A data frame's other columns stay arrays."""
        if len(self.keys) > 1:
            shots = Shots.from_bits(np.stack([_bits(columns[c]) for c in self.keys]).T)
        else:
            keys = columns[self.keys[0]]
            notation.learn(map(unmarked, dict.fromkeys(keys)))
            shots = from_keys(keys, notation.width, lambda cell: notation.meaning(unmarked(cell)))
        for column in named(self.names, _JOB_NAME)[:1]:
            ids = np.asarray(columns[column])
            starts = np.flatnonzero(np.r_[True, ids[1:] != ids[:-1]]).tolist()
            jobs = (ShotJob(start, None, shortened(str(ids[start]))) for start in starts)
            shots = replace(shots, jobs=tuple(jobs))
        has_labels = len(self.keys) > 1 and self.names and not self.names[self.keys[0]].isdigit()
        labels = tuple(shortened(self.names[c]) for c in self.keys) if has_labels else shots.labels
        times = _times([columns[column] for column in self.times])
        return replace(shots, labels=labels, times=times, side=self.side)

    def check_numbering(self, columns: Sequence[Any]) -> None:
        """Where no time gives the order, the other columns of numbers have to."""
        numbering = named(self.names, _INDEX_NAME) + named(self.names, _JOB_NAME)
        for column in [] if self.times else set(range(len(self.names))) - set(self.keys):
            try:
                numbers = np.array(columns[column], float)
            except (TypeError, ValueError):
                continue
            check = check_index if column in numbering else check_column
            check(numbers, self.names[column])


def find_columns(names: list[str], rows: list[list[str]], options: ShotOptions) -> ShotColumns:
    """From the header, which may be empty, and the first rows."""
    rows = [row + [""] * (len(names) - len(row)) for row in rows]
    first, width = rows[0], options.stored_width
    times = _time_columns(names, rows)
    if options.column is None and _holds_counts(names, rows, times):
        raise InputError(NO_ORDER)
    numbered = bit_columns(names)
    if options.column is not None:
        keys = [_column(name.strip(), names, len(first)) for name in options.column.split(",")]
    elif numbered and len(numbered) == (width or len(numbered)):
        keys = numbered
    else:
        keys = named(names, KEY_NAME)[:1] or _key_columns(names, rows, width)
    times = [column for column in times if column not in keys]
    known = keys + named(names, _INDEX_NAME) + named(names, _JOB_NAME)
    others = [column for column in range(len(first)) if column not in known]
    has_numbers = any(_NUMBER.fullmatch(first[column]) for column in others)
    may_be_counts = has_numbers and not times and len(keys) == 1 and options.column is None
    stated = keys == numbered or options.column is not None
    side = "right" if len(keys) == 1 else None if stated else "left"
    return ShotColumns(names, keys, times if names else others, side, may_be_counts)


def named(names: Sequence[str], pattern: re.Pattern[str]) -> list[int]:
    return [column for column, name in enumerate(names) if pattern.fullmatch(name.lower())]


def bit_columns(names: list[str]) -> list[int]:
    """The columns with names such as c0, c1, …, by their numbers, if those are of one register."""
    found = {
        i: match for i, name in enumerate(names) if (match := BIT_NAME.fullmatch(name.lower()))
    }
    is_one_register = len({match[1] for match in found.values()}) == 1
    return sorted(found, key=lambda column: int(found[column][2])) if is_one_register else []


def is_bit(cell: str) -> bool:
    return bool(_BIT.fullmatch(cell))


def plain_times(times: Any) -> list[Time]:
    """Time stamps as numbers or text."""
    if isinstance(times, str) or not np.iterable(times):
        raise InputError(f"times: expected a time stamp for each shot, got {shown(times)}")
    if hasattr(times, "dtype") and (array := np.asarray(times)).ndim == 1:
        if array.dtype.kind in "iuf" and np.all(np.abs(array) < EXACT_FLOATS):
            return array.astype(float).tolist()
        if array.dtype.kind == "M":
            return array.astype(str).tolist()
    return list(map(plain_time, times))


def plain_time(stamp: object) -> Time:
    if isinstance(stamp, str | np.datetime64):
        return shortened(text, _LONGEST_TIME) if len(text := str(stamp)) > _LONGEST_TIME else text
    if isinstance(stamp, timedelta | np.timedelta64):
        return float(np.timedelta64(stamp) / np.timedelta64(1, "s"))
    if isinstance(stamp, float | Real) and not isinstance(stamp, bool) and abs(stamp) != math.inf:
        if isinstance(stamp, Integral) and abs(int(stamp)) > EXACT_FLOATS:
            return int(stamp)
        return None if math.isnan(stamp) else float(stamp)
    if isinstance(stamp, date):
        return stamp.isoformat()
    if stamp is None:
        return None
    raise InputError(f"times: expected numbers, dates or text, got {shown(stamp)}")


def _time_columns(names: list[str], rows: list[list[str]]) -> list[int]:
    """Those that are named so, unless they hold durations, or else the first that holds dates."""
    times = named(names, TIME_NAME)
    for column in named(names, _DURATION_NAME):
        cells = [float(row[column]) for row in rows if _NUMBER.fullmatch(row[column])]
        if cells and (len(times) > 1 or cells not in (sorted(cells), sorted(cells)[::-1])):
            times.remove(column)
    return times or [c for c in range(len(names)) if _DATED.search(rows[0][c])][:1]


def _holds_counts(names: list[str], rows: list[list[str]], times: list[int]) -> bool:
    """A frequency is the qubit's if it stands beside a time, and does not differ within one."""
    for column in named(names, re.compile("frequency")):
        pairs = {(row[times[0]] if times else "", row[column]) for row in rows}
        if rows[0][column] and (not times or len(dict(pairs)) < len(pairs)):
            return True
    return any(rows[0][column] for column in named(names, _COUNT_NAME))


def _column(wanted: str, names: list[str], count: int) -> int:
    if found := named(names, re.compile(re.escape(wanted.lower()))):
        return found[0]
    if wanted in map(str, range(count)):
        return int(wanted)
    known = shortened(", ".join(names), 120) or f"those numbered 0 to {count - 1}"
    raise InputError(f"has no column {shown(wanted)}, only {known}")


def _key_columns(names: list[str], rows: list[list[str]], width: int | None) -> list[int]:
    """The columns that look like shots, where no name says which they are."""
    first = rows[0]
    if len(first) == 1:
        return [0]
    whole = re.compile(rf"0x[0-9a-f]+|(0b)?( ?[01]){{{width or '2,'}}}", re.IGNORECASE)

    def matching(columns: Iterable[int], pattern: re.Pattern[str]) -> list[int]:
        return [c for c in columns if all(pattern.fullmatch(row[c]) for row in rows)]

    # A column that is called "shot" may number the shots, or hold them.
    indices = named(names, _INDEX_NAME)
    spoken_for = indices + named(names, TIME_NAME) + named(names, _JOB_NAME)
    free = [column for column in range(len(first)) if column not in spoken_for]
    shot_named = [column for column in indices if names[column].lower().startswith("shot")]
    free = free + matching(shot_named, whole) if free else shot_named or [len(first) - 1]
    likely = [column for column in free if whole.fullmatch(first[column])]
    if len(likely) == 1:
        return likely
    if names[:1] == [""] and len(rows) > 1 and matching([0], whole):
        raise InputError(NO_ORDER)
    bits = free if len(free) == width else matching(free, _BIT)
    if len(bits) == (width or len(bits)) > 1 and not likely and all(is_bit(first[c]) for c in bits):
        return bits
    for pattern in (whole,) if likely else (_BIT, KEY, WHOLE_NUMBER):
        if len(keys := matching(free, pattern)) == 1:
            return keys
    if len(bits) == len(first):
        raise not_a_key(" ".join(first), width)
    raise InputError(
        f"it is not clear which entry of {shown(','.join(first))} is the shot; {HEADER_ADVICE}, or"
        " c0,c1,… for single bits, or choose with --column"
    )


def _bits(column: Any) -> Any:
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        return column
    values = {}
    for cell in dict.fromkeys(column):
        if not (match := _BIT.fullmatch(unmarked(str(cell)))):
            raise InputError(f"{shown(cell)} is not a bit")
        values[cell] = bool(match["one"])
    return np.fromiter(map(values.__getitem__, column), bool, len(column))


def _times(columns: list[Any]) -> list[Time] | None:
    """A number where it is one in any country. All else stays as it was written."""
    if not columns:
        return None
    if len(columns) > 1:
        cells = [
            " ".join(unmarked(str(cell)) for cell in row) for row in zip(*columns, strict=True)
        ]
    elif isinstance(cells := columns[0], np.ndarray):
        return plain_times(cells)
    if "".join(cells).count(":") == 2 * len(cells) and max(map(len, cells)) <= _LONGEST_TIME:
        return list(map(unmarked, cells))
    with suppress(ValueError):
        numbers = np.array(cells, float)
        if max(map(len, cells)) <= _FLOAT_DIGITS and np.all(np.abs(numbers) < EXACT_FLOATS):
            return numbers.tolist()
    return list(map(_stamp, map(unmarked, cells)))


def _stamp(text: str) -> Time:
    if len(text) > _LONGEST_TIME:
        return plain_time(text)
    if not _NUMBER.fullmatch(text):
        return text
    if text.isdigit():
        return plain_time(int(text))
    is_rounded = "e" not in text.lower() and len(text.strip("-+0.")) > _FLOAT_DIGITS + 1
    return text if is_rounded or math.isinf(float(text)) else float(text)
