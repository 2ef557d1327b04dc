"""Shots in Python objects, and in the JSON that is written from them."""

from collections.abc import Mapping, Set
from itertools import chain
from numbers import Number
from typing import Any

import numpy as np

from qcp.common.messages import note, shown
from qcp.errors import InputError
from qcp.shots.arrays import USUAL_CHIP, from_array
from qcp.shots.circuits import Circuits, one_record
from qcp.shots.columns import ShotColumns
from qcp.shots.keys import KEY, from_keys
from qcp.shots.layout import note_unread
from qcp.shots.named import NamedArrays, is_many, unread_beside
from qcp.shots.order import NO_ORDER
from qcp.shots.roles import KEY_NAME, SAMPLE_ROWS
from qcp.shots.shots import ShotOptions, Shots, joined
from qcp.shots.vendors.fields import decoded
from qcp.shots.vendors.known import known_format, read_known


def from_object(source: Any, options: ShotOptions) -> Circuits:
    """The shots of each circuit that `source` holds, which mostly is one."""
    source = decoded(source)
    if isinstance(source, Shots):
        return {"0": source}
    if (known := known_format(source)) is not None:
        circuits = read_known(known, source, options)
        if unread := unread_beside(source, circuits):
            note_unread(unread, "save it in a file of its own, and scan that too")
            return {number: shots.described(unread=unread) for number, shots in circuits.items()}
        return circuits
    if hasattr(source, "to_frame") or hasattr(source, "columns"):
        frame = source if hasattr(source, "columns") else source.to_frame()
        return {"0": _from_frame(frame, options)}
    if fields := getattr(getattr(source, "dtype", None), "names", None):
        source = {name: source[name] for name in fields}
    if isinstance(source, Mapping):
        return NamedArrays(source, options, _record).circuits()
    return {"0": _from_sequence(source, options)}


def _record(source: Any, options: ShotOptions) -> Shots:
    return one_record(from_object(source, options), options)


def _from_sequence(source: Any, options: ShotOptions) -> Shots:
    """From an array, a list or a single key."""
    if isinstance(source, Set):
        raise InputError(NO_ORDER)
    if isinstance(source, str | Number):
        return from_keys([source], options.stored_width)
    if isinstance(source, bytes) or not np.iterable(source):
        raise InputError(f"expected the shots' keys in time order, got {shown(source)}")
    if hasattr(source, "__array__") and (array := np.asanyarray(source)).dtype != object:
        if np.ma.is_masked(array):
            raise InputError("some shots are masked; leave them out, or fill them in")
        return from_array(array, options)
    return _from_list(source.tolist() if hasattr(source, "tolist") else list(source), options)


def _from_list(items: list[Any], options: ShotOptions) -> Shots:
    """From a list of keys, of rows of bits, of records such as {"key": …}, or of jobs."""
    kinds = set(map(type, items))
    if kinds and kinds <= {int, float} and (options.encoding or set(items) == {1, -1}):
        return from_array(np.array(items), options)
    if all(issubclass(kind, str | bytes | Number | np.generic | None) for kind in kinds):
        return from_keys(items, options.stored_width)
    if all(map(_is_row, items)) and _are_one_matrix(items, kinds, options):
        return from_array(np.array(items), options)
    if kinds == {dict} and _are_single_shots(items, options):
        names = dict.fromkeys(chain.from_iterable(items))
        return _record({name: [item.get(name) for item in items] for name in names}, options)
    return _from_jobs(items, options)


def _from_jobs(items: list[Any], options: ShotOptions) -> Shots:
    jobs = []
    for item in items:
        is_shot = isinstance(item, bytes) or (_is_row(item) and len(item) == options.stored_width)
        jobs.append(_record([item] if is_shot else item, options))
    return joined(jobs).described(jobs=["the items of a list"] if len(jobs) > 1 else [])


def _is_row(item: object) -> bool:
    """Whether an item of a list is one shot's bits, or some keys as numbers."""
    return isinstance(item, list | tuple | np.ndarray) and all(
        isinstance(entry, Number | np.bool_) for entry in item[:1]
    )


