"""Checks that no ordinary run trips, each tripped on purpose."""

from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import RXGate
from qiskit.quantum_info import Operator

import qcp
from qcp.common.arrays import phase_free_distance
from qcp.devices.compiled import CompiledSkeleton
from qcp.devices.device import as_device
from qcp.devices.job_limits import Size
from qcp.devices.sample import checked_shots, finished
from qcp.devices.service_rules import check_sendable
from qcp.devices.timing.alignment import margins
from qcp.devices.timing.clock import Clock, lifetimes
from qcp.experiment import on_device
from qcp.gates.skeleton import Op
from qcp.gates.slots import plain_slot
from qcp.simulation import segments, stages
from qcp.simulation.noisy import NoisyCircuit
from qcp.simulation.predict import checked_rows
from qcp.simulation.record_model import posteriors
from qcp.simulation.transfer import transfer_matrix, transfer_op
from tests.devices.test_compile import line, with_lifetimes
from tests.jobs import stand_in

PROBLEM = qcp.Problem("id", "s", 3)


@pytest.mark.parametrize("row", [[0.5, 0.5 + 1e-7], [1 + 1e-7, -1e-7], [np.nan, 1]])
def test_probabilities_that_are_no_distribution_are_an_error(row):
    with pytest.raises(qcp.NumericalError, match="miss a total of 1"):
        checked_rows(np.array([row]))


def test_a_decoding_with_too_many_states_is_refused(monkeypatch):
    tester = qcp.design(PROBLEM, "local", criterion="min-error")
    monkeypatch.setattr(stages, "MAX_CASES", 2)
    with pytest.raises(qcp.InputError, match="over 2 states"):
        stages.stages(tester.skeleton, tester.decoding)


def test_a_model_too_large_to_hold_is_refused(monkeypatch):
    monkeypatch.setattr(segments, "MAX_MODEL_FLOATS", 100)
    with pytest.raises(qcp.InputError, match=r"too many; use plain"):
        qcp.run(qcp.design(PROBLEM), shots=1, decoder="calibrated")


def test_a_record_that_the_model_rules_out_gets_no_confidence():
    found = posteriors(np.array([[-np.inf, -np.inf], [-900, -900]]), np.array([0.25, 0.75]))
    assert found == pytest.approx(np.array([[0, 0], [0.25, 0.75]]))


def test_a_small_turn_of_a_fresh_qubit_is_not_dropped():
    turn = transfer_op(transfer_matrix(RXGate(1e-5).to_matrix()[None]), [0])
    records, probabilities = NoisyCircuit(
        [[[], [turn], [Op("measure", (0,), bit=0)]]] * 2
    ).record_probabilities()
    assert probabilities[records.index(1)] == pytest.approx(np.sin(5e-6) ** 2, rel=1e-3, abs=0)


def test_no_limit_rests_on_a_rough_estimate(monkeypatch):
    monkeypatch.setattr(on_device, "MAX_WORK", 0)
    with pytest.raises(qcp.InputError, match="too wide to predict"):
        qcp.design(qcp.Problem("id", "s", 1), "gram", backend=line(3), device_wrong=0.5)


def test_a_gate_whose_definition_is_rounded_is_synthesized_anew():
    class Rounded(Gate):
        def __array__(self, dtype=None, copy=None):
            return RXGate(0.3).to_matrix()

    gate = Rounded("rounded", 1, [])
    gate.definition = QuantumCircuit(1).compose(RXGate(0.30001))
    circuit = QuantumCircuit(1)
    circuit.append(gate, [0])
    channel = SimpleNamespace(circuit=circuit, kraus=gate.to_matrix()[None])
    channel.input_dimension = channel.output_dimension = 2
    assert phase_free_distance(Operator(plain_slot(channel)).data, channel.kraus[0]) < 1e-12


def test_a_failed_simulation_is_an_error():
    job = SimpleNamespace(result=lambda: SimpleNamespace(success=False, status="out of memory"))
    with pytest.raises(qcp.NumericalError, match="out of memory"):
        finished(job)


def test_what_no_memory_or_job_holds_is_refused():
    with pytest.raises(qcp.InputError, match="at most 100,000 shots"):
        checked_shots(100_001, 10_000)
    assert Size(1, 1, broadcasts=2400).circuits_a_job(1) == 1
    with pytest.raises(qcp.InputError, match="feeds 2,401"):
        Size(1, 1, broadcasts=2401).circuits_a_job(1)


def test_a_skeleton_that_does_not_fit_is_refused():
    with pytest.raises(qcp.InputError, match="needs 2 more qubits"):
        skeleton = qcp.design(PROBLEM, "deferred").skeleton
        CompiledSkeleton(skeleton, as_device(line(2)), (PROBLEM.before, PROBLEM.after))


def test_t2_is_at_most_twice_t1():
    assert lifetimes(with_lifetimes(line(2), {0: (1e-5, 9e-5)}).target, 0) == (1e-5, 2e-5)


def test_an_aligning_wait_is_long_enough_to_be_played():
    target, use = line(2).target, QuantumCircuit(1)
    target.pulse_alignment, target.min_length = 16, 64
    use.delay(100, 0)
    assert margins(use, 1, Clock(target)) == (0, 76)


def test_nothing_off_the_grid_or_on_a_newly_faulty_qubit_is_sent(monkeypatch):
    backend = stand_in.Account(stand_in.install(monkeypatch)).backend()
    backend.target.pulse_alignment = 16
    circuit = QuantumCircuit(backend.num_qubits)
    circuit.delay(100, 0)
    check_sendable(as_device(backend), [circuit], 1)
    late = circuit.copy()
    late.x(0)
    with pytest.raises(qcp.InputError, match="off the device's grid"):
        check_sendable(as_device(backend), [late], 1)
    stated = SimpleNamespace(faulty_qubits=lambda: [0], faulty_gates=list)
    monkeypatch.setattr(backend, "properties", lambda: stated)
    with pytest.raises(qcp.InputError, match=r"on \[0\], which is out of operation"):
        check_sendable(as_device(backend), [circuit], 1)
