"""A round's real circuits: on Aer, against the devices' rules, and against the rehearsal."""

from collections import defaultdict
from functools import cache
from itertools import chain, combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import transpile
from qiskit.circuit.library import CPhaseGate, CRXGate, RXGate, RZGate, RZXGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

import qcp
from benchmarks.health_chip import Drifts, SimulatedChip, drawn
from benchmarks.health_trials import truths
from qcp.devices.device import as_device
from qcp.devices.timing.alignment import check_alignment
from qcp.drift.health.design.chip import remade
from qcp.drift.health.design.circuits import round_circuits
from qcp.drift.health.findings import Reason, reading_of
from qcp.drift.health.health import Health
from qcp.drift.health.judging.judge import judge_round
from qcp.drift.health.judging.memory import PartMemory
from qcp.drift.health.rehearsal.faults import read_fault
from qcp.drift.health.rehearsal.simulation import rehearsed_bits
from tests.drift.health.cases import CHIPS, backend, chip, drifted, named, part, site


def with_faults(circuit, qubit, tick, gate):
    """0.02 rad too much in each sx and −20 kHz on one qubit, and 0.06 rad in each entangler."""
    played = circuit.copy_empty_like()
    for step in circuit.data:
        own = step.qubits == (circuit.qubits[qubit],)
        if step.name == "ecr":
            played.append(RZXGate(0.06), step.qubits)
        played.append(step)
        if own and step.name in ("sx", "x"):
            played.append(RXGate(0.02 * (1 + (step.name == "x"))), step.qubits)
        elif own and step.name == "delay":
            played.append(RZGate(-2 * np.pi * 2e4 * step.params[0] * tick), step.qubits)
        elif step.name == gate != "ecr":
            played.append({"cz": CPhaseGate, "cx": CRXGate}[gate](0.06), step.qubits)
    return played


@pytest.mark.slow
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
def test_phases_that_qiskit_plays_are_read_with_their_signs(gate):
    """On exact state vectors: an rz after the entangler on either qubit, or after an sx."""
    device, pair = backend(CHIPS[gate][0]), site(gate, "entangler")
    health = qcp.health(device, pair)
    circuits = health.circuits()

    def values(name, qubit, angle):
        ones = []
        for circuit in circuits:
            ones.append(np.zeros(circuit.num_clbits))
            state = Statevector.from_label("00")
            for step in circuit.data:
                places = [pair.index(circuit.find_bit(each).index) for each in step.qubits]
                if step.name == "measure":
                    ones[-1][circuit.find_bit(step.clbits[0]).index] = state.probabilities(places)[
                        1
                    ]
                elif step.name == "reset":
                    state = Statevector.from_label("00")
                elif step.name not in ("barrier", "delay"):
                    state = state.evolve(step.operation, places)
                    if step.name == name and pair.index(qubit) in places:
                        state = state.evolve(RZGate(angle), [pair.index(qubit)])
        rng = np.random.default_rng(0)
        events = health.start().update([drawn(each, 1000, rng) for each in ones])
        return {(event.parameter, event.qubits): event.value for event in events}

    for qubit in pair:
        assert values(gate, qubit, 0.12) == {("phase", pair): pytest.approx(0.12, abs=0.015)}
    assert values("sx", pair[0], -0.1) == {("phase", pair[:1]): pytest.approx(-0.1, abs=0.015)}


@pytest.mark.parametrize("gate", CHIPS)
def test_the_rehearsal_agrees_with_the_second_simulation(gate):
    health, _ = chip(gate)
    uncoupled = SimulatedChip(backend(CHIPS[gate][0]), health.circuits(), zz=0, photon_phase=0)
    faults = {"amplitude": 0.01, "frequency": 2e3, "t1": 0.5, "readout": 0.01, "entangler": 0.04}
    faults |= {"t2": 0.4, "gate_error": 3, "phase": 0.02, "pair_error": 3}
    planted = []
    for field, amount in faults.items():
        parameter, qubits = part(gate, field)
        text = f"{parameter}:{'-'.join(map(str, qubits))}={amount}"
        planted.append(read_fault(text, health._design, range(2)))
    bits = rehearsed_bits(health._design, planted, 1, 20_000, np.random.default_rng(0))
    # Only the second simulation has faulty resets, which take some contrast.
    expected = uncoupled.probabilities(drifted(gate, **faults))
    assert bits.mean(axis=0) == pytest.approx(expected, abs=0.07)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "seconds"), [("fake_marrakesh", 3), ("fake_berlin", 12)])
