"""Counts that were measured elsewhere: JSON, a printed dictionary or a table."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from itertools import dropwhile
from pathlib import Path
from typing import Any

from qcp.common.messages import about, shortened, shown
from qcp.errors import InputError
from qcp.reading.formats.disk import decode, read_bytes
from qcp.reading.formats.json_files import parse_json
from qcp.reading.text.cells import delimiter_of, is_comment, text_cells
from qcp.records.raw_counts import checked_count

_SHAPE = '{"<exported file\'s name>": {"<key>": count}}'
# The words that can head a table's three columns: the file's name, the key and the count.
_HEADINGS = (
    {"name", "file", "filename", "circuit"},
    {"key", "bitstring", "bits", "outcome"},
    {"count", "counts", "shots"},
)
# A line that opens a list or a dictionary, perhaps inside a printed `Counter(` or `defaultdict(`.
_JSON = re.compile(r"^[ \t]*(?:\w+\((?:<.*>, )?)?[\[{]", re.MULTILINE)
# Under this key, a result of Amazon Braket's has a row of bits for each shot.
_BRAKET = "measurements"
_BITS = {0: "0", 1: "1", "0": "0", "1": "1"}
_MOST_TITLE_LINES = 20

# Counts that stand under no name are under None.
CountsByName = dict[str | None, dict[str, int]]


def read_counts(path: Path, bit_order: str = "right") -> CountsByName:
    """For each exported file's name, how often each key came. Keys are left as they were typed.

    `bit_order` is the side for bit 0 in the keys that `tallied` makes.
    """
    with about(shortened(str(path), 200)):
        text = decode(read_bytes(Path(path)))
        counts = _from_json(text, bit_order) if _JSON.search(text[:10_000]) else _from_table(text)
        if not counts:
            raise InputError(f"holds no counts; expected {_SHAPE}, or rows of name,key,count")
        return counts


def by_name(content: object) -> Mapping[Any, Any]:
    """What holds the counts of each circuit. Those of a lone circuit come under the name None."""
    if not isinstance(content, Mapping) or _BRAKET in content:
        return {None: content}
    is_flat = not any(isinstance(value, Mapping | list | tuple) for value in content.values())
    return {None: content} if content and is_flat else content


def tallied(entry: object, bit_order: str) -> Mapping[Any, Any]:
    """The counts of one circuit, from counts, a list of its shots' keys, or a Braket result."""
    if isinstance(entry, Mapping) and _BRAKET in entry:
        # A row starts with bit 0, whichever side the user names for keys.
        step = 1 if bit_order == "left" else -1
        try:
            return Counter("".join(_BITS[bit] for bit in row[::step]) for row in entry[_BRAKET])
        except (KeyError, TypeError):
            raise InputError(f"expected a row of bits for each shot under '{_BRAKET}'") from None
    if isinstance(entry, Mapping):
        return entry
    if isinstance(entry, list | tuple) and all(isinstance(key, str) for key in entry):
        return Counter(entry)
    got = "a list that holds more than keys" if isinstance(entry, list) else shown(entry)
    raise InputError(f"expected a count for each string of bits, as in {_SHAPE}, got {got}")


def _from_json(text: str, bit_order: str) -> CountsByName:
    counts: CountsByName = {}
    for typed, entry in by_name(parse_json(text)).items():
        name = typed and typed.strip()
        if name in counts:
            raise InputError(f"{shown(name)} appears twice; merge the two")
        counts[name] = {}
        with nullcontext() if name is None else about(shown(name)):
            for key, count in tallied(entry, bit_order).items():
                _add(counts[name], key.strip(), count)
    return counts


def _from_table(text: str) -> CountsByName:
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
            fields = list(dropwhile(lambda cell: not cell, cells))
        else:
            fields = [cells[column] for column in columns if column < len(cells) <= width]
        with about(f"line {number}"):
            if len(fields) != len(columns or _HEADINGS) or not all(fields):
                raise InputError(
                    "expected name, key and count, or key and count under that header, got"
                    f" {shown(' | '.join(cells))}"
                )
            *names, key, count = fields
            _add(counts.setdefault(names[0] if names else None, {}), key, count)
    return counts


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
    return any(re.fullmatch(r"[01 ]+|0x[0-9a-f]+|\S+\.(qasm\d?|qpy)", cell) for cell in cells) or (
        len(cells) == 3 and cells[2].isdigit()
    )


def _add(entries: dict[str, int], key: str, count: object) -> None:
    if key in entries:
        raise InputError(f"the key {shown(key)} appears twice; add up its counts, or remove one")
    entries[key] = checked_count(key, count)
