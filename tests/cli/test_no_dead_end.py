"""For any valid pair of channels, every command ends in a result or in a refusal of qcp's own."""

import contextlib
import io
import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from qcp.cli import main
from tests.theory.pairs import random_kraus

# Equal channels, full rank, certainty, tiny differences and shared Kraus operators all turn up.
NAMED = [
    *("id", "x", "rz(1e-5)", "rz(1)", "reset", "bit_flip(0.1)", "bit_flip(0.4)", "bit_flip(1)"),
    *("depolarizing(1)", "sx then depolarizing(1e-3)", "rx(1.6) then depolarizing(1e-3)"),
    *("amplitude_damping(1e-4)", "amplitude_damping(0.9)", "phase_damping(1)", "erasure(0.3)"),
]
CHANNELS = st.one_of(st.sampled_from(NAMED), st.tuples(st.integers(0, 3), st.integers(1, 4)))
CRITERIA = st.sampled_from([(), ("--criterion", "min-error"), ("--max-wrong", "0.05")])
PRIORS = st.sampled_from(["uniform", "minimax", "geometric(1)"])


def call(*arguments):
    printed, errors = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(errors),
        pytest.raises(SystemExit) as stop,
    ):
        main([str(argument) for argument in arguments])
    return stop.value.code, printed.getvalue(), errors.getvalue()


def result(*arguments):
    status, printed, errors = call(*arguments, "--json")
    assert status == 0, errors
    return json.loads(printed)


def written(channel, path):
    if isinstance(channel, str):
        return channel
    np.save(path, random_kraus(*channel, 2, 2))
    return f"kraus({path})"


@pytest.mark.slow
@settings(max_examples=4)
@given(CHANNELS, CHANNELS, st.sampled_from([1, 2, 3]), CRITERIA, PRIORS)
@example("bit_flip(0.1)", "bit_flip(0.4)", 3, (), "uniform")
@example("x", "x", 2, ("--max-wrong", "0.05"), "uniform")
@example("depolarizing(1)", "depolarizing(1)", 2, ("--criterion", "min-error"), "minimax")
def test_every_command_has_a_result(before, after, steps, criterion, prior):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pair = written(before, folder / "b.npy"), written(after, folder / "a.npy")
        problem = ["--before", pair[0], "--after", pair[1], "--steps", steps, "--prior", prior]
        problem += criterion
        sampling = ["--shots", 20, "--seed", 1]
        limits = result("bounds", *problem)
        report = result("run", *problem, *sampling, "--output", folder / "run.json")
        assert report["consistent"] and report["tester_success"] <= limits["upper"] + 1e-6
        assert result("analyze", folder / "run.json") == report
        (row,) = result("sweep", *problem, "--workers", 0)["rows"]
        assert row["upper"] == pytest.approx(limits["upper"], abs=1e-9)
        assert len(result("export", *problem, "--output", folder / "out")["files"]) == steps + 1
        result("submit", *problem, *sampling, "--backend", "aer", "--output", folder / "jobs.json")
        assert result("collect", folder / "jobs.json")["counts"] == report["counts"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "pair",
    [
        ("bit_flip(0.1)", "bit_flip(0.4)"),
        ("sx then depolarizing(0.01)", "x then depolarizing(0.01)"),
    ],
)
def test_a_hopeless_pair_gets_a_report_with_the_reason_and_a_command_that_helps(pair):
    command = ["run", "--before", pair[0], "--after", pair[1], "--steps", 3, "--seed", 1]
    status, printed, errors = call(*command)
    assert status == 0 and "observed 0.0000" in printed and "span the same space" in printed
    assert errors.rstrip().endswith("--seed 1 --criterion min-error")
    assert result(*command, "--criterion", "min-error")["observed"]["success"] > 0.3
    (row,) = result("sweep", *command[1:], "--task", "run", "--workers", 0)["rows"]
    assert (row["success"], row["error"]) == (0, None)
