"""`run` against the circuit that Qiskit schedules and the backend runs by itself."""

from collections import Counter
from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, phase_damping_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.stats import chi2_contingency

import qcp
from qcp.devices.device import as_device
from tests.devices.test_compile import line, with_lifetimes

SHOTS = 800
pytestmark = pytest.mark.filterwarnings("ignore:Duration is rounded")


def slow(angle, microseconds):
    circuit = QuantumCircuit(1)
    circuit.delay(microseconds, 0, "us")
    circuit.rz(angle, 0)
    return circuit


@cache
def manila_noise():
    return NoiseModel.from_backend(FakeManilaV2())


def short_lived():
    return with_lifetimes(line(3), dict.fromkeys(range(3), (40e-6, 40e-6)))


def answers(tester, counts):
    found = Counter()
    for key, count in counts.items():
        found[tester.decode(key)] += count
    return [found[answer] for answer in (*range(tester.problem.steps + 1), None)]


def agreement(first, second):
    table = np.array([first, second])
    return chi2_contingency(table[:, table.sum(axis=0) > 0]).pvalue


def directly(tester, circuit, backend, *, delays=True):
    circuit = circuit.copy()
    if not delays:
        circuit.data = [part for part in circuit.data if part.name != "delay"]
    counts = backend.run(circuit, shots=SHOTS, seed_simulator=7).result().get_counts()
    return answers(tester, counts)


def modelled():
    """Unlike a fake device's own `run`, this model has one readout error for both values."""
    return AerSimulator(noise_model=manila_noise())


@cache
def slow_tester():
    """The uses differ in length, so the flag also has waits that the circuit does not state."""
    return qcp.design(qcp.Problem(slow(0, 24), slow(2.5, 2), 3))


@cache
def reference(runner):
    device, tester = short_lived() if runner is short_lived else FakeManilaV2(), slow_tester()
    circuit = transpile(
        qcp.compile(tester, device, qubits=[0, 1]).circuit(2),
        device,
        optimization_level=0,
        layout_method="trivial",
        scheduling_method="asap",
    )
    backend = runner()
    return [directly(tester, circuit, backend, delays=delays) for delays in (True, False)]


# Each form of backend, and what runs the reference circuit.
FORMS = {
    "name": (lambda: "fake_manila", FakeManilaV2),
    "fake": (FakeManilaV2, FakeManilaV2),
    "generic": (short_lived, short_lived),
    "simulator of a device": (lambda: AerSimulator.from_backend(FakeManilaV2()), modelled),
    "noise model": (manila_noise, modelled),
    "simulator with a model": (modelled, modelled),
    "aer's sampler": (
        lambda: AerSampler(seed=1, options={"run_options": {"noise_model": manila_noise()}}),
        modelled,
    ),
    "backend sampler": (
        lambda: BackendSamplerV2(backend=FakeManilaV2(), options={"seed_simulator": 1}),
        FakeManilaV2,
    ),
    "runtime sampler": (
        lambda: Sampler(FakeManilaV2(), options={"simulator": {"seed_simulator": 1}}),
        FakeManilaV2,
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_run_agrees_with_the_scheduled_circuit(form):
    make, runner = FORMS[form]
    backend = make()
    # Where there are no physical qubits to choose, a model's first ones are used.
    qubits = as_device(backend).backend and [0, 1]
    # A sampler keeps a seed of its own.
    seed = 1 if as_device(backend).takes_seed else None
    report = qcp.run(slow_tester(), backend, SHOTS, seed=seed, change_points=[2], qubits=qubits)
    scheduled, timeless = reference(runner)
    assert agreement(report.counts[0], scheduled) > 1e-3
    assert agreement(report.counts[0], timeless) < 1e-9


def test_the_noise_of_a_delay_is_that_of_the_physical_qubit():
    tester, backend = qcp.design(qcp.Problem(slow(0, 8), slow(2.5, 8), 3)), FakeManilaV2()
    seen = [
        qcp.run(tester, backend, SHOTS, 1, change_points=[3], qubits=qubits).counts[0]
        for qubits in ([2, 3], [0, 1])
    ]
    direct = directly(tester, qcp.compile(tester, backend, qubits=[2, 3]).circuit(3), backend)
    assert agreement(seen[0], direct) > 1e-3
    assert agreement(seen[1], direct) < 1e-6


def test_a_tester_with_feed_forward_decays_too():
    tester, device = qcp.design(qcp.Problem(slow(0, 15), slow(2, 15), 3), "local"), FakeManilaV2()
    circuit = qcp.compile(tester, device).circuit(2)
    assert "if_else" in circuit.count_ops()
    seen = qcp.run(tester, device, SHOTS, seed=1, change_points=[2]).counts[0]
    assert agreement(seen, directly(tester, circuit, device)) > 1e-3
    assert agreement(seen, directly(tester, circuit, device, delays=False)) < 1e-6


def test_an_error_that_a_model_lists_for_delay_is_applied():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(phase_damping_error(1.0), "delay")
    tester = qcp.design(qcp.Problem(slow(0, 1), slow(np.pi, 1), 1))
    report = qcp.run(tester, model, 1000, seed=1)
    assert report.observed.wrong == pytest.approx(0.5, abs=0.05)


def test_a_circuit_may_be_wider_than_the_device_that_a_model_came_from():
    tester = qcp.design(qcp.Problem("id", "rz(2.5)", 6), "deferred")
    assert qcp.run(tester, manila_noise(), 50, seed=1, change_points=[0]).observed.success > 0.3


@pytest.mark.parametrize(
    ("backend", "detuning", "message"),
    [
        (lambda: "aer", 1e4, "only on a fake device"),
        (lambda: Sampler(FakeManilaV2()), 1e4, "not on a sampler"),
        (FakeManilaV2, float("nan"), "finite number of Hz"),
        (FakeManilaV2, "10 kHz", "finite number of Hz"),
    ],
)
def test_a_detuning_that_cannot_act_is_refused(backend, detuning, message):
    with pytest.raises(qcp.InputError, match=message):
        qcp.run(qcp.design(qcp.Problem("id", "s", 2)), backend(), detuning=detuning)
