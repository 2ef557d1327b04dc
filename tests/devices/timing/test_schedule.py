from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RXGate
from qiskit.quantum_info import (
    DensityMatrix,
    Pauli,
    Statevector,
    random_statevector,
    random_unitary,
)
from qiskit_aer import AerSimulator
from qiskit_aer.noise import thermal_relaxation_error
from qiskit_ibm_runtime import fake_provider

import qcp
from qcp.devices.device import as_device
from qcp.devices.noise import readout_probabilities
from qcp.devices.noisy_ops import NoisyOps
from qcp.devices.timing.clock import Clock
from qcp.devices.timing.padding import FEED_FORWARD_LATENCY, padded
from qcp.devices.timing.protection import wait_loss
from qcp.devices.waiting import UNSCHEDULED, Waiting
from qcp.drift.monitor.design.hardware import Hardware
from qcp.experiment.calibrate import record_model
from qcp.experiment.compile import CompiledTester
from qcp.gates.skeleton import Op
from qcp.simulation.waiting_states import WAIT, Expectation, Moments, waiting_states
from tests.devices.test_compile import assert_fits, line, outside_and_inside, placed, with_lifetimes
from tests.helpers import circuit_row

pytestmark = pytest.mark.filterwarnings("ignore:Duration is rounded")
PAULIS = [Pauli(name) for name in "XYZ"]
PROBLEM = qcp.Problem("id", "rz(0.8*pi)", 5)


@pytest.fixture(scope="module")
def marrakesh():
    return as_device("fake_marrakesh")


def busy_ticks(circuit, target):
    """For each qubit, the summed durations of its instructions before its final readings."""
    total, before_readings = Counter(), {}
    for name, qubits, params in placed(circuit):
        if name != "barrier":
            ticks = params[0] if name == "delay" else target[name][qubits].duration / target.dt
            total.update(dict.fromkeys(qubits, round(ticks)))
            if not name.startswith("measure"):
                before_readings.update({qubit: total[qubit] for qubit in qubits})
    return before_readings, max(total.values())


def plain_rates(compiled):
    """Exact (success, wrong) of the plain decoder under the simulated noise."""
    tester, records = compiled.tester, range(2**compiled.tester.decoding.bits)
    probabilities = np.exp(record_model(compiled, compiled.noise).log_likelihoods(records))
    named = np.array([-1 if (a := tester.decoding.answer(r)) is None else a for r in records])
    success = (
        probabilities[named[:, None] == range(probabilities.shape[1])].sum()
        / probabilities.shape[1]
    )
    return success, probabilities[named >= 0].sum() / probabilities.shape[1] - success


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.sampled_from([0, 1e-7, 0.3, 2.0, np.pi]),
    st.sampled_from(["unambiguous", "min-error"]),
    st.booleans(),
    st.booleans(),
)
def test_protection_changes_nothing_on_an_ideal_device(seed, angle, criterion, echo, frame):
    before = random_unitary(2, seed).data
    problem = qcp.Problem(before, RXGate(angle).to_matrix() @ before, 3, "geometric(0.3)")
    tester = qcp.design(problem, "online", criterion=criterion)
    drawn = np.random.default_rng(seed).uniform(0.1, 2, (2, 2)).cumprod(axis=1)
    backend = with_lifetimes(line(2), dict(enumerate(1e-5 * drawn)))
    compiled = qcp.compile(tester, backend, echo=echo, frame=frame)
    assert_fits(compiled.circuit(1), backend)
    row = circuit_row(tester, compiled.compact_circuit(1))
    assert row == pytest.approx(tester.confusion()[1], abs=1e-10)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Pittsburgh", {"reads": 2}),
        ("Sherbrooke", {"criterion": "min-error"}),
        ("Marrakesh", {"kind": "deferred"}),
    ],
)
def test_the_waits_fill_all_of_the_time(name, options):
    """With uses of one length, every qubit is accounted for until the last readings begin."""
    backend = getattr(fake_provider, f"Fake{name}")()
    compiled = qcp.compile(qcp.design(qcp.Problem("sx", "sx then rz(2)", 3), **options), backend)
    circuit, target = compiled.circuit(1), backend.target
    assert_fits(circuit, backend)
    delays = [params[0] for kind, _, params in placed(circuit) if kind == "delay"]
    assert min(delays) >= target.min_length
    assert not np.any(np.mod(delays, target.pulse_alignment))
    starts, length = busy_ticks(circuit, target)
    assert len(set(starts.values())) == 1
    # Qiskit's own scheduler finds the same length, so no qubit has a gap that is not written.
    assert circuit.estimate_duration(target, unit="dt") == pytest.approx(length, abs=1)


