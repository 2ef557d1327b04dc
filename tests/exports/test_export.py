import json
import os
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, random_unitary
from qiskit.transpiler import CouplingMap

import qcp
from qcp.devices.device import as_device
from qcp.devices.ibm import runtime
from qcp.errors import InputError, QcpWarning
from qcp.exports import export as export_module
from qcp.exports.dialects import PLAIN_GATES, spelling
from qcp.exports.export import export
from qcp.exports.manifest import read_manifest
from tests.exports.exact import (
    active_qubits,
    distance_up_to_phase,
    exported_row,
    reloaded,
    slot_operator,
)

FORMATS = ("qasm2", "qasm3", "qpy")
STANDARD = get_standard_gate_name_mapping()
GATES = sorted(n for n, g in STANDARD.items() if isinstance(g, Gate) and 0 < g.num_qubits <= 3)


@cache
def shared(*arguments):
    return built(*arguments)


def built(before="id", after="rz(0.8*pi)", steps=2, kind="auto", **settings):
    return qcp.design(qcp.Problem(before, after, steps), kind, **settings)


def standard_gate(name):
    gate = STANDARD[name]
    return gate.base_class(*[0.7, -1.9, 0.3, 1.1][: len(gate.params)])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def assert_exact(tester, paths):
    """For change point 1, whose circuit holds both channels."""
    row = exported_row(reloaded(paths[1]), read_manifest(paths[1].parent))
    assert np.abs(row - tester.confusion()[1]).max() < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    ("before", "after", "kind"),
    [
        ("id", "rz(0.8*pi)", "online"),
        ("cz", "cp(2)", "online"),
        ("h", "ry(0.4)", "deferred"),
        ("id", "rz(0.8*pi)", "gram"),
        ("id", "amplitude_damping(0.9)", "local"),
        ("id", "amplitude_damping(0.9)", "sdp"),
    ],
)
def test_reloaded_circuits_are_exact_and_plain(tmp_path, format, before, after, kind):
    tester = shared(before, after, 2, kind)
    paths = export(tester, tmp_path / "out", format)
    assert list(paths) == [0, 1, 2]
    assert_exact(tester, paths)
    if format == "qpy":
        names = set(reloaded(paths[1]).count_ops())
        assert names <= PLAIN_GATES | {"measure", "reset", "barrier", "if_else"}
    else:
        assert "gate " not in paths[1].read_text()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*hardly beats guessing")
@pytest.mark.parametrize("format", FORMATS)
def test_a_burst_keeps_the_gates_that_it_was_given(tmp_path, format):
    tester = shared("repeat(sx, 50)", "repeat(sx then rz(0.01), 50)", 3)
    paths = export(tester, tmp_path, format, change_points=[1])
    assert reloaded(paths[1]).count_ops()["sx"] == 150
    assert_exact(tester, paths)


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.integers(2, 4), st.sampled_from(FORMATS))
def test_random_unitaries_of_any_dimension(tmp_path_factory, seed, dimension, format):
    tester = built(*(random_unitary(dimension, seed=seed + i).data for i in range(2)))
    assert_exact(tester, export(tester, tmp_path_factory.mktemp("random"), format))


@pytest.mark.parametrize("name", GATES)
def test_every_standard_gate_is_lowered_exactly(tmp_path, name):
    gate = standard_gate(name)
    other = QuantumCircuit(gate.num_qubits)
    other.ry(0.3, 0)
    (path,) = export(built(gate, other, 1), tmp_path, "qasm2", change_points=[1]).values()
    assert distance_up_to_phase(slot_operator(reloaded(path)), Operator(gate).data) < 1e-12


