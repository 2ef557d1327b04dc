"""Arrays as lines of entries: CSV, TSV, numpy.savetxt, or what MATLAB displays."""

import csv
import re
from contextlib import suppress

import numpy as np

from qcp.arrays import Array
from qcp.errors import InputError
from qcp.problem.limits import check_entries
from qcp.problem.messages import refusing, shown
from qcp.problem.text.cells import row_values, split_at_spaces, with_decimal_points

_SPACED_NUMBERS = re.compile(r"[0-9ij)][^\S\n]+[+-]?[0-9(]")
_COMMA_AND_SPACE = re.compile(r",(?![0-9])|(?<![0-9]),")
# Octave and C++ write a complex number as (real,imaginary).
_PAIR = re.compile(r"\(([-+.0-9eE]+),([-+.0-9eE]+)\)")
_TWO_PAIRS = re.compile(r",[-+.0-9eE]+\) +\(")
_ONE_COMMA = re.compile(r"[+-]?[0-9]+(,[0-9]+([eE][+-]?[0-9]+| ?%)?)?")


def parse_table(text: str, first_line: int, header: str, limit: int, vector: bool) -> Array:
    """A matrix with one row for each line that has entries. `header` is the title above them."""
    if _TWO_PAIRS.search(text[:10_000]):
        text = _PAIR.sub(r"(\1+\2j)", text).replace("+-", "-")
    lines = text.split("\n")
    if len(lines) > 1000:
        with suppress(ValueError):  # a long plain column, such as a prior, is read at once
            return np.array([float(line) for line in lines if line])[:, None]
    numbered = [(n, line) for n, line in enumerate(lines, first_line) if line.strip()]
    delimiter = _delimiter(text, [line for _, line in numbered], header, vector)
    numbers, rows, count = [], [], 0
    for number, line in numbered:
        cells = _split(line, delimiter)
        count += len(cells)
        check_entries(count, limit)
        if cells:
            numbers.append(number)
            rows.append(cells)
    if not rows:
        raise InputError("holds no numbers")
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows)
    rows = [row[margin:] for row in rows] if margin else rows
    if _is_indexed(rows):
        numbers, rows = numbers[1:], [row[1:] for row in rows[1:]]
    elif not vector and header[:1] in ",;" and header and _counts_rows(rows):
        rows = [row[1:] for row in rows]
    if "," in text and (delimiter != "," or '"' in text):
        rows = with_decimal_points(rows, vector)
    values = []
    for number, row in zip(numbers, rows, strict=True):
        try:
            values.append(row_values(row))
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
        if len(row) != len(rows[0]):
            raise InputError(
                f"line {number} has {len(row)} entries, but line {numbers[0]} has {len(rows[0])}"
            )
    return np.array(values, dtype=complex)


def _delimiter(text: str, lines: list[str], header: str, vector: bool) -> str | None:
    """What separates the entries of a line; None for white space."""
    for mark in ";|":
        if mark in text:
            return mark
    if "," not in text:
        return None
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
    if '"' in line:
        with refusing(f"the quotes in {shown(line)} do not pair up"):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    # A spreadsheet marks text with a leading apostrophe.
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_indexed(rows: list[list[str]]) -> bool:
    """Whether rows and columns are numbered, as by pandas."""
    numbered = ["", *map(str, range(len(rows[0]) - 1))]
    return len(rows) > 1 and rows[0] == numbered and _counts_rows(rows[1:])


def _counts_rows(rows: list[list[str]]) -> bool:
    return all(len(row) > 1 and row[0] == str(index) for index, row in enumerate(rows))
