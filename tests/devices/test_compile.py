import subprocess
import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, IfElseOp, Measure, Parameter
from qiskit.circuit.library import RZZGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap, InstructionProperties, QubitProperties, Target
from qiskit_ibm_runtime import fake_provider

import qcp
from qcp.common.arrays import phase_free_distance
from qcp.devices.device import as_device
from qcp.experiment.compile import CompiledTester
from tests.helpers import circuit_row, pair_with_phases


@pytest.fixture(scope="module")
def marrakesh():
    return fake_provider.FakeMarrakesh()


def line(qubits=7, **options):
    return GenericBackendV2(qubits, coupling_map=CouplingMap.from_line(qubits), seed=1, **options)


def with_lifetimes(backend, lifetimes):
    """Give some qubits another (T1, T2). A target hands out only copies of them."""
    properties = backend.target.qubit_properties
    for qubit, (t1, t2) in lifetimes.items():
        properties[qubit] = QubitProperties(t1, t2, properties[qubit].frequency)
    backend.target.qubit_properties = properties
    return backend


def placed(circuit):
    return [
        (part.name, tuple(circuit.find_bit(q).index for q in part.qubits), tuple(part.params))
        for part in circuit.data
    ]


def assert_fits(circuit, backend):
    assert circuit.num_qubits == backend.num_qubits
    for name, qubits, _ in placed(circuit):
        assert name == "barrier" or backend.target.instruction_supported(name, qubits), name


def outside_and_inside(circuit):
    outside, inside, fences = [], [], []
    for part in placed(circuit):
        if part[0] == "barrier":
            fences.append(part[1])
        else:
            (inside if len(fences) % 2 else outside).append(part)
    return outside, inside, set(fences)


def idle_qubits_removed(circuit, qubits):
    small = QuantumCircuit(len(qubits), circuit.num_clbits)
    for part, (_, where, _) in zip(circuit.data, placed(circuit), strict=True):
        bits = [circuit.find_bit(bit).index for bit in part.clbits]
        operation = Measure() if part.name == "measure_2" else part.operation
        small.append(operation, [qubits.index(q) for q in where], bits)
    return small


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Marrakesh", "Sherbrooke", "CairoV2", "Miami", "Boston"])
def test_online_keeps_its_gates_on_ibm_devices(name):
    backend = getattr(fake_provider, f"Fake{name}")()
    tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", 5, "geometric(0.3)"), backend=backend)
    compiled = qcp.compile(tester, backend)
    circuit = compiled.circuit(2)
    assert_fits(circuit, backend)
    assert compiled.two_qubit_gates == 9
    assert sum(len(qubits) == 2 for _, qubits, _ in placed(circuit)) == 9
    row = circuit_row(tester, idle_qubits_removed(circuit, compiled.qubits))
    assert row == pytest.approx(tester.confusion()[2], abs=1e-10)


@pytest.mark.parametrize("kind", ["online", "deferred", "gram"])
@pytest.mark.parametrize(
    "pair", [("h", "rx(0.3)"), pair_with_phases([0, 1, 1.5, 2], 0), ("ccx", "ccz")], ids=str
)
def test_routed_circuits_are_exact_blind_and_keep_the_slot_in_place(kind, pair):
    backend, tester = line(), qcp.design(qcp.Problem(*pair, 3), kind)
    compiled = qcp.compile(tester, backend)
    skeletons = []
    for point in (0, 2):
        circuit = compiled.circuit(point)
        assert_fits(circuit, backend)
        outside, _, fences = outside_and_inside(circuit)
        assert fences == {compiled.qubits[: tester.skeleton.slot_qubits]}
        skeletons.append(outside)
    assert skeletons[0] == skeletons[1]
    row = circuit_row(tester, idle_qubits_removed(circuit, compiled.qubits))
    assert row == pytest.approx(tester.confusion()[2], abs=1e-10)


@pytest.mark.parametrize(("before", "after"), [("id", "rx(1e-6)"), ("cz", "cp(pi + 2e-5)")])
def test_tiny_drift_survives(marrakesh, before, after):
    tester = qcp.design(qcp.Problem(before, after, 1))
    compiled = qcp.compile(tester, marrakesh)
    row = circuit_row(tester, idle_qubits_removed(compiled.circuit(0), compiled.qubits))
    assert row[0] == pytest.approx(qcp.bounds(tester.problem).optimum, rel=0.01, abs=0)


def test_the_calibration_picks_the_qubits():
    backend = line()
    for where in backend.target["cx"]:
        error = 1e-4 if set(where) == {4, 5} else 0.05
        backend.target.update_instruction_properties(
            "cx", where, InstructionProperties(error=error)
        )
    for qubit, error in [(4, 0.001), (5, 0.02)]:
        backend.target.update_instruction_properties(
            "measure", (qubit,), InstructionProperties(error=error)
        )
    tester = qcp.design(qcp.Problem("id", "s", 9))
    assert qcp.compile(tester, backend).qubits == (5, 4)
    assert qcp.compile(tester, backend, qubits=[4]).qubits == (4, 5)
    assert qcp.compile(tester, backend, qubits=[1, 0]).qubits == (1, 0)


@pytest.mark.parametrize(
    ("qubits", "message"),
    [([0, 3], "connected"), ([1, 1], "different"), ([0, 1, 2], "at most 2"), ([7], "qubits")],
)
def test_unusable_qubits_are_refused(qubits, message):
    with pytest.raises(qcp.InputError, match=message):
        qcp.compile(qcp.design(qcp.Problem("id", "s", 2), "online"), line(), qubits=qubits)


