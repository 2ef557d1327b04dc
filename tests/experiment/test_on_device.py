"""The prediction on a device, against Aer's shots and against Aer's density matrices."""

import numpy as np
import pytest
from qiskit_aer.noise import NoiseModel, depolarizing_error
from scipy.stats import binomtest

import qcp
from qcp.devices.device import as_device
from qcp.devices.waiting import Waiting
from qcp.experiment import on_device
from qcp.experiment.compile import CompiledTester
from qcp.experiment.on_device import EXACT, ROUGH, SWAPS, Predictor, predict_on_device
from qcp.simulation.record_model import likeliest
from tests.experiment.test_calibrated import rough_noise

PHASE, DAMPING = ("id", "rz(2)"), ("id", "amplitude_damping(0.9)")


@pytest.fixture(scope="module")
def marrakesh():
    return as_device("fake_marrakesh")


def assert_agrees(report, found):
    rows = found.rows[list(report.change_points)]
    for counts, probabilities in zip(report.tallies, rows, strict=True):
        for count, probability in zip(counts, probabilities, strict=True):
            assert binomtest(int(count), int(counts.sum()), probability).pvalue > 1e-4


def predictor_of(tester, device):
    return Predictor(CompiledTester(tester, as_device(device)), tester.problem.prior)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pair", "steps", "options"),
    [
        (("repeat(sx, 8)", "rz(2)"), 4, {"kind": "online"}),
        (PHASE, 4, {"kind": "online", "max_wrong": 0.05}),
        (PHASE, 3, {"kind": "deferred"}),
        (PHASE, 3, {"kind": "gram"}),
        (PHASE, 4, {"kind": "local", "max_wrong": 0.05}),
        (DAMPING, 3, {"kind": "local"}),
        (PHASE, 2, {"kind": "relay"}),
        (DAMPING, 2, {"kind": "sdp"}),
    ],
)
def test_every_kind_gets_what_is_predicted(marrakesh, pair, steps, options):
    tester = qcp.design(qcp.Problem(*pair, steps), **options)
    report = qcp.run(tester, marrakesh, 1500, 1, change_points=[1])
    found = predict_on_device(qcp.compile(tester, marrakesh), [1], None)
    assert found.method == EXACT
    assert_agrees(report, found)


@pytest.mark.parametrize("confidence", [None, 0.8])
def test_it_counts_a_detuning_and_other_channels_of_which_the_decoder_knows_nothing(
    marrakesh, confidence
):
    tester, waiting = qcp.design(qcp.Problem(*PHASE, 3)), Waiting(echo=False, detuning=4e4)
    actual = tester.actual_channels(None, "rz(1.5)")
    found = predict_on_device(
        CompiledTester(tester, marrakesh, None, actual, waiting), [2], confidence
    )
    options = {"decoder": "calibrated" if confidence else "plain", "confidence": confidence}
    options |= {"actual_after": "rz(1.5)", "echo": False, "detuning": 4e4, "change_points": [2]}
    assert_agrees(qcp.run(tester, marrakesh, 3000, 1, **options), found)


@pytest.mark.parametrize(
    ("pair", "options"),
    [
        (PHASE, {"kind": "online", "criterion": "min-error"}),
        (PHASE, {"kind": "deferred"}),
        (PHASE, {"kind": "local", "max_wrong": 0.05}),
        (DAMPING, {"kind": "local"}),
    ],
)
def test_the_exact_methods_agree_with_each_other(pair, options):
    """Blocks as matrices, states sent through, and the hidden Markov model."""
    tester = qcp.design(qcp.Problem(*pair, 3), **options)
    predictor = predictor_of(tester, rough_noise())
    circuit, weights = predictor._circuit, tester.problem.prior
    model = on_device.model_of(circuit, weights)
    expected = predictor._by_stages(circuit, EXACT).rows
    assert predictor.predict(None).rows == pytest.approx(expected, abs=1e-9)
    for records, probabilities in circuit.record_probabilities(), model.every_record():
        table = on_device._Records(records, probabilities, weights, EXACT)
        assert predictor._decoded(table).rows == pytest.approx(expected, abs=1e-12)
        assert np.exp(model.log_likelihoods(records)) == pytest.approx(probabilities, abs=1e-12)


