"""A template with a hidden change goes through each stack's own parser and result classes."""

import json

import numpy as np
import pytest
from qiskit import qasm2, qasm3
from qiskit_aer.primitives import SamplerV2

import qcp
from qcp.experiment.kinds import KINDS
from tests.exports.exact import reloaded
from tests.vendors.cases import CASES, CLIENTS_PYTHON, Case
from tests.vendors.replay import Replay, replay_braket, replay_pytket, simulator

pytestmark = pytest.mark.slow
# The simulators of Cirq and Braket hold every amplitude, so Aer stands in for them past this.
MOST_QUBITS = 10
LONG = ("gram-12", "relay-70", "variational-12", "variational-70")


def every_case(*costly):
    """The `costly` ones are left to `make vendors`."""
    later = pytest.mark.skipif(not CLIENTS_PYTHON, reason="takes long; run `make vendors`")
    marked = [pytest.param(case, marks=[later] if str(case) in costly else []) for case in CASES]
    return pytest.mark.parametrize("case", marked, ids=str)


def found(folder, result, **settings):
    return qcp.locate(folder, result, **settings).change_point


def test_no_kind_is_left_out():
    assert {case.kind for case in CASES} == set(KINDS)


@every_case()
def test_qiskit(tmp_path, case):
    circuit = qasm2.loads(case.filled_template(tmp_path, "qasm2")).decompose("use_*")
    result = simulator(circuit.num_qubits).run(circuit, shots=case.shots).result()
    assert found(tmp_path, result) == found(tmp_path, result.get_counts()) == case.hidden


@pytest.mark.parametrize("case", [Case("deferred", 3), Case("local", 3)], ids=str)
def test_qiskits_sampler_and_other_formats(tmp_path, case):
    flat = reloaded(case.exported(tmp_path / "qpy", "qpy", uses=case.uses))
    filled = qasm3.loads(case.filled_template(tmp_path / "qasm3", "qasm3")).decompose("use_*")
    for format, circuit in (("qpy", flat), ("qasm3", filled)):
        result = SamplerV2(seed=1).run([circuit], shots=case.shots).result()
        assert found(tmp_path / format, result) == case.hidden


@every_case(*LONG)
def test_pytket(tmp_path, case):
    pytest.importorskip("pytket")
    from pytket.backends.backendresult import BackendResult
    from pytket.passes import DecomposeBoxes
    from pytket.qasm import circuit_from_qasm_str
    from pytket.utils import OutcomeArray

    circuit = circuit_from_qasm_str(case.filled_template(tmp_path, "qasm2"))
    DecomposeBoxes().apply(circuit)
    columns = replay_pytket(circuit, case.shots)
    shots = OutcomeArray.from_readouts(np.transpose(list(columns.values())))
    result = BackendResult(c_bits=list(columns), shots=shots)
    (saved := tmp_path / "result.json").write_text(json.dumps(result.to_dict()))
    assert found(tmp_path, result) == found(tmp_path, saved) == case.hidden
    # These have lost their names, and are in the order that pytket sorted them in.
    assert found(tmp_path, result.get_counts(), bit_order="left") == case.hidden


@every_case(*LONG, "local-70", "online-70")
def test_cirq(tmp_path, case):
    cirq = pytest.importorskip("cirq")
    from cirq.contrib.qasm_import import circuit_from_qasm

    format = "qasm3" if case.steps == 12 else "qasm2"
    circuit = circuit_from_qasm(case.filled_template(tmp_path, format, "cirq"))
    # Cirq takes a millisecond for each gate of each shot, if it has to measure in mid-circuit.
    is_long = case.kind in ("relay", "variational") and case.steps > 3
    if len(circuit.all_qubits()) <= MOST_QUBITS and not is_long:
        result = cirq.Simulator(seed=1).run(circuit, repetitions=case.shots)
    else:
        replay = Replay()
        for op in circuit.all_operations():
            if cirq.is_measurement(op):
                replay.measure(*op.qubits, cirq.measurement_key_name(op))
            elif isinstance(op.gate, cirq.ResetChannel):
                replay.reset(*op.qubits)
            else:
                replay.gate(cirq.unitary(op), op.qubits)
        columns = replay.run(case.shots).items()
        result = cirq.ResultDict(measurements={key: np.c_[column] for key, column in columns})
    assert found(tmp_path, result) == case.hidden
    by_name = np.transpose([result.records[key][:, -1, 0] for key in sorted(result.records)])
    assert found(tmp_path, by_name, bit_order="left") == case.hidden


@every_case(*LONG, "online-70", "local-70", "relay-12", "sdp-3")
def test_brakets_local_simulator(tmp_path, case):
    braket = pytest.importorskip("braket.default_simulator")
    from braket.ir.openqasm import Program
    from braket.task_result import AdditionalMetadata, GateModelTaskResult, TaskMetadata

    program = Program(source=case.filled_template(tmp_path, "qasm3", "braket"))
    # For each reading in mid-circuit, this simulator runs the circuit again from its start.
    is_long = str(case) in ("local-70", "relay-70", "variational-12", "variational-70")
    if not is_long and (case.kind != "deferred" or case.steps < MOST_QUBITS):
        np.random.seed(1)  # noqa: NPY002
        result = braket.StateVectorSimulator().run(program, shots=case.shots)
    else:
        qubits, columns = zip(*replay_braket(program.source, case.shots), strict=True)
        result = GateModelTaskResult(
            measurements=np.transpose(columns).tolist(),
            measuredQubits=list(qubits),
            taskMetadata=TaskMetadata(id="task", shots=case.shots, deviceId="aer"),
            additionalMetadata=AdditionalMetadata(action=program),
        )
    (saved := tmp_path / "result.json").write_text(result.json())
    assert found(tmp_path, result) == found(tmp_path, saved) == case.hidden
