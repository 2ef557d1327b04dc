from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate
from qiskit.quantum_info import random_unitary
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.stats import chisquare

import qcp
from qcp.experiment.calibrate import record_model
from qcp.experiment.threshold import threshold
from qcp.theory.criteria import MIN_ERROR, Criterion
from tests.helpers import record_probabilities


def rough_noise():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.05, 2), "cx")
    model.add_quantum_error(amplitude_damping_error(0.03), "sx", [0])
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.1), "measure")
    model.add_all_qubit_readout_error(ReadoutError([[0.95, 0.05], [0.15, 0.85]]))
    return model


def likelihoods(model, bits):
    """[record, change point]. A bit that no measurement writes stays 0."""
    records, written = np.arange(2**bits), sum(1 << int(bit) for bit in model.bits if bit >= 0)
    return np.exp(model.log_likelihoods(records.tolist())) * (records & ~written == 0)[:, None]


def assert_likelihood_is_that_of_the_records(report, shots):
    probabilities = likelihoods(report.plan.model, report.plan.decoding.bits)
    records = range(len(probabilities))
    assert probabilities.sum(axis=0) == pytest.approx(1)
    for point, counts in report.raw_counts.items():
        seen = np.bincount([int(key, 2) for key in counts], list(counts.values()), len(records))
        # The test needs several shots in each class, so the rare records make one.
        expected = shots * probabilities[:, point]
        _, classes = np.unique(np.where(expected < 5, -1, records), return_inverse=True)
        assert chisquare(*(np.bincount(classes, each) for each in (seen, expected))).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pair", "steps", "options"),
    [
        (("x", "rx(1)"), 3, {}),
        (("id", "s"), 1, {"reads": 2}),
        (("cz", "cp(1)"), 2, {}),
        (("id", "s"), 3, {"criterion": "min-error"}),
        (("id", "s"), 3, {"max_wrong": 0.05}),
        (("id", "rz(2)"), 4, {"kind": "deferred"}),
        (("id", "rz(2)"), 3, {"kind": "gram"}),
        (("id", "rz(2)"), 4, {"kind": "local"}),
        (("id", "rz(2)"), 2, {"kind": "local", "max_wrong": 0.05}),
        (("id", "amplitude_damping(0.9)"), 3, {"kind": "relay"}),
    ],
)
def test_the_likelihood_is_that_of_aers_records(pair, steps, options):
    tester = qcp.design(qcp.Problem(*pair, steps, "geometric(0.3)"), **options)
    points = [steps // 2]
    report = qcp.run(tester, rough_noise(), 2500, 1, change_points=points, decoder="calibrated")
    assert_likelihood_is_that_of_the_records(report, 2500)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "backend"),
    [
        ("online", lambda: "fake_manila"),
        ("online", lambda: AerSimulator.from_backend(FakeManilaV2())),
        ("local", lambda: "fake_manila"),
    ],
)
def test_the_model_knows_that_waiting_qubits_decay(kind, backend):
    wait = QuantumCircuit(1)
    wait.delay(20, 0, "us")
    tester = qcp.design(qcp.Problem(wait, "rz(2.5)", 3), kind)
    report = qcp.run(
        tester, backend(), 2500, seed=1, change_points=[2], qubits=[2, 3], decoder="calibrated"
    )
    assert report.plain.wrong > 0.1
    assert_likelihood_is_that_of_the_records(report, 2500)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.sampled_from([1e-7, 0.3, 2.0, np.pi]),
    st.sampled_from(["local", "online"]),
)
def test_without_noise_the_likelihood_gives_the_testers_own_prediction(seed, angle, kind):
    before = random_unitary(2, seed).data
    tester = qcp.design(qcp.Problem(before, RXGate(angle).to_matrix() @ before, 3), kind)
    probabilities = likelihoods(record_model(qcp.compile(tester, "aer")), tester.decoding.bits)
    answers = map(tester.decoding.answer, range(len(probabilities)))
    named = np.eye(5)[[4 if answer is None else answer for answer in answers]]
    assert probabilities.T @ named == pytest.approx(tester.confusion(), abs=1e-9)