def test_a_whole_chip_obeys_the_rules_in_its_time_and_leaves_broken_parts_out(name, seconds):
    device = backend(name)
    health, target = qcp.health(device), device.target
    circuits, pause = health.circuits(), device.configuration().default_rep_delay
    validate_isa_circuits(circuits, target)
    check_alignment(circuits[0], target)
    assert sum(each.estimate_duration(target) + pause for each in circuits) * 1000 < seconds
    dead = {tuple(sorted(pair)) for pair, entry in target["cz"].items() if entry.error == 1}
    played = {
        tuple(sorted(circuits[-1].find_bit(qubit).index for qubit in qubits))
        for qubits in {step.qubits for step in circuits[-1].data if step.name == "cz"}
    }
    assert dead and dead <= set(health.broken) and not played & set(health.broken)
    status = health.start().status()
    assert {p.qubits for p, r in status.items() if r.state == "broken"} == set(health.broken)
    assert len(status) == 7 * device.num_qubits + 3 * len({*map(frozenset, target["cz"])})


def test_the_waits_of_an_eagle_are_aligned():
    device = backend("fake_sherbrooke")
    for circuit in qcp.health(device, [0, 1]).circuits():
        check_alignment(circuit, device.target)


def without_reset(qubits, couplers=None):
    device = GenericBackendV2(qubits, ["cz", "sx", "x", "rz"], coupling_map=couplers, seed=1)
    properties = device.target.qubit_properties
    target = Target(num_qubits=qubits, dt=device.dt, qubit_properties=properties)
    for name in device.target.operation_names - {"reset"}:
        target.add_instruction(device.target.operation_from_name(name), dict(device.target[name]))
    device._target = target
    return device


@settings(max_examples=15)
@given(st.sets(st.sampled_from(list(combinations(range(6), 2))), min_size=1), st.booleans())
def test_neighbours_never_play_together_and_a_broken_part_moves_no_bit(couplers, resets):
    edges = [list(pair) for pair in sorted(couplers)] + [[5, 6]]
    design = qcp.health(without_reset(7, edges))._design
    design = remade(design, chip=remade(design.chip, resets=resets), reads_midway=True, scheme=2)
    for circuit in design.turns:
        has_played = set()
        for turn in circuit:
            sites = [turn.series.sites[player] for player in turn.players]
            if turn.series.parameter != "t1":
                for first, second in combinations(sites, 2):
                    assert not set(first) & set(second)
                    assert not any(sorted([a, b]) in edges for a in first for b in second)
            if turn.series.parameter == "frequency":
                assert not any(sorted([a, b]) in edges for (a,) in sites for b in has_played)
            if turn.series.trains[turn.burst][0][0]:
                has_played.update(chain(*sites))

    fewer = remade(design, chip=design.chip.without({min(couplers)}))
    assert fewer.widths == design.widths
    meanings = zip(chain(*design.bit_meanings()), chain(*fewer.bit_meanings()), strict=True)
    for before, after in meanings:
        assert after == (None if tuple(sorted(before.qubits)) == min(couplers) else before)


def test_one_more_broken_pair_leaves_the_turns_of_all_others():
    def turns(design):
        return [
            (turn.series.parameter, turn.burst, {turn.series.sites[p] for p in turn.players} - gone)
            for turn in chain(*design.turns)
        ]

    design = qcp.health(backend("fake_berlin"))._design
    first = design.chip.entanglers[0][0]
    gone = {first}
    assert turns(remade(design, chip=design.chip.without({tuple(sorted(first))}))) == turns(design)


