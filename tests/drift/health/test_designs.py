"""Shots that arrive after the calibration has changed, and logs of the first version.

The files in version_1/ were written by release 8414a2d, and are never written again. The shots are
of the circuits that it exported, from the simulation of benchmarks/health_chip.py.
"""

import json
import re
import shutil
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit.primitives import BitArray

import qcp
from benchmarks.health_chip import Drifts, SimulatedChip
from qcp.devices.device import as_device
from tests.devices.test_chip_file import TEXT
from tests.drift.health.cases import backend, named
from tests.drift.health.test_log import dumped_and_restored

OLD = Path(__file__).parent / "version_1"
BROKEN_PAIR = ("[0.005, 0.004", "[1, 0.004")
BROKEN_QUBIT = ("[0.015, 0.011", "[1, 0.011")
NO_RESET = ("reset =", "# reset =")
HERALDS = ("version = 1", "mid_circuit_measurement = true")


@cache
def lab(*changes):
    """The round for the example chip, with these replacements in its file."""
    text = TEXT
    for old, new in changes:
        text = text.replace(old, new)
    with TemporaryDirectory() as folder:
        (path := Path(folder, "chip.toml")).write_text(text, encoding="utf-8")
        return qcp.health(path)


def simulated_lab(described, circuits):
    """The benchmark's chip, which asks a backend for its readout errors as IBM states them."""

    def readout(qubit):
        error = described.target["measure"][qubit,].error
        return {"prob_meas1_prep0": [error], "prob_meas0_prep1": [error]}

    stated = SimpleNamespace(qubit_property=readout, general=[])
    chip = SimpleNamespace(
        target=described.target, num_qubits=5, dt=1e-9, properties=lambda: stated
    )
    return SimulatedChip(chip, circuits)


@cache
def shots_of(health, seed=0):
    """A round in which the pair 2-4 turns too far."""
    drifts = Drifts.none(5)
    drifts.entangler[2, 4] = 0.1
    simulated = simulated_lab(health._device.backend, health.circuits())
    return simulated.round(drifts, np.random.default_rng(seed), 500)


@pytest.mark.parametrize(
    ("chip", "change"), [([NO_RESET, HERALDS], BROKEN_PAIR), ([], BROKEN_QUBIT)]
)
def test_shots_are_judged_by_the_design_that_gave_them(tmp_path, chip, change):
    whole, reduced = lab(*chip), lab(*chip, change)
    for name, exported, later in (("a", whole, reduced), ("b", reduced, whole)):
        exported.start(tmp_path / name)
        log = later.start(tmp_path / name)
        assert named(log.update(shots_of(exported))) == {("entangler", (2, 4), "out")}
        expected = "broken" if exported is reduced else "ok"
        assert log.status()["entangler", (0, 2)].state == expected and log.lost() == []


def test_a_mended_qubit_that_was_played_and_falls_silent_is_lost(tmp_path):
    whole, reduced = lab(), lab(BROKEN_QUBIT)
    reduced.export(tmp_path / "old")
    reduced.start(tmp_path / "log")
    log = whole.start(tmp_path / "log")
    log.update(shots_of(whole))
    log.update(shots_of(reduced))
    assert log.lost() == [0]
    # Only a manifest can say that such shots are of the earlier circuits.
    log.update(shots_of(reduced, 2), manifest=tmp_path / "old")
    assert log.lost() == [] and log.status()["t1", (0,)].state == "broken"


def test_earlier_circuits_are_judged_against_the_present_calibration(tmp_path):
    first = lab()
    first.export(tmp_path / "round")
    first.start(tmp_path / "log")
    log = lab(("[62, 85", "[200, 85")).start(tmp_path / "log")
    log.update(shots_of(first), manifest=tmp_path / "round/manifest.json")
    reading = log.status()["t1", (0,)]
    assert (reading.state, reading.reference) == ("out", pytest.approx(200e-6))


def test_the_manifest_names_the_qubit_that_each_bit_reads(tmp_path):
    files = lab(NO_RESET, HERALDS, BROKEN_PAIR).export(tmp_path)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert (manifest["format"], manifest["version"]) == ("qcp-round", 1)
    assert [entry["file"] for entry in manifest["circuits"]] == [file.name for file in files]
    for entry, file in zip(manifest["circuits"], files, strict=True):
        text = file.read_text()
        read = {int(bit): int(q) for bit, q in re.findall(r"c\[(\d+)\] = measure \$(\d+)", text)}
        assert read == {index: bit["qubit"] for index, bit in enumerate(entry["bits"]) if bit}
    assert any(None in entry["bits"] for entry in manifest["circuits"])


