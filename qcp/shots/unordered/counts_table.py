"""A table of counts: rows of a circuit's name, a key, and the number of shots with that key."""

import re
from collections.abc import Iterator
from itertools import dropwhile, islice

from qcp.common.messages import about, shown
from qcp.errors import InputError
from qcp.reading.text.cells import delimiter_of, is_comment, text_cells
from qcp.records.raw_counts import checked_count
from qcp.shots.keys import is_padded_key
from qcp.shots.order import ONLY_PROBABILITIES
from qcp.shots.roles import (
    BIT,
    INDEX_NAME,
    JOB_NAME,
    KEY_NAME,
    SAMPLE_ROWS,
    TIME_NAME,
    bit_columns,
    named,
)

# The words that can head a table's three columns: the file's name, the key and the count.
_HEADINGS = (
    {"name", "file", "filename", "circuit"},
    {"key", "bitstring", "bits", "outcome"},
    {"count", "counts", "shots"},
)
_CIRCUIT_FILE = re.compile(r"\S+\.(qasm\d?|qpy)")
_PROBABILITY = re.compile("probabilit(y|ies)")
_MOST_TITLE_LINES = 20

# Counts that stand under no name are under None.
CountsByName = dict[str | None, dict[str, int]]


def is_counts_table(text: str) -> bool:
    """Whether a table has a row for each key, and not for each shot.

    A header may say so. Otherwise it has three columns, which are not headed as those of shots.
    """
    rows = [cells for _, cells in islice(_rows(text), SAMPLE_ROWS)]
    if any(map(_heading_order, rows[: _MOST_TITLE_LINES + 1])):
        return True
    if rows and named(rows[0], _PROBABILITY):
        raise InputError(ONLY_PROBABILITIES)
    if not rows or len(last := _last_row(rows)) != len(_HEADINGS):
        return False
    has_header = len(rows[0]) == len(_HEADINGS)
    if has_header and _has_no_counts(rows[0], rows[1:]):
        return False
    if _CIRCUIT_FILE.fullmatch(last[0]):
        return True
    return not (_are_bits(rows[1:] or rows) or (has_header and _heads_shots(rows[0], rows[1:])))


def _last_row(rows: list[list[str]]) -> list[str]:
    """Its cells, less any blank ones at its start if the whole first column is blank."""
    is_indented = not any(cells[0] for cells in rows[1:] or rows)
    return _from_first_filled(rows[-1]) if is_indented else rows[-1]


def _are_bits(rows: list[list[str]]) -> bool:
    return all(BIT.fullmatch(cell) for cells in rows for cell in cells)


def _has_no_counts(header: list[str], rows: list[list[str]]) -> bool:
    """Whether the column for the keys numbers the shots, or that for the counts holds keys."""

    def holds_keys(column: int) -> bool:
        return any(is_padded_key(cells[column]) for cells in rows if len(cells) == len(header))

    numbers_shots = any(named(header[1:2], name) for name in (TIME_NAME, INDEX_NAME, JOB_NAME))
    if numbers_shots and not holds_keys(1):
        return True
    return bool(named(header[2:], KEY_NAME)) and holds_keys(2)


def _heads_shots(header: list[str], rows: list[list[str]]) -> bool:
    """Whether a header names bits, or its first column holds no names of circuits."""
    first = header[:1]
    # An index of shots never repeats, whereas a circuit's number stands beside each of its keys.
    is_index = named(first, INDEX_NAME) and len({cells[0] for cells in rows}) == len(rows)
    has_other_role = any(named(first, name) for name in (TIME_NAME, JOB_NAME, KEY_NAME))
    return bool(is_index or has_other_role or bit_columns(header))


def _from_first_filled(cells: list[str]) -> list[str]:
    return list(dropwhile(lambda cell: not cell, cells))


def read_counts_table(text: str) -> CountsByName:
    """Rows of name, key and count. A title may come first, and a header may set the order."""
    counts: CountsByName = {}
    columns: list[int] | None = None
    width = titles = 0
    for number, cells in _rows(text):
        if not counts and (order := _heading_order(cells)):
            columns, width = order, len(cells)
            continue
        # A line with a file's name or a key in it is a row, however damaged, and never a title.
        if not counts and not columns and not _is_row(cells) and titles < _MOST_TITLE_LINES:
            titles += 1
            continue
        if columns is None:
            fields = _fields_without_header(cells)
        else:
            fields = [cells[column] for column in columns if column < len(cells) <= width]
        with about(f"line {number}"):
            if len(fields) != len(columns or _HEADINGS) or not all(fields):
                raise InputError(
                    "expected name, key and count, or key and count under that header, got"
                    f" {shown(' | '.join(cells))}"
                )
            *names, key, count = fields
            add_count(counts.setdefault(names[0] if names else None, {}), key, count)
    return counts


def _fields_without_header(cells: list[str]) -> list[str]:
    if len(fields := _from_first_filled(cells)) == len(_HEADINGS) and is_padded_key(fields[-1]):
        raise InputError(
            f"{shown(fields[-1])} is no count; if the rows are shots, head their column 'key'"
        )
    return fields


def _rows(text: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each line that has any."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    lines = [(n, line) for n, line in lines if not is_comment(line)]
    delimiter = delimiter_of(lines[-1][1] if lines else "")
    for number, line in lines:
        with about(f"line {number}"):
            cells = text_cells(line, delimiter)
        if cells:
            yield number, cells


def _heading_order(cells: list[str]) -> list[int] | None:
    """If the cells are a header, the columns of the name (if any), the key and the count."""
    words = [re.sub(r"[\s_]", "", cell.lower()) for cell in cells]
    found = [[i for i, word in enumerate(words) if word in names] for names in _HEADINGS]
    # A lone circuit needs no name, but a column before both the others is taken to hold one.
    if not found[0] and next(filter(None, words), "") in _HEADINGS[1] | _HEADINGS[2]:
        found = found[1:]
    return [places[0] for places in found] if all(len(places) == 1 for places in found) else None


def _is_row(cells: list[str]) -> bool:
    return any(
        re.fullmatch(rf"[01 ]+|0x[0-9a-f]+|{_CIRCUIT_FILE.pattern}", cell) for cell in cells
    ) or (len(cells) == 3 and cells[2].isdigit())


def add_count(entries: dict[str, int], key: str, count: object) -> None:
    if key in entries:
        raise InputError(f"the key {shown(key)} appears twice; add up its counts, or remove one")
    entries[key] = checked_count(key, count)
