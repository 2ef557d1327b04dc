"""qcp's conversion of Aer's errors, against Aer's own."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate
from qiskit.quantum_info import random_quantum_channel, random_unitary
from qiskit_aer import noise

from qcp.devices.error_channels import superoperator


def same_names():
    """Two different instructions that share a name."""
    first, second = QuantumCircuit(1, name="own"), QuantumCircuit(1, name="own")
    first.h(0)
    second.s(0)
    return noise.QuantumError([(first.to_instruction(), 0.3), (second.to_instruction(), 0.7)])


ONE_QUBIT = st.sampled_from(
    [
        noise.thermal_relaxation_error(5, 3, 1, 0.1),
        noise.thermal_relaxation_error(5, 8, 1),
        noise.amplitude_damping_error(0.4),
        noise.kraus_error(random_quantum_channel(2, seed=1).to_instruction().params),
        noise.mixed_unitary_error([(random_unitary(2, seed).data, 0.5) for seed in (1, 2)]),
        noise.QuantumError([(RXGate(0.3), 0.2), (RXGate(1.1), 0.8)]),
        same_names(),
    ]
)
TWO_QUBITS = st.sampled_from(
    [
        noise.pauli_error([("XZ", 0.1), ("ZX", 0.2), ("II", 0.7)]),
        noise.coherent_unitary_error(random_unitary(4, 3).data),
    ]
)


@settings(max_examples=12)
@given(ONE_QUBIT, ONE_QUBIT, TWO_QUBITS)
def test_it_is_aers_own_channel(first, second, joint):
    for error in first, joint.compose(first.expand(second)):
        assert superoperator(error).data == pytest.approx(error.to_quantumchannel().data, abs=1e-12)


def test_instructions_that_share_a_name_stay_apart():
    error = same_names()
    assert superoperator(error) == error.to_quantumchannel()
