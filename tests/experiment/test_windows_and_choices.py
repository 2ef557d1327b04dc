"""What reports, records and figures make of a window, and of a tester chosen for a device."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from qiskit_aer.noise import NoiseModel, ReadoutError

import qcp
import qcp.plots

DRIFT = qcp.Problem("id", "rz(0.6)", 8)


def test_a_report_counts_the_window_as_success(tmp_path):
    tester = qcp.design(DRIFT, within=2)
    report = qcp.run(tester, shots=400, seed=1)
    near = [
        sum(n for key, n in counts.items() if tester.decode(key) in range(point - 2, point + 3))
        for point, counts in report.raw_counts.items()
    ]
    assert report.observed.success == pytest.approx(np.mean(near) / 400)
    assert np.trace(report.counts) < sum(near)
    assert (report.observed.wrong, report.consistent) == (0, True)
    assert "within ±2" in repr(report) and report.to_dict()["within"] == 2
    qcp.save_report(report, tmp_path / "run.json")
    assert qcp.load_report(tmp_path / "run.json").to_dict() == report.to_dict()

    ax = qcp.plots.confusion(report, ax=Figure().subplots())
    (outline,) = (patch for patch in ax.patches if patch.get_gid() == "window")
    assert outline.get_data().values.tolist() == [min(k + 2, 8) + 0.5 for k in range(9)]


def test_a_submission_keeps_to_its_window(tmp_path):
    qcp.submit(qcp.design(DRIFT, within=2), "aer", tmp_path / "jobs.json", 10)
    with pytest.raises(qcp.InputError, match="differs in its within"):
        qcp.submit(qcp.design(DRIFT, within=1), "aer", tmp_path / "jobs.json", 10)


@pytest.mark.slow
def test_a_run_takes_what_was_chosen_for_its_device(tmp_path):
    tester = qcp.design(qcp.Problem("id", "rz(2.5)", 2), backend="fake_manila", device_wrong=0.03)
    report = qcp.run(tester, "fake_manila", 50, seed=1)
    content = report.to_dict()
    assert (report.confidence, tuple(content["layout"])) == (
        tester.choice.confidence,
        tester.choice.qubits,
    )
    assert 0.02 < content["predicted_device"]["wrong"] <= content["device_wrong"] == 0.03
    qcp.save_report(report, tmp_path / "run.json")
    assert qcp.load_report(tmp_path / "run.json").to_dict() == content
    with pytest.warns(qcp.QcpWarning, match="says nothing about fake_lima|it will be wrong"):
        assert qcp.run(tester, "fake_lima", 10).to_dict()["device_wrong"] is None


def test_a_prediction_is_shown_only_for_its_own_decoder():
    tester = qcp.design(qcp.Problem("id", "rz(2.5)", 2))
    report = qcp.run(tester, "fake_manila", 20, seed=1, decoder="calibrated")
    assert "Predicted on this device (exact)" in repr(report)
    assert report.at_confidence(0.5).predicted_device is None
    assert qcp.run(tester, shots=20).predicted_device is None


def misreading(probability):
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(
        ReadoutError([[1 - probability, probability], [probability, 1 - probability]])
    )
    return noise


def test_a_limit_is_never_lost_in_silence(tmp_path):
    problem = qcp.Problem("id", "rz(2.5)", 2)
    tester = qcp.design(problem, "online", backend=misreading(0.002), device_wrong=0.02)
    qcp.run(tester, misreading(0.002), 10)
    with pytest.warns(qcp.QcpWarning, match="it will be wrong in"):
        qcp.run(tester, misreading(0.1), 10)
    with pytest.warns(qcp.QcpWarning, match="says nothing about"):
        qcp.export(tester, tmp_path / "out")
    for _ in range(2):
        assert qcp.submit(tester, "aer", tmp_path / "ideal.json", 10).complete

    path, noise = tmp_path / "noisy.json", misreading(0.002)
    for _ in range(2):
        qcp.submit(tester, noise, path, 10)
    with pytest.raises(qcp.InputError, match="differs in its decoder"):
        qcp.submit(tester, noise, path, 10, decoder="calibrated", confidence=0.999)


def test_a_rerun_under_a_limit_keeps_to_its_reads(tmp_path):
    problem, noise = qcp.Problem("id", "rz(2.5)", 2), misreading(0.002)
    once, twice = (
        qcp.design(problem, "online", backend=noise, device_wrong=0.02, reads=reads)
        for reads in (1, 2)
    )
    qcp.submit(once, noise, tmp_path / "jobs.json", 10)
    with pytest.raises(qcp.InputError, match="differs in its reads"):
        qcp.submit(twice, noise, tmp_path / "jobs.json", 10)


def test_the_least_wrong_is_above_a_limit_that_is_refused():
    problem = qcp.Problem("id", "rz(0.6)", 3, "minimax")
    with pytest.raises(qcp.InputError, match="least that can be reached") as refusal:
        qcp.design(problem, "online", backend=misreading(0.03), device_wrong=0.002)
    assert float(str(refusal.value).split()[-1]) > 0.002


@pytest.mark.slow
def test_qubits_that_suit_only_some_kinds(tmp_path):
    problem, qubits = qcp.Problem("id", "rz(2.5)", 2), [0, 1, 3]
    chosen = qcp.design(problem, backend="fake_manila", device_wrong=0.05, qubits=qubits)
    assert chosen.choice.qubits[0] == 0
    for _ in range(2):
        qcp.submit(qcp.design(problem), "fake_manila", tmp_path / "jobs.json", 10, qubits=qubits)
    (row, *_) = qcp.compare(problem, "fake_manila", kinds=["local"]).rows
    with pytest.raises(qcp.InputError, match="differs in its tester"):
        qcp.submit(row.tester, "fake_manila", tmp_path / "jobs.json", 10)
    with pytest.raises(qcp.InputError, match="name the backend"):
        qcp.design(problem, qubits=[0])
