"""Turn whatever a user calls a channel into a `Channel`."""

import re

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, Statevector

from qcp.arrays import Array, nearest_isometry
from qcp.errors import InputError
from qcp.problem import noise
from qcp.problem.channel import Channel
from qcp.problem.messages import about
from qcp.problem.text.arithmetic import Scanner, read_real


def is_bare_identity(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower() in ("id", "i")


def as_channel(value: object, name: str, like: Channel | None = None) -> Channel:
    """Validate `value` as a channel. Errors start with `name`, such as "after"."""
    with about(name):
        if like is not None and is_bare_identity(value) and like.input_dimension != 2:
            channel = Channel(np.eye(like.input_dimension, dtype=complex)[None], "id")
        else:
            channel = _convert(value, value if isinstance(value, str) else name)
        if like is not None and like.kraus.shape[1:] != channel.kraus.shape[1:]:
            raise InputError("the channels have unequal dimensions")
        return channel


def _convert(value: object, label: str) -> Channel:
    if isinstance(value, Channel):
        return value
    if isinstance(value, str):
        scanner = Scanner(value.lower())
        found = scanner.match(re.compile(r"\w+"))
        word, arguments = found[0] if found else "", []
        while scanner.take("(", ","):
            arguments.append(read_real(scanner))
        scanner.take(")")
        scanner.finish("the end")
        gates = get_standard_gate_name_mapping()
        word = {"i": "id", "cnot": "cx"}.get(word, word)
        if word not in gates and not hasattr(noise, word):
            raise InputError(f"unknown gate {word!r}")
        value = (gates[word].base_class if word in gates else getattr(noise, word))(*arguments)
    if isinstance(value, Gate):
        circuit = QuantumCircuit(value.num_qubits)
        circuit.append(value, circuit.qubits)
        value = circuit
    if isinstance(value, QuantumCircuit):
        return Channel(Operator(value).data[None], label, value)
    if isinstance(value, Statevector | DensityMatrix):
        weights, vectors = np.linalg.eigh(DensityMatrix(value).data)
        return _from_kraus((vectors * np.sqrt(weights * (weights > 1e-12))).T[:, :, None], label)
    data = value if isinstance(value, list | tuple | np.ndarray) else Kraus(value).data
    kraus = np.array(data, dtype=complex)
    return _from_kraus(kraus[None] if kraus.ndim == 2 else kraus, label)


def _from_kraus(kraus: Array, label: str) -> Channel:
    rows = kraus.reshape(len(kraus), -1)
    rows = rows[rows.any(axis=1)]
    _, values, right = np.linalg.svd(rows, full_matrices=False)
    if values[-1] < 1e-6:
        rows = (values[:, None] * right)[values >= 1e-6]
    stack = rows.reshape(-1, kraus.shape[2])
    distance = np.abs(stack.conj().T @ stack - np.eye(kraus.shape[2])).max()
    if distance > 2e-3:
        raise InputError(f"not unitary or trace preserving ({distance:.2g} from it)")
    stack = nearest_isometry(stack) if distance > 1e-14 else stack
    return Channel(stack.reshape(-1, *kraus.shape[1:]), label)
