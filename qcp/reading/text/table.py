"""Arrays as lines of entries: CSV, TSV, numpy.savetxt, or what MATLAB displays."""

import re

import numpy as np

from qcp.channels.limits import check_entries
from qcp.common.arrays import Array
from qcp.common.messages import shown
from qcp.errors import InputError
from qcp.reading.text.cells import (
    check_width,
    is_number,
    row_values,
    split_at_spaces,
    text_cells,
    with_decimal_points,
)

_SPACED_NUMBERS = re.compile(r"[0-9ij)][^\S\n]+[+-]?[0-9(]")
_COMMA_AND_SPACE = re.compile(r",(?![0-9])|(?<![0-9]),")
# Octave and C++ write a complex number as (real,imaginary).
_PAIR = re.compile(r"\(([-+.0-9eE]+),([-+.0-9eE]+)\)")
_TWO_PAIRS = re.compile(r",[-+.0-9eE]+\) +\(")
_ACCOUNTING = re.compile(r"\([0-9][0-9.,]{0,30}\)")
_NOTE = re.compile(r"[^\W\d_]{2}[^()\[\]]*")
# Two column names, or the name of the column that only numbers the weights.
_TWO_HEADINGS = re.compile(r"(?:\w+|change point)[,;\t]\w+|k|change[ _]point", re.IGNORECASE)
_ONE_COMMA = re.compile(r"[+-]?[0-9]+(,[0-9]+([eE][+-]?[0-9]+| ?%)?)?")


def parse_table(
    text: str, first_line: int, title: tuple[int, str], limit: int, vector: bool
) -> Array:
    """A matrix with one row for each line that has entries.

    `title` is the line above them, with its number. `vector` says that one list of numbers is
    expected, such as a prior, and not a channel's matrix.
    """
    header = title[1]
    if _TWO_PAIRS.search(text[:10_000]):
        text = _PAIR.sub(r"(\1+\2j)", text).replace("+-", "-")
    lines = text.split("\n")
    if vector and len(lines) > 1000 and (plain := _plain_table(text, lines)) is not None:
        _check_header(title, ",", plain.shape, vector)
        return plain
    numbered = [(n, line) for n, line in enumerate(lines, first_line) if line.strip()]
    delimiter = _delimiter(text, [line for _, line in numbered], header, vector)
    line_numbers, rows = _split_lines(numbered, delimiter, limit, vector)
    if _ACCOUNTING.search(text):
        _refuse_accounting(rows)
    _check_header(title, delimiter, (len(rows), max(map(len, rows))), vector)
    # pandas numbers the rows in a first column that has no heading. It numbers the columns too,
    # unless they have names.
    indexed = header.lstrip('"').startswith((",", ";"))
    if rows[0] == ["", *map(str, range(len(rows[0]) - 1))] and _counts_rows(rows[1:]):
        indexed, line_numbers, rows = True, line_numbers[1:], rows[1:]
    rows = _without_margins(rows, indexed)
    if "," in text and (delimiter != "," or '"' in text):
        rows = with_decimal_points(rows, vector)
    return _values(line_numbers, rows)


def _split_lines(
    numbered: list[tuple[int, str]], delimiter: str | None, limit: int, vector: bool
) -> tuple[list[int], list[list[str]]]:
    """The numbers of the lines that have entries, and their entries as text."""
    line_numbers, rows, count = [], [], 0
    for number, line in numbered:
        cells = _split(line, delimiter)
        count += len(cells)
        check_entries(count, limit)
        check_width(len(cells), vector)
        if cells:
            line_numbers.append(number)
            rows.append(cells)
    if not rows:
        raise InputError("holds no numbers")
    return line_numbers, rows


def _values(line_numbers: list[int], rows: list[list[str]]) -> Array:
    """The complex matrix that rows of text spell. An error names the line."""
    values = []
    for number, row in zip(line_numbers, rows, strict=True):
        try:
            values.append(row_values(row))
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
        if len(row) != len(rows[0]):
            raise InputError(
                f"line {number} has {len(row)} entries, but line {line_numbers[0]} has"
                f" {len(rows[0])}"
            )
    return np.array(values, dtype=complex)


