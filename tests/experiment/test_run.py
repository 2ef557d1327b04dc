import json

import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qcp
from qcp.devices.sample import circuit_seed
from tests.helpers import pair_with_phases
from tests.jobs import stand_in


def online(steps=3, **settings):
    return qcp.design(qcp.Problem("id", "rz(0.8*pi)", steps), **settings)


def depolarized(gate="cx", strength=0.1):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(strength, 2), gate)
    return model


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["online", "deferred", "gram"])
@pytest.mark.parametrize(
    "pair", [("h", "rx(0.4)"), ("iswap", "xx_plus_yy(2, 0.3)"), pair_with_phases([0, 1, 2], 0)]
)
def test_aer_agrees_with_the_bound(kind, pair):
    problem = qcp.Problem(*pair, 4, "geometric(0.2)")
    report = qcp.run(qcp.design(problem, kind), shots=1000, seed=3)
    assert report.consistent is True
    assert report.counts.shape == (5, 6)
    assert report.observed.wrong == 0
    assert abs(report.observed.success - qcp.bounds(problem).optimum) < 0.035


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "steps"), [("deferred", 100), ("gram", 31)])
def test_long_sequences_run(kind, steps):
    report = qcp.run(online(steps, kind=kind), shots=1000, seed=1, change_points=[20, steps])
    assert report.consistent is True
    assert report.observed.success == pytest.approx(0.691, abs=0.05)


def test_a_seed_repeats_a_run_and_any_part_of_it():
    first = qcp.run(online(), shots=300)
    assert qcp.run(online(), shots=300, seed=first.seed).raw_counts == first.raw_counts
    part = qcp.run(online(), shots=300, seed=first.seed, change_points=[2])
    assert part.raw_counts == {2: first.raw_counts[2]}


def test_neighbouring_seeds_and_circuits_share_no_shots():
    """Aer's own seeds 1 and 2 would give nearly the same count, far too close for a binomial."""
    tester = online(1)
    hits = [qcp.run(tester, shots=400, seed=seed).counts[0, 0] for seed in range(12)]
    assert np.std(hits) > 0.5 * np.sqrt(400 * 0.691 * 0.309)
    seeds = sorted(circuit_seed(seed, point) for seed in range(20) for point in range(20))
    assert np.diff(seeds).min() > 10**7


def test_another_actual_channel_fails_the_verdict():
    report = qcp.run(online(), shots=2000, seed=1, actual_after="rz(2)")
    exact = report.to_dict()["predicted_actual"]
    assert report.consistent is False
    assert report.predicted.wrong < 1e-12
    assert report.observed.wrong == pytest.approx(exact["wrong"], abs=0.01)
    assert report.observed.success == pytest.approx(exact["success"], abs=0.02)


def test_a_noisy_actual_channel_is_sampled_as_predicted():
    tester = online()
    report = qcp.run(tester, shots=4000, seed=1, actual_before="amplitude_damping(0.2)")
    expected = tester.confusion(before="amplitude_damping(0.2)")
    assert report.counts / 4000 == pytest.approx(expected, abs=0.03)


@pytest.mark.slow
def test_large_n_runs_a_sample_and_says_so():
    report = qcp.run(online(200), shots=10, seed=1)
    assert {0, 1, 199, 200} < set(report.change_points)
    assert f"The {len(report.change_points)} change points below are a random sample" in str(report)
    assert qcp.run(online(200), shots=1, seed=1).change_points == report.change_points
    assert qcp.run(online(200), shots=1, seed=2).change_points != report.change_points


def test_equal_channels_are_said_to_be_undetectable():
    report = qcp.run(qcp.design(qcp.Problem("rz(1)", "p(1)", 2)), shots=50, seed=1)
    assert report.observed.inconclusive == 1
    assert "no change can be detected" in str(report)


