import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import SXGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, random_hermitian, random_unitary
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.linalg import expm

import qcp
from qcp.devices.device import as_device
from qcp.devices.sample import sample
from qcp.drift.monitor.design.hardware import burst_probabilities
from qcp.drift.monitor.detectors.response import key_bits
from qcp.reading.convert import as_channel
from tests.drift.monitor.cases import short_monitor, sx_monitor


def run_probabilities(monitor, channel, backend=None):
    specification = monitor.specification
    compiled = specification.compiled(as_device(backend))
    channel = as_channel(channel, "after")
    return burst_probabilities(
        compiled, specification.gate_circuit, channel, specification.readout_error
    )


def shares(keys):
    return key_bits(len(keys[0]))[[int(key, 2) for key in keys]].mean(axis=0)


def test_the_response_is_the_damped_cosine():
    response = sx_monitor().specification.response
    lengths = np.array(response.lengths)
    contrast = 0.98 * 0.999**lengths
    tilt = np.arccos(np.minimum(1, (1 - 2 * response.unchanged) / contrast)).round(2)
    errors = [
        np.abs(
            (1 - contrast * np.cos(lengths * response.drifts[:, None] + phase)) / 2
            - response.probabilities
        )
        for phase in (tilt, -tilt)
    ]
    assert np.min(np.max(errors, axis=1), axis=0).max() < 1e-4 and tilt.any()


@pytest.mark.parametrize(
    ("before", "after", "drift", "controlled"),
    [
        ("sx", "sx then rz({x})", (0.05, 0.2), True),
        ("x", "x then ry({x})", (0.05, 0.2), True),
        ("cz", "cp(pi+{x})", (0.1, 0.3), False),
        ("cz", "cz then rxx({x})", (0.1, 0.3), False),
        ("id", "amplitude_damping({x})", (0.01, 0.1), False),
    ],
)
def test_the_error_adds_up_as_the_model_says(before, after, drift, controlled):
    monitor = qcp.monitor(before, after, drift, readout_error=0.01, max_length=100)
    assert any(burst.between for burst in monitor.specification.bursts) == controlled
    found = run_probabilities(monitor, after.replace("{x}", str(drift[0])))
    assert found == pytest.approx(monitor.specification.response.at(drift[0]), abs=1e-5)
    assert monitor.delay(drift[0]) < 12


@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from([2, 2, 4]))
def test_any_coherent_error_is_seen_and_modelled(seed, dimension):
    gate, generator = (
        random_unitary(dimension, seed).data,
        random_hermitian(dimension, seed=seed).data,
    )
    generator = generator / np.ptp(np.linalg.eigvalsh(generator))

    def after(x):
        return Operator(gate @ expm(-1j * x * generator))

    monitor = qcp.monitor(Operator(gate), after, (0.1, 0.2), readout_error=0.01, max_length=60)
    response = monitor.specification.response
    assert run_probabilities(monitor, after(-0.1)) == pytest.approx(response.at(-0.1), abs=1e-5)
    assert response.divergences[response.in_range].min() > 1


def test_a_sign_counts_only_where_it_gives_a_channel():
    damping = "amplitude_damping(0.02)", "amplitude_damping(0.02+{x})"
    drifts = qcp.monitor(*damping, (0.01, 0.1)).specification.response.drifts
    assert -0.02 <= drifts[0] <= -0.015 and drifts[-1] >= 0.1


def test_x_may_be_the_new_value_itself():
    after = "thermal_relaxation({x}, {x}, 1)"
    monitor = qcp.monitor("thermal_relaxation(100, 100, 1)", after, (10, 50), readout_error=0.01)
    watch = monitor.start()
    watch.update(monitor.simulate(1500, 1200, 25, seed=1))
    assert watch.refined.drift == pytest.approx(25, rel=0.15)


def test_noise_that_after_forgets_is_pointed_out():
    with pytest.warns(qcp.QcpWarning, match="not before at x = 0"):
        qcp.monitor("sx then depolarizing(0.01)", "rx(pi/2+{x})", (0.2, 0.3))


def test_the_circuit_holds_the_gate_between_barriers():
    monitor = sx_monitor()
    counts, uses = monitor.circuit().count_ops(), sum(monitor.lengths)
    assert (counts["sx"], counts["barrier"], counts["measure"]) == (uses, 2 * uses, 4)
    assert monitor.circuit(Gate("mine", 1, [])).count_ops()["mine"] == uses


def test_the_circuit_run_shot_by_shot_gives_the_rehearsal():
    monitor, use = short_monitor(), QuantumCircuit(1)
    use.rx(np.pi / 2 + 0.3, 0)
    result = AerSimulator().run(monitor.circuit(use), shots=3000, memory=True, seed_simulator=1)
    rehearsed = monitor.simulate(30_000, 0, 0.3, seed=1, actual_readout_error=0)
    assert shares(result.result().get_memory()) == pytest.approx(shares(rehearsed), abs=0.035)


