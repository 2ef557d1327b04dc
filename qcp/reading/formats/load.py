"""Read a file by its content. The extension only decides what the content leaves open."""

import re
from pathlib import Path

from qiskit import QuantumCircuit

from qcp.channels.channel import Channel
from qcp.channels.limits import MAX_ENTRIES
from qcp.common.arrays import Array
from qcp.common.messages import about, shortened
from qcp.errors import InputError
from qcp.reading.circuits import circuit_channel
from qcp.reading.formats.disk import PICKLE_MARKS, decode, is_file, locate, read_bytes
from qcp.reading.formats.json_files import read_json
from qcp.reading.formats.mat import read_mat
from qcp.reading.formats.numpy_files import read_npy, read_npz
from qcp.reading.formats.qasm import is_qasm, read_qasm
from qcp.reading.formats.qpy import read_qpy
from qcp.reading.formats.stored import Marks, stored_channel
from qcp.reading.formats.variables import StoredArray
from qcp.reading.text.arrays import parse_array

_JSON_OBJECT = re.compile(r"[\[\s]*\{\s*\"")
# A name that needs no quotes in an expression.
_PLAIN_NAME = re.compile(r"[\w./\\:~-]+")
_REFUSED = {
    PICKLE_MARKS: (
        "is a Python pickle, which is never loaded since it can run code; save the matrix with"
        " numpy.save (from QuTiP: its .full())"
    ),
    (b"\xd0\xcf\x11\xe0",): "is an Excel workbook; save the sheet as CSV",
    (b"\x1f\x8b",): "is compressed with gzip; unpack it first",
}


def file_channel(name: str, folder: Path, marks: Marks) -> Channel:
    """The channel in a file. `name` may end in :VARIABLE."""
    label = shortened(name, 200)
    with about(label):
        content = _read(name, folder, MAX_ENTRIES, vector=False)
        if isinstance(content, StoredArray):
            source = name if _PLAIN_NAME.fullmatch(name) else f"'{name}'"
            return stored_channel(content, marks, source, label)
        if marks.form not in (None, "unitary"):
            raise InputError(f"holds a circuit, so leave out {marks.form}(...)")
        return circuit_channel(content, label)


def file_numbers(name: str, folder: Path, limit: int) -> Array:
    """The list of numbers in a file."""
    with about(shortened(name, 200)):
        content = _read(name, folder, limit, vector=True)
        if not isinstance(content, StoredArray):
            raise InputError("holds a circuit; expected a list of numbers")
        return content.array


def _read(name: str, folder: Path, limit: int, vector: bool) -> StoredArray | QuantumCircuit:
    """The array of at most `limit` numbers, or the circuit, that a file holds."""
    name, wanted = _split_variable(name, folder)
    path = locate(name, folder)
    data, extension = read_bytes(path), path.suffix.lower()
    for signatures, message in _REFUSED.items():
        if data.startswith(signatures):
            raise InputError(message)
    if data.startswith(b"PK\x03\x04"):
        return read_npz(data, wanted, limit)
    if _is_mat(data, extension):
        return read_mat(data, wanted, limit)
    if data.startswith(b"\x93NUMPY"):
        _refuse_variable(wanted)
        return read_npy(data, limit)
    if data.startswith(b"QISKIT") and b"\0" in data[:20]:
        _refuse_variable(wanted)
        return read_qpy(data)
    text = decode(data)
    if text and (extension == ".json" or _JSON_OBJECT.match(text[:1000])):
        return read_json(text, wanted, limit)
    _refuse_variable(wanted)
    if extension.startswith(".qasm") or is_qasm(text):
        return read_qasm(text)
    if extension == ".toml":
        raise InputError("is a problem file; give it as the command's argument, not as a value")
    return parse_array(text, limit, vector=vector)


def _split_variable(name: str, folder: Path) -> tuple[str, str | None]:
    """The file and the variable that FILE:VARIABLE names, unless a file has that whole name."""
    stem, _, variable = name.rpartition(":")
    if not is_file(name, folder) and variable.isidentifier() and "." in stem:
        return stem, variable
    return name, None


def _is_mat(data: bytes, extension: str) -> bool:
    # Version 4 has no signature, and Octave saves text under the same extension.
    claims_to_be = data.startswith(b"MATLAB ") or extension == ".mat"
    is_binary = b"\0\0" in data[:200]
    return (claims_to_be and is_binary) or data.startswith(b"\x89HDF")


def _refuse_variable(wanted: str | None) -> None:
    if wanted is not None:
        raise InputError(f"only .npz, .mat and JSON files name their arrays; leave out ':{wanted}'")
