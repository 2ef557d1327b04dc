"""Channels from Python objects: Qiskit's, Aer's, QuTiP's, and arrays."""

import re
from numbers import Number
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Operation
from qiskit.quantum_info import (
    PTM,
    Chi,
    Choi,
    DensityMatrix,
    Kraus,
    Operator,
    StabilizerState,
    Statevector,
    Stinespring,
    SuperOp,
)

from qcp.channels.channel import Channel
from qcp.channels.limits import MAX_ENTRIES, check_dimension, check_entries, check_qubits
from qcp.channels.nearest import of_rank
from qcp.channels.tolerances import CIRCUIT_TOLERANCE
from qcp.common.arrays import Array, phase_free_distance
from qcp.common.messages import refusing, shortened, shown
from qcp.errors import InputError
from qcp.reading.circuits import as_circuit, circuit_channel
from qcp.reading.formats.stored import Marks, stored_channel
from qcp.reading.formats.variables import StoredArray
from qcp.reading.learned_noise import is_learned_noise, learned_channel
from qcp.reading.text.cells import cell_value

_FORMS = {Kraus: "kraus", Choi: "choi", SuperOp: "superop", PTM: "ptm", Chi: "chi"}
_FORMS |= {DensityMatrix: "density", Statevector: "state"}
_EXPECTED = (
    "expected a gate, a circuit, a unitary matrix, a list of Kraus operators, a Qiskit channel or"
    " state, or text such as 'rz(pi/3)'"
)


def object_channel(value: Any, marks: Marks) -> Channel:
    """The channel of anything but text or a path."""
    if isinstance(value, Channel):
        return _with_checked_circuit(value)
    if isinstance(value, QuantumCircuit):
        unnamed = re.fullmatch(r"circuit-[\d-]+", value.name)
        return circuit_channel(value, "circuit" if unnamed else shortened(value.name))
    if isinstance(value, type) or value is None or isinstance(value, Number | bytes | dict | set):
        got = f"the class {value.__name__}" if isinstance(value, type) else shown(value)
        raise InputError(f"{_EXPECTED}, got {got}")
    with refusing(f"{shown(value)} cannot be read as a channel"):
        if isinstance(value, Operation) and not isinstance(value, Operator):
            return circuit_channel(as_circuit(value), _gate_label(value))
        if is_learned_noise(value):
            return learned_channel(value)
        channel = stored_channel(_stored(value), marks, None)
    # One of Aer's errors states its noise, however weak, so its rank is not in doubt.
    return of_rank(channel, len(channel.kraus)) if _is_aer_error(value) else channel


def numeric_array(value: Any, limit: int = MAX_ENTRIES) -> Array:
    """A float or complex array from nested lists, whose entries may be text such as "0.5i"."""
    with refusing("expected numbers in rows of equal length"):
        array = np.asarray(_plain(value, limit, 0))
        check_entries(array.size, limit)
        if array.dtype.kind in "OU":
            entries = [cell_value(x) if isinstance(x, str) else complex(x) for x in array.flat]
            return np.array(entries, dtype=complex).reshape(array.shape)
        if array.dtype.kind not in "biufc":
            raise InputError(f"expected numbers, got entries of type {shortened(str(array.dtype))}")
        return array.astype(complex if array.dtype.kind == "c" else float)


def _plain(value: Any, limit: int, depth: int) -> Any:
    """`value` with NumPy arrays in place of other libraries' matrices."""
    if isinstance(value, list | tuple | range):
        check_entries(len(value), limit)
        if depth > 3:
            raise InputError("the lists are nested deeper than a list of matrices")
        if set(map(type, value)) <= {int, float, complex, str}:
            return value
        return [_plain(item, limit // len(value), depth + 1) for item in value]
    if isinstance(value, np.ndarray):
        check_entries(value.size, limit)
        if np.ma.is_masked(value):
            raise InputError("the array has masked entries; fill them in")
        return value
    check_qubits(getattr(value, "num_qubits", None) or 0)
    if isinstance(value, QuantumCircuit):
        raise InputError("expected Kraus operators in a list, got a circuit; pass it on its own")
    for method in ("to_matrix", "toarray", "full"):
        if hasattr(value, method):
            check_dimension(max(getattr(value, "shape", (1,))))
            return getattr(value, method)()
    return value


def _stored(value: Any) -> StoredArray:
    """An object's numbers, with what its class says about them."""
    if _is_aer_error(value):
        check_dimension(4**value.num_qubits)
        value = value.to_quantumchannel()
    if isinstance(value, StabilizerState):
        check_qubits(value.num_qubits)
        value = Statevector(value.clifford.to_circuit())
    if isinstance(value, Stinespring):
        value = Kraus(value)
    if isinstance(value, Operator) and value.dim[0] != value.dim[1]:
        return StoredArray(_complex(value.data), "isometry", "fixed")
    for kind, form in _FORMS.items():
        if isinstance(value, kind):
            title = f"input_dims=({value.dim[0]})" if kind is Choi else ""
            return StoredArray(_complex(value.data), form, "fixed", title)
    if hasattr(value, "issuper"):  # QuTiP, which is read as the title that it prints
        superrep = f"superrep={value.superrep}" if value.superrep not in (None, "super") else ""
        title = f"dims={value.dims} type={value.type} {superrep}"
        return StoredArray(_complex(value), None, "fixed", title)
    known = ("__array__", "to_matrix", "toarray", "full")
    if not isinstance(value, list | tuple) and not any(hasattr(value, name) for name in known):
        raise InputError(f"{_EXPECTED}, got {shown(value)}")
    return StoredArray(_complex(value), None, "fixed")


def _is_aer_error(value: Any) -> bool:
    """Aer takes a second to import, so its errors are known by a method."""
    return hasattr(value, "to_quantumchannel")


def _complex(value: Any) -> Array:
    if isinstance(value, np.ndarray):
        check_dimension(max(value.shape[-2:], default=1))
    return numeric_array(value).astype(complex)


def _gate_label(gate: Any) -> str:
    params = getattr(gate, "params", [])
    numbers = 0 < len(params) <= 4 and all(isinstance(x, int | float) for x in params)
    arguments = f"({', '.join(f'{x:.6g}' for x in params)})" if numbers else ""
    return shortened(getattr(gate, "label", None) or gate.name + arguments)


def _with_checked_circuit(channel: Channel) -> Channel:
    """A circuit can be changed after its `Channel` was made, so it is checked at each use."""
    if channel.circuit is None:
        return channel
    if not isinstance(channel.circuit, QuantumCircuit):
        raise InputError(f"a Channel's circuit is a QuantumCircuit, got {shown(channel.circuit)}")
    built = circuit_channel(channel.circuit, channel.label)
    is_comparable = built.circuit is not None and built.kraus.shape == channel.kraus.shape
    if not is_comparable or phase_free_distance(built.kraus, channel.kraus) > CIRCUIT_TOLERANCE:
        raise InputError("the Channel's circuit does not match its matrix; pass the circuit itself")
    return Channel(channel.kraus, channel.label, built.circuit)
