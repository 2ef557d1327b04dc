"""Lines of text as shots: one key a line, or a table with a column of keys or of each bit."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

from qcp.common.messages import about, note, shown
from qcp.drift.shots.columns import (
    HEADER_ADVICE,
    KEY_NAME,
    TIME_NAME,
    ShotColumns,
    bit_columns,
    find_columns,
    is_bit,
    named,
)
from qcp.drift.shots.keys import KEY, WHOLE_NUMBER, Notation, plain_bits
from qcp.drift.shots.order import NO_ORDER, is_cut_short
from qcp.drift.shots.shots import ShotOptions, Shots
from qcp.errors import InputError
from qcp.reading.text.cells import MISSING, delimiter_of, is_comment, text_cells, unmarked

_COUNT_LINE = re.compile(r"""\W?(0x)?[01]+\W?\s*:\s*[\d.]+,?""")
_EMPTY = re.compile(r"""[\s,;"]*|sep=.""")
_WORD = re.compile(r"\W*(?!nan$|true$|false$)[^\W\d_]", re.IGNORECASE)
# The rows from which the columns are told apart, where the first leaves that open.
_SAMPLE_ROWS = 200
_MOST_HEADERS = 200


class ShotTable:
    """Reads a table whose columns its header, or else its first rows, show."""

    _columns: ShotColumns

    def __init__(self, options: ShotOptions) -> None:
        self._options, self._line = options, 0
        self._notation = Notation(options.stored_width, are_bits=options.bit_order is not None)
        # The lines above the first shot: titles, comments, the header, and perhaps one of units.
        self._headers: list[str] = []
        # How many cells a row has, or 0 before the first shot.
        self._delimiter, self._cells = "", 0
        # Columns of cells that wait until a later row shows what they mean.
        self._held: list[Sequence[Sequence[str]]] = []
        # The keys so far, for as long as they may be those of counts.
        self._unrepeated: set[str] | None = None
        self._latest: Shots | None = None
        self._has_noted_comment = False

    def batches(self, texts: Iterable[str]) -> Iterator[Shots]:
        """The shots of each piece of text. Those before a bad line come before its error."""
        for text in texts:
            if (shots := self._plain(text)) is not None:
                self._line += len(shots)
                yield shots
                continue
            *lines, last = text.split("\n")
            yield from self._read(lines)
            if last.strip() and (doubt := self._why_unfinished(last)):
                note(f"line {self._line + 1:,} may be half-written, and waits for its end: {doubt}")
            elif last:
                yield from self._read([last])
        if self._unrepeated:
            raise InputError(f"{NO_ORDER}; or if the numbers are time stamps, {HEADER_ADVICE}")
        self._notation.settle()
        yield from self._released()

    def _plain(self, text: str) -> Shots | None:
        """The usual case, many times faster: lines of bits alone, laid out as the last were."""
        if self._latest is None or len(keys := self._columns.keys) < self._cells:
            return None
        is_one_key, width = len(keys) == 1, self._latest.width
        if is_one_key and not (self._notation.is_padded and self._latest.exact_width):
            return None
        digits = plain_bits(text, width, "" if is_one_key else self._delimiter)
        if digits is None:
            return None
        bits = digits[:, ::-1] if is_one_key else digits[:, keys]
        return replace(self._latest, packed=Shots.from_bits(bits).packed)

    def _read(self, lines: list[str]) -> Iterator[Shots]:
        """All lines at once. If one is bad, halving finds it."""
        start = 0
        while start < len(lines) and not self._cells:
            with about(f"line {self._line + 1:,}"):
                if not self._lay_out(lines[start : start + _SAMPLE_ROWS]):
                    start, self._line = start + 1, self._line + 1
        lines = lines[start:]
        try:
            columns, shots = self._parsed(lines)
        except InputError as error:
            if len(lines) == 1:
                raise InputError(f"line {self._line + 1:,}: {error}") from None
            yield from self._read(lines[: len(lines) // 2])
            yield from self._read(lines[len(lines) // 2 :])
            return
        self._line += len(lines)
        if shots is None:
            return
        self._columns.check_numbering(columns)
        self._latest = shots
        if shots.exact_width and len(self._columns.keys) == 1:
            self._notation.width = shots.width
        if self._unrepeated is not None:
            expected = len(self._unrepeated) + len(shots)
            self._unrepeated.update(columns[self._columns.keys[0]])
            self._unrepeated = self._unrepeated if len(self._unrepeated) == expected else None
        if self._unrepeated or self._notation.is_in_doubt:
            self._held.append(columns)
        else:
            yield from self._released()
            yield shots

    def _released(self) -> Iterator[Shots]:
        while self._held:
            yield self._columns.shots(self._held.pop(0), self._notation)

    def _parsed(self, lines: list[str]) -> tuple[Sequence[Any], Shots | None]:
        rows = [line for line in lines if line[:1].isdigit() or self._is_row(line)]
        # Files that were joined repeat their headers.
        if (headers := set(self._headers)) and not headers.isdisjoint(rows):
            rows = [row for row in rows if row not in headers]
        if not rows:
            return [], None
        columns = self._split(rows)
        return columns, self._columns.shots(columns, self._notation)

    def _is_row(self, line: str) -> bool:
        if not is_comment(line):
            return not _EMPTY.fullmatch(line)
        cells = line.lstrip("# ").split(self._delimiter or None)
        has_key = self._cells == len(cells) and KEY.fullmatch(cells[self._columns.keys[-1]].strip())
        if has_key and not self._has_noted_comment:
            self._has_noted_comment = True
            note(f"lines that start with #, such as {shown(line)}, are comments and not shots")
        return False

    def _split(self, rows: list[str]) -> Sequence[Any]:
        """The columns. Plain CSV is split in one piece, which is several times faster."""
        count, mark = self._cells, self._delimiter
        if not mark:
            return [rows]
        text = mark.join(rows)
        if '"' not in text and set(map(str.count, rows, repeat(mark))) == {count - 1}:
            cells = text.split(mark)
            return [cells[column::count] for column in range(count)]
        split = [text_cells(row, mark) for row in rows]
        for row, cells in zip(rows, split, strict=True):
            if len(cells) > count or len(cells) <= row.count(mark) + 1 < count or not cells:
                raise InputError(f"{shown(row)} does not have the {count} entries of each shot")
            cells += [""] * (count - len(cells))
        return list(zip(*split, strict=True))

    def _why_unfinished(self, line: str) -> str | None:
        """What speaks against a last line without a line end, which its writer may yet extend."""
        if not self._cells:
            return None
        try:
            columns, shots = self._parsed([line])
        except InputError:
            return f"{shown(line)} is not yet a shot"
        if shots is None or self._latest is None:
            return None
        time, previous = shots.time(0), self._latest.time(len(self._latest) - 1)
        if self._cells - 1 in self._columns.times and is_cut_short(time, previous):
            return f"its time is {shown(time)}"
        if self._columns.keys == [self._cells - 1]:
            cell = unmarked(columns[-1][0])
            if self._notation.may_grow(cell, self._latest.width):
                return f"{shown(cell)} may be the start of another key"
        return None

    def _lay_out(self, lines: list[str]) -> bool:
        """Find the columns if the first of these lines is a shot. False for a title or a header."""
        line = lines[0]
        if _COUNT_LINE.fullmatch(line.strip()):
            raise InputError(NO_ORDER)
        if _EMPTY.fullmatch(line):
            return False
        delimiter = delimiter_of(line)
        if is_comment(line) or self._is_header(lines, delimiter):
            self._headers = [*self._headers[-_MOST_HEADERS:], line]
            return False
        rows = [text_cells(row, delimiter) for row in lines if not is_comment(row)]
        count = len(rows[0])
        names = self._names(delimiter, rows[0])
        if delimiter == " " and (count == 1 or (not names and self._are_registers(rows))):
            delimiter, count, rows = "", 1, [[line]]
        rows = [row for row in rows if len(row) == count]
        self._columns = find_columns(names, rows, self._options)
        if not names and len(self._columns.times) > 1 and delimiter != " ":
            raise InputError(f"it is not clear which entry is the time; {HEADER_ADVICE}")
        if not names and line == "0,1" and len(self._columns.keys) == 2:
            note("'0,1' counts as a shot; if it is pandas' header, name the columns c0,c1")
        self._delimiter = delimiter
        self._cells = max(count, len(names))
        self._unrepeated = set() if self._columns.may_be_counts else None
        return True

    def _is_header(self, lines: list[str], delimiter: str) -> bool:
        cells = text_cells(lines[0], delimiter)
        # pandas numbers the columns that have no names.
        numbers = cells[1:] if cells[:1] == [""] else cells
        if numbers == list(map(str, range(len(numbers)))):
            heads_keys = cells == ["0"] and re.match("0[01x]", "".join(lines[1:2]))
            return numbers != cells or len(numbers) > 2 or bool(heads_keys)
        if any(MISSING.fullmatch(cell) for cell in cells):
            return False
        words = sum(bool(_WORD.match(cell)) for cell in cells)
        has_shot = any(KEY.fullmatch(cell) or is_bit(cell) for cell in cells)
        if self._headers and not has_shot and not re.search(r"\d|nan", lines[0], re.IGNORECASE):
            return True
        is_under_header = self._headers and named(self._cells_of(-1, delimiter), KEY_NAME)
        if is_under_header and any(map(WHOLE_NUMBER.fullmatch, cells)):
            return len(cells) != len(self._cells_of(-1, delimiter)) and words > 1
        return bool(words) and (not has_shot or (delimiter == " " and words > 1))

    def _cells_of(self, header: int, delimiter: str) -> list[str]:
        return text_cells(self._headers[header].lstrip("# "), delimiter)

    def _names(self, delimiter: str, first: list[str]) -> list[str]:
        """The names of the columns: the last header that names a key, or else the last of all."""
        fallback = None
        for header in reversed(range(len(self._headers))):
            names = self._cells_of(header, delimiter)
            if is_comment(self._headers[header]):
                # NumPy writes its header as a comment. A bare index under one is taken for a time.
                tells = named(names, KEY_NAME) and (named(names, TIME_NAME) or len(names) > 2)
                if len(names) == len(first) and (tells or bit_columns(names)):
                    return names
            elif named(names[len(first) :], KEY_NAME) and delimiter != " ":
                raise InputError("its column of keys is empty")
            elif named(names, KEY_NAME) or bit_columns(names):
                if len(names) == len(first) or (len(names) > len(first) and delimiter != " "):
                    return names
            elif fallback is None:
                fallback = names if len(names) == len(first) else []
        return fallback or []

    def _are_registers(self, rows: list[list[str]]) -> bool:
        """Whether spaces part the registers of one key, as in "01 110"."""
        shapes = {tuple(map(len, row)) for row in rows[:-1] or rows if row}
        lengths, width = max(shapes), self._options.stored_width
        are_bits = not "".join(cell for row in rows for cell in row).strip("01")
        fits = sum(lengths) == width if width else len(shapes) == 1 and are_bits
        return fits and max(lengths) > 1 and bool(KEY.fullmatch(" ".join(rows[0])))
