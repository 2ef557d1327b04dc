"""Qiskit's QPY files."""

import io
import warnings

from qiskit import QuantumCircuit, qpy

from qcp.channels.limits import check_qubits
from qcp.common.arrays import Array
from qcp.common.messages import refusing
from qcp.errors import InputError
from qcp.reading.circuits import flattened
from qcp.reading.formats.isolated import run_isolated, serve

_DAMAGED = "is a damaged QPY file, or one that this version of Qiskit cannot read"
# The versions of QPY whose headers `_check_width` can read.
_KNOWN_HEADERS = range(13, 19)
# A larger number of qubits is a sign of damage, which the trial in another process then reports.
_WIDEST_UNDAMAGED = 100_000


def read_qpy(data: bytes) -> QuantumCircuit:
    """The file's one circuit. It is loaded here only once another process has survived it."""
    _check_width(data)
    run_isolated(__name__, data, _DAMAGED)
    return load_qpy(data)


def load_qpy(data: bytes) -> QuantumCircuit:
    """The same in this process, which a damaged file can hold up."""
    with refusing(_DAMAGED), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        circuits = qpy.load(io.BytesIO(data))
        if len(circuits) != 1:
            raise InputError(f"holds {len(circuits)} circuits; save one use of the device alone")
        return flattened(circuits[0])


def _check_width(data: bytes) -> None:
    """Refuse a circuit laid out on a whole device without waiting for another process."""
    version, circuits = data[6], int.from_bytes(data[10:18])
    if version in _KNOWN_HEADERS and circuits == 1:
        # From version 16 a table of offsets comes before the circuit's own header.
        start = 25 if version < 16 else 33
        qubits = int.from_bytes(data[start : start + 4])
        if qubits < _WIDEST_UNDAMAGED:
            check_qubits(qubits)


def _trial(data: bytes) -> dict[str, Array]:
    load_qpy(data)
    return {}


if __name__ == "__main__":
    serve(_trial)