def test_another_compiler_does_not_merge_the_trains():
    device = backend("fake_manila")
    circuit = qcp.health(device, [0, 1]).circuits()[-1]
    again = transpile(circuit, device, optimization_level=3, initial_layout=range(5))
    assert again.count_ops()["cx"] == circuit.count_ops()["cx"]
    circuit = qcp.health(device, [0]).circuits()[0]
    again = transpile(circuit, device, optimization_level=3, initial_layout=range(5))
    assert again.count_ops()["sx"] == circuit.count_ops()["sx"]


def test_a_triangle_without_reset_has_a_circuit_for_each_colour():
    device = without_reset(3)
    health = Health(
        remade(qcp.health(device)._design, reads_midway=True, scheme=2), as_device(device)
    )
    played = [set(each.count_ops()) - {"barrier"} for each in health.circuits()]
    assert len(played) == 3 and all(names <= device.target.operation_names for names in played)
    events = health.start().rehearse(faults=["entangler:0-2=0.1"], seed=1)
    assert named(events) == {("entangler", (0, 2), "out")}


def test_a_device_that_cannot_read_midway_has_a_circuit_for_each_burst():
    health, _ = miami()
    design, device = remade(health._design, reads_midway=False), backend("fake_miami")
    circuits = round_circuits(design, device.target)
    for circuit in circuits:
        read = [step.qubits for step in circuit.data if step.name == "measure"]
        assert read and len(read) == len(set(read))
    simulated, drifts = SimulatedChip(device, circuits), Drifts.none(device.num_qubits)
    drifts.t2[1] = 0.1
    bits = drawn(simulated.probabilities(drifts), 1000, np.random.default_rng(0))
    assert list(judge_round(design, bits, defaultdict(PartMemory)).events) == [("t2", (1,))]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("field", "amount", "where"),
    [
        ("frequency", 1e4, (1,)),
        ("t1", 0.02, (1,)),
        ("t2", 0.2, (1,)),
        ("readout", 0.2, (1,)),
        ("gate_error", 10, (1,)),
        ("pair_error", 5, (0, 1)),
        ("pair_phase", 0.15, (0, 1)),
    ],
)
def test_heralds_stand_in_for_resets_on_coupled_qubits(field, amount, where):
    health, simulated = miami()
    log, rng, drifts = health.start(), np.random.default_rng(0), Drifts.none(simulated.count)
    getattr(drifts, field)[where] = amount
    for _ in range(2):
        log.update(simulated.round(drifts, rng))
    (event,) = log.events()
    assert (event.parameter, event.qubits, len(simulated.widths)) == (
        part("cz", field)[0],
        where,
        2,
    )
    assert event.value == pytest.approx(truths(simulated, drifts)[field][where], rel=0.3)


@cache
def miami():
    health = qcp.health(backend("fake_miami"), [0, 1, 2, 10, 11])
    return health, SimulatedChip(backend("fake_miami"), health.circuits())


def test_a_round_of_the_first_scheme_blames_no_reset_and_says_what_it_lacks():
    health, _ = chip("ecr")
    first, device = remade(health._design, scheme=1), backend("fake_sherbrooke")
    simulated = SimulatedChip(device, round_circuits(first, device.target))
    probabilities = simulated.probabilities(drifted("ecr", readout=0.2))
    memory, rng = defaultdict(PartMemory), np.random.default_rng(0)
    rounds = [judge_round(first, drawn(probabilities, 5000, rng), memory) for _ in range(3)]
    assert [part for each in rounds for part in each.events] == [("readout", (123,))]
    readings = {part: reading_of(part, row) for part, row in rounds[-1].rows.items()}
    assert readings["frequency", (125,)].state == "ok"
    assert readings["t2", (125,)].reason == Reason.NOT_PLAYED


def test_a_device_with_two_kinds_of_entangler_has_both_watched():
    health = qcp.health("fake_cairo")
    gates = {gate.name: pair for pair, gate in health._design.chip.entanglers}
    faults = [f"entangler:{first}-{second}=-0.1" for first, second in gates.values()]
    events = health.start().rehearse(faults=faults, seed=1)
    assert set(gates) == {"cx", "ecr"}
    assert named(events) == {("entangler", tuple(sorted(p)), "out") for p in gates.values()}