@pytest.mark.parametrize(
    "backend",
    [
        lambda: "AER",
        lambda: AerSimulator(method="density_matrix"),
        NoiseModel,
        BasicSimulator,
        lambda: AerSampler(seed=1),
        lambda: StatevectorSampler(seed=1),
        lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 1}),
        lambda: GenericBackendV2(3, noise_info=False, seed=1),
    ],
)
@pytest.mark.filterwarnings("ignore:seed. it has no effect")
def test_ideal_backends_get_a_verdict(backend):
    report = qcp.run(online(backend=backend()), backend(), shots=200, seed=1)
    assert report.consistent is True
    assert report.observed.success == pytest.approx(0.691, abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    "backend",
    [
        lambda: "fake_manila",
        depolarized,
        lambda: depolarized("cz"),
        lambda: AerSimulator(noise_model=depolarized()),
        lambda: AerSimulator.from_backend(FakeManilaV2()),
        lambda: AerSampler(seed=1, options={"backend_options": {"noise_model": depolarized()}}),
        lambda: Sampler(FakeManilaV2()),
    ],
)
@pytest.mark.filterwarnings("ignore:seed. it has no effect")
def test_noise_is_shown_and_is_no_failure(backend):
    report = qcp.run(online(), backend(), shots=400, seed=1)
    assert report.consistent is None
    assert report.observed.wrong > 0.01
    assert 0.45 < report.observed.success < 0.72
    assert "Against the ideal device" in str(report)


def test_every_entangling_gate_meets_the_noise_of_a_model():
    circuit = qcp.compile(online(), depolarized("cz")).circuit(1)
    assert circuit.count_ops()["cz"] == 5


def test_readout_errors_hold_although_the_simulator_asks_for_shot_branching():
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0, 1]]))
    simulator = AerSimulator(noise_model=model, method="statevector", shot_branching_enable=True)
    report = qcp.run(online(), simulator, shots=4000, seed=1, change_points=[3])
    assert report.counts[0, :3] / 4000 == pytest.approx([0.1, 0.09, 0.081], abs=0.015)


def test_the_json_form_has_the_promised_keys():
    content = json.loads(json.dumps(qcp.run(online(), shots=20, seed=1).to_dict()))
    assert (content["tester"], content["qubits"], content["two_qubit_gates"]) == ("online", 2, 5)
    assert content["change_points"] == [0, 1, 2, 3]
    assert np.sum(content["counts"], axis=1).tolist() == [20] * 4
    assert {"lower", "upper", "optimum"} <= set(content["bounds"])
    for name in ("predicted", "observed"):
        assert set(content[name]) == {"success", "wrong", "inconclusive"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shots": 0}, "shots"),
        ({"shots": 10**9}, "shots"),
        ({"seed": -1}, "seed"),
        ({"change_points": [4]}, "change point"),
        ({"change_points": []}, "change points"),
        ({"change_points": 2}, "list of whole numbers"),
        ({"backend": "fake_marakesh"}, "did you mean 'fake_marrakesh'"),
        ({"backend": 3}, "got a"),
        ({"decoder": "best"}, "plain or calibrated"),
        ({"confidence": 0.5}, "only the calibrated"),
        ({"decoder": "calibrated", "confidence": 2}, "from 0 to 1"),
        ({"actual_after": "cz"}, "dimension"),
        ({"qubits": [0, 1]}, "no physical qubits"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(qcp.InputError, match=message):
        qcp.run(online(), **arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("after", "steps", "kind"),
    [
        ("amplitude_damping(0.9)", 4, "sdp"),
        ("amplitude_damping(0.9)", 12, "relay"),
        ("phase_flip(0.3)", 3, "local"),
    ],
)
def test_auto_for_noisy_channels(after, steps, kind):
    tester = qcp.design(qcp.Problem("id", after, steps))
    assert tester.kind == kind
    assert qcp.run(tester, shots=100, seed=1).consistent is True


def test_an_ibm_device_by_name_gets_as_few_jobs_as_fit(monkeypatch):
    server = stand_in.install(monkeypatch)
    fetch = server.job_get
    monkeypatch.setattr(server, "job_get", lambda job_id, **_: server.finish() or fetch(job_id))
    monkeypatch.setattr("qcp.devices.job_limits.MAX_EXECUTIONS", 900)
    report = qcp.run(online(), stand_in.DEVICE, shots=300, decoder="calibrated")
    assert [len(server.program(name).items) for name in server.jobs] == [3, 1]
    assert (report.consistent, report.seed, report.plain.wrong) == (None, None, 0)
    assert report.plain.success == pytest.approx(0.691, abs=0.05)
    with pytest.raises(qcp.InputError, match="no device ibm_other"):
        qcp.run(online(), "ibm_other")


@pytest.mark.parametrize("name", ["change_points", "qubits"])
@pytest.mark.parametrize("lone", [3, np.array(3)])
def test_a_lone_number_is_no_list(name, lone):
    with pytest.raises(qcp.InputError, match=r"^(change points|qubits): expected"):
        qcp.run(qcp.design(qcp.Problem("id", "z", 3)), "fake_manila", **{name: lone})