def test_drawn_records_estimate_the_exact_sum_and_err_on_the_safe_side(monkeypatch):
    tester = qcp.design(qcp.Problem(*PHASE, 5, "geometric(0.3)"))
    exact, drawn = (predictor_of(tester, rough_noise()) for _ in range(2))
    truth, levels = exact.predict(0.6), np.array([0.6])
    monkeypatch.setattr(on_device, "_MOST_PROBABILITIES", 0)
    monkeypatch.setattr(on_device, "_FEWEST_DRAWN", 20_000)
    found = drawn.predict(0.6)
    assert (truth.method, found.method) == (EXACT, "estimate: from 20,000 drawn records")
    mean = found.weights @ found.rows
    assert mean == pytest.approx(truth.weights @ truth.rows, abs=0.01)
    assert np.ravel(exact.by_confidence(levels)) == pytest.approx((truth.weights @ truth.rows)[:2])
    # A record misses with a probability below 0.4, so its square is at most 0.4 times that.
    margin = drawn.by_confidence(levels)[1][0] - mean[1]
    assert 2 * mean[1] / 20_000**0.5 < margin < 2 * (0.4 * mean[1] / 20_000) ** 0.5


@pytest.mark.slow
def test_independent_swap_errors_are_near_the_truth(marrakesh, monkeypatch):
    tester = qcp.design(qcp.Problem(*PHASE, 5), "deferred")
    predictor = predictor_of(tester, marrakesh)
    records, probabilities = predictor._circuit.record_probabilities()
    exact = predictor._decoded(
        on_device._Records(records, probabilities, tester.problem.prior, EXACT)
    )
    estimate = predictor._by_stages(predictor._circuit.without_correlated_swaps(), SWAPS)
    assert estimate.rows == pytest.approx(exact.rows, abs=0.01)
    assert exact.rows[:, 1].mean() > 0.03
    long = qcp.design(qcp.Problem(*PHASE, 12), "deferred")
    assert predictor_of(long, marrakesh).predict(None).method == SWAPS


@pytest.mark.parametrize(("error", "tolerance"), [(1e-4, 0.003), (0.3, 0.03)])
def test_the_rough_estimate_is_right_for_weak_and_for_heavy_noise(monkeypatch, error, tolerance):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(error, 2), "cx")
    tester = qcp.design(qcp.Problem(*PHASE, 3), "gram")
    exact = predictor_of(tester, noise).predict(None)
    monkeypatch.setattr(on_device, "MAX_WORK", 0)
    rough = predictor_of(tester, noise).predict(None)
    assert rough.method == ROUGH
    assert rough.rows == pytest.approx(exact.rows, abs=tolerance)


def test_a_circuit_too_wide_to_follow_is_never_tried():
    tester = qcp.design(qcp.Problem(np.eye(32), np.diag([1j, *[1] * 31]), 2))
    compiled = qcp.compile(tester, "aer")
    with pytest.raises(qcp.InputError, match="5 qubits"):
        compiled.noisy_circuit(compiled.designed, None)
    assert predict_on_device(compiled, [0], None) is None


def test_the_likeliest_window_need_not_hold_the_likeliest_point():
    posterior = np.array([[0.35, 0, 0, 0.2, 0.2, 0.25], [0, 0, 1, 0, 0, 0], [0, 0, 0, 0, 0, 1]])
    assert np.ravel(likeliest(posterior, 0)) == pytest.approx([0, 2, 5, 0.35, 1, 1])
    assert np.ravel(likeliest(posterior, 1)) == pytest.approx([4, 2, 5, 0.65, 1, 1])
