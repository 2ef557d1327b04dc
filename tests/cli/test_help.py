"""Help, and the mistakes that a command catches before it starts to work."""

import ast
import inspect
import re
from importlib import import_module

import pytest

from qcp.cli import COMMANDS
from tests.cli.test_no_dead_end import call

PROBLEM = ["--before", "id", "--after", "rz(1)", "--steps", "3"]


def test_the_first_help_says_what_there_is_and_what_has_not_been_tried():
    text = " ".join(call("--help")[1].split())
    assert "paper's testers" in text and "Tools for drift" in text
    assert "Nothing in qcp has run on a real device" in text


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_no_markup_and_no_python(command):
    status, text, _ = call(command, "--help")
    name = r"[A-Z]+(\.[a-z]+)?(\.\.\.)?"
    usage = rf"Usage: qcp {command} \[OPTIONS\]( {name}| \[{name}\])*"
    assert status == 0 and re.fullmatch(usage, text.splitlines()[0])
    assert not re.findall(r"\\\[|<[a-z]+[\w\[\] ]*>\s", text.replace('"<bits>"', ""))


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_reads_each_of_its_flags(command):
    function = getattr(import_module(f"qcp.cli.{command}"), command)
    nodes = ast.walk(ast.parse(inspect.getsource(function)))
    read = {node.id for node in nodes if isinstance(node, ast.Name)}
    assert set(inspect.signature(function).parameters) <= read


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["sweep", "--device-wrong", "0.01"], "only run, export and submit take it"),
        (["compare", "--backend", "aer", "--device-wrong=0.01"], "--max-wrong is another limit"),
        (["sweep", "--exact"], "--task exact"),
        (["sweep", "--steps", "1,inf"], "only `qcp bounds` takes inf"),
        (["run", "--steps", "inf"], "qcp bounds --steps inf"),
        (["sweep", "--memory", "1"], "only the task 'run'"),
        (["run", "--memory", "1", "--tester", "online"], "only the variational tester"),
    ],
)
def test_a_flag_in_the_wrong_place_gets_advice_that_helps(arguments, advice):
    status, _, error = call(arguments[0], *PROBLEM, *arguments[1:])
    assert status == 2 and advice in error and error.count("\n") == 1


@pytest.mark.parametrize("command", ["run", "export", "submit"])
@pytest.mark.parametrize(
    "flags",
    [
        ["--confidence", "0.9"],
        ["--confidence", "2", "--device-wrong", "0.1"],
        ["--decoder", "best"],
        ["--change-points", "9"],
    ],
)
def test_a_mistake_does_not_wait_for_a_tester(command, flags, monkeypatch, tmp_path):
    monkeypatch.setattr("qcp.experiment.design.designed", pytest.fail)
    status, _, error = call(
        command, *PROBLEM, "--backend", "aer", "--output", tmp_path / "x", *flags
    )
    assert status == 2 and flags[0][2:8] in error