def _are_one_matrix(rows: list[Any], kinds: set[type], options: ShotOptions) -> bool:
    """Whether rows of numbers are a matrix. A few long arrays, or unequal ones, are jobs."""
    lengths = set(map(len, rows))
    are_jobs = kinds == {np.ndarray} and min(lengths) > max(len(rows), USUAL_CHIP)
    if len(lengths) == 1 and (options.one_job or options.encoding or not are_jobs):
        return True
    if len(rows) > max(lengths) or options.stored_width in lengths:
        raise InputError("the rows of bits differ in length; give jobs as a list of arrays")
    return False


def _are_single_shots(records: list[dict[Any, Any]], options: ShotOptions) -> bool:
    """Whether each dictionary is one shot, such as {"key": "01"} or {"bits": [1, 0]}, or a job."""
    first = {name: decoded(value) for name, value in records[0].items()}
    arrays = [name for name, value in first.items() if is_many(value)]
    if known_format(records[0]) or not all(_is_row(first[name]) for name in arrays):
        return False
    usual = [name for name in first if KEY_NAME.fullmatch(str(name).lower())]
    if not arrays or any(isinstance(first[n], str) and KEY.fullmatch(first[n]) for n in usual):
        return True
    name = max(arrays, key=lambda name: (name in usual, len(first[name])))
    return _are_rows_of_shots([decoded(record.get(name, ())) for record in records], name, options)


def _are_rows_of_shots(rows: list[Any], name: str, options: ShotOptions) -> bool:
    """Whether the numbers that each dictionary holds under this name are the bits of one shot."""
    length = len(rows[0])
    if options.jobs == "rows" or not all(len(r) == length and set(r) <= {-1, 0, 1} for r in rows):
        return False
    if options.jobs == "none" or options.one_job or options.stored_width:
        return options.stored_width in (None, length)
    # Equal rows of bits or signs may be either. There mostly are more shots than bits.
    are_shots = len(rows) > length
    if are_shots or length <= USUAL_CHIP:
        note(
            f"each {shown(name)} may be one shot of {length:,} bits (--width {length}) or a job of"
            f" {length:,} shots (--jobs rows), and is read as {'a shot' if are_shots else 'a job'}"
        )
    return are_shots


def _from_frame(frame: Any, options: ShotOptions) -> Shots:
    if not len(frame):
        return from_keys([], options.stored_width)
    names, columns = _frame_columns(frame)
    count = min(len(frame), SAMPLE_ROWS)
    rows = [[str(column[row]) for column in columns] for row in range(count)]
    table = ShotColumns(names, rows, options)
    table.check_numbering(columns)
    for column, notation in table.keys.items():
        are_numbers = columns[column].dtype.kind in "biuf"
        cells = columns[column] = list(map(str, columns[column].tolist()))
        if table.may_be_counts and len(cells) > 1 and len(set(cells)) == len(cells):
            raise InputError(f"{NO_ORDER}; or if they are shots, name their column")
        notation.learn(dict.fromkeys(cells))
        # Whole numbers that are keys as they stand are not suspected of being bits.
        if are_numbers and (notation.width or not notation.is_in_doubt):
            notation.base = notation.base or 10
        notation.settle()
    return table.shots(columns)


def _frame_columns(frame: Any) -> tuple[list[str], list[Any]]:
    """The names and the arrays of a frame's columns, after those of pandas' index."""
    names = [str(name) for name in frame.columns]
    if not hasattr(frame, "iloc"):
        return names, [np.asarray(column) for column in frame]
    columns = [np.asarray(frame.iloc[:, column]) for column in range(len(names))]
    for level in range(frame.index.nlevels):
        index = np.asarray(frame.index.get_level_values(level))
        name = frame.index.names[level] or ("index" if index.dtype.kind in "iu" else "")
        names, columns = [str(name), *names], [index, *columns]
    return names, columns