def test_a_deferred_tester_is_as_narrow_as_the_online_one():
    tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", 40), "deferred")
    model = record_model(qcp.compile(tester, "aer"))
    assert len(model.start) == 4
    quiet = np.exp(model.log_likelihoods([0])[0])
    assert quiet == pytest.approx(tester.rates().inconclusive)


def test_a_model_without_bits_and_switches_reads_one_bit_a_passage():
    """That is how the first release stored it."""
    tester = qcp.design(qcp.Problem("id", "s", 3), reads=2)
    model = record_model(qcp.compile(tester, rough_noise()))
    bare = replace(model, bits=None, switches=None)
    assert bare.fits(3, 8)
    assert bare.log_likelihoods(range(256)) == pytest.approx(model.log_likelihoods(range(256)))
    assert not replace(model, switches=model.switches[::-1]).fits(3, 8)
    assert not replace(model, bits=model.bits + 1).fits(3, 8)


def test_without_noise_the_likelihood_is_exact_and_the_decoders_agree():
    tester = qcp.design(qcp.Problem("id", "rz(2)", 3), reads=2)
    report = qcp.run(tester, shots=300, seed=1, decoder="calibrated")
    assert report.observed == report.plain
    assert report.consistent is True
    exact = record_probabilities(tester.circuit(1))
    found = report.plan.model.log_likelihoods([int(key, 2) for key in exact])[:, 1]
    assert np.exp(found) == pytest.approx(list(exact.values()), abs=1e-12)


@pytest.mark.slow
def test_it_cuts_the_wrong_answers_on_marrakesh():
    tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", 15))
    report = qcp.run(tester, "fake_marrakesh", shots=400, seed=1, decoder="calibrated")
    assert report.observed.success >= 0.59
    assert report.observed.wrong <= 0.6 * report.plain.wrong
    assert "Plain decoder" in str(report)
    stricter = report.at_confidence(0.97).observed
    assert stricter.wrong < report.observed.wrong
    assert stricter.inconclusive > report.observed.inconclusive


def test_long_records_do_not_underflow():
    tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", 1500))
    report = qcp.run(tester, shots=10, seed=1, change_points=[3], decoder="calibrated")
    assert report.observed == report.plain
    assert report.observed.success > 0


@pytest.mark.parametrize(("key", "answer"), [("001100", 1), ("110100", None), ("110000", 2)])
def test_readings_that_disagree_are_inconclusive(key, answer):
    assert qcp.design(qcp.Problem("id", "s", 2), reads=2).decode(key) == answer


def test_repeated_readings_change_nothing_on_an_ideal_device():
    problem = qcp.Problem("id", "s", 4)
    once, twice = qcp.design(problem), qcp.design(problem, reads=2)
    assert twice.confusion(after="t") == pytest.approx(once.confusion(after="t"))
    assert twice.rates().success == pytest.approx(once.rates().success)


def test_it_is_refused_where_it_cannot_work():
    problem = qcp.Problem("id", "s", 2)
    with pytest.raises(qcp.InputError, match=r"follow .* qubits.*use plain"):
        wide = qcp.Problem(np.eye(32), np.diag([1j, *[1] * 31]), 2)
        qcp.run(qcp.design(wide), decoder="calibrated")
    with pytest.raises(qcp.InputError, match="noise model"):
        qcp.run(qcp.design(problem), shots=1).at_confidence(0.5)
    with pytest.raises(qcp.InputError, match="only the online tester"):
        qcp.design(problem, "gram", reads=2)


def test_a_minimum_error_tester_abstains_only_if_asked_to():
    assert threshold("calibrated", None, MIN_ERROR) == 0
    assert threshold("calibrated", 0.8, MIN_ERROR) == 0.8
    assert threshold("calibrated", None, Criterion("max-wrong", 0.01)) == 0.9
