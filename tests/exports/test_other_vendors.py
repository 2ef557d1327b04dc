"""Exported circuits reach the optimum in Cirq's simulator and in Amazon Braket's."""

import re
from collections import Counter
from contextlib import nullcontext

import numpy as np
import pytest
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator, Statevector

import qcp
from qcp.analysis.analyze import analyze
from qcp.exports.dialects import PLAIN_GATES, SPELLED_GATES, spelling
from qcp.exports.export import export
from qcp.exports.manifest import read_manifest
from tests.exports.exact import distance_up_to_phase

SHOTS = 50
# The optima are 1 − cos θ for the paper's unitary example at odd N, and its value for damping.
CASES = [
    ("id", "rz(0.8*pi)", 3, "online", 1 - np.cos(0.4 * np.pi)),
    ("id", "cp(0.8*pi)", 1, "gram", 1 - np.cos(0.4 * np.pi)),
    ("id", "amplitude_damping(0.9)", 2, "local", 0.416770),
    # Nothing ever proves the identity, so the alarm bits are never measured.
    ("phase_flip(0.3)", "id", 2, "local", 0.3 / 3),
]


def on_cirq(text, bits, seed):
    cirq = pytest.importorskip("cirq")
    from cirq.contrib.qasm_import import circuit_from_qasm

    read = cirq.Simulator(seed=seed).run(circuit_from_qasm(text), repetitions=SHOTS).records
    columns = [read[f"c_{bit}" if "c_0" in read else f"c{bit}_0"][:, -1, 0] for bit in range(bits)]
    return Counter("".join(map(str, row)) for row in zip(*columns, strict=True))


def braket_run(text, shots):
    simulators = pytest.importorskip("braket.default_simulator")
    from braket.ir.openqasm import Program

    return simulators.StateVectorSimulator().run(Program(source=text), shots=shots)


def on_braket(text, bits, seed):
    np.random.seed(seed)  # noqa: NPY002
    return Counter("".join(map(str, row)) for row in braket_run(text, SHOTS).measurements)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:these circuits run on Braket's local simulator")
@pytest.mark.parametrize(("before", "after", "steps", "kind", "best"), CASES)
@pytest.mark.parametrize(
    ("simulator", "format", "dialect"),
    [(on_cirq, "qasm2", "cirq"), (on_cirq, "qasm3", "cirq"), (on_braket, "qasm3", "braket")],
)
def test_the_optimum_is_reached(
    tmp_path, simulator, format, dialect, before, after, steps, kind, best
):
    tester = qcp.design(qcp.Problem(before, after, steps), kind)
    paths = export(tester, tmp_path, format, dialect=dialect)
    counts = {p.name: simulator(p.read_text(), tester.decoding.bits, k) for k, p in paths.items()}
    report = analyze(tmp_path, counts, bit_order="left")
    assert report.observed.wrong == 0
    # Braket's sampling takes no seed everywhere, so the margin is wide: one failure in 10^6.
    assert abs(report.observed.success - best) < 5 * report.standard_error
    assert report.p_value > 1e-6


@pytest.mark.parametrize(("name", "spelled"), sorted(spelling("qasm3", "braket").names.items()))
def test_braket_means_the_same_gate_by_each_name(name, spelled):
    kind = get_standard_gate_name_mapping()[name]
    gate = kind.base_class(*[0.7, -1.9, 0.3][: len(kind.params)])
    angles = f"({', '.join(map(str, gate.params))})" if gate.params else ""
    qubits = ", ".join(f"q[{index}]" for index in range(gate.num_qubits))
    start = "ry(0.4) q[0]; rz(1.2) q[0]; ry(2.1) q[1]; rz(-0.5) q[1];"
    head, tail = f"OPENQASM 3.0; qubit[2] q; {start}", "\n#pragma braket result state_vector\n"
    first, second = (
        Statevector(braket_run(head + body + tail, 0).resultTypes[0].value).reverse_qargs()
        for body in ("", f"{spelled}{angles} {qubits};")
    )
    expected = first.evolve(gate, list(range(gate.num_qubits)))
    assert distance_up_to_phase(second.data, expected.data) < 1e-12