@pytest.mark.parametrize(("name", "text"), spelling("qasm2", "standard").definitions.items())
def test_definitions_of_native_gates(name, text):
    gate = standard_gate(name)
    angles = f"({', '.join(map(str, gate.params))})" if gate.params else ""
    qubits = ", ".join(f"q[{index}]" for index in range(gate.num_qubits))
    head = f'OPENQASM 2.0; include "qelib1.inc"; {text} qreg q[{gate.num_qubits}];'
    loaded = qasm2.loads(f"{head} {name}{angles} {qubits};", strict=True)
    assert distance_up_to_phase(Operator(loaded).data, Operator(gate).data) < 1e-14
    if name not in spelling("qasm3", "standard").names:
        head = f'OPENQASM 3.0; include "stdgates.inc"; {text} qubit[{gate.num_qubits}] q;'
        loaded = qasm3.loads(f"{head} {name}{angles} {qubits};")
        assert distance_up_to_phase(Operator(loaded).data, Operator(gate).data) < 1e-14


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("angle", [1e-10, np.pi / 2 + 1e-10])
def test_angles_are_neither_dropped_nor_snapped(tmp_path, format, angle):
    path = export(built("x", f"rz({angle!r})", 1), tmp_path, format)[0]
    assert angle in [p.params[0] for p in reloaded(path).data if p.name == "rz"]
    if format == "qasm2":
        qasm2.loads(path.read_text(), strict=True)


@pytest.mark.slow
def test_the_same_bytes_in_another_process(tmp_path):
    export(built("cz", "iswap"), tmp_path / "here")
    code = (
        "import qcp, sys; from qcp.exports.export import export; "
        "export(qcp.design(qcp.Problem('cz', 'iswap', 2)), sys.argv[1])"
    )
    hashing = os.environ | {"PYTHONHASHSEED": "7"}
    subprocess.run([sys.executable, "-c", code, tmp_path / "there"], check=True, env=hashing)
    assert contents(tmp_path / "here") == contents(tmp_path / "there")


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    ("after", "kind", "entangler"),
    [("rz(0.8*pi)", "online", "ecr"), ("amplitude_damping(0.9)", "local", "cz")],
)
def test_native_gates_and_physical_qubits_are_kept(tmp_path, format, after, kind, entangler):
    gates, line = ["id", "rz", "sx", "x", entangler], CouplingMap.from_line(8)
    backend = GenericBackendV2(8, gates, coupling_map=line, control_flow=True, seed=1)
    tester = shared("id", after, 2, kind)
    paths = export(tester, tmp_path, format, backend=backend, qubits=[5])
    circuit, compiled = reloaded(paths[1]), qcp.compile(tester, backend, qubits=[5])
    assert active_qubits(circuit) == sorted(compiled.qubits)
    assert circuit.count_ops()[entangler] == compiled.circuit(1).count_ops()[entangler]
    for part in circuit.data:
        where = tuple(circuit.find_bit(qubit).index for qubit in part.qubits)
        assert part.name == "barrier" or backend.target.instruction_supported(part.name, where)
    assert json.loads((tmp_path / "manifest.json").read_text())["slot_qubits"] == [5]
    assert_exact(tester, paths)


@cache
def kingston():
    return as_device("fake_kingston")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("format", "timed", "fast"),
    [("qpy", True, True), ("qasm3", True, False), ("qasm2", False, False)],
)
def test_each_format_keeps_the_timing_that_it_can_express(tmp_path, format, timed, fast):
    tester = built(steps=3)
    paths = export(tester, tmp_path, format, backend=kingston(), change_points=[0, 1])
    assert_exact(tester, paths)
    circuit = reloaded(paths[0])
    names = circuit.count_ops()
    assert ("delay" in names, "measure_2" in names) == (timed, fast)
    waiting = json.loads((tmp_path / "manifest.json").read_text())["plan"]["waiting"]
    assert (waiting["echo"], waiting["frame"], waiting["measure_2"]) == (timed, timed, fast)
    probe = next(part.qubits[0] for part in circuit.data if part.name == "barrier")
    line = " ".join(part.name for part in circuit.data if probe in part.qubits)
    assert [slot.strip() for slot in line.split("barrier")[1::2]] == ["rz"] * 3
    assert ("delay x delay" in line) == timed


def test_the_echo_can_be_left_out(tmp_path):
    path = export(built(), tmp_path, "qpy", backend=kingston(), echo=False, frame=False)[0]
    assert "x" not in reloaded(path).count_ops()


