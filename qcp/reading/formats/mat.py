"""MATLAB's .mat files, up to version 7."""

import io
import math
from functools import partial

import numpy as np

from qcp.channels.limits import check_entries
from qcp.common.arrays import Array
from qcp.common.messages import refusing, shown
from qcp.errors import InputError
from qcp.reading.formats.isolated import PLACEHOLDER, run_isolated, serve
from qcp.reading.formats.variables import StoredArray, choose

_DAMAGED = "is a damaged .mat file"


def read_mat(data: bytes, wanted: str | None, limit: int) -> StoredArray:
    """The wanted variable, or the only one, read in a process of its own."""
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError("is an HDF5 file (MATLAB 7.3); save it again with save(FILE, '-v7')")
    fields = run_isolated(__name__, data, _DAMAGED, str(limit), wanted or "")
    form, layout, title = map(str, fields["words"])
    return StoredArray(fields["array"], form or None, layout, title)


def mat_arrays(data: bytes, limit: int) -> dict[str, Array]:
    """Every variable. One that is no array of numbers or text is a `PLACEHOLDER`."""
    return run_isolated(__name__, data, _DAMAGED, str(limit))


def load_mat(data: bytes, wanted: str | None, limit: int) -> StoredArray:
    """`read_mat` in this process, which a damaged file can crash."""
    from scipy.io import whosmat

    with refusing(_DAMAGED):
        variables = {
            name: partial(_variable, data, name, shape, limit)
            for name, shape, kind in whosmat(io.BytesIO(data))
            if kind not in ("char", "function") and (kind in ("cell", "struct") or shape != (1, 1))
        }
        return choose(variables, wanted, limit)


def _variable(data: bytes, name: str, shape: tuple[int, ...], limit: int) -> StoredArray:
    from scipy.io import loadmat

    check_entries(math.prod(map(int, shape)), limit)
    value = loadmat(io.BytesIO(data), variable_names=[name])[name]
    is_cell = value.dtype == object
    parts = list(value.flat) if is_cell else [value]
    check_entries(sum(math.prod(map(int, part.shape)) for part in parts), limit)
    parts = [part.toarray() if hasattr(part, "toarray") else part for part in parts]
    if any(part.dtype.kind not in "biufc" or part.shape != parts[0].shape for part in parts):
        raise InputError(
            f"{shown(name)} is neither a matrix nor a cell array of equal matrices; save the"
            " matrix as a variable of its own"
        )
    return (
        StoredArray(np.array(parts), None, "fixed")
        if is_cell
        else StoredArray(parts[0], None, "pages")
    )


def _all_variables(data: bytes, limit: int) -> dict[str, Array]:
    from scipy.io import loadmat, whosmat

    with refusing(_DAMAGED):
        listed = whosmat(io.BytesIO(data))
        check_entries(sum(math.prod(map(int, shape)) for _, shape, _ in listed), limit)
        variables = loadmat(io.BytesIO(data))
    found = {}
    for name, _, kind in listed:
        value = variables[name]
        if kind == "cell" and all(part.dtype.kind == "U" and part.size == 1 for part in value.flat):
            value = np.array([part.item() for part in value.flat])
        is_plain = isinstance(value, np.ndarray) and not value.dtype.hasobject
        found[name] = value if is_plain else PLACEHOLDER
    return found


def _answer(data: bytes, limit: str, wanted: str | None = None) -> dict[str, Array]:
    """The child process's reply: one chosen array, or with no `wanted` all."""
    if wanted is None:
        return _all_variables(data, int(limit))
    stored = load_mat(data, wanted or None, int(limit))
    words = np.array([stored.form or "", stored.layout, stored.title])
    return {"array": stored.array, "words": words}


if __name__ == "__main__":
    serve(_answer)
