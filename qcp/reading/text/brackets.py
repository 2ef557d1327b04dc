"""Arrays in brackets, as MATLAB, Mathematica, NumPy and Python write them."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qcp.channels.limits import check_entries
from qcp.common.arrays import Array
from qcp.common.messages import shown
from qcp.errors import InputError
from qcp.reading.text.cells import cell_value, check_width, row_values, split_at_spaces

# A bracket that opens a list, unlike those in Mathematica's Sqrt[2] and \[Pi].
OPENING = re.compile(r"(?<![A-Za-z\\])\[|\{")
_BRACKET = re.compile(r"[\[\]{}]")
_CONTINUATION = re.compile(r"(?:\.\.\.|\\) *\n")
# NumPy pads between the parts of a complex number, "1.  +0.j", except in the widest entry.
_FLOAT = r"[0-9]+\.[0-9]*(?:e[+-][0-9]+)?"
_NUMPY_ENTRY = re.compile(rf"(?<![0-9.])-?{_FLOAT} *[+-]{_FLOAT}j")
_NUMPY_TIGHT = re.compile(rf"[0-9.][+-]{_FLOAT}j")
_ONLY_BRACKETS = re.compile(r"(?:[\[\s]|\],?)*+")
_DEEPEST = 4


@dataclass
class _List:
    """A list whose bracket is open. Its text from `start` on has yet to be read."""

    closing: str
    start: int
    children: list[Any] = field(default_factory=list)
    # Brackets of functions that are open inside this list.
    functions: int = 0


def parse_brackets(text: str, limit: int, vector: bool) -> Array:
    """One array, perhaps scaled as in [1 1; 1 -1]/sqrt(2), or several one after another."""
    opening = OPENING.search(text)
    if opening is None:
        raise InputError(f"expected a matrix in brackets, got {shown(text)}")
    body = _CONTINUATION.sub(" ", text[opening.start() :]).replace('"', " ")
    if _NUMPY_TIGHT.search(body) and _ONLY_BRACKETS.fullmatch(_NUMPY_ENTRY.sub("", body)):
        body = _NUMPY_ENTRY.sub(lambda entry: entry[0].replace(" ", ""), body).replace("\n", " ")
    lists, rest = _nested(body, limit, vector)
    try:
        array = np.array(lists[0] if len(lists) == 1 else lists, dtype=complex)
    except ValueError:
        raise InputError("the rows or matrices are not all of one size") from None
    with np.errstate(all="ignore"):
        return array * _scale(text[: opening.start()].strip(), rest.strip().rstrip(";,").strip())


def _scale(left: str, right: str) -> complex:
    """The factor that the text on both sides of an array makes."""
    if right and not right.startswith(("*", "/", ".*", "./", ")")):
        raise InputError(f"expected nothing after the last bracket, got {shown(right)}")
    if not left and not right:
        return 1
    times = "*" if left and left[-1] not in "+-*/^(" else ""
    try:
        # Put 0, 1 and 2 in the array's place. A mere factor c makes them 0, c and 2c.
        zero, one, two = (cell_value(f"{left}{times}({x}){right.lstrip('.')}") for x in range(3))
        if zero == 0 and two == 2 * one:
            return one
    except InputError:
        pass
    raise InputError(
        f"expected only a factor beside the matrix, got {shown(f'{left}[...]{right}')}"
    )


def _nested(text: str, limit: int, vector: bool) -> tuple[list[Any], str]:
    """The outermost lists, and the text after them."""
    stack = [_List("", 0)]
    count = 0
    for found in _BRACKET.finditer(text):
        top, bracket, position = stack[-1], found[0], found.start()
        if bracket == "[" and not OPENING.match(text, position):
            top.functions += 1
        elif bracket == "]" and top.functions:
            top.functions -= 1
        elif bracket in "[{":
            _check_gap(text[top.start : position])
            if len(stack) > _DEEPEST:
                raise InputError("the brackets are nested deeper than a list of matrices")
            stack.append(_List("]" if bracket == "[" else "}", position + 1))
        elif bracket != top.closing:
            raise InputError(f"'{bracket}' closes no bracket at {shown(text[position:][:60])}")
        else:
            inside = text[top.start : position]
            if top.children:
                _check_gap(inside)
            else:
                top.children = _entries(inside, bracket == "}" or len(stack) > 2, vector)
                count += max(1, int(np.size(top.children)))
                check_entries(count, limit)
            stack.pop()
            stack[-1].children.append(top.children)
            stack[-1].start = position + 1
    if len(stack) > 1:
        raise InputError(f"a closing '{stack[-1].closing}' is missing")
    return stack[0].children, text[stack[0].start :]


def _check_gap(text: str) -> None:
    if re.search(r"[^\s,;]", text):
        raise InputError(f"expected only commas between the brackets, got {shown(text)}")


def _entries(text: str, wraps: bool, vector: bool) -> list[Any]:
    """A list, or rows. A line break ends a row in MATLAB; elsewhere a long row `wraps`."""
    semicolons = ";" in text
    breaks = ";" if (wraps or vector) and not semicolons else r"[;\n]"
    rows = [_row(line, vector) for line in re.split(breaks, text) if line.strip()]
    if not rows:
        raise InputError("a pair of brackets is empty")
    # A list that was wrapped in printing ends in a shorter line.
    is_square = len(rows) == len(rows[0])
    if not semicolons and len(rows[-1]) < len(rows[0]) and not is_square:
        return [entry for row in rows for entry in row]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(f"row {number} has {len(row)} entries, but row 1 has {len(rows[0])}")
    return rows[0] if len(rows) == 1 else rows


def _row(line: str, vector: bool) -> list[complex]:
    line = line.strip().removesuffix(",")
    cells = [cell.strip() for cell in line.split(",")] if "," in line else split_at_spaces(line)
    check_width(len(cells), vector)
    return row_values(cells)
