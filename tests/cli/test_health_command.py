import json
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from qiskit import qasm3, qpy

from benchmarks.health_chip import Drifts, SimulatedChip
from qcp.cli import main
from qcp.devices.device import as_device
from tests.devices.test_chip_file import TEXT
from tests.drift.health.cases import backend
from tests.drift.health.test_designs import OLD, simulated_lab
from tests.jobs import stand_in

MANILA = "--backend fake_manila --qubits 0,1"


@pytest.fixture
def health(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(arguments):
        with pytest.raises(SystemExit) as stop:
            main(["health", *arguments.split()])
        return stop.value.code, "".join(capsys.readouterr())

    return command


def test_each_call_adds_a_round_and_exits_with_5_while_anything_is_out(health, tmp_path):
    same, fault = "--backend fake_manila --log chip.db --seed 1", "--fault frequency:1=-3e4"
    assert health(f"{same} --qubits 0,1 --tolerance frequency=1e4")[0] == 0
    status, said = health(f"{same} {fault}")
    assert status == 5 and "Round 2: frequency of qubit 1 is out: -" in said and "rehearsal" in said
    status, said = health(f"{same} {fault}")
    assert status == 5 and "Still out:\n  frequency of qubit 1" in said and "Round" not in said
    status, said = health("--log chip.db --json --report chip.html --metrics chip.prom")
    found = json.loads(said)
    assert (status, found["rounds"], found["tolerances"]["frequency"]) == (5, 3, 1e4)
    assert [r["qubits"] for r in found["status"] if r["state"] == "out"] == [[1]]
    assert (
        "qcp_rounds" in (tmp_path / "chip.prom").read_text() and (tmp_path / "chip.html").exists()
    )
    status, said = health(same)
    assert status == 0 and "Round 4: frequency of qubit 1 is back" in said


def test_a_dead_qubit_gets_no_all_clear_and_no_cause(health):
    status, said = health(f"{MANILA} --fault amplitude:1=-1.5708 --seed 1")
    assert status == 5 and "can be named: qubit 1" in said and " is out" not in said


@pytest.mark.slow
def test_a_seeded_week_is_repeatable_and_has_events(health):
    first, second = (
        json.loads(health(f"{MANILA} --week --shots 300 --seed 3 --json")[1].splitlines()[0])
        for _ in "ab"
    )
    assert first["status"] == second["status"] and first["rounds"] == 56
    assert first["rehearsed"] and first["events"]


@pytest.mark.slow
def test_a_round_from_another_system_comes_in_through_files(health, tmp_path):
    assert health(f"{MANILA} --log chip.db --export round --format qpy")[0] == 0
    circuits = []
    for path in sorted((tmp_path / "round").glob("*.qpy")):
        with path.open("rb") as file:
            circuits += qpy.load(file)
    assert health(f"{MANILA} --log chip.db --export text")[0] == 0
    # Qiskit reads OpenQASM 3 slowly, so this is the shortest circuit that has waits and angles.
    timed = [each for each in circuits if {"delay", "rz"} <= each.count_ops().keys()]
    index = circuits.index(min(timed, key=len))
    text = qasm3.loads((tmp_path / f"text/circuit_{index}.qasm").read_text())
    assert [(p.name, p.params) for p in text] == [(p.name, p.params) for p in circuits[index]]
    drifts = Drifts.none(5)
    drifts.entangler[0, 1] = 0.1
    result = SimulatedChip(backend("fake_manila"), circuits).round(drifts, np.random.default_rng(0))
    for index, shots in enumerate(result):
        (tmp_path / f"{index}.txt").write_text("\n".join(shots.get_bitstrings()) + "\n")
    status, said = health("0.txt 1.txt 2.txt 3.txt --log chip.db --time 2026-03-01T14:00Z")
    assert status == 5 and "Round 1: entangler of pair 0-1 is out: +0." in said
    assert "count only once" in health("0.txt 1.txt 2.txt 3.txt --log chip.db")[1]


def test_a_real_device_is_not_paid_for_without_a_yes(health, monkeypatch):
    server = stand_in.install(monkeypatch)
    status, said = health(f"--backend {stand_in.DEVICE} --log chip.db --shots 20")
    assert status == 2 and "give --yes" in said and not server.requests


def test_yes_does_not_lift_the_cap_on_device_time(health, monkeypatch):
    server = stand_in.install(monkeypatch)
    monkeypatch.setattr("qcp.devices.job_limits.MAX_EXECUTIONS", 10**6)
    command = f"--backend {stand_in.DEVICE} --qubits 0 --log chip.db --shots 20000"
    status, said = health(f"{command} --yes")
    assert status == 2 and "above the cap of 10 s" in said
    status, said = health(f"{command} --max-seconds 100")
    assert status == 2 and "in 30 days" in said and "give --yes" in said and not server.requests


def test_a_laboratory_names_its_chip_once(health, tmp_path):
    (tmp_path / "Lab.toml").write_text(TEXT)
    chip = as_device(tmp_path / "Lab.toml").backend
    assert health("--backend Lab.toml --log lab.db --export first --format qpy")[0] == 0
    assert "begun with lab_five" in health("--backend fake_armonk --log lab.db")[1]
    (tmp_path / "Lab.toml").unlink()
    assert health("--log lab.db --export round --format qpy")[0] == 0
    circuits = []
    for index in range(4):
        first, again = (tmp_path / f"{name}/circuit_{index}.qpy" for name in ("first", "round"))
        with first.open("rb") as one, again.open("rb") as other:
            circuits += qpy.load(one)
            assert qpy.load(other) == circuits[-1:]

    (tmp_path / "Lab.toml").write_text(TEXT.replace("[62, 85", "[200, 85"))
    status, said = health("--backend Lab.toml --log lab.db")
    assert status == 0 and "No round was added" in said and "after 0 rounds" in said
    result = simulated_lab(chip, circuits).round(Drifts.none(5), np.random.default_rng(0))
    for index, shots in enumerate(result):
        (tmp_path / f"{index}.txt").write_text("\n".join(shots.get_bitstrings()) + "\n")
    status, said = health("0.txt 1.txt 2.txt 3.txt --log lab.db --manifest round --json")
    found = json.loads(said)
    assert status == 5 and [(e["parameter"], e["qubits"]) for e in found["events"]] == [("t1", [0])]
    assert found["layout"]["format"]
    assert found["backend"] == "lab_five" and any("ZZ" in each for each in found["not_watched"])


def test_a_log_of_version_1_is_read_without_a_lock_or_a_change(health, tmp_path):
    path = tmp_path / "manila.db"
    shutil.copy(OLD / "manila.db", path)
    with closing(sqlite3.connect(path)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        status, said = health("--log manila.db --report page.html --metrics chip.prom")
    assert status == 5 and "Still out:\n  frequency of qubit 1" in said
    assert path.read_bytes() == (OLD / "manila.db").read_bytes()
    assert "name it once" in health("--log manila.db --export round")[1]
    assert health("--backend fake_manila --log manila.db --export round --tolerance t2=0.7")[0] == 5
    assert json.loads(health("--log manila.db --json")[1])["tolerances"]["t2"] == 0.7


@pytest.mark.parametrize(
    "flag", ["--shots 5", "--max-seconds 5", "--yes", "--give-up", "--format qpy", "--column a"]
)
def test_a_flag_that_has_no_effect_is_named(health, flag):
    health(f"{MANILA} --log chip.db --shots 50")
    said = health(f"--log chip.db {flag}")[1]
    assert f"warning: {flag.split()[0]} has no effect when qcp health only reads" in said


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "give --backend"),
        ("--log missing.db", "an existing log"),
        ("--backend aer", "is no chip"),
        ("--backend fake_manila --qubits 7", "at most 4"),
        (f"{MANILA} --tolerance t1=30", "the share by which T1 may fall"),
        (f"{MANILA} --tolerance amplitud=0.01", "did you mean 'amplitude'"),
        (f"{MANILA} --tolerance 0.01", "got '0.01'; the names are amplitude,"),
        (f"{MANILA} --time 2026-03-01", "--time: only SHOTS"),
        (f"{MANILA} --manifest round", "--manifest: only SHOTS"),
        (f"{MANILA} --log a.db --export round --week", "neither SHOTS nor --export"),
        (f"{MANILA} --false-alarm 0", "false_alarm"),
        (f"{MANILA} --fault amplitude:3=0.02", "no amplitude is watched on qubit 3"),
        (f"{MANILA} --fault t1:0=0", "a factor on T1"),
        (f"{MANILA} --fault t1:0=0.5@3..2", "end after it starts"),
        (f"{MANILA} --fault t1:0=0.5@3", "rounds 1 to 1"),
        (f"{MANILA} --fault broken", "PARAMETER:QUBITS=AMOUNT"),
        (f"{MANILA} --week --rounds 2", "week"),
        (f"{MANILA} --shots 0", "at least 1"),
        (f"{MANILA} --shots 999999999", "takes 1 to"),
        (f"{MANILA} --export round", "--log"),
        (f"{MANILA} --log same --metrics same", "name one file"),
    ],
)
def test_bad_input_is_refused_with_its_cause(health, tmp_path, arguments, cause):
    status, said = health(arguments)
    assert status == 2 and cause in said and not list(tmp_path.iterdir())
