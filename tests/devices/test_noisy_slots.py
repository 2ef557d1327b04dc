"""A noisy slot keeps its few gates once it is compiled: routing adds no swap."""

import pytest

import qcp
from tests.theory.pairs import random_kraus

DEPOLARISING, THERMAL = "sx then depolarizing(0.002)", "thermal_relaxation(100, 80, 0.05)"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "backend", "qubits", "gates"),
    [
        (DEPOLARISING, "fake_boston", None, 3),
        (THERMAL, "fake_boston", None, 3),
        (random_kraus(0, 3, 2, 2), "fake_boston", None, 4),
        # This qubit lies at the end of a line.
        (DEPOLARISING, "fake_manila", [0], 4),
    ],
)
def test_the_gates_of_a_compiled_slot(before, backend, qubits, gates):
    problem = qcp.Problem(before, "amplitude_damping(0.5)", 2)
    tester = qcp.design(problem, "local", criterion="min-error")
    compiled = qcp.compile(tester, backend, qubits=qubits, play="channel")
    in_slots = compiled.compact_circuit(2).num_nonlocal_gates() - compiled.two_qubit_gates
    assert 2 * 3 <= in_slots <= 2 * gates