def test_own_gates_are_translated_and_opaque_ones_left(marrakesh):
    compiled = qcp.compile(qcp.design(qcp.Problem("id", "s", 2)), marrakesh)
    hadamard = QuantumCircuit(1)
    hadamard.h(0)
    _, inside, _ = outside_and_inside(compiled.circuit(uses=[hadamard, Gate("mine", 1, [])]))
    assert [name for name, *_ in inside] == ["rz", "sx", "rz", "mine"]
    assert {qubits for _, qubits, _ in inside} == {compiled.qubits[:1]}


@pytest.mark.parametrize(("name", "environment"), [("ManilaV2", 1), ("MelbourneV2", 2)])
def test_a_noisy_slot_becomes_a_stinespring_circuit(name, environment):
    """Melbourne has no reset, so each use gets a fresh environment."""
    backend, tester = getattr(fake_provider, f"Fake{name}")(), qcp.design(qcp.Problem("id", "s", 2))
    actual = tester.actual_channels(None, "amplitude_damping(0.4)")
    compiled = CompiledTester(tester, as_device(backend), None, actual)
    assert len(compiled.qubits) == 2 + environment
    assert_fits(compiled.circuit(0), backend)
    expected = tester.confusion(after=actual[1])[0]
    assert circuit_row(tester, compiled.compact_circuit(0)) == pytest.approx(expected, abs=1e-10)


@pytest.mark.slow
def test_auto_fits_a_device_without_mid_circuit_measurement():
    backend = fake_provider.FakeVigoV2()
    kinds = [qcp.design(qcp.Problem("id", "s", n), backend=backend).kind for n in (4, 7)]
    assert kinds == ["deferred", "gram"]
    problem = qcp.Problem("id", "s", 4)
    with pytest.raises(qcp.InputError, match=r"mid-circuit measurement.*use the deferred tester"):
        qcp.design(problem, "online", backend=backend)
    with pytest.raises(qcp.InputError, match="use the deferred tester"):
        qcp.run(qcp.design(problem), backend)
    with pytest.raises(qcp.InputError, match="no tester fits"):
        qcp.design(qcp.Problem("id", "s", 20), backend=backend)


def test_a_qubit_that_reads_both_values_needs_to_read_both_well(marrakesh):
    """Some of this device's qubits never misread a 0, but often misread a 1."""
    tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", 15), "local", criterion="min-error")
    (qubit,) = qcp.compile(tester, marrakesh).qubits
    errors = [marrakesh.target["measure"][(q,)].error for q in range(marrakesh.num_qubits)]
    assert errors[qubit] <= np.quantile(errors, 0.1)


@pytest.mark.slow
def test_without_the_runtime_client_the_message_says_what_to_install():
    program = (
        "import sys; sys.modules['qiskit_ibm_runtime'] = None; from qcp.cli import main; "
        "main('run --before id --after s --steps 1 --backend fake_manila'.split())"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 2
    assert 'pip install "qiskit-ibm-runtime' in done.stderr


@pytest.mark.parametrize("angle", [1e-9, -1e-9, 0.3, -0.3, np.pi / 2, 2.0, -2.0, np.pi, 7.0])
def test_rzz_is_folded_exactly_into_its_bounds(angle):
    backend, use = fake_provider.FakeFractionalBackend(), QuantumCircuit(2)
    use.rzz(angle, 0, 1)
    compiled = qcp.compile(qcp.design(qcp.Problem("cz", use, 1)), backend)
    circuit = compiled.circuit(0)
    assert_fits(circuit, backend)
    (sent,) = [params[0] for name, _, params in outside_and_inside(circuit)[1] if name == "rzz"]
    assert 0 <= sent <= np.pi / 2
    assert abs(angle) > np.pi / 2 or sent == abs(angle)
    native = compiled.filler.use(use, compiled.patch, 0)
    wide = QuantumCircuit(native.num_qubits).compose(use, [0, 1])
    assert phase_free_distance(Operator(native).data, Operator(wide).data) < 1e-13


@pytest.mark.parametrize("kind", ["online", "local"])
def test_rzz_keeps_its_bounds_where_it_is_the_only_entangling_gate(kind):
    full, backend = fake_provider.FakeFractionalBackend().target, line(5)
    backend._target = target = Target(num_qubits=5, dt=full.dt)
    for name in ("rz", "sx", "x", "measure", "reset"):
        target.add_instruction(full.operation_from_name(name), dict(full[name]))
    target.add_instruction(IfElseOp, name="if_else")
    target.add_instruction(
        RZZGate(Parameter("a")), dict(full["rzz"]), angle_bounds=[(0, np.pi / 2)]
    )
    tester = qcp.design(qcp.Problem("cx", "cp(-2.2)", 3), kind)
    compiled = qcp.compile(tester, backend)
    circuit = compiled.circuit(1)
    bodies = [part.operation.blocks[0] for part in circuit.data if part.is_control_flow()]
    angles = [p.params[0] for each in (circuit, *bodies) for p in each.data if p.name == "rzz"]
    assert 0 <= min(angles) <= max(angles) <= np.pi / 2
    if kind == "online":
        row = circuit_row(tester, compiled.compact_circuit(1))
        assert row == pytest.approx(tester.confusion()[1], abs=1e-10)