def test_an_export_for_aer_holds_no_kraus_instruction(tmp_path):
    tester = built("id", "amplitude_damping(0.9)", 2, "local")
    assert_exact(tester, export(tester, tmp_path, "qasm2", backend="aer"))


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(("after", "kind"), [("rz(2)", "online"), ("phase_flip(0.3)", "local")])
def test_a_filled_template_is_the_tester(tmp_path, format, after, kind):
    tester = built("id", after, 3, kind)
    template = reloaded(export(tester, tmp_path, format, template=True)[None])
    assert template.num_qubits == tester.qubits
    filled = template.copy_empty_like()
    device = {"use_1": STANDARD["id"], "use_2": STANDARD["z"], "use_3": STANDARD["z"]}
    for part in template.data:
        filled.append(device.pop(part.name, part.operation), part.qubits, part.clbits)
    assert not device
    expected = tester.confusion(after="z")[1]
    assert exported_row(filled, read_manifest(tmp_path)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(("after", "kind"), [("rz(2)", "deferred"), ("phase_flip(0.3)", "local")])
def test_a_flat_circuit_holds_the_uses_in_order(tmp_path, format, after, kind):
    tester = shared("id", after, 3, kind)
    paths = export(tester, tmp_path, format, uses=["id", STANDARD["z"], np.diag([1, -1])])
    assert [(point, path.stem) for point, path in paths.items()] == [(None, "circuit")]
    flat = reloaded(paths[None])
    assert flat.num_qubits == tester.qubits and b"gate " not in paths[None].read_bytes()
    expected = tester.confusion(after="z")[1]
    assert exported_row(flat, read_manifest(tmp_path)) == pytest.approx(expected, abs=1e-9)


def test_one_use_fills_every_slot_in_native_gates(tmp_path):
    tester = built("sx", "rx(2.5)")
    circuit = reloaded(export(tester, tmp_path, "qpy", backend=kingston(), uses="sx")[None])
    probe = next(part.qubits[0] for part in circuit.data if part.name == "barrier")
    line = " ".join(part.name for part in circuit.data if probe in part.qubits)
    assert [slot.strip() for slot in line.split("barrier")[1::2]] == ["sx", "sx"]
    with pytest.warns(QcpWarning, match="uses: .* plays no pulse"):
        export(tester, tmp_path, "qpy", backend=kingston(), uses="rz(1)")


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    ("after", "kind"),
    [("rz(0.8*pi)", "online"), ("sx", "deferred"), ("amplitude_damping(0.9)", "local")],
)
def test_ibms_client_takes_every_format_as_loaded(tmp_path, format, after, kind):
    tester = shared("id", after, 2, kind)
    paths = export(tester, tmp_path, format, backend=kingston(), change_points=[1])
    circuit = reloaded(paths[1])
    runtime("utils.validations").validate_isa_circuits([circuit], kingston().backend.target)
    assert_exact(tester, paths)


def test_an_idle_use_keeps_its_length_in_openqasm_3(tmp_path):
    path = export(built(steps=1), tmp_path, backend=kingston(), qubits=[4], change_points=[1])[1]
    target = kingston().backend.target
    ticks = round(target["id"][4,].duration / target.dt)
    assert ticks > 0 and f"barrier $4;\ndelay[{ticks}dt] $4;\nbarrier $4;" in path.read_text()


@pytest.mark.parametrize("name", sorted(spelling("qasm2", "standard").names))
def test_the_gates_that_stand_in_for_the_library(name):
    dialect, gate = spelling("qasm2", "standard").without_library(), standard_gate(name)
    angles = f"({', '.join(map(str, gate.params))})" if gate.params else ""
    qubits = ", ".join(f"q[{index}]" for index in range(gate.num_qubits))
    head = f"OPENQASM 2.0; {' '.join(dialect.library)} qreg q[{gate.num_qubits}];"
    loaded = qasm2.loads(f"{head} {dialect.names[name]}{angles} {qubits};", strict=True)
    assert distance_up_to_phase(Operator(loaded).data, Operator(gate).data) < 1e-14


