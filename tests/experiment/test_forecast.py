"""What is told before circuits are sent or written."""

import re
from dataclasses import replace

import pytest

import qcp
from qcp.devices.device import PORTABLE
from qcp.experiment.choosing.for_export import design_for_export
from qcp.experiment.design import checked_request
from qcp.experiment.forecast.forecast import Forecast, best_guess
from qcp.experiment.kinds import KINDS
from qcp.exports.manifest import Manifest

SMALL_TURN = qcp.Problem("sx", "rx(pi/2+0.3)", 24)


def test_the_best_guess_is_the_heaviest_window():
    problem = qcp.Problem("id", "s", 4, [1, 0, 4, 2, 3])
    assert [best_guess(problem, w) for w in (0, 1, 9)] == pytest.approx([0.4, 0.9, 1])


@pytest.mark.parametrize(
    ("criterion", "rates", "fault"),
    [
        ("unambiguous", (0.004, 0.25, 0.01), "wrong more often than right"),
        ("unambiguous", (0.05, 0, 0.125), None),
        ("unambiguous", (0.001, 0, 0.125), "hardly beats guessing"),
        ("min-error", (0.3, 0.7, 0.06), None),
        ("min-error", (0.63, 0.37, 0.62), "hardly beats guessing"),
        ("min-error", (1, 0, 1), None),
    ],
)
def test_which_forecasts_are_poor(criterion, rates, fault):
    found = Forecast(*rates).fault(checked_request(criterion=criterion))
    assert found is None if fault is None else fault in found


@pytest.mark.slow
def test_a_poor_tester_warns_before_the_question_and_names_a_setting_that_works(tmp_path):
    asked = []
    with pytest.warns(qcp.QcpWarning, match="wrong more often than right") as caught:  # noqa: SIM117
        with pytest.raises(qcp.InputError, match="not confirmed"):
            qcp.submit(
                qcp.design(SMALL_TURN), "fake_manila", tmp_path / "a.json", confirm=asked.append
            )
    assert "Forecast on fake_manila" in asked[0] and "wrong more often than right" in asked[0]
    assert not (tmp_path / "a.json").exists()

    advice = re.search(
        r"With --tester (\w+) --within (\d+),.* right in ([\d.]+)%", str(caught[0].message)
    )
    tester = qcp.design(SMALL_TURN, advice[1], within=int(advice[2]))
    sent = qcp.submit(tester, "fake_manila", tmp_path / "b.json", 100, 1)
    assert sent.forecast.warning is None and sent.forecast.success > 0.5
    assert sent.forecast.success == pytest.approx(float(advice[3]) / 100, abs=1e-3)
    assert sent.report.observed.success == pytest.approx(sent.forecast.success, abs=0.03)
    assert (
        qcp.collect(tmp_path / "b.json").to_dict()["forecast"]["success"] == sent.forecast.success
    )


def test_a_tester_that_never_succeeds_is_sent_to_another_criterion(tmp_path):
    problem = qcp.Problem("depolarizing(0.01)", "rz(2.5) then depolarizing(0.01)", 2)
    with pytest.warns(qcp.QcpWarning, match="can never succeed.*With .*--criterion min-error"):
        qcp.export(qcp.design(problem, "local"), tmp_path)


def test_the_forecast_is_over_the_prior_whichever_change_points_are_sent(tmp_path):
    tester, found = qcp.design(qcp.Problem("id", "rz(2)", 2, [5, 1, 1])), []
    for points in None, [2]:
        qcp.export(tester, tmp_path, backend="fake_manila", change_points=points)
        found.append(Manifest.read(tmp_path / "manifest.json").plan.forecast)
    assert replace(found[0], success=0, wrong=0) == replace(found[1], success=0, wrong=0)
    assert (found[0].success, found[0].wrong) == pytest.approx((found[1].success, found[1].wrong))


@pytest.mark.slow
def test_an_export_takes_the_small_tester_and_names_the_large_one():
    problem = qcp.Problem("id", "amplitude_damping(0.9)", 3)
    tester, remark = design_for_export(problem, checked_request(), PORTABLE)
    best = qcp.design(problem)
    assert (tester.kind, best.kind) == ("local", "sdp")
    assert f"--tester sdp would raise the ideal success from {tester.success:.3f}" in remark
    assert f"{best.two_qubit_gates:,} two-qubit gates" in remark


@pytest.mark.parametrize(
    "asked",
    [{"memory": 1}, {"gates": 2}, {"kind": "variational"}, {"kind": "local", "reads": 2}],
)
def test_a_refusal_advises_only_what_works(asked):
    problem = qcp.Problem("id", "amplitude_damping(0.9)", 40)
    with pytest.raises(qcp.InputError) as refusal:
        qcp.design(problem, **asked)
    advice = str(refusal.value).partition("; ")[2]
    assert [kind for kind in KINDS if kind in advice] == ["local"]
    assert all(f"without {name}" in advice for name in asked.keys() - {"kind"})


def forecast_of(tester, folder, **options):
    qcp.export(tester, folder, **options)
    return Manifest.read(folder / "manifest.json").plan.forecast


def test_a_forecast_for_minimax_tells_of_the_worst_change_point(tmp_path):
    tester = qcp.design(qcp.Problem("id", "rz(2)", 2, "minimax"))
    found = forecast_of(tester, tmp_path, backend="fake_manila", change_points=[1])
    (row, _) = qcp.compare(tester.problem, "fake_manila", kinds=[tester.kind]).rows
    assert found.worst == pytest.approx(row.success) and found.worst < found.success
    assert f"at the worst change point, right in {row.success:.1%}" in str(found)


def test_bare_gates_that_lose_the_change_are_not_forecast_to_find_it(tmp_path):
    problem = qcp.Problem("id", "rz(0.01) then depolarizing(0.6)", 2)
    tester = qcp.design(problem, "local", criterion="min-error")
    with pytest.warns(qcp.QcpWarning, match="hardly beats guessing"):
        found = forecast_of(tester, tmp_path, play="gate")
    assert tester.success > 0.55 and found.success == pytest.approx(1 / 3, abs=0.01)


@pytest.mark.slow
def test_a_suggested_tester_is_not_left_with_qubits_that_it_would_refuse(tmp_path):
    tester = qcp.design(qcp.Problem("sx", "rx(pi/2+0.2)", 12))
    with pytest.warns(qcp.QcpWarning, match="--tester online .*--qubits 0,1, the"):
        forecast_of(tester, tmp_path, backend="fake_manila", qubits=[0, 1, 2], change_points=[0])
