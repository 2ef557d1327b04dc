"""The choice among the kinds of tester."""

import pytest

import qcp
from qcp.experiment import kinds
from qcp.testers.local import LocalTester
from qcp.theory.exact import gram_program

DAMPING = qcp.Problem("id", "amplitude_damping(0.9)", 3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"solver": "MOSEKK"}, "not an installed semidefinite solver"),
        ({"solver_options": {"max_itre": 5}}, "cannot set 'max_itre'"),
        ({"solver": "SCS", "solver_options": {"max_itre": 5}}, "solver_options"),
    ],
)
def test_auto_does_not_swallow_a_bad_solver(settings, message):
    with pytest.raises(qcp.InputError, match=message):
        qcp.design(DAMPING, **settings)


def test_a_run_does_not_solve_the_program_again(monkeypatch):
    tester = qcp.design(DAMPING, "sdp")
    monkeypatch.setattr(gram_program, "Program", None)
    assert qcp.run(tester, shots=1).bounds.optimum == pytest.approx(0.375297, abs=1e-6)


def test_a_new_kind_is_one_class_and_one_line(monkeypatch, tmp_path):
    class Another(LocalTester):
        kind = "another"

    monkeypatch.setitem(kinds.KINDS, "another", Another)
    qcp.save_report(qcp.run(qcp.design(DAMPING, "another"), shots=50, seed=1), tmp_path / "r.json")
    report = qcp.load_report(tmp_path / "r.json")
    assert (report.to_dict()["tester"], report.consistent) == ("another", True)


def test_a_kind_refuses_a_criterion_that_it_does_not_meet():
    with pytest.raises(qcp.InputError, match="the criterion unambiguous or max-wrong; for min"):
        qcp.design(qcp.Problem("id", "s", 2), "relay", criterion="min-error")


@pytest.mark.slow
def test_a_report_counts_its_own_tester_towards_the_lower_bound():
    gates = "sx then depolarizing(1e-3)", "rx(pi/2+0.03) then depolarizing(1e-3)"
    problem = qcp.Problem(*gates, 3)
    tester = qcp.design(problem, criterion="min-error")
    report, tight = qcp.run(tester, shots=10), qcp.bounds(problem, "min-error", tight=True)
    assert tester.kind == "online" and tight.lower >= tester.success == report.bounds.lower
    # The report has the fidelity chain, on which the marginal bound gains a little.
    assert tight.upper <= report.bounds.upper < min(0.262, tight.upper + 1e-5)
    assert not report.to_dict()["echo"]


def test_a_minimum_error_tester_always_answers_with_the_calibrated_decoder_too(tmp_path):
    tester = qcp.design(qcp.Problem("id", "rz(0.3)", 3), criterion="min-error")
    report = qcp.run(tester, shots=50, seed=1, decoder="calibrated")
    qcp.export(tester, tmp_path, backend="fake_manila", decoder="calibrated")
    assert report.confidence == qcp.analyze(tmp_path, report.raw_counts).confidence == 0
    assert report.observed.inconclusive == 0


@pytest.mark.parametrize("after", ["rz(0.3)", "rz(0.3) then amplitude_damping(0.2)"])
def test_the_local_tester_stays_below_its_ceiling(after):
    tester = qcp.design(qcp.Problem("id", after, 6), "local", criterion="min-error", within=1)
    assert (
        tester.success <= kinds.ceiling(LocalTester, tester.problem, tester.request.criterion) < 0.9
    )


def test_auto_does_not_search_for_a_local_tester_that_cannot_win(monkeypatch):
    monkeypatch.setattr("qcp.testers.local.local_circuit", lambda *_: pytest.fail("it was built"))
    problem = qcp.Problem("sx", "rx(pi/2+0.1)", 100)
    assert qcp.design(problem, criterion="min-error", within=15).kind == "online"