def test_the_manifest_of_another_chip_is_refused(tmp_path):
    lab(("lab_five", "lab_six")).export(tmp_path)
    with pytest.raises(qcp.InputError, match="of another log: backend"):
        lab().start().update(shots_of(lab()), manifest=tmp_path)


def test_shots_that_write_other_bits_than_the_manifest_says_are_refused(tmp_path):
    lab(("0.004, 0.006", "1, 0.006")).export(tmp_path)
    other = lab(BROKEN_QUBIT)
    with pytest.raises(qcp.InputError, match="come from other circuits"):
        other.start().update(shots_of(other), manifest=tmp_path)


def test_a_coupler_with_another_gate_is_said_not_to_be_watched(save):
    log = qcp.health(save("chip.toml", TEXT.replace("cz =", "iswap =")), [0, 2, 3]).start()
    assert log.pairs == [] and "pairs 0-2, 2-3" in log.not_watched()[-2]
    assert "2 other qubits" in log.not_watched()[-1]


def test_a_chip_that_reads_only_at_the_end_gets_a_circuit_for_each_burst():
    health = lab(NO_RESET)
    for circuit in health.circuits():
        read = [part.qubits for part in circuit.get_instructions("measure")]
        assert len(read) == len(set(read)) and "reset" not in circuit.count_ops()
    log = health.start()
    assert named(log.rehearse(faults=["frequency:3=3e4"], seed=1)) == {("frequency", (3,), "out")}
    assert log.status()["t2", (0,)].state == "ok"
    assert len(lab(NO_RESET, HERALDS).circuits()) == 2


def test_a_silent_pair_whose_own_circuits_were_run_is_not_taken_as_left_out(tmp_path):
    whole = lab(NO_RESET)
    lab(NO_RESET, BROKEN_PAIR).start(tmp_path / "log")
    log = whole.start(tmp_path / "log")
    log.update([BitArray.from_samples([0] * 20, each.num_clbits) for each in whole.circuits()])
    assert log.status()["entangler", (0, 2)].state == "unknown"


def test_a_target_is_rehearsed_as_its_file_is(save):
    path = save("chip.toml", TEXT)
    logs = [qcp.health(chip).start() for chip in (path, as_device(path).backend.target)]
    for log in logs:
        assert named(log.rehearse(faults=["t1:3=0.3"], seed=1)) == {("t1", (3,), "out")}
    assert logs[0].status() == logs[1].status()


def old_shots(name):
    with np.load(OLD / f"{name}_shots.npz") as saved:
        packed = [saved[f"arr_{index}"] for index in range(len(saved) - 1)]
        bits = [np.unpackbits(each, axis=0, count=int(saved["shots"])) for each in packed]
    return [BitArray.from_bool_array(each.astype(bool), order="little") for each in bits]


@pytest.mark.parametrize("copy", [Path, dumped_and_restored])
def test_a_log_of_version_1_opens_whole_and_takes_old_rounds_and_new(tmp_path, copy):
    path = copy(Path(shutil.copy(OLD / "manila.db", tmp_path)))
    device = backend("fake_manila")
    health = qcp.health(device, [0, 1, 2], tolerances={"amplitude": 0.01, "t2": 0.6})
    log = health.start(path)
    status = log.status()
    for old in json.loads((OLD / "manila_status.json").read_text()):
        assert old.items() <= status[old["parameter"], tuple(old["qubits"])].to_dict().items()
    assert named(log.events()) == {("frequency", (1,), "out")}
    assert status["t2", (0,)].state == "unknown" and status["t2", (0,)].reason

    assert named(log.update(old_shots("manila"))) == {("entangler", (0, 1), "out")}
    healthy = SimulatedChip(device, health.circuits())
    for seed in range(3):
        log.update(healthy.round(Drifts.none(5), np.random.default_rng(seed)))
    assert named(log.events(2)) == {("frequency", (1,), "back"), ("entangler", (0, 1), "back")}
    assert log.history().value.shape == (6, len(status))
    with pytest.raises(qcp.InputError, match="tolerances: this log was begun"):
        qcp.health(device, [0, 1, 2], tolerances={"amplitude": 0.01}).start(path)


def test_an_old_round_whose_pairs_a_mended_one_has_reordered_is_put_right(tmp_path):
    """It was exported while 0-1 was broken. The log holds only the design from after that."""
    path = shutil.copy(OLD / "miami.db", tmp_path)
    log = qcp.health(backend("fake_miami"), [0, 1, 2, 3, 10, 11, 12]).start(path)
    assert named(log.update(old_shots("miami"))) == {("entangler", (2, 3), "out")}
    assert log.status()["entangler", (0, 1)].state == "broken"
