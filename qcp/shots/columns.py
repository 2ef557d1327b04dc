"""Which columns of a table or a data frame hold the shots, their times and their jobs."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qcp.common.messages import note, shortened, shown
from qcp.errors import InputError
from qcp.reading.text.cells import unmarked
from qcp.shots.iq import iq_places, note_iq_unread, own_iq_refusal
from qcp.shots.keys import KEY, WHOLE_NUMBER, Notation, from_keys, is_padded_key, not_a_key
from qcp.shots.layout import TABLE, ShotLayout, as_choices, note_unread
from qcp.shots.order import NO_ORDER, check_column, check_index
from qcp.shots.roles import (
    BIT,
    JOB_NAME,
    KEY_NAME,
    SAMPLE_ROWS,
    TIME_NAME,
    bit_columns,
    could_be_shots,
    is_another_register,
    is_index,
    named,
    spread_sample,
)
from qcp.shots.shots import ShotOptions, Shots, side_by_side
from qcp.shots.times import NUMBER, column_times, jobs_by_id

HEADER_ADVICE = "name the columns in a first line such as time,key"
_CHOOSE_COLUMNS = "name all the columns of shots with --column"
_DATED = re.compile(r"\d:\d\d|^\d{1,4}([-/.])\w{1,3}\1\d{2,4}$")
_COUNT_NAME = re.compile(r"counts?|probability|occurrences")


class ShotColumns:
    """The parts that a table's columns play, decided once from its header and its first rows.

    Attributes:
        bits: The columns that hold one bit each. These are the lowest bits of a shot.
        keys: The columns that hold a register each, with the notation of each.
        times: The columns of time stamps. A date and a clock may be two.
        may_be_counts: Whether the table may be keys and their counts, until a key comes again.
    """

    def __init__(self, names: list[str], rows: list[list[str]], options: ShotOptions) -> None:
        """`names` is empty if there is no header, and `rows` are the first rows."""
        self._names, self._options = names, options
        self._rows = [row + [""] * (len(names) - len(row)) for row in rows]
        self._all = range(len(self._rows[0]))
        times = self._time_columns(options.time_column)
        if options.column is None and self._holds_counts(times):
            raise InputError(NO_ORDER)
        self._jobs = self._job_column(options.jobs)
        self._iq = iq_places(names, self._cells)
        self._indices = _without(self._index_columns(), self._iq)
        self._choose_shots(options, spoken_for=times + self._jobs + self._indices + self._iq)
        # What holds the shots plays no other part, whatever its name.
        self._indices, self._jobs, self._iq = (
            _without(columns, self.read) for columns in (self._indices, self._jobs, self._iq)
        )
        others = _without(self._all, self.read + self._indices + self._jobs + self._iq)
        # Without a header, whatever else stands in a row is its time.
        is_stated = bool(names) or options.time_column is not None
        self.times = _without(times, self.read) if is_stated else others
        has_numbers = any(NUMBER.fullmatch(self._rows[0][column]) for column in others)
        is_lone_key = len(self.read) == 1 and options.column is None
        self.may_be_counts = is_lone_key and has_numbers and not (is_stated and self.times)
        self._side = self._assumed_side()
        # The columns that could be shots, and are not read.
        self._unread = list(self._iq)
        if options.column is None:
            note_iq_unread(list(map(self._name, self._iq)))
        self._find_unread(self._cells)
        self._may_be_a_sweep = not self._jobs and not self._has_a_time_for_each_shot()

    @property
    def read(self) -> list[int]:
        """All columns that hold shots, from the lowest bits on."""
        return [*self.bits, *self.keys]

    def shots(self, columns: Sequence[Any]) -> Shots:
        """The shots in columns of text. A data frame's other columns stay arrays."""
        registers = [self._bit_register(columns)] if self.bits else []
        for column, notation in self.keys.items():
            keys = _keys(columns[column], notation)
            if len(self.read) > 1:
                keys = keys.with_bit_order(self._options.bit_order).as_register(self._name(column))
            registers.append(keys)
        shots = side_by_side(registers)
        jobs = jobs_by_id(columns[self._jobs[0]]) if self._jobs else shots.jobs
        times = column_times([columns[column] for column in self.times])
        # A column may be empty or fixed in the first rows, and show only later what it is.
        if len(shots) > SAMPLE_ROWS:
            self._find_unread(lambda c: [unmarked(str(cell)) for cell in spread_sample(columns[c])])
        layout = self._layout()._replace(encoding=shots.layout.encoding)
        return replace(shots, times=times, jobs=jobs, side=self._side, layout=layout)

    def check_numbering(self, columns: Sequence[Any]) -> None:
        """Where no time gives the order, the other columns of numbers have to."""
        for column in [] if self.times else _without(self._all, self.read):
            try:
                numbers = np.array(columns[column], float)
            except (TypeError, ValueError):
                continue
            check = check_index if column in self._indices + self._jobs else check_column
            check(numbers, self._name(column))
        for column in self._indices if self._may_be_a_sweep else ():
            is_first = np.asarray(columns[column], object) == columns[column][0]
            if np.any(is_first[1:] & ~is_first[:-1]):
                self._may_be_a_sweep = False
                note(
                    "its index starts again, so it holds several runs. If those are the points of"
                    " a sweep, they differ by design, and must be scanned one by one; if they are"
                    " jobs of one circuit, name the column that tells them apart with --jobs"
                )
                return

    def _choose_shots(self, options: ShotOptions, spoken_for: list[int]) -> None:
        """The columns that the user names, or else the likeliest and all that are written alike."""
        width, more = options.stored_width, []
        if options.column is not None:
            chosen = self._columns(options.column)
            are_bits = len(chosen) > 1 and self._matching(chosen, BIT) == chosen
        else:
            chosen = self._likeliest_shots(spoken_for, width)
            are_bits = len(chosen) > 1 and all(BIT.fullmatch(self._rows[0][c]) for c in chosen)
            # A stated width is that of the likeliest columns, and leaves no room for more.
            if self._names and not width:
                free, cells = _without(self._all, chosen + spoken_for), self._cells(chosen[0])
                more = [c for c in free if is_another_register(self._cells(c), cells)]
        self.bits = chosen + self._matching(more, BIT) if are_bits else []
        key_width = width if len(chosen + more) == 1 else None
        self.keys = {
            column: Notation(key_width, are_bits=options.bit_order is not None)
            for column in _without(chosen + more, self.bits)
        }

    def _assumed_side(self) -> str | None:
        """Where bit 0 is taken to stand, or None if the columns' names or the user say so."""
        if not self.bits:
            return "right" if len(self.keys) == 1 else None
        is_stated = self._options.column is not None or self.bits[0] in bit_columns(self._names)
        return None if is_stated else "left"

    def _likeliest_shots(self, spoken_for: list[int], width: int | None) -> list[int]:
        """Columns that are named as bits, or else one named as keys, or else by their looks."""
        names = ["" if column in self._iq else name for column, name in enumerate(self._names)]
        if self._iq and not any(
            map(could_be_shots, map(self._cells, _without(self._all, spoken_for)))
        ):
            raise own_iq_refusal(list(map(self._name, self._iq)))
        numbered = bit_columns(names)
        if numbered and width in (None, len(numbered)):
            return numbered
        return named(names, KEY_NAME)[:1] or self._unnamed_shots(spoken_for, width)

    def _unnamed_shots(self, spoken_for: list[int], width: int | None) -> list[int]:
        """The columns that look like shots, where no name says which they are."""
        if len(self._all) == 1:
            return [0]
        first = self._rows[0]
        whole_key = re.compile(rf"0x[0-9a-f]+|(0b)?( ?[01]){{{width or '2,'}}}", re.IGNORECASE)
        free = self._free_columns(spoken_for, whole_key)
        likely = [column for column in free if whole_key.fullmatch(first[column])]
        if len(likely) == 1:
            return likely
        # pandas writes a series of counts with the keys as its index, which has no name.
        if self._names[:1] == [""] and len(self._rows) > 1 and self._matching([0], whole_key):
            raise InputError(NO_ORDER)
        if likely:
            return self._only_column(free, [whole_key])
        return self._bits_or_numbers(free, width)

    def _bits_or_numbers(self, free: list[int], width: int | None) -> list[int]:
        """Where no column holds whole keys: several of single bits, or one of numbers."""
        first = self._rows[0]
        bits = free if len(free) == width else self._matching(free, BIT)
        if (
            len(bits) > 1
            and (not width or len(bits) == width)
            and all(BIT.fullmatch(first[c]) for c in bits)
        ):
            return bits
        if len(bits) == len(first):
            raise not_a_key(" ".join(first), width)
        return self._only_column(free, [BIT, KEY, WHOLE_NUMBER])

    def _free_columns(self, spoken_for: list[int], whole_key: re.Pattern[str]) -> list[int]:
        """The columns that may hold the shots. One called "shot" may number them, or hold them."""
        free = _without(self._all, spoken_for)
        called_shot = [c for c in self._indices if self._names[c].lower().startswith("shot")]
        if free:
            return free + self._matching(called_shot, whole_key)
        return called_shot or [self._all[-1]]

    def _only_column(self, free: list[int], patterns: list[re.Pattern[str]]) -> list[int]:
        """The column that alone fits one of the patterns. With a header, several of keys may."""
        for pattern in patterns:
            found = self._matching(free, pattern)
            are_registers = self._names and all(
                any(map(is_padded_key, self._cells(c))) for c in found
            )
            if len(found) == 1 or (found and are_registers):
                return found
        raise InputError(
            f"it is not clear which entry of {shown(','.join(self._rows[0]))} is the shot;"
            f" {HEADER_ADVICE}, or c0,c1,… for single bits, or choose with --column"
        )

    def _time_columns(self, wanted: str | None) -> list[int]:
        """Those that the user names, or that are named as times, or else the first with dates."""
        if wanted is not None:
            return [] if wanted == "none" else self._columns(wanted)
        dated = [c for c in range(len(self._names)) if _DATED.search(self._rows[0][c])]
        return named(self._names, TIME_NAME) or dated[:1]

    def _index_columns(self) -> list[int]:
        return [c for c, name in enumerate(self._names) if is_index(name, self._cells(c))]

    def _job_column(self, wanted: str | None) -> list[int]:
        if wanted is None:
            return named(self._names, JOB_NAME)[:1]
        return [] if wanted == "none" else self._columns(wanted)[:1]

    def _holds_counts(self, times: list[int]) -> bool:
        """A frequency is the qubit's if it stands beside a time, and does not differ within one."""
        first = self._rows[0]
        for column in named(self._names, re.compile("frequency")):
            pairs = {(row[times[0]] if times else "", row[column]) for row in self._rows}
            if first[column] and (not times or len(dict(pairs)) < len(pairs)):
                return True
        return any(first[column] for column in named(self._names, _COUNT_NAME))

    def _has_a_time_for_each_shot(self) -> bool:
        """A swept value that passes for a time stays the same from row to row."""
        stamps = {tuple(row[column] for column in self.times) for row in self._rows}
        return bool(self.times) and len(stamps) > len(self._rows) / 2

    def _find_unread(self, sample: Callable[[int], list[str]]) -> None:
        """From a sample of each column. It warns of them, unless the user chose the columns."""
        numbering = self._indices + self.times
        numbering += named(self._names, JOB_NAME) + named(self._names, TIME_NAME)
        left = _without(self._all, self.read + self._jobs + self._unread)
        found = [c for c in left if could_be_shots(sample(c), is_numbering=c in numbering)]
        self._unread += found
        if self._options.column is None:
            note_unread(list(map(self._name, found)), _CHOOSE_COLUMNS)

    def _layout(self) -> ShotLayout:
        roles = {
            "bits": self.read,
            "times": self.times,
            "jobs": self._jobs,
            "unread": self._unread,
            "unused": _without(self._all, self.read + self.times + self._jobs + self._unread),
        }
        names = {role: tuple(map(self._name, columns)) for role, columns in roles.items()}
        return ShotLayout(format=(TABLE,), **names)

    def _bit_register(self, columns: Sequence[Any]) -> Shots:
        shots = Shots.from_bits(np.stack([_bits(columns[column]) for column in self.bits]).T)
        # pandas numbers the columns that have no names.
        if not self._names or self._names[self.bits[0]].isdigit():
            return shots
        return replace(shots, labels=tuple(map(self._name, self.bits)))

    def _columns(self, wanted: str) -> list[int]:
        """The columns in a list of names, or of numbers from 0, with commas between them."""
        columns = []
        for name in map(str.strip, wanted.split(",")):
            found = named(self._names, re.compile(re.escape(name.lower())))
            if not found and name not in map(str, self._all):
                known = as_choices(self._names)
                numbers = f"those numbered 0 to {self._all[-1]}"
                raise InputError(f"has no column {shown(name)}, only {known or numbers}")
            columns.append(found[0] if found else int(name))
        return columns

    def _matching(self, columns: Iterable[int], pattern: re.Pattern[str]) -> list[int]:
        return [column for column in columns if all(map(pattern.fullmatch, self._cells(column)))]

    def _cells(self, column: int) -> list[str]:
        return [row[column] for row in self._rows]

    def _name(self, column: int) -> str:
        name = self._names[column] if column < len(self._names) else ""
        return shortened(name) or f"column {column}"


def _without(columns: Iterable[int], taken: list[int]) -> list[int]:
    return [column for column in columns if column not in taken]


def _keys(cells: Sequence[str], notation: Notation) -> Shots:
    notation.learn(map(unmarked, dict.fromkeys(cells)))
    shots = from_keys(cells, notation.width, lambda cell: notation.meaning(unmarked(cell)))
    if shots.exact_width:
        notation.width = shots.width
    return shots


def _bits(column: Any) -> Any:
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        return column
    values = {}
    for cell in dict.fromkeys(column):
        if not (match := BIT.fullmatch(unmarked(str(cell)))):
            raise InputError(
                f"{shown(cell)} is not a bit; if its column holds none, {_CHOOSE_COLUMNS}"
            )
        values[cell] = bool(match["one"])
    return np.fromiter(map(values.__getitem__, column), bool, len(column))
