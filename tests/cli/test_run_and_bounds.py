import json
import subprocess
import sys

import pytest

from qcp.cli import main

MAIN_JOB = ["--before", "id", "--after", "rz(0.8*pi)", "--steps", "7"]
NOISY = ["--before", "id", "--after", "amplitude_damping(0.9)", "--steps", "3"]


@pytest.fixture
def qcp_command(capsys):
    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return call


@pytest.mark.slow
def test_the_main_job_as_a_process(tmp_path):
    command = [sys.executable, "-m", "qcp", "run", *MAIN_JOB, "--seed", "1"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", cwd=tmp_path)
    # A slow machine also reports its progress.
    complaints = [line for line in done.stderr.splitlines() if not line.startswith("working: ")]
    assert (done.returncode, complaints) == (0, [])
    assert done.stdout.count("0.6910 ") >= 8
    for part in ("Optimum: 0.690983", "2 qubits, 13 two-qubit gates", "Verdict: consistent"):
        assert part in done.stdout


def test_json_is_all_that_is_printed_and_a_seed_repeats_it(qcp_command):
    arguments = [
        "run",
        *MAIN_JOB,
        "--shots",
        50,
        "--seed",
        4,
        "--change-points",
        "7,0, 3",
        "--json",
    ]
    status, printed, _ = qcp_command(*arguments)
    assert (status, json.loads(printed)["change_points"]) == (0, [0, 3, 7])
    assert qcp_command(*arguments)[1] == printed


def test_a_contradicted_prediction_exits_1(qcp_command):
    status, printed, _ = qcp_command("run", *MAIN_JOB, "--shots", 300, "--actual-after", "rz(2)")
    assert status == 1
    assert "NOT consistent" in printed


@pytest.mark.slow
def test_noise_exits_0(qcp_command):
    status, printed, _ = qcp_command(
        "run", *MAIN_JOB, "--shots", 100, "--backend", "fake_manila", "--qubits", "1,0", "--json"
    )
    content = json.loads(printed)
    assert (status, content["consistent"], content["layout"]) == (0, None, [1, 0])


def test_auto_says_which_tester_it_took(qcp_command):
    status, printed, _ = qcp_command("run", *NOISY, "--shots", 300, "--seed", 1, "--json")
    content = json.loads(printed)
    assert (status, content["tester"]) == (0, "sdp")
    assert content["predicted"]["success"] == pytest.approx(0.3752972, abs=1e-5)


def test_bounds(qcp_command):
    content = json.loads(qcp_command("bounds", *NOISY, "--json")[1])
    assert [content["lower"], content["upper"]] == pytest.approx([0.364641, 0.392808], abs=2e-6)
    assert content["optimum"] is None
    assert (
        "0.37529" in qcp_command("bounds", *NOISY, "--exact", "--solver-option", "max_iter=99")[1]
    )
    assert "overlap t    0.3090170" in qcp_command("bounds", *MAIN_JOB)[1]


def test_flags_override_a_problem_file(qcp_command, tmp_path):
    file = tmp_path / "drift.toml"
    file.write_text('before = "id"\nafter = "rz(0.4*pi)"\nsteps = 2\n')
    optimum = json.loads(qcp_command("bounds", file, "--steps", 4, "--json")[1])["optimum"]
    assert optimum == pytest.approx(0.2073285, abs=1e-7)


@pytest.mark.parametrize("command", ["run", "bounds"])
def test_equal_channels_get_a_plain_statement(qcp_command, command):
    status, printed, _ = qcp_command(command, "--before", "z", "--after", "rz(pi)", "--steps", 2)
    assert status == 0
    assert "no change can be detected" in printed


def test_outputs_are_written_and_spare_other_files(qcp_command, tmp_path):
    record, figure, thesis = tmp_path / "run.json", tmp_path / "run.png", tmp_path / "thesis.pdf"
    thesis.write_text("three years")
    flags = ["--shots", 9, "--seed", 1, "--output", record, "--plot", figure]
    assert qcp_command("run", *MAIN_JOB, *flags)[0] == 0
    assert "version" in json.loads(record.read_text(encoding="utf-8"))
    assert figure.read_bytes().startswith(b"\x89PNG")
    for flag in ("--output", "--plot"):
        assert qcp_command("run", *MAIN_JOB, flag, thesis)[0] == 2
    assert thesis.read_text() == "three years"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--after", "[[1, 1], [0, 1]]"], "unitary"),
        (["--before", "x", "--after", "cz"], "dimension"),
        (["--steps", "0"], "steps"),
        (["--after", "rzzz(1)"], "rzz"),
        (["--after", "[/bold]\x1b[2J"], "after"),
        (["--tester", "best"], "online"),
        (["--tester", "gram", "--steps", "500"], "online"),
        (["--steps", "900000"], "at most 1,111 shots"),
        (["--prior", "1,2"], "prior"),
        (["--change-points", "1;x"], "--change-points"),
        (["--solver-option", "fast"], "KEY=VALUE"),
        (["--criterion", "min-error", "--tester", "relay"], "use the online tester"),
        (["missing.toml"], "missing.toml"),
    ],
)
def test_bad_input_exits_2_with_one_line(qcp_command, arguments, cause):
    status, printed, error = qcp_command("run", *MAIN_JOB, *arguments)
    assert (status, printed) == (2, "")
    assert error.startswith("error: ")
    assert error[:-1].isprintable()
    assert cause in error
