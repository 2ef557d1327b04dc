import ast
import json
import math
import subprocess
import sys

import numpy as np
import pytest

import qcp
from qcp.cli import main
from qcp.theory.criteria import UNAMBIGUOUS
from qcp.theory.marginal import bound
from qcp.theory.one_use.kraus_basis import kraus_basis
from qcp.theory.result import TRY_TIGHT
from tests.theory.certificate.checker import SCRIPT, exact, proved, saved
from tests.theory.pairs import damping, pure_states, qutrit_states, random_kraus

RANDOM = random_kraus(0, 2, 2, 2), random_kraus(1, 2, 2, 2)
BUDGET, ALWAYS = {"max_wrong": 0.02}, {"criterion": "min-error"}
SMALL = qcp.Problem("id", "rz(1)", 2)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "proof.npz"


@pytest.mark.parametrize(
    ("problem", "asked"),
    [
        (("id", "rz(2)", 4), {}),
        (("h", "rx(1)", 3, [1, 0, 2, 5]), ALWAYS),
        (("id", damping(0.9), 4, [0, 1, 2, 3, 1]), {"within": 1}),
        ((damping(0.9), "id", 3, "minimax"), BUDGET),
        ((*RANDOM, 2, [1, 2, 3]), {}),
        ((*RANDOM, 1), BUDGET),
        ((*qutrit_states(), 2), {}),
        (("bit_flip(0.1)", "phase_flip(0.3)", 2), ALWAYS),
    ],
)
def test_a_short_sequence_has_its_optimum_proved(problem, asked, path):
    problem = qcp.Problem(*problem)
    optimum, claimed = exact(problem, **asked), saved(path, problem, **asked)
    assert optimum - 1e-7 <= proved(path) <= claimed + 1e-8 <= optimum + 2e-5


@pytest.mark.parametrize(
    ("prior", "asked", "slack"),
    [
        ("uniform", {}, 0.02),
        ("minimax", ALWAYS, 0.02),
        ("uniform", BUDGET, 0.02),
        ("minimax", {"within": 1}, 0.7),
    ],
)
def test_short_marginals_bound_a_longer_sequence(prior, asked, slack, path, monkeypatch):
    monkeypatch.setattr(bound, "MAX_USES", 3)
    problem = qcp.Problem("id", damping(0.6), 5, prior)
    optimum, claimed = exact(problem, **asked), saved(path, problem, **asked)
    assert optimum - 1e-7 <= proved(path) <= optimum + slack
    assert proved(path) == pytest.approx(claimed, abs=1e-8)


@pytest.mark.slow
def test_a_long_sequence_has_its_marginal_bound_proved(path):
    problem = qcp.Problem(*RANDOM, 1000)
    default = qcp.bounds(problem)
    tight = bound.MarginalBound(kraus_basis(problem), UNAMBIGUOUS).tightened(default, problem)
    found = qcp.bounds(problem, certificate=path)
    assert found.upper_method == "marginal bound" and TRY_TIGHT not in found.notes
    assert [proved(path), found.upper] == pytest.approx([tight.upper] * 2, abs=1e-7)


def test_the_limit_is_proved_for_two_gates(path):
    qcp.asymptotic_bounds("id", "rz(0.6)", "min-error", certificate=path)
    assert math.sin(0.3) <= proved(path) <= math.sin(0.3) + 1e-6


def test_both_numbers_are_given_if_another_method_is_better(path, monkeypatch):
    monkeypatch.setattr(bound, "MAX_USES", 2)
    found = qcp.asymptotic_bounds(*pure_states(0.8), "min-error", certificate=path)
    assert proved(path) > found.optimum + 1e-3
    assert f"{proved(path):.6f}"[:-1] in found.notes[-1]
    assert f"{found.upper:.7f}" in found.notes[-1]


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        ((*RANDOM, 50, "geometric(0.1)"), "works up to steps = [23]"),
        ((random_kraus(0, 16, 4, 4), random_kraus(1, 16, 4, 4), 9), "so many Kraus operators"),
        ((np.eye(128), np.diag([1j] + [1] * 127), 2), "dimension up to 64"),
    ],
)
def test_where_there_is_none_that_is_said_before_the_work(problem, reason, path, monkeypatch):
    monkeypatch.setattr("qcp.testers.best_bounds.bounds_for", None)
    with pytest.raises(qcp.InputError, match=f"there is none.*{reason}"):
        qcp.bounds(qcp.Problem(*problem), certificate=path)
    assert not path.exists()


def test_only_a_certificate_is_replaced(path):
    qcp.bounds(SMALL, certificate=path)
    first = proved(path)
    qcp.bounds(SMALL, "min-error", certificate=path)
    assert proved(path) > first and list(path.parent.iterdir()) == [path]
    for write in (
        lambda: np.savez(path, data=[1]),
        lambda: np.savez(path, format="qcp-certificate", version=2),
        lambda: path.write_text("notes"),
    ):
        write()
        content = path.read_bytes()
        with pytest.raises(qcp.InputError, match="is not a certificate"):
            qcp.bounds(SMALL, certificate=path)
        assert path.read_bytes() == content


@pytest.mark.parametrize("value", [True, 3, "proof.json", ""])
def test_a_bad_path_is_refused(value):
    with pytest.raises(qcp.InputError, match="certificate: expected"):
        qcp.bounds(SMALL, certificate=value)


def test_the_checker_runs_alone(path):
    qcp.bounds(SMALL, certificate=path)
    lines = list(ast.walk(ast.parse(SCRIPT.read_text(encoding="utf-8"))))
    names = {alias.name for n in lines if isinstance(n, ast.Import) for alias in n.names}
    names |= {n.module for n in lines if isinstance(n, ast.ImportFrom)}
    assert names - sys.stdlib_module_names == {"numpy"}
    output = subprocess.check_output([sys.executable, SCRIPT, path], text=True)
    assert "criterion: unambiguous" in output and "uses: 2" in output
    assert float(output.split()[-1]) == pytest.approx(2 / 3 * math.sin(0.5) ** 2, abs=1e-6)
    assert subprocess.run([sys.executable, SCRIPT, SCRIPT], capture_output=True).returncode == 1


@pytest.mark.parametrize("steps", ["3", "inf"])
def test_the_command_saves_it_and_says_what_it_proves(steps, path, capsys):
    command = ["bounds", "--before", "id", "--after", "rz(2)", "--steps", steps]
    command += ["--criterion", "min-error", "--certificate", str(path)]
    for flags in ([], ["--json"]):
        with pytest.raises(SystemExit) as stop:
            main(command + flags)
        printed = capsys.readouterr().out
        assert stop.value.code == 0 and "proves the upper bound" in printed
        if not flags:
            assert ("no circuit" if steps == "inf" else "attained by --tester") in printed
    assert json.loads(printed)["upper"] == pytest.approx(proved(path), abs=1e-6)
