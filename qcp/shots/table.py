"""Lines of text as shots: one key a line, or a table with a column of keys or of each bit."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

from qcp.common.messages import about, note, shown
from qcp.errors import InputError
from qcp.reading.text.cells import MISSING, delimiter_of, is_comment, text_cells, unmarked
from qcp.shots.columns import HEADER_ADVICE, ShotColumns
from qcp.shots.keys import KEY, WHOLE_NUMBER, plain_bits
from qcp.shots.order import NO_ORDER, is_cut_short
from qcp.shots.roles import BIT, KEY_NAME, SAMPLE_ROWS, TIME_NAME, bit_columns, named
from qcp.shots.shots import ShotOptions, Shots

_COUNT_LINE = re.compile(r"""\W?(0x)?[01]+\W?\s*:\s*[\d.]+,?""")
_EMPTY = re.compile(r"""[\s,;"]*|sep=.""")
_WORD = re.compile(r"\W*(?!nan$|true$|false$)[^\W\d_]", re.IGNORECASE)
# A file may have any number of comments above its header, and only the last few are kept.
_MOST_HEADERS = 200


class ShotTable:
    """Reads a table whose columns its header, or else its first rows, show."""

    _columns: ShotColumns

    def __init__(self, options: ShotOptions) -> None:
        self._options, self._line = options, 0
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
        for notation in self._columns.keys.values() if self._cells else ():
            notation.settle()
        yield from self._released()

    def _plain(self, text: str) -> Shots | None:
        """The usual case, many times faster: lines of bits alone, laid out as the last were."""
        if self._latest is None:
            return None
        width, columns = self._latest.width, self._columns
        if len(columns.bits) == self._cells:
            digits, order = plain_bits(text, width, self._delimiter), columns.bits
        elif self._cells == 1 and columns.keys[0].is_padded and self._latest.exact_width:
            digits, order = plain_bits(text, width), None
        else:
            return None
        if digits is None:
            return None
        bits = digits[:, ::-1] if order is None else digits[:, order]
        return replace(self._latest, packed=Shots.from_bits(bits).packed)

    def _read(self, lines: list[str]) -> Iterator[Shots]:
        """All lines at once. If one is bad, halving finds it."""
        start = 0
        while start < len(lines) and not self._cells:
            with about(f"line {self._line + 1:,}"):
                if not self._lay_out(lines[start : start + SAMPLE_ROWS]):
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
        if self._unrepeated is not None:
            expected = len(self._unrepeated) + len(shots)
            self._unrepeated.update(columns[self._columns.read[0]])
            self._unrepeated = self._unrepeated if len(self._unrepeated) == expected else None
        if self._unrepeated or any(each.is_in_doubt for each in self._columns.keys.values()):
            self._held.append(columns)
        else:
            yield from self._released()
            yield shots

    def _released(self) -> Iterator[Shots]:
        while self._held:
            yield self._columns.shots(self._held.pop(0))

    def _parsed(self, lines: list[str]) -> tuple[Sequence[Any], Shots | None]:
        rows = [line for line in lines if line[:1].isdigit() or self._is_row(line)]
        # Files that were joined repeat their headers.
        if (headers := set(self._headers)) and not headers.isdisjoint(rows):
            rows = [row for row in rows if row not in headers]
        if not rows:
            return [], None
        columns = self._split(rows)
        return columns, self._columns.shots(columns)

    def _is_row(self, line: str) -> bool:
        if not is_comment(line):
            return not _EMPTY.fullmatch(line)
        cells = line.lstrip("# ").split(self._delimiter or None)
        has_key = self._cells == len(cells) and KEY.fullmatch(cells[self._columns.read[-1]].strip())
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
        if notation := self._columns.keys.get(self._cells - 1):
            cell = unmarked(columns[-1][0])
            if notation.may_grow(cell, notation.width or self._latest.width):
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
        self._find_columns([line for line in lines if not is_comment(line)], delimiter)
        return True

    def _find_columns(self, lines: list[str], delimiter: str) -> None:
        """From the headers so far and the first lines of shots."""
        rows = [text_cells(line, delimiter) for line in lines]
        count = len(rows[0])
        names = self._names(delimiter, count)
        if delimiter == " " and (count == 1 or (not names and self._are_registers(rows))):
            delimiter, count, rows = "", 1, [lines[:1]]
        self._columns = ShotColumns(names, [r for r in rows if len(r) == count], self._options)
        if not names:
            self._check_unnamed(lines[0], delimiter)
        self._delimiter = delimiter
        self._cells = max(count, len(names))
        self._unrepeated = set() if self._columns.may_be_counts else None

    def _check_unnamed(self, line: str, delimiter: str) -> None:
        """Without a header, only a date and its clock, with a space between, are two times."""
        if len(self._columns.times) > 1 and delimiter != " ":
            raise InputError(f"it is not clear which entry is the time; {HEADER_ADVICE}")
        if line == "0,1" and len(self._columns.read) == 2:
            note("'0,1' counts as a shot; if it is pandas' header, name the columns c0,c1")

    def _is_header(self, lines: list[str], delimiter: str) -> bool:
        """Whether the first of these lines is a title, names columns, or gives their units."""
        cells = text_cells(lines[0], delimiter)
        if _are_column_numbers(cells, text_cells("".join(lines[1:2]), delimiter)):
            return True
        if any(map(MISSING.fullmatch, cells)):
            return False
        words = sum(bool(_WORD.match(cell)) for cell in cells)
        has_shot = any(KEY.fullmatch(cell) or BIT.fullmatch(cell) for cell in cells)
        if self._headers:
            is_units = not has_shot and not re.search(r"\d|nan", lines[0], re.IGNORECASE)
            if is_units:
                return True
            above = self._cells_of(-1, delimiter)
            # Under a header that names the keys, a number is a key unless the line is a sentence.
            if named(above, KEY_NAME) and any(map(WHOLE_NUMBER.fullmatch, cells)):
                return len(cells) != len(above) and words > 1
        is_sentence = delimiter == " " and words > 1
        return is_sentence or (words > 0 and not has_shot)

    def _cells_of(self, header: int, delimiter: str) -> list[str]:
        return text_cells(self._headers[header].lstrip("# "), delimiter)

    def _names(self, delimiter: str, count: int) -> list[str]:
        """The names of `count` columns: the last header that names shots, or else the last one."""
        fallback = None
        for header in reversed(range(len(self._headers))):
            names = self._cells_of(header, delimiter)
            if is_comment(self._headers[header]):
                if len(names) == count and _is_numpy_header(names):
                    return names
                continue
            # A row may lack its last entries where those are empty, unless spaces separate them.
            fits = len(names) == count or (len(names) > count and delimiter != " ")
            if fits and named(names[count:], KEY_NAME):
                raise InputError("its column of keys is empty")
            if named(names, KEY_NAME) or bit_columns(names):
                if fits:
                    return names
            elif fallback is None:
                fallback = names if len(names) == count else []
        return fallback or []

    def _are_registers(self, rows: list[list[str]]) -> bool:
        """Whether spaces part the registers of one key, as in "01 110"."""
        shapes = {tuple(map(len, row)) for row in rows[:-1] or rows if row}
        lengths, width = max(shapes), self._options.stored_width
        are_bits = not "".join(cell for row in rows for cell in row).strip("01")
        fits = sum(lengths) == width if width else len(shapes) == 1 and are_bits
        return fits and max(lengths) > 1 and bool(KEY.fullmatch(" ".join(rows[0])))


def _are_column_numbers(cells: list[str], below: list[str]) -> bool:
    """Whether a line is pandas' header for columns without names. `below` is the next row."""
    has_index = cells[:1] == [""]
    numbers = cells[1:] if has_index else cells
    if numbers != list(map(str, range(len(numbers)))) or (has_index and below[:1] == [""]):
        return False
    # Unless an index from 0 follows, ",0,1" may also be a shot whose time is missing.
    may_be_a_shot = has_index and len(numbers) <= 2 and all(map(BIT.fullmatch, below[1:]))
    if may_be_a_shot and below and below[0] != "0":
        note(
            f"each line {shown(','.join(cells))} is taken for pandas' header; if it is a shot"
            " without its time, put a first line such as time,c0,c1 above it, and fill in the time"
        )
    heads_padded_keys = cells == ["0"] and bool(re.match("0[01x]", "".join(below)))
    return has_index or len(numbers) > 2 or heads_padded_keys


def _is_numpy_header(names: list[str]) -> bool:
    """Whether a comment names columns, as NumPy's header does. Of two, one must be the time."""
    names_keys = named(names, KEY_NAME) and (named(names, TIME_NAME) or len(names) > 2)
    return bool(names_keys or bit_columns(names))
