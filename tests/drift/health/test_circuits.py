"""A round's real circuits: on Aer, against the devices' rules, and against the rehearsal."""

import copy

import numpy as np
import pytest
from qiskit import transpile
from qiskit.circuit.library import CPhaseGate, CRXGate, RXGate, RZGate, RZXGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

import qcp
from qcp.devices.timing.alignment import check_alignment
from qcp.drift.health.rehearsal.faults import read_fault
from qcp.drift.health.rehearsal.simulation import rehearsed_bits
from tests.drift.health.cases import CHIPS, backend, chip, drifted, named, site


def with_faults(circuit, qubit, tick, gate):
    """0.02 rad too much in each sx and −20 kHz on one qubit, and 0.06 rad in each entangler."""
    played = circuit.copy_empty_like()
    for part in circuit.data:
        own = part.qubits == (circuit.qubits[qubit],)
        if part.name == "ecr":
            played.append(RZXGate(0.06), part.qubits)
        played.append(part)
        if own and part.name in ("sx", "x"):
            played.append(RXGate(0.02 * (1 + (part.name == "x"))), part.qubits)
        elif own and part.name == "delay":
            played.append(RZGate(-2 * np.pi * 2e4 * part.params[0] * tick), part.qubits)
        elif part.name == gate != "ecr":
            played.append({"cz": CPhaseGate, "cx": CRXGate}[gate](0.06), part.qubits)
    return played


@pytest.mark.parametrize("gate", CHIPS)
def test_the_circuits_on_aer_name_planted_faults_with_their_signs(gate):
    device, pair = backend(CHIPS[gate][0]), site(gate, "entangler")
    health = qcp.health(device, pair)
    circuits = [with_faults(each, pair[0], device.dt, gate) for each in health.circuits()]
    results = [
        AerSimulator(method="statevector").run(each, shots=400, memory=True, seed_simulator=n << 32)
        for n, each in enumerate(circuits)
    ]
    events = health.start().update([job.result() for job in results])
    assert {event.parameter: (event.qubits, event.value) for event in events} == {
        "amplitude": (pair[:1], pytest.approx(0.02, abs=0.002)),
        "frequency": (pair[:1], pytest.approx(-2e4, abs=2e3)),
        "entangler": (pair, pytest.approx(0.06, abs=0.007)),
    }


@pytest.mark.parametrize("gate", CHIPS)
def test_the_rehearsal_agrees_with_the_second_simulation(gate):
    health, simulated = chip(gate)
    faults = {"amplitude": 0.01, "frequency": 1e4, "t1": 0.5, "readout": 0.01, "entangler": 0.04}
    texts = [f"{n}:{'-'.join(map(str, site(gate, n)))}={x}" for n, x in faults.items()]
    planted = [read_fault(text, health._design, range(2)) for text in texts]
    bits = rehearsed_bits(health._design, planted, 1, 40_000, np.random.default_rng(0))
    # Only the second simulation has faulty resets, which take some contrast.
    assert bits.mean(axis=0) == pytest.approx(
        simulated.probabilities(drifted(gate, **faults)), abs=0.04
    )


@pytest.mark.parametrize("name", ["fake_marrakesh", "fake_sherbrooke"])
def test_a_whole_chip_obeys_the_rules_in_two_seconds_and_leaves_broken_parts_out(name):
    device = backend(name)
    health, target = qcp.health(device), device.target
    circuits = health.circuits()
    validate_isa_circuits(circuits, target)
    check_alignment(circuits[1], target)
    assert sum(each.estimate_duration(target) + 250e-6 for each in circuits) * 1000 < 2
    gate = "cz" if "cz" in target else "ecr"
    dead = {tuple(sorted(pair)) for pair, entry in target[gate].items() if entry.error == 1}
    played = {
        tuple(sorted(circuits[2].find_bit(qubit).index for qubit in qubits))
        for qubits in {part.qubits for part in circuits[2].data if part.name == gate}
    }
    assert dead and dead <= set(health.broken) and not played & set(health.broken)
    status = health.start().status()
    assert {p.qubits for p, r in status.items() if r.state == "broken"} == set(health.broken)
    assert len(status) == 4 * device.num_qubits + len({*map(frozenset, target[gate])})


