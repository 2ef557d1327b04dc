"""The rows and entries of a table written as text: a matrix, counts or shots."""

import csv
import re

from qcp.channels.limits import MAX_DIMENSION, MAX_EXPRESSION_CHARACTERS, check_dimension
from qcp.common.messages import refusing, shown
from qcp.errors import InputError
from qcp.reading.text.arithmetic import parse_number

# Mathematica ends a number with its precision: 0.7071`4.
_PRECISION = re.compile(r"`+[0-9.]*")
_OPERATORS = ("+", "-", "*", "/", "^")
_LOOSE = re.compile(r"[-+*/^(\[]\s|\s[*/^)\]]")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
# What a spreadsheet or R writes where a number is missing.
MISSING = re.compile(r"(?:#?N/?A|n/a|#[A-Z/0]+[!?])(?=\"?\s*(?:[,;\t]|$))")
_HASHES = re.compile(r"#+[,;\t]+[\"=']*\w")


def cell_value(cell: str) -> complex:
    """The number in one entry: plain, complex with i, j or I, or arithmetic."""
    try:
        return complex(cell[:-1] + "j" if cell.endswith(("i", "I")) else cell)
    except ValueError:
        pass
    if not cell.strip():
        raise InputError("an entry is empty; write 0 for a zero")
    if MISSING.fullmatch(cell):
        raise InputError(f"{shown(cell)} is not a number")
    if "..." in cell or "…" in cell:
        raise InputError("entries were left out (...) in printing; save it with numpy.save")
    if len(cell) > MAX_EXPRESSION_CHARACTERS:
        raise InputError(f"{shown(cell)} is too long for one number")
    try:
        return parse_number(_PRECISION.sub("", cell))
    except InputError as error:
        if shown(cell).lower() in str(error).lower():
            raise
        raise InputError(f"{shown(cell)} is not a number ({error})") from None


def is_number(cell: str) -> bool:
    try:
        cell_value(cell)
    except InputError:
        return False
    return True


def check_width(cells: int, vector: bool) -> None:
    """Refuse too large a matrix at its first row. A row may have a label at each end."""
    if not vector and cells > MAX_DIMENSION + 2:
        check_dimension(cells)


def row_values(cells: list[str]) -> list[complex]:
    """The numbers of a row. Python's own notation is tried first, since that is much faster."""
    try:
        return list(map(complex, cells))
    except ValueError:
        return list(map(cell_value, cells))


def is_comment(line: str) -> bool:
    """Whether a line starts with #, and not as a spreadsheet's #N/A or ####."""
    line = line.lstrip(' \t,;"')
    return line.startswith("#") and not MISSING.match(line) and not _HASHES.match(line)


def delimiter_of(line: str) -> str:
    """What separates the entries of a row of keys. A comma may also be a decimal mark."""
    # A mark counts inside the line, or doubled at its edge, where it stands for empty entries.
    marks = (mark for mark in "\t;|," if mark in line.strip() or mark * 2 in line)
    return next(marks, "\t" if "\t" in line and " " not in line.strip() else " ")


def text_cells(line: str, delimiter: str) -> list[str]:
    """The entries of a line, unmarked, and without the empty ones at its end."""
    is_plain = delimiter == " " and '"' not in line
    cells = [unmarked(cell) for cell in (line.split() if is_plain else _split_at(delimiter, line))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def unmarked(cell: str) -> str:
    """A leading apostrophe or ="..." is how a spreadsheet keeps a key's leading zeros."""
    return cell.strip(" \t'\"=")


def _split_at(delimiter: str, line: str) -> list[str]:
    """The entries of one line of CSV."""
    if '"' not in line and delimiter != " ":
        return line.split(delimiter)
    with refusing(f"{shown(line)} is not valid CSV"):
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def split_at_spaces(row: str) -> list[str]:
    """The entries of a row, by MATLAB's rule: "1 - 2i" is one entry and "1 -2i" is two."""
    words = row.split()
    if not _LOOSE.search(row):
        return words
    cells: list[list[str]] = []
    depth = 0
    for word in words:
        joins = word in _OPERATORS or word.startswith(("*", "/", "^"))
        if cells and (depth > 0 or joins or cells[-1][-1].endswith(_OPERATORS)):
            cells[-1].append(word)
        else:
            cells.append([word])
        depth += word.count("(") + word.count("[") - word.count(")") - word.count("]")
    return [" ".join(cell) for cell in cells]


def with_decimal_points(rows: list[list[str]], vector: bool) -> list[list[str]]:
    """Rows that are already split, with each decimal comma made a point."""
    commas = [cell for row in rows for cell in row if "," in cell]
    if not commas:
        return rows
    if point := next((cell for row in rows for cell in row if "." in cell), None):
        examples = " and ".join(map(shown, dict.fromkeys([commas[0], point])))
        raise InputError(
            f"the decimal mark is unclear from {examples}; use one mark throughout, and no"
            " thousands separator"
        )
    # A weight can be a thousand; an entry of a channel cannot.
    if vector and all(_GROUPED.fullmatch(cell) for cell in commas):
        raise InputError(
            f"{shown(commas[0])} may hold a decimal comma or a thousands separator; write it with"
            " a decimal point or without the separator"
        )
    return [[cell.replace(",", ".") for cell in row] for row in rows]
