"""The order of bits in exported files, as other libraries' parsers see it."""

import json
from itertools import permutations

import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap

import qcp
from qcp.exports.dialects import spelling
from qcp.exports.manifest import read_manifest
from qcp.exports.readings import Readings
from qcp.gates.skeleton import Op, Skeleton
from qcp.gates.template import Template
from tests.exports.exact import active_qubits, exported_row, reloaded

LINE = GenericBackendV2(7, ["rz", "sx", "x", "cz"], coupling_map=CouplingMap.from_line(7), seed=1)
NO_RESET = """
qubits = 7
couplers = [[0, 1], [1, 2], [2, 3], [3, 4], [4, 5], [5, 6]]
[gates]
u = { duration_ns = 20 }
cz = { duration_ns = 40 }
measure = { duration_ns = 500 }
"""


def readings_of(circuit):
    """The bit and the qubit of each measurement."""
    parts = (part for part in circuit.data if part.name == "measure")
    return [tuple(circuit.find_bit(w).index for w in (*p.clbits, *p.qubits)) for p in parts]


@pytest.mark.filterwarnings("ignore:the bits of these circuits follow")
@pytest.mark.parametrize(
    ("after", "kind", "settings", "backend", "format"),
    [
        ("rz(2)", "deferred", {}, None, "qasm2"),
        ("rz(2)", "deferred", {"criterion": "min-error"}, None, "qpy"),
        ("cp(2)", "deferred", {"max_wrong": 0.02}, None, "qasm2"),
        ("rz(2)", "deferred", {}, LINE, "qasm3"),
        ("rz(2)", "gram", {}, None, "qasm2"),
        ("rz(2)", "gram", {}, LINE, "qpy"),
        ("amplitude_damping(0.9)", "sdp", {}, NO_RESET, "qpy"),
    ],
)
def test_a_key_by_qubit_is_the_key_by_bit(tmp_path, save, after, kind, settings, backend, format):
    tester = qcp.design(qcp.Problem("id", after, 2), kind, **settings)
    chip = save("chip.toml", backend) if backend is NO_RESET else backend
    place = {"backend": chip, "qubits": [3]} if backend else {}
    circuit = reloaded(qcp.export(tester, tmp_path / "out", format, change_points=[1], **place)[1])
    manifest = read_manifest(tmp_path / "out")
    used = active_qubits(circuit) if backend else range(tester.bits)
    assert readings_of(circuit) == list(enumerate(used)) and circuit.num_clbits == len(used)
    assert manifest.readout.by_qubit and manifest.readout.qubits == tuple(used)
    fence = next(part for part in circuit.data if part.name == "barrier")
    assert manifest.slot_qubits == tuple(circuit.find_bit(qubit).index for qubit in fence.qubits)
    assert exported_row(circuit, manifest) == pytest.approx(tester.confusion()[1], abs=1e-8)
    if backend is None:
        assert manifest.readout.record == tuple(range(tester.decoding.bits))
        assert manifest.slot_qubits == tuple(range(tester.skeleton.slot_qubits))
        slots = 2 * (after == "cp(2)")
        assert manifest.plan.two_qubit_gates == circuit.num_nonlocal_gates() - slots


@pytest.mark.parametrize("slot", [1, 2, 3])
@pytest.mark.parametrize("bits", [2, 4])
def test_any_order_of_readings_keeps_the_slot_and_the_record(slot, bits):
    turns = tuple(Op("ry", (qubit,), (0.4 + 0.5 * qubit,)) for qubit in range(4))
    for read in permutations(range(4), bits):
        last = tuple(Op("measure", (qubit,), bit=bit) for bit, qubit in enumerate(read))
        old = Template.of(Skeleton(4, bits, slot, (turns, last)))
        new = Readings.of(old).with_qubits_in_order_of_bits()
        circuit = new.template.fill([[]])
        assert new.template.slot == tuple(range(slot))
        assert readings_of(circuit) == list(enumerate(range(bits)))
        assert circuit.count_ops().get("cx", 0) == new.added_gates <= 3 * slot
        was, now = (
            Statevector(c.remove_final_measurements(False)) for c in (old.fill([[]]), circuit)
        )
        assert now.probabilities(range(bits)) == pytest.approx(was.probabilities(read))


