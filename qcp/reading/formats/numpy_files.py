"""NumPy's .npy and .npz, with each header checked before its array is read."""

import io
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO

import numpy as np
from numpy.lib import format as npy

from qcp.channels.limits import check_entries
from qcp.common.arrays import Array
from qcp.common.messages import refusing, shortened
from qcp.errors import InputError
from qcp.reading.formats.variables import StoredArray, choose

_MOST_MEMBERS = 5000
# The widest number that NumPy saves is a complex one of two long doubles.
_WIDEST_NUMBER = 32


def read_npy(data: bytes, limit: int) -> StoredArray:
    return _numbers(io.BytesIO(data), limit)


def read_npz(data: bytes, wanted: str | None, limit: int) -> StoredArray:
    with _members(data) as members:

        def load(name: str) -> StoredArray:
            return _numbers(members[name][0](), limit)

        return choose({name: partial(load, name) for name in members}, wanted, limit)


def npz_arrays(data: bytes, most_bytes: int) -> dict[str, Array]:
    """Every array of an .npz file as it was saved."""
    with _members(data) as members:
        if sum(size for _, size in members.values()) > most_bytes:
            raise too_large(most_bytes)
        return {name: read_array(member(), most_bytes) for name, (member, _) in members.items()}


def read_array(file: IO[bytes], most_bytes: int, most_entries: int | None = None) -> Array:
    """The array of a .npy file as it was saved."""
    with refusing("is a damaged .npy file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        major, _ = npy.read_magic(file)
        # The header's length is claimed too; a real one is about a hundred bytes.
        head = io.BytesIO(file.read(4096))
        read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(head)
        if dtype.hasobject:
            raise InputError(
                "holds pickled Python objects, which are never loaded; save plain numbers, as in"
                " numpy.save(FILE, numpy.array(values, dtype=complex)), or dtype=int for shots"
            )
        check_entries(math.prod(shape), most_entries or most_bytes)
        if (size := math.prod(shape) * dtype.itemsize) > most_bytes:
            raise too_large(most_bytes)
        body = head.read()
        body += file.read(max(0, size + 1 - len(body)))
        if len(body) < size:
            raise InputError("is cut short: it holds fewer numbers than its header says")
        if len(body) > size:
            raise InputError("holds more than one array; save a list of them in one numpy.save")
        return np.frombuffer(body, dtype).reshape(shape, order="F" if fortran_order else "C")


@contextmanager
def _members(data: bytes) -> Iterator[dict[str, tuple[Callable[[], IO[bytes]], int]]]:
    """For each array's name, what opens it and its unpacked size."""
    if data.count(b"PK\x01\x02") > _MOST_MEMBERS:
        raise InputError(f"holds over {_MOST_MEMBERS:,} arrays; save the one that is needed")
    with refusing("is a damaged .npz file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(
                "is a workbook or another zip archive, not NumPy's .npz; save the sheet as CSV"
            )
        # Python unpacks the other methods without a bound on the size.
        if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
            raise InputError("is compressed in a way that NumPy does not write; use numpy.savez")
        if len({member.filename for member in members}) < len(members):
            raise InputError("holds two arrays of one name; save it again with numpy.savez")
        yield {m.filename[:-4]: (partial(archive.open, m), m.file_size) for m in members}


def _numbers(file: IO[bytes], limit: int) -> StoredArray:
    array = read_array(file, limit * _WIDEST_NUMBER, limit)
    if array.dtype.kind not in "biufc":
        raise InputError(f"expected numbers, got entries of type {shortened(str(array.dtype))}")
    if not array.size:
        raise InputError("holds an empty array")
    return StoredArray(array.astype(complex if array.dtype.kind == "c" else float), layout="fixed")


def too_large(most_bytes: int) -> InputError:
    return InputError(f"unpacks to over the limit of {most_bytes // 10**6} MB; save a part of it")