@pytest.mark.parametrize("format", ["qasm2", "qasm3"])
@pytest.mark.parametrize("name", sorted(SPELLED_GATES - PLAIN_GATES))
def test_cirq_reads_a_gate_that_a_slot_keeps(tmp_path, name, format):
    pytest.importorskip("cirq")
    from cirq.contrib.qasm_import import circuit_from_qasm

    kind = get_standard_gate_name_mapping()[name]
    gate = kind.base_class(*[0.7, -1.9][: len(kind.params)])
    tester = qcp.design(qcp.Problem(np.eye(2**gate.num_qubits), gate, 1))
    lines = export(tester, tmp_path, format, dialect="cirq")[0].read_text().splitlines()
    head = ("OPENQASM", "include", "gate", "qreg", "qubit")
    slot = "\n".join(line for line in lines if line.startswith((*head, f"{name} ", f"{name}(")))
    read = circuit_from_qasm(slot).unitary()
    assert distance_up_to_phase(read, Operator(gate).reverse_qargs().data) < 1e-12


def test_braket_gets_rotations_in_the_place_of_u(tmp_path):
    tester = qcp.design(qcp.Problem("id", "u(0.7, -1.9, 0.3)", 2), "deferred", max_wrong=0.05)
    text = export(tester, tmp_path, dialect="braket")[1].read_text()
    (probe,) = read_manifest(tmp_path).slot_qubits
    assert "U(" not in text
    assert f"rz(0.3) q[{probe}];\nry(0.7) q[{probe}];\nrz(-1.9) q[{probe}];" in text
    gates, _, readings = text.partition("c[0] = measure")
    order = [int(qubit) for qubit in re.findall(r"q\[(\d+)\]", readings)]
    state = braket_run(gates + "#pragma braket result state_vector\n", 0).resultTypes[0].value
    probabilities = Statevector(state).reverse_qargs().probabilities_dict(order)
    right = sum(
        probability for key, probability in probabilities.items() if tester.decode(str(key)) == 1
    )
    assert right == pytest.approx(tester.confusion()[1, 1], abs=1e-9)


def test_braket_gets_a_barrier_on_each_side_of_a_slot(tmp_path):
    tester = qcp.design(qcp.Problem("id", "rz(2)", 2), "deferred")
    text = export(tester, tmp_path, dialect="braket")[0].read_text()
    assert text.count("barrier q[0];\nrz(2.0) q[0];\nbarrier q[0];") == 2
    assert (
        "barrier" not in export(tester, tmp_path, dialect="braket", barriers=False)[0].read_text()
    )


@pytest.mark.parametrize(
    ("after", "kind", "template", "said"),
    [
        ("rz(2)", "online", False, "online tester needs mid-circuit measurement; .* deferred"),
        ("amplitude_damping(0.9)", "local", True, "local tester needs .*feed-forward"),
        ("amplitude_damping(0.9)", "sdp", False, "noisy channel needs reset; .* --uses"),
        ("amplitude_damping(0.9)", "sdp", True, "no gate definition, .* --uses"),
        ("rz(2)", "deferred", False, None),
        ("rz(2)", "gram", False, None),
    ],
)
def test_an_export_says_if_brakets_devices_cannot_run_it(tmp_path, after, kind, template, said):
    tester = qcp.design(qcp.Problem("id", after, 2), kind)
    with pytest.warns(qcp.QcpWarning, match=said) if said else nullcontext():
        path, *_ = export(tester, tmp_path, dialect="braket", template=template).values()
    lines = path.read_text().splitlines()
    readings = [number for number, line in enumerate(lines) if "measure" in line]
    at_the_end = readings[0] + len(readings) == len(lines)
    assert (at_the_end and not re.search("reset|gate ", "".join(lines))) == (said is None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulator", "format", "dialect"),
    [(on_cirq, "qasm2", "cirq"), (on_cirq, "qasm3", "cirq"), (on_braket, "qasm3", "braket")],
)
def test_circuits_that_were_scheduled_for_a_device_still_run(tmp_path, simulator, format, dialect):
    tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", 2), "deferred")
    paths = export(tester, tmp_path, format, dialect=dialect, backend="fake_manila", qubits=[0])
    readout = read_manifest(tmp_path).readout
    counts = simulator(paths[1].read_text(), readout.bits, 1)
    records = {readout.record_of(int(key[::-1], 2)) for key in counts}
    assert set(map(tester.decoding.answer, records)) == {1, None}