def test_the_simulated_circuit_has_the_waits_that_qiskit_schedules(marrakesh):
    compiled = CompiledTester(qcp.design(qcp.Problem("repeat(sx, 6)", "rz(1)", 4)), marrakesh)
    for point in (1, 4):
        theirs = transpile(
            compiled.circuit(point),
            marrakesh.backend,
            optimization_level=0,
            layout_method="trivial",
            scheduling_method="alap",
        )
        expected, _ = busy_ticks(theirs, marrakesh.backend.target)
        found, _ = busy_ticks(compiled.compact_circuit(point), compiled.patch)
        assert [found[index] for index in (0, 1)] == [expected[q] for q in compiled.qubits]


def test_the_echo_stays_out_of_the_slots_and_of_the_change_point(marrakesh):
    """The flag is entangled with the probe during these long uses, and is echoed too."""
    tester = qcp.design(qcp.Problem("repeat(sx, 41)", "repeat(sx, 42)", 4))
    compiled = CompiledTester(tester, marrakesh)
    parts = [outside_and_inside(compiled.circuit(point)) for point in range(5)]
    assert all(outside == parts[0][0] for outside, _, _ in parts)
    assert {name for _, inside, _ in parts for name, *_ in inside} == {"sx"}
    assert {where[0] for name, where, _ in parts[0][0] if name == "x"} == set(compiled.qubits)


def test_the_echo_cancels_a_detuning(marrakesh):
    def rates(echo, detuning):
        waiting = Waiting(echo=echo, detuning=detuning)
        return plain_rates(CompiledTester(qcp.design(PROBLEM), marrakesh, waiting=waiting))

    echoed, bare = (np.subtract(rates(echo, 2e4), rates(echo, 0)) for echo in (True, False))
    assert bare[1] > 0.02
    assert (abs(echoed) < abs(bare) / 10).all()


def test_a_detuning_is_the_rotation_that_it_says():
    """Over 25 µs, 20 kHz turn the qubit by π, which the tester takes for a change."""
    backend, use = line(2), QuantumCircuit(1)
    use.delay(25, 0, "us")
    tester = qcp.design(qcp.Problem("id", "z", 1))
    quiet = AerSimulator.from_backend(backend, noise_model=None)
    report = qcp.run(tester, quiet, 200, 1, change_points=[1], actual_before=use, detuning=2e4)
    assert report.counts[0, 0] >= 199


@pytest.mark.parametrize("echo", [True, False])
def test_the_frame_helps_a_short_lived_probe(marrakesh, echo):
    tester = qcp.design(PROBLEM)
    free, fixed = (
        plain_rates(CompiledTester(tester, marrakesh, [154, 155], None, Waiting(echo, frame)))
        for frame in (True, False)
    )
    assert free[0] - free[1] > fixed[0] - fixed[1] + 0.01


def test_with_both_off_only_delays_are_added(marrakesh):
    tester = qcp.design(PROBLEM)
    bare, old = (
        placed(CompiledTester(tester, marrakesh, [13, 12], None, waiting).circuit(2))
        for waiting in (Waiting(echo=False, frame=False), UNSCHEDULED)
    )
    for qubit in (13, 12):
        kept = [part for part in bare if qubit in part[1] and part[0] != "delay"]
        assert kept == [part for part in old if qubit in part[1]]
    assert "delay" in {name for name, *_ in bare} - {name for name, *_ in old}


@pytest.mark.parametrize("echo", [True, False])
def test_the_loss_of_a_wait_is_that_of_aers_relaxation(echo):
    state, flip = random_statevector(2, seed=3), RXGate(np.pi)
    half = thermal_relaxation_error(100, 70, 0.005).to_quantumchannel()
    final = DensityMatrix(state)
    for _ in range(2):
        final = final.evolve(half).evolve(flip) if echo else final.evolve(half)
    exact = 1 - final.expectation_value(state.to_operator()).real
    vector = np.array([state.expectation_value(pauli).real for pauli in PAULIS])
    moments = Moments(vector, np.outer(vector, vector))
    found = wait_loss(np.array([[0, 0, 1.0]]), moments, 0.01, 100, 70, 0, echo=echo)
    assert found[0] == pytest.approx(exact, rel=1e-3)


