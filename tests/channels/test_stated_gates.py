"""The gates in a noisy channel are kept as they were given, for a device to play."""

import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus

from qcp.channels.combine import stated_gates
from qcp.reading.convert import as_channel


def listed(value):
    gates = stated_gates(as_channel(value, "after"))
    if gates is None:
        return None
    return [(each.name, *(gates.find_bit(q).index for q in each.qubits)) for each in gates.data]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sx then x", [("sx", 0), ("x", 0)]),
        ("repeat(sx then depolarizing(0.002), 4)", [("sx", 0)] * 4),
        ("bit_flip(0.1) then delay(1us) then phase_flip(0.1) then h", [("delay", 0), ("h", 0)]),
        ("(x ^ bit_flip(0.1)) then cx then depolarizing(0.01, 2)", [("x", 1), ("cx", 0, 1)]),
        ("bit_flip(0.1) then phase_flip(0.1)", None),
        ("ket(0) then h", None),
        ("h ^ ket(0)", None),
        ("sx then erasure(0.1)", None),
        ("repeat(sx then bit_flip(1e-6), 100000)", None),
    ],
)
def test_an_expression_keeps_its_gates(text, expected):
    assert listed(text) == expected


def test_a_circuit_keeps_its_gates_and_only_a_unitary_has_a_circuit(read):
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    circuit.append(Kraus(list(read("bit_flip(0.1)"))), [0])
    assert listed(circuit) == [("sx", 0)]
    assert as_channel(circuit, "after").circuit is None
    assert as_channel("sx then bit_flip(0.1)", "after").circuit is None