def test_barriers_can_be_left_out(tmp_path):
    assert reloaded(export(built(), tmp_path / "a")[0]).count_ops()["barrier"] == 4
    assert "barrier" not in export(built(), tmp_path / "b", barriers=False)[0].read_text()


def test_a_label_cannot_escape_its_comment(tmp_path):
    channel = qcp.Channel(np.eye(2, dtype=complex)[None], "a\nx q[0];\u2028x q[0]; */ é")
    tester = built(channel)
    paths = export(tester, tmp_path)
    assert paths[0].read_text().isascii()
    assert_exact(tester, paths)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"format": "qasm"}, "one of qasm2, qasm3, qpy"),
        (
            {"format": "qasm2", "dialect": "braket"},
            "braket does not read qasm2; use the format qasm3",
        ),
        ({"format": "qpy", "dialect": "cirq"}, "cirq does not read qpy"),
        ({"template": True, "change_points": [1]}, "has no change point"),
        ({"uses": "x", "template": True}, "--uses and --template both say"),
        ({"uses": "x", "change_points": [1]}, "--uses and --change-points both say"),
        ({"uses": ["x"] * 3}, "uses: got 3, but the tester has 2 slots"),
        ({"uses": "cz"}, "uses: .*dimension"),
        ({"uses": STANDARD["cz"]}, "uses: 'cz' has 2 qubits"),
        ({"uses": "bit_flip(0.1)"}, "uses: .* is noisy"),
        ({"uses": STANDARD["rz"]}, "uses: the parameter .* has no value"),
        ({"uses": Gate("mine", 1, [])}, "'mine', which has no plain gates"),
        ({"change_points": [3]}, "at most 2"),
        ({"decoder": "calibrated"}, "needs a noisy backend"),
        ({"qubits": [1]}, "no physical qubits"),
        (
            {"backend": GenericBackendV2(3, ["rz", "sx", "cry", "x"], seed=1)},
            "'cry', which this form of OpenQASM 3 cannot express; use the format qpy",
        ),
    ],
)
def test_refusals_leave_nothing_behind(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        export(built(), tmp_path / "out", **settings)
    assert not list(tmp_path.iterdir())


def test_an_earlier_export_is_replaced_and_other_files_stay(tmp_path):
    export(built(steps=3), tmp_path)
    (tmp_path / "counts.json").write_text("mine")
    export(built(steps=3), tmp_path)
    with pytest.warns(QcpWarning, match="counts.json .* do not belong to the new manifest"):
        export(built(steps=1), tmp_path, "qpy")
    found = contents(tmp_path)
    assert found.pop("counts.json") == b"mine"
    assert sorted(found) == ["change_point_0.qpy", "change_point_1.qpy", "manifest.json"]


@pytest.mark.parametrize("name", ["manifest.json", "change_point_1.qasm"])
def test_a_stranger_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=name):
        export(built(), tmp_path)
    with pytest.raises(InputError, match="is a file"):
        export(built(), tmp_path / name)
    assert contents(tmp_path) == {name: b"{}"}


def test_an_edited_template_is_never_replaced(tmp_path):
    path = export(built(), tmp_path, template=True)[None]
    path.write_text(path.read_text().replace("{ }", "{ x a0; }"))
    before = contents(tmp_path)
    with pytest.raises(InputError, match="was changed since"):
        export(built(), tmp_path)
    assert contents(tmp_path) == before


def test_an_interruption_leaves_what_was_there(tmp_path, monkeypatch):
    export(built(steps=1), tmp_path / "old")
    before, seen = contents(tmp_path / "old"), []

    def interrupted(content):
        seen.append(content)
        if len(seen) % 2 == 0:
            raise KeyboardInterrupt
        return ""

    monkeypatch.setattr(export_module, "checksum", interrupted)
    for name in ("old", "new"):
        with pytest.raises(KeyboardInterrupt):
            export(built(), tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["old"]
    assert contents(tmp_path / "old") == before