@pytest.mark.filterwarnings("error:the bits of these circuits follow")
def test_on_an_ibm_device_the_key_is_the_record(tmp_path):
    tester = qcp.design(qcp.Problem("id", "z", 3), "deferred")
    place = {"backend": "fake_manila", "qubits": [1]}
    circuit = reloaded(qcp.export(tester, tmp_path, "qpy", uses=["sx", "sx", "sx"], **place)[None])
    compiled = qcp.compile(tester, **place).circuit(1)
    assert sorted(readings_of(circuit)) == sorted(readings_of(compiled))
    readout = read_manifest(tmp_path).readout
    assert readout.record == (0, 1, 2, 3) and list(readout.qubits) != sorted(readout.qubits)
    for bit in (1, 2):
        by_qubit = {str(1 << readout.qubits[bit]): 100}
        found = qcp.locate(tmp_path, by_qubit, bit_order="ionq")
        assert found.change_point == tester.decode(f"{1 << bit:04b}") == bit
        assert qcp.locate(tmp_path, [str(1 << bit)] * 100).change_point == bit


@pytest.mark.parametrize("steps", [1, 2])
def test_an_environment_comes_last_and_is_not_read(tmp_path, steps):
    tester = qcp.design(qcp.Problem("id", "amplitude_damping(0.9)", steps), "sdp")
    circuit = reloaded(qcp.export(tester, tmp_path, "qasm2")[0])
    read = range(tester.bits)
    assert readings_of(circuit) == list(enumerate(read)) and circuit.num_qubits == tester.qubits + 1
    assert read_manifest(tmp_path).readout.record == tuple(range(tester.decoding.bits))


def test_a_backend_that_changes_the_order_of_the_record_is_named(tmp_path):
    tester = qcp.design(qcp.Problem("id", "rz(2)", 2), "deferred")
    with pytest.warns(qcp.QcpWarning, match="not with tester.decode"):
        qcp.export(tester, tmp_path, backend=LINE, qubits=[0], template=True)


def test_a_qubit_that_is_read_again_keeps_the_record_as_its_key(tmp_path):
    qcp.export(qcp.design(qcp.Problem("id", "rz(2)", 3), "online"), tmp_path, template=True)
    assert json.loads((tmp_path / "manifest.json").read_text())["readout"] == {
        "registers": [{"name": "c", "size": 4}],
        "qubits": [1, 1, 1, 0],
        "record": [0, 1, 2, 3],
        "by_qubit": False,
    }


@pytest.mark.parametrize(
    ("last", "at_the_end"),
    [
        ([Op("x", (1,)), Op("measure", (1,), bit=1)], True),
        ([Op("x", (0,))], False),
        ([Op("measure", (0,), bit=1)], False),
        ([Op("measure", (1,), bit=0)], False),
        ([Op("x", (1,), when=(0, 1))], False),
    ],
)
def test_only_final_readings_are_moved(last, at_the_end):
    skeleton = Skeleton(2, 2, 1, ((), (Op("measure", (0,), bit=0), *last)))
    assert Readings.of(Template.of(skeleton)).all_at_the_end == at_the_end


@pytest.mark.parametrize("bits", [1, 10, 11, 32, 33, 101, 400])
@pytest.mark.parametrize("conditional", [False, True])
def test_names_sort_as_their_bits_do(bits, conditional):
    registers = spelling("qasm2", "standard").registers(bits, conditional=conditional)
    assert list(registers) == sorted(registers) and sum(registers.values()) == bits
    assert max(registers.values()) == (1 if conditional else min(bits, 32))
    for format in ("qasm2", "qasm3"):
        registers = spelling(format, "cirq").registers(bits, conditional=conditional)
        keys = [f"{name}_{index}" for name, size in registers.items() for index in range(size)]
        assert keys == sorted(keys) and len(keys) == bits


def test_the_manifest_states_the_registers_of_the_file(tmp_path):
    tester = qcp.design(qcp.Problem("id", "rz(2)", 70), "online")
    circuit = reloaded(qcp.export(tester, tmp_path, "qasm2", template=True)[None])
    stated = [(each.name, each.size) for each in read_manifest(tmp_path).readout.registers]
    assert (
        stated == [(r.name, r.size) for r in circuit.cregs] == [("c0", 32), ("c1", 32), ("c2", 7)]
    )


@pytest.mark.parametrize(
    ("key", "value", "fault"),
    [
        ("record", [0, 0, 1], "different bits"),
        ("record", [0, 1, 3], "different bits"),
        ("record", [0, 1], "that the decoding reads"),
        ("qubits", [0, 1], "each bit of the registers"),
        ("qubits", [1, 1, 2], "different qubits"),
        ("registers", [{"name": "c2", "size": 2}, {"name": "c10", "size": 1}], "their names"),
    ],
)
def test_a_damaged_readout_is_refused(tmp_path, key, value, fault):
    qcp.export(qcp.design(qcp.Problem("id", "rz(2)", 2), "deferred"), tmp_path)
    content = json.loads((path := tmp_path / "manifest.json").read_text())
    content["readout"][key] = value
    path.write_text(json.dumps(content))
    with pytest.raises(qcp.InputError, match=fault):
        read_manifest(tmp_path)