def test_the_waiting_probe_holds_the_online_testers_two_states():
    """After the first use, three change points are still to come and one may have been missed."""
    tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", 3))
    problem, template = tester.problem, tester.template
    blocks = list(map(NoisyOps(template.empty, None).of, template.blocks))
    blocks[1].insert([op.name for op in blocks[1]].index("measure") + 1, Op(WAIT, (0,)))
    expected = Expectation(
        problem.before.kraus, problem.after.kraus, problem.prior, tester.decoding
    )
    (found,) = waiting_states(blocks, 2, expected)

    vectors, weights = [], []
    for point, prior in ((0, 1), (3, 3)):
        circuit = tester.circuit(point)
        circuit.data = circuit.data[: [part.name for part in circuit.data].index("measure")]
        quiet = Statevector(circuit.remove_final_measurements(inplace=False)).data[:2]
        weights.append(prior * np.vdot(quiet, quiet).real)
        state = Statevector(quiet / np.linalg.norm(quiet))
        vectors.append([state.expectation_value(pauli).real for pauli in PAULIS])
    assert found.mean == pytest.approx(np.average(vectors, 0, weights))


def test_measure_2_reads_the_flag_where_the_device_has_it():
    backend, tester = fake_provider.FakePittsburgh(), qcp.design(PROBLEM)
    compiled = qcp.compile(tester, backend)
    probe, flag = compiled.qubits
    readings = Counter((n, q) for n, q, _ in placed(compiled.circuit(2)) if "measure" in n)
    assert readings == {("measure_2", (flag,)): 5, ("measure", (probe,)): 1}
    stated = backend.target["measure_2"][(flag,)].error
    assert readout_probabilities(compiled.noise, 1)[0, 1] == pytest.approx(stated)
    assert qcp.run(tester, backend, 300, seed=1).observed.success > 0.6
    # Aer itself does not know the instruction.
    aer = AerSimulator.from_backend(backend, noise_model=None)
    assert "measure_2" not in qcp.compile(tester, aer).circuit(2).count_ops()


def test_bystanders_wait_for_feed_forward(marrakesh):
    tester = qcp.design(qcp.Problem("id", "rz(2)", 3), "relay")
    compiled = CompiledTester(tester, marrakesh)
    circuit = compiled.compact_circuit(1)
    branches = [part for part in circuit.data if part.name == "if_else"]
    assert branches
    for part in branches:
        where = [circuit.find_bit(qubit).index for qubit in part.qubits]
        assert set(where) >= set(range(tester.qubits))
        body = circuit.copy_empty_like().compose(part.operation.blocks[0], where, part.clbits)
        busy, length = busy_ticks(body, compiled.patch)
        assert {busy.get(qubit, 0) for qubit in where} == {length}


def test_a_conditional_waits_for_its_bit(marrakesh):
    circuit = QuantumCircuit(2, 1)
    circuit.sx(0)
    circuit.measure(1, 0)
    with circuit.if_test((0, 1)):
        circuit.x(0)
    clock = Clock(marrakesh.backend.target, [13, 12])
    (parts,) = padded([list(circuit.data)], circuit.qubits, clock, 2)
    (wait,) = [p for p in parts if p.name == "delay" and p.qubits[0] == circuit.qubits[0]]
    assert clock.seconds(wait.operation) == pytest.approx(2584e-9 - 36e-9 + FEED_FORWARD_LATENCY)


def test_the_layout_keeps_a_waiting_probe_off_a_short_lived_qubit():
    tester, backend = qcp.design(qcp.Problem("id", "s", 9)), line()
    probe = qcp.compile(tester, backend).qubits[0]
    with_lifetimes(backend, {probe: (25e-6, 25e-6)})
    assert qcp.compile(tester, backend).qubits[0] != probe


def test_a_monitor_expects_the_decay_of_an_idle_qubit():
    """The Bloch vector shrinks by exp(−τ / T2) across z and by exp(−τ / T1) along it."""
    backend, idle = with_lifetimes(line(2), {1: (200e-6, 50e-6)}), QuantumCircuit(1)
    idle.delay(10, 0, "us")
    noise = Hardware(idle, as_device(backend), [1], 0).gate_noise
    assert np.diag(noise) == pytest.approx(np.exp([0, -0.2, -0.2, -0.05]), abs=1e-5)
