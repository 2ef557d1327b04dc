"""A measurement whose outcome 1 may leave any state, against Qiskit's matrix of its gates."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, random_unitary

from qcp.common.arrays import phase_free_distance
from qcp.errors import NumericalError
from qcp.gates.synthesis import synthesize_with_alarm


def columns(rows, count, seed):
    return random_unitary(rows, seed=seed).data[:, :count]


@pytest.mark.parametrize(("inputs", "states", "alarms"), [(2, 3, 0), (2, 4, 1), (3, 5, 2)])
def test_the_quiet_outcome_has_the_wanted_operator(inputs, states, alarms):
    source, rows = columns(2**inputs, states, 0), columns(8 + alarms, states, 1)
    circuit = QuantumCircuit(4)
    for op in synthesize_with_alarm(source, rows[8:], rows[:8], range(3), 3):
        getattr(circuit, op.name)(*op.params, *op.qubits)
    assert phase_free_distance(Operator(circuit).data[:8, : len(source)] @ source, rows[:8]) < 1e-12


def test_operators_that_are_no_measurement_are_an_error():
    rows = columns(5, 2, 1)
    with pytest.raises(NumericalError, match="miss its matrix"):
        synthesize_with_alarm(np.eye(2), rows[4:], rows[:4] / 2, range(2), 2)
