"""`qcp export`, `analyze`, `submit` and `collect`."""

import io
import json
import re

import pytest
from qiskit_aer import AerSimulator

from qcp.cli import main
from tests.exports.exact import reloaded
from tests.jobs import stand_in

PROBLEM = ["--before", "id", "--after", "rz(0.8*pi)", "--steps", "3"]
SUBMIT = ["submit", *PROBLEM, "--output", "jobs.json", "--shots", "50", "--backend"]


@pytest.fixture
def qcp(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(arguments))
        return stop.value.code, *capsys.readouterr()

    return call


@pytest.fixture
def counts(qcp, tmp_path):
    status, out, _ = qcp("export", *PROBLEM, "--format", "QASM2", "--output", "out", "--json")
    assert status == 0
    jobs = {
        name: AerSimulator().run(reloaded(tmp_path / "out" / name), seed_simulator=point << 32)
        for name, point in json.loads(out)["files"].items()
    }
    return {name: job.result().get_counts() for name, job in jobs.items()}


def test_export_then_analyze(qcp, counts, tmp_path):
    (tmp_path / "counts.json").write_text(json.dumps(counts))
    status, out, err = qcp("analyze", "out", "counts.json", "--json", "--plot", "figure.svg")
    report = json.loads(out)
    assert (status, err, report["consistent"], report["two_qubit_gates"]) == (0, "", True, 5)
    assert report["observed"]["success"] == pytest.approx(0.690983, abs=0.03)
    assert (tmp_path / "figure.svg").exists()


def test_a_failed_verdict_gives_hints(qcp, counts, tmp_path):
    flipped = {name: {key[::-1]: n for key, n in entry.items()} for name, entry in counts.items()}
    (tmp_path / "counts.json").write_text(json.dumps(flipped))
    status, out, err = qcp("analyze", "out", "counts.json")
    assert status == 1 and "NOT consistent" in out
    assert "--noisy" in err and "--bit-order left" in err
    assert qcp("analyze", "out", "counts.json", "--bit-order", "left")[0] == 0
    assert qcp("analyze", "out", "counts.json", "--noisy")[0] == 0


def test_a_template_and_its_finding(qcp, tmp_path):
    assert "use_1" in qcp("export", *PROBLEM, "--template", "--output", "out")[1]
    (tmp_path / "counts.json").write_text('{"template.qasm": {"0110": 7, "0000": 3}}')
    status, out, _ = qcp("analyze", "out", "counts.json", "--json")
    assert (status, json.loads(out)["change_point"]) == (0, 1)
    assert "Change point: 1" in qcp("analyze", "out", "counts.json")[1]


def test_the_uses_are_given_once_or_in_runs(qcp, tmp_path):
    def slots(*uses):
        flags = [word for use in uses for word in ("--uses", use)]
        status, out, _ = qcp("export", *PROBLEM, "--tester", "deferred", *flags, "--output", "out")
        text = (tmp_path / "out" / "circuit.qasm").read_text()
        assert status == 0 and "Gates: 8 two-qubit gates" in out and text.count("], q[") == 8
        return [part.strip() for part in text.split("barrier q[0];")[1::2]]

    assert slots("sx") == ["sx q[0];"] * 3
    assert slots("x", "2: rz(0.5)") == ["x q[0];", "rz(0.5) q[0];", "rz(0.5) q[0];"]


def test_a_run_record_is_analyzed_alone(qcp):
    ran = qcp("run", *PROBLEM, "--shots", "50", "--seed", "1", "--output", "run.json", "--json")
    assert qcp("analyze", "run.json", "--json") == ran


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ["export", *PROBLEM[:-1], "100000", "--output", "out"],
            "--change-points, or .* --template",
        ),
        (["export", *PROBLEM, "--format", "quil", "--output", "out"], "qasm2, qasm3, qpy"),
        (["export", *PROBLEM, "--uses", "2:x", "--output", "out"], "got 2 uses, but --steps is 3"),
        (["analyze", "."], "counts are missing"),
        (["analyze", ".", "counts.json"], "manifest.json does not exist"),
        (["collect", "jobs.json"], "does not exist"),
    ],
)
def test_bad_input_is_one_line(qcp, tmp_path, arguments, message):
    status, out, err = qcp(*arguments)
    assert (status, out) == (2, "") and re.fullmatch(f"error: .*{message}.*\n", err)
    assert not list(tmp_path.iterdir())


def test_a_rehearsal_needs_no_confirmation(qcp):
    assert "rehearsal" in qcp(*SUBMIT, "aer", "--seed", "1")[1]
    status, out, _ = qcp("collect", "jobs.json", "--json")
    assert (status, json.loads(out)["complete"], json.loads(out)["consistent"]) == (0, True, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terminal", "typed", "sent"),
    [(False, "y\n", 0), (True, "\n", 0), (True, "", 0), (True, "Y\n", 2)],
)
def test_money_is_spent_only_on_a_yes(qcp, monkeypatch, terminal, typed, sent):
    server = stand_in.install(monkeypatch)
    keyboard = type("Keyboard", (io.StringIO,), {"isatty": lambda _: terminal})(typed)
    monkeypatch.setattr("sys.stdin", keyboard)
    status, out, err = qcp(*SUBMIT, stand_in.DEVICE)
    assert "200 executions, in 2 jobs" in out
    assert (status, len(server.jobs), "--yes" in err) == (0 if sent else 2, sent, not terminal)


def test_collect_says_what_to_do_next(qcp, monkeypatch):
    server = stand_in.install(monkeypatch)
    status, out, _ = qcp(*SUBMIT, stand_in.DEVICE, "--yes", "--json")
    assert [job["id"] for job in json.loads(out)["jobs"]] == ["job-1", "job-2"]
    assert "nothing was sent" in qcp(*SUBMIT, stand_in.DEVICE)[1]
    status, out, _ = qcp("collect", "jobs.json")
    assert status == 0 and "--wait" in out

    server.set_state("job-2", "Failed", "too hot")
    server.finish()
    status, out, _ = qcp("collect", "jobs.json")
    assert status == 4
    assert all(text in out for text in ("too hot", "--resubmit-failed", "Only the 2 change points"))

    qcp(*SUBMIT, stand_in.DEVICE, "--yes", "--resubmit-failed")
    server.finish()
    status, out, _ = qcp("collect", "jobs.json", "--wait")
    assert status == 0 and "2 of 2 jobs done" in out
