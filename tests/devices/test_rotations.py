"""A chip that conditions only `r`, on the value 1, and writes each bit once."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Operator

import qcp
from qcp.devices.native.rotations import with_simple_conditions
from qcp.exports.manifest import read_manifest
from qcp.gates.skeleton import Op, Skeleton
from qcp.gates.template import as_circuit
from tests.exports.exact import distance_up_to_phase, exported_row, reloaded

CHIP = """
version = 2
qubits = 5
couplers = [[0, 2], [1, 2], [2, 3], [2, 4]]
feed_forward = "rotations"
[gates]
r = { duration_ns = 20 }
rz = { duration_ns = 0 }
cz = { duration_ns = 40 }
measure = { duration_ns = 500 }
reset = { duration_ns = 900 }
"""
GATES = {"x": (1, 0), "rx": (1, 1), "ry": (1, 1), "rz": (1, 1), "u": (1, 3), "cx": (2, 0)}
GATES["cz"] = 2, 0


def matrix(ops, bits):
    acting = [
        op for op in ops if op.bit is None and (not op.when or bits[op.when[0]] == op.when[1])
    ]
    return Operator(as_circuit([op._replace(when=None) for op in acting], 3)).data


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_simple_conditions_do_the_same_for_either_value(seed):
    """Bit 0 has been read, and bit 1 has not."""
    rng, ops = np.random.default_rng(seed), [Op("measure", (0,), bit=0)]
    for name, (width, angles) in GATES.items():
        for when in ((0, 0), (0, 1), (1, 0), (1, 1)):
            qubits = tuple(rng.permutation(3)[:width].tolist())
            ops.append(Op(name, qubits, tuple(rng.uniform(-4, 4, angles)), when=when))
    (simple,) = with_simple_conditions(Skeleton(3, 2, 1, (tuple(ops),))).blocks
    assert {(op.when, len(op.qubits)) for op in simple if op.when} == {((0, 1), 1)}
    for bits in ((0, 0), (1, 0)):
        assert distance_up_to_phase(matrix(simple, bits), matrix(ops, bits)) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("format", ["qasm2", "qpy"])
def test_an_export_keeps_to_the_rules_and_to_the_testers_answers(tmp_path, save, format):
    tester = qcp.design(qcp.Problem("id", "amplitude_damping(0.9)", 3), "local")
    chip = save("chip.toml", CHIP)
    circuit = reloaded(
        qcp.export(tester, tmp_path / "a", format, backend=chip, change_points=[1])[1]
    )
    branches = [part.operation for part in circuit.data if part.name == "if_else"]
    assert {int(branch.condition[1]) for branch in branches} == {1}
    assert {part.name for branch in branches for part in branch.blocks[0].data} == {"r"}
    written = [part.clbits[0] for part in circuit.data if part.name == "measure"]
    assert len(set(written)) == len(written)
    row = exported_row(circuit, read_manifest(tmp_path / "a"))
    assert row == pytest.approx(tester.confusion()[1], abs=1e-8)


def test_a_run_on_such_a_chip_is_never_wrong(save):
    tester = qcp.design(qcp.Problem("id", "amplitude_damping(0.9)", 2), "local")
    report = qcp.run(tester, save("chip.toml", CHIP), shots=200, seed=1).to_dict()
    assert report["observed"]["wrong"] == 0 and report["consistent"]