def test_a_backend_gives_its_noise_and_runs_the_gate_as_it_is():
    backend = FakeManilaV2()
    monitor = qcp.monitor("sx", "rx(pi/2+{x})", (0.1, 0.3), backend=backend, qubits=[2])
    circuit, response = monitor.circuit(SXGate()), monitor.specification.response
    assert {circuit.find_bit(p.qubits[0]).index for p in circuit.data if p.name == "sx"} == {2}
    assert 0 <= circuit.count_ops()["sx"] - sum(monitor.lengths) <= 16
    exact = run_probabilities(monitor, "sx", backend)
    assert exact.min() > 0.02 and exact == pytest.approx(response.unchanged, abs=0.005)
    assert run_probabilities(monitor, "rx(pi/2+0.1)", backend) == pytest.approx(
        response.at(0.1), abs=0.01
    )
    (counts,) = sample(monitor.specification.compiled(as_device(backend)), [0], 2000, 1)
    assert shares(list(Counter(counts).elements())) == pytest.approx(exact, abs=0.035)


def test_a_qubit_that_waits_for_the_other_decays():
    """The gate acts on qubit 1 alone, for long. Qubit 0 is excited, waits, and is read."""
    backend, gate = FakeManilaV2(), QuantumCircuit(2)
    gate.id(0)
    gate.delay(45_008, 1)
    relaxing = "id ^ amplitude_damping({x})"
    monitor = qcp.monitor(gate, relaxing, (0.05, 0.1), backend=backend, qubits=[0, 1])
    waits = np.array(monitor.lengths) * 45_008 * backend.dt
    decayed = 1 - np.exp(-waits / backend.qubit_properties(0).t1)
    exact = run_probabilities(monitor, gate, backend)
    # The likelier outcome is the one that reads 0.
    assert exact.min() > 0.2 and exact == pytest.approx(np.minimum(decayed, 1 - decayed), abs=0.03)
    assert exact == pytest.approx(monitor.specification.response.unchanged, abs=0.01)


def test_without_reset_a_shot_is_one_burst():
    backend = GenericBackendV2(2, seed=1)
    backend._target = Target.from_configuration(["sx", "rz", "cz", "measure"], 2)
    monitor = qcp.monitor("sx", "rx(pi/2+{x})", (0.02, 0.1), backend=backend)
    assert len(monitor.lengths) == 1 and "reset" not in monitor.circuit().count_ops()
    assert monitor.start().update(monitor.simulate(1500, 1200, 0.05, seed=1)).shot > 1200


def test_drifts_that_cannot_be_seen_are_named():
    monitor = qcp.monitor("id", "rz({x})", (0.002, 0.5), readout_error=0.05, max_length=1)
    (_, negative), (positive, _) = monitor.to_dict()["unseen"]
    assert (negative, positive) == (-0.002, 0.002) and monitor.delay(0.002) is None
    assert "may be missed" in repr(monitor)
    assert "cannot be seen" in repr(monitor) and monitor.delay(0.5, 100_000) < 300


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("sx", "sx"), {}, "cannot be seen"),
        (("id", "rz({x}) then rz(-{x})", (0.01, 0.1)), {}, "cannot be seen"),
        (("depolarizing(1)", "rx({x}) then depolarizing(1)", (0.1, 1)), {}, "cannot be seen"),
        (("sx", "rx({x})"), {}, "give the range"),
        (("sx", "x", (0.1, 0.2)), {}, "does not depend"),
        (("rx({x})", "rx({x})", (0.1, 0.2)), {}, "only the channel after"),
        (("sx", "rx({x})", (-0.1, 0.1)), {}, "both above 0"),
        (("sx", "rx({x})", "0.1"), {}, "two numbers"),
        (("id", "bit_flip({x})", (0.1, 2)), {}, "between 0 and 1"),
        (("ccx", "id"), {}, "one or two qubits"),
        (("id", "x"), {"readout_error": 1}, "readout_error"),
        (("id", "x"), {"false_alarm": 1e6}, "false_alarm"),
        (("id", "x"), {"qubits": [3]}, "no physical qubits"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises(qcp.InputError, match=message):
        qcp.monitor(*arguments, **options)


@pytest.mark.slow
def test_a_range_may_end_where_the_channel_does():
    """Amplitude damping has an infinite slope at 1, which must not set the grid of drifts."""
    monitor = qcp.monitor("id", "amplitude_damping({x})", (0.5, 1), readout_error=0.01)
    assert len(monitor.specification.response.drifts) < 2000
    alarm = monitor.start().update(monitor.simulate(1300, 1200, 0.9, seed=1))
    assert alarm.change_point == pytest.approx(1200, abs=1)


def test_leakage_is_refused_by_name():
    with pytest.raises(qcp.InputError, match="erasure or leakage"):
        qcp.monitor("id", "leakage({x})", (0.01, 0.1))


@pytest.mark.parametrize(("length", "unit"), [(1, "ns] x"), (-1, "ns")])
def test_a_stored_delay_is_checked_on_loading(tmp_path, length, unit):
    qcp.monitor("id", "x").start().save(path := tmp_path / "watch.json")
    content = json.loads(path.read_text())
    content["monitor"]["gate"] = [["delay", [0], [], [length, unit], []]]
    path.write_text(json.dumps(content))
    with pytest.raises(qcp.InputError, match=r"damaged.*a delay"):
        qcp.load_watch(path)
