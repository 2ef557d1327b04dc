"""What a mapping, a list or a folder holds: counts, shots, or the results of several circuits."""

import re
from collections.abc import Mapping
from numbers import Integral, Number
from pathlib import Path
from typing import Any

import numpy as np

from qcp.shots.keys import KEY
from qcp.shots.named import is_keyed_by_qubit, is_many
from qcp.shots.read import is_path
from qcp.shots.unordered.histogram import PLAIN_NUMBER
from qcp.shots.vendors.fields import decoded
from qcp.shots.vendors.known import known_format

_CHANGE_POINT = re.compile(r"change_point_[0-9]{1,9}", re.IGNORECASE)
# The name of an exported circuit, wherever it stands in that of a file or a job.
_CIRCUIT_NAME = re.compile(rf"{_CHANGE_POINT.pattern}|template", re.IGNORECASE)
_CIRCUIT_FILE = re.compile(r".*\.(qasm[23]?|qpy)", re.IGNORECASE)


def is_a_path(source: object) -> bool:
    """Text that is no key can only be meant as a path, even if there is no such file."""
    is_name = isinstance(source, str) and not PLAIN_NUMBER.fullmatch(source.strip())
    return (is_name and not KEY.fullmatch(str(source).strip())) or is_path(source)


def is_list_of_keys(source: object) -> bool:
    return isinstance(source, list | tuple) and all(isinstance(key, str) for key in source)


def is_counts(source: Mapping[Any, Any]) -> bool:
    """Whether a mapping holds one number under each key, and not results or paths."""
    if any(isinstance(name, str) and _names_a_circuit_file(name) for name in source):
        return False
    return all(
        isinstance(count, Number | np.generic | str | None) and not is_path(count)
        for count in source.values()
    )


def _names_a_circuit_file(name: str) -> bool:
    return bool(_CIRCUIT_NAME.search(name) or _CIRCUIT_FILE.fullmatch(name.strip()))


def is_by_circuit(source: Mapping[Any, Any]) -> bool:
    """Whether a mapping's names are those of circuits, or their change points."""
    names = [str(name).strip() for name in source]
    if any(map(_names_a_circuit_file, names)):
        return True
    if any(map(str.isdecimal, names)):
        return not is_keyed_by_qubit(source)
    are_all_counts = all(isinstance(each, Mapping) and is_counts(each) for each in source.values())
    return are_all_counts and "counts" not in source


def is_whole_result(item: Any) -> bool:
    """Whether an item of a list is the result of a circuit, and not one shot."""
    item = decoded(item)
    if is_a_path(item) or known_format(item) is not None or hasattr(item, "columns"):
        return True
    if isinstance(item, Mapping):
        are_keys = (isinstance(k, tuple) or str(k).strip()[:1].isdecimal() for k in item)
        return all(are_keys) or is_by_circuit(item)
    if isinstance(item, list | tuple) and item and isinstance(item[0], str):
        return any(len(str(key)) > 1 for key in item)
    if isinstance(item, list | tuple):
        return bool(item) and (is_many(item[0]) or is_whole_result(item[0]))
    return np.ndim(item) > 1


def are_pairs_of_counts(source: object) -> bool:
    """Whether each item of a list is a key and a whole number."""
    return isinstance(source, list | tuple) and bool(source) and all(map(_is_key_and_count, source))


def _is_key_and_count(item: object) -> bool:
    match item:
        case [str() | tuple(), Integral()]:
            return True
    return False


def are_rows(rows: list[Any]) -> bool:
    return bool(rows) and all(isinstance(row, list | tuple | np.ndarray) for row in rows)


def files_of_results(folder: Path) -> list[Path]:
    """In the order of their numbers, and without hidden files or those of an export."""
    files = [
        path
        for path in folder.rglob("*")
        if path.is_file() and path.name != "manifest.json"
        if not _CIRCUIT_FILE.fullmatch(path.name)
        if not any(part.startswith(".") for part in path.relative_to(folder).parts)
    ]
    return sorted(files, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), str(path)))


def circuit_of_folder(folder: Path) -> str | None:
    return folder.name.lower() if _CHANGE_POINT.fullmatch(folder.name) else None


def circuit_named_in(name: str) -> str | None:
    return found[-1].lower() if (found := _CIRCUIT_NAME.findall(name)) else None
