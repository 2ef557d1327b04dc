"""A prior as the user gives it: by name, as a list of weights, or as a file of them."""

import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qcp.channels.limits import MAX_STEPS
from qcp.common.arrays import Array
from qcp.common.messages import about, shortened, shown, suggestion
from qcp.errors import InputError
from qcp.reading.formats.disk import Located, is_file, looks_like_path
from qcp.reading.formats.load import file_numbers
from qcp.reading.objects import numeric_array
from qcp.reading.text.arithmetic import Scanner, is_arithmetic_word, read_real
from qcp.reading.text.arrays import parse_array

_NAME = re.compile(r"[A-Za-z][A-Za-z_-]*")
_RATE = re.compile(r"[rR]\s*=")
_EXPECTED = "expected uniform, minimax, geometric(r), steps + 1 weights or a file of them"
# Room for a column of change points beside the longest prior.
_MOST_NUMBERS = 2 * (MAX_STEPS + 2)


class NamedPrior(NamedTuple):
    """The prior "uniform", "minimax", or "geometric" with its rate."""

    name: str
    rate: float = 0.0


class ListedWeights(NamedTuple):
    """Numbers that are yet to be checked as weights, and the file that they came from, if any."""

    numbers: Array
    file: str | None = None


def read_prior(value: object) -> NamedPrior | ListedWeights:
    """What `value` says about a prior. None is the uniform one."""
    if value is None:
        return NamedPrior("uniform")
    if isinstance(value, Located):
        return _from_text(value.text.strip(), value.folder)
    if isinstance(value, str):
        return _from_text(value.strip(), Path())
    if isinstance(value, os.PathLike):
        return _from_file(os.fsdecode(value), Path())
    if not isinstance(value, list | tuple | range) and not hasattr(value, "__array__"):
        raise InputError(f"{_EXPECTED}, got {shown(value)}")
    return ListedWeights(numeric_array(value, _MOST_NUMBERS))


def _from_text(text: str, folder: Path) -> NamedPrior | ListedWeights:
    if text.lower() in ("uniform", "minimax"):
        return NamedPrior(text.lower())
    if looks_like_path(text) or is_file(text, folder):
        return _from_file(text, folder)
    word = _NAME.match(text)
    if word and word[0].lower() == "geometric":
        scanner = Scanner(text)
        scanner.match(_NAME)
        if not scanner.take("("):
            raise InputError(
                "geometric needs the probability of a change at each use, as in geometric(0.1)"
            )
        scanner.match(_RATE)
        rate = read_real(scanner)
        scanner.expect(")")
        scanner.finish("nothing more")
        return NamedPrior("geometric", rate)
    if not text or (word and "[" not in text and not is_arithmetic_word(word[0])):
        hint = suggestion(text.partition("(")[0], ("uniform", "minimax", "geometric"))
        raise InputError(f"{_EXPECTED}, got {shown(text)}{hint}")
    return ListedWeights(parse_array(text, _MOST_NUMBERS, vector=True).array)


def _from_file(name: str, folder: Path) -> ListedWeights:
    numbers = file_numbers(name, folder, _MOST_NUMBERS)
    with about(shortened(name, 200)):
        return ListedWeights(_weight_column(numbers), shortened(name, 200))


def _weight_column(table: Array) -> Array:
    """The weights of a table that lists each change point beside its weight, in any order."""
    if table.ndim != 2 or table.shape[1] != 2 or len(table) == 1:
        return table
    for points, weights in (table.T, table.T[::-1]):
        order = np.argsort(points)
        if np.array_equal(points[order], np.arange(len(table))):
            return weights[order]
    raise InputError(
        f"of two columns, one must hold each change point 0..{len(table) - 1} once, beside its"
        " weight"
    )