def _plain_table(text: str, lines: list[str]) -> Array | None:
    """A long list of weights is read at once, if it needs none of the tolerance below."""
    if "," in text and "." not in text:
        return None
    try:
        return np.loadtxt(lines, delimiter="," if "," in text else None, ndmin=2)
    except ValueError:
        return None


def _delimiter(text: str, lines: list[str], header: str, vector: bool) -> str | None:
    """What separates the entries of a line; None for white space."""
    for mark in ";|":
        if mark in text:
            return mark
    if "," not in text:
        return None
    # There are commas. They are decimal marks if something else separates the numbers.
    start = text[:10_000]
    if "." not in start and _SPACED_NUMBERS.search(start) and not _COMMA_AND_SPACE.search(start):
        return None
    if any("\t" in line.strip() for line in lines[:100]) and ",\t" not in text:
        return "\t"
    if vector and len(lines) > 1 and "," not in header.strip(", ") and _is_one_column(lines):
        return None
    return ","


def _is_one_column(lines: list[str]) -> bool:
    """Whether lines such as "0,25" are weights with a decimal comma."""
    if not all(_ONE_COMMA.fullmatch(line.strip()) for line in lines):
        return False
    if all("," in line for line in lines):
        for column in zip(*(line.strip().split(",") for line in lines), strict=True):
            for first in (0, 1):
                if set(column) == {str(k + first) for k in range(len(lines))}:
                    raise InputError(
                        f"{shown(lines[0])} may be a weight with a decimal comma, or a change"
                        " point and its weight; use a decimal point, or add the header k,weight"
                    )
    return True


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return split_at_spaces(line.replace('"', " "))
    return text_cells(line, delimiter)


def _refuse_accounting(rows: list[list[str]]) -> None:
    for cell in (cell for row in rows for cell in row if _ACCOUNTING.fullmatch(cell)):
        raise InputError(f"{shown(cell)} is negative in a spreadsheet; write a sign, not brackets")


def _check_header(
    title: tuple[int, str], delimiter: str | None, shape: tuple[int, ...], vector: bool
) -> None:
    """Refuse a table that lost a column, or whose first row passed for a title."""
    header = title[1].replace('"', "").strip(",; ")
    mark = next((mark for mark in ";\t," if mark in header), delimiter)
    cells = header.split(mark) if mark else header.rsplit(maxsplit=shape[1] - 1)
    non_numbers = [cell for cell in cells if not is_number(cell.replace(",", "."))]
    # A matrix is square, or square ones are stacked, so its rows are a multiple of its columns.
    is_one_row_short = not vector and (shape[0] + 1) % shape[1] == 0
    if is_one_row_short and 0 < len(non_numbers) < len(cells) == shape[1]:
        raise InputError(
            f"line {title[0]}: {shown(non_numbers[0])} is not a number, so {shown(header)} is"
            " neither a row of numbers nor clearly a title"
        )
    if shape[1] == 1 < shape[0] and _TWO_HEADINGS.fullmatch(header):
        raise InputError(f"a column is missing or empty under {shown(header)}")


def _without_margins(rows: list[list[str]], indexed: bool) -> list[list[str]]:
    """The rows without empty columns, the row numbers that pandas adds, or a column of notes."""
    start = min(next(i for i, cell in enumerate(row) if cell) for row in rows)
    if indexed and _counts_rows(rows):
        start = 1
    rows = [row[start:] for row in rows] if start else rows
    if len(rows) > 1 and all(len(row) > 1 and _is_note(row[-1]) for row in rows):
        return [row[:-1] for row in rows]
    return rows


def _is_note(cell: str) -> bool:
    return bool(_NOTE.fullmatch(cell)) and not is_number(cell)


def _counts_rows(rows: list[list[str]]) -> bool:
    """Whether the first column reads 0, 1, 2, … beside other entries."""
    numbered = (len(row) > 1 and row[0] == str(index) for index, row in enumerate(rows))
    return bool(rows) and all(numbered)
