"""The circuits in `circuits/` are what `circuits/regenerate.sh` would write today."""

import re
import shlex
from pathlib import Path

import pytest
from qiskit.circuit.library import CPhaseGate, CZGate

from qcp.cli import main
from qcp.exports.folder import checksum
from qcp.exports.manifest import read_manifest
from qcp.records.problem_json import difference
from tests.exports.exact import active_qubits, exported_row, reloaded

GALLERY = Path(__file__).parents[2] / "circuits"
LINES = (GALLERY / "regenerate.sh").read_text().splitlines()
COMMANDS = {line.split()[-1]: shlex.split(line)[1:-1] for line in LINES if line.startswith("qcp ")}
DEVICE = {"use_1": CZGate(), "use_2": CPhaseGate(1.0), "use_3": CPhaseGate(1.0)}


def shape(path):
    """The lines without one-qubit gates and delays, which depend on the signs of eigenvectors."""
    single = re.compile(r"(r[xyz]|u3|U|s?x|delay)\b.*")
    return [line for line in path.read_text().splitlines() if not single.fullmatch(line)]


def behaviour(path, manifest, scratch):
    if manifest.dialect == "braket":
        text = path.read_text().replace("\nqubit", '\ninclude "stdgates.inc";\nqubit')
        path = scratch / "standard.qasm"
        path.write_text(text.replace("\ncnot ", "\ncx ").replace("\ni ", "\nid "))
    loaded = reloaded(path)
    circuit = loaded.copy_empty_like()
    for part in loaded.data:
        circuit.append(DEVICE.get(part.name, part.operation), part.qubits, part.clbits)
    return [
        *active_qubits(circuit),
        *exported_row(circuit, manifest),
    ]


def test_every_folder_has_its_command():
    assert {path.name for path in GALLERY.iterdir() if path.is_dir()} == set(COMMANDS)


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMANDS)
def test_the_gallery_is_current(tmp_path, monkeypatch, name):
    monkeypatch.chdir(GALLERY)
    with pytest.raises(SystemExit, match="0"):
        main([*COMMANDS[name], str(tmp_path / name)])
    folders = GALLERY / name, tmp_path / name
    kept, fresh = map(read_manifest, folders)
    assert {path.name for path in folders[0].iterdir()} == {*fresh.files, "manifest.json"}
    assert (kept.files, kept.plan.decoding) == (fresh.files, fresh.plan.decoding)
    assert difference(kept.problem, fresh.problem) is None
    assert kept.plan.predicted == pytest.approx(fresh.plan.predicted, abs=1e-5)
    # Another transpiler or calibration may choose other gates, and so may the synthesis of a block
    # for other eigenvectors. Then only what the circuits do has to be the same.
    same_gates = fresh.plan.tester == "online" and all(
        kept.versions.get(name) == fresh.versions.get(name)
        for name in ("qiskit", "qiskit-ibm-runtime")
    )
    for file in fresh.files:
        old, new = (folder / file for folder in folders)
        assert checksum(old.read_bytes()) == kept.checksums[file]
        if same_gates:
            assert shape(old) == shape(new)
        if old.read_bytes() != new.read_bytes():
            expected = behaviour(new, fresh, tmp_path)
            assert behaviour(old, kept, tmp_path) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", [name for name in COMMANDS if "template" not in name])
def test_the_gallery_does_what_its_manifests_say(tmp_path, name):
    manifest = read_manifest(GALLERY / name)
    row = behaviour(GALLERY / name / "change_point_1.qasm", manifest, tmp_path)
    success = manifest.plan.predicted[manifest.plan.change_points.index(1), 0]
    assert row[-manifest.plan.steps - 1] == pytest.approx(success, abs=1e-9)
