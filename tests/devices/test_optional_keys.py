"""Every command takes a chip file from which any optional key is left out."""

import re

import pytest

from qcp.cli import main

WHOLE = """
version = 2
name = "whole"
qubits = 3
couplers = [[0, 1], [1, 2]]
t1_us = 80
t2_us = 60
zz_khz = 5
dt_ns = 0.5
feed_forward = true
mid_circuit_measurement = true
[gates]
rz = { duration_ns = 0, error = 0 }
sx = { duration_ns = 24, error = 4e-4 }
x = { duration_ns = 24, error = 4e-4 }
cz = { duration_ns = 48, error = 0.005 }
measure = { duration_ns = 800, error = 0.015 }
reset = { duration_ns = 1200 }
"""
# Each optional key is in one of these, and each keeps some noise, which `compare` needs.
LEFT_OUT = [
    ["t1_us", "version", "dt_ns", "feed_forward"],
    ["t2_us", "error", "name", "zz_khz", "mid_circuit_measurement"],
    ["t1_us", "t2_us", "reset"],
]
PROBLEM = "--before sx --after rx(2.5) --steps 2"
WATCH = "monitor --before sx --after rx(pi/2+{x}) --drift 0.05,0.1 --max-length 8"
COMMANDS = [
    f"run {PROBLEM} --tester deferred --shots 20 --seed 1",
    f"compare {PROBLEM} --tester deferred",
    f"export {PROBLEM} --output out",
    f"submit {PROBLEM} --tester deferred --shots 20 --seed 1 --output jobs.json",
    "sweep --task run --before sx --after rx({x}) --values 2.5 --steps 2 --shots 20 --workers 0",
    f"{WATCH} --shots 20 --seed 1 --export shot.qasm",
    "health --qubits 0,1 --seed 1 --rounds 1 --report page.html",
    "health --qubits 0,1 --log lab.db --export round",
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qcp.QcpWarning")
@pytest.mark.parametrize("keys", LEFT_OUT, ids="+".join)
@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.split()[0])
def test_a_command_does_without(tmp_path, monkeypatch, capsys, command, keys):
    text = WHOLE
    for key in keys:
        text, found = re.subn(rf"\n{key} = .*|, {key} = [^ ]*", "", text)
        assert found
    monkeypatch.chdir(tmp_path)
    (tmp_path / "chip.toml").write_text(text)
    with pytest.raises(SystemExit) as stop:
        main([*command.split(), "--backend", "chip.toml"])
    assert stop.value.code == 0, capsys.readouterr()