def test_no_neighbour_is_out_of_the_ground_state_during_a_ramsey_wait():
    circuit, waiting = qcp.health("fake_manila").circuits()[1], set()
    for part in circuit.data:
        if part.name == "delay":
            waiting.add(circuit.find_bit(part.qubits[0]).index)
        elif part.name == "reset" and waiting:
            assert waiting in ({0, 2, 4}, {1, 3})
            waiting.clear()


def test_another_compiler_does_not_merge_the_trains():
    device = backend("fake_manila")
    circuit = qcp.health(device, [0, 1]).circuits()[2]
    again = transpile(circuit, device, optimization_level=3, initial_layout=range(5))
    assert again.count_ops()["cx"] == circuit.count_ops()["cx"]


def test_a_device_without_reset_gets_a_circuit_for_each_burst():
    device = GenericBackendV2(3, ["cz", "sx", "x", "rz"], seed=1)
    target = Target(num_qubits=3, dt=device.dt, qubit_properties=device.target.qubit_properties)
    for name in device.target.operation_names - {"reset"}:
        target.add_instruction(device.target.operation_from_name(name), dict(device.target[name]))
    device._target = target
    health = qcp.health(device)
    assert all(
        set(each.count_ops()) <= target.operation_names | {"barrier"} for each in health.circuits()
    )
    events = health.start().rehearse(faults=["entangler:0-2=0.1"], seed=1)
    assert named(events) == {("entangler", (0, 2), "out")}


def test_a_device_with_two_kinds_of_entangler_has_both_watched():
    health = qcp.health("fake_cairo")
    gates = {gate.name: pair for pair, gate in health._design.chip.entanglers}
    faults = [f"entangler:{first}-{second}=-0.1" for first, second in gates.values()]
    events = health.start().rehearse(faults=faults, seed=1)
    assert set(gates) == {"cx", "ecr"}
    assert named(events) == {("entangler", tuple(sorted(p)), "out") for p in gates.values()}


def test_shots_outlive_a_calibration_that_breaks_one_pair_and_mends_another(tmp_path):
    def calibrated(broken):
        device = GenericBackendV2(4, coupling_map=[[0, 1], [1, 2], [2, 3]], seed=2)
        device.target["cx"][broken].error = 1.0
        device._target = copy.deepcopy(device.target)
        return qcp.health(device)

    old, new = calibrated((0, 1)), calibrated((2, 3))
    fault = read_fault("entangler:1-2=0.1", old._design, range(2))
    bits = rehearsed_bits(old._design, [fault], 1, 1000, np.random.default_rng(0))
    old.start(tmp_path / "log.db")
    log = new.start(tmp_path / "log.db")
    events = log.update(np.split(bits, np.cumsum(old._design.widths)[:-1], axis=1))
    assert named(events) == {("entangler", (1, 2), "out")}
    assert [log.status()["entangler", pair].state for pair in log.pairs] == [
        "broken",
        "out",
        "broken",
    ]


def test_a_mended_qubit_is_not_lost_by_shots_that_left_it_out(tmp_path):
    def calibrated(error):
        device = GenericBackendV2(3, seed=2)
        device.target["sx"][1,].error = error
        health = qcp.health(device)
        bits = rehearsed_bits(health._design, [], 1, 1000, np.random.default_rng(0))
        shots = np.split(bits, np.cumsum(health._design.widths)[:-1], axis=1)
        return health.start(tmp_path / "log.db"), shots

    (_, old), (log, new) = calibrated(1.0), calibrated(1e-4)
    for shots, state in ((old, "broken"), (new, "ok")):
        assert log.update(shots) == [] and log.lost() == []
        assert log.status()["frequency", (1,)].state == state
    log.update([0 * bits for bits in new])
    assert log.lost() == [0, 1, 2]
