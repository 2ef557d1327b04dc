"""What a log hands to `transpile`."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import Target

import qcp
from benchmarks.health_trials import truths
from qcp.drift.health.findings import HealthReading, Reason
from qcp.drift.health.target import AVOIDED_ERROR, measured_target
from tests.drift.health.cases import backend, chip, drifted, fed


@pytest.mark.parametrize(
    "fault",
    [
        "amplitude:{}=0.02",
        "frequency:{}=2e4",
        "phase:{}=0.2",
        "t1:{}=0.1",
        "t2:{}=0.1",
        "readout:{}=0.1",
        "gate_error:{}=50",
    ],
)
def test_transpile_avoids_a_qubit_that_has_gone_bad(fault):
    device, bell = backend("fake_kolkata"), QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    bell.measure_all()

    def layout(target):
        return transpile(bell, target=target, seed_transpiler=1).layout.final_index_layout()

    log = qcp.health(device).start()
    log.rehearse(seed=1)
    best = layout(log.target())[0]
    stated = device.target["sx"][best,].error
    log.rehearse(faults=[fault.format(best)], seed=1)
    assert best not in layout(log.target()) and device.target["sx"][best,].error == stated


def test_measured_values_are_passed_on_without_a_penalty():
    health, simulated = chip()
    drifts = drifted(t1=0.5, t2=0.2, readout=0.05, gate_error=20, pair_error=10)
    log, true = health.start(), truths(simulated, drifts)
    assert len(fed(log, simulated, drifts, rounds=3, shots=4000)) == 5
    target = log.target()
    passed = [
        target.qubit_properties[13].t1,
        target.qubit_properties[13].t2,
        *(target[name][13,].error for name in ("measure", "sx", "x")),
        *(target["cz"][pair].error for pair in [(13, 14), (14, 13)]),
    ]
    expected = [true[field][13] for field in ("t1", "t2", "readout", "gate_error", "gate_error")]
    assert passed == pytest.approx([*expected, *[true["pair_error"][13, 14]] * 2], rel=0.2)


def test_a_coherent_fault_keeps_the_penalty_on_its_own_gates():
    health, simulated = chip()
    log = health.start()
    fed(log, simulated, drifted(pair_phase=0.2))
    target = log.target()
    assert target["cz"][13, 14].error == target["cz"][14, 13].error == AVOIDED_ERROR
    assert max(target["cz"][12, 13].error, target["sx"][13,].error) < 0.01


def test_a_qubit_that_is_out_of_operation_has_no_entry_to_set():
    whole = GenericBackendV2(3, seed=1).target
    stated = Target(num_qubits=3, qubit_properties=whole.qubit_properties)
    for name, entries in whole.items():
        working = {site: entry for site, entry in entries.items() if 1 not in site}
        stated.add_instruction(whole.operation_from_name(name), working)
    readings = [HealthReading("readout", (q,), "ok", 0.03, (0.02, 0.04), 0.02) for q in range(3)]
    target = measured_target(stated, readings)
    assert {site: entry.error for site, entry in target["measure"].items()} == {
        (0,): 0.03,
        (2,): 0.03,
    }


def test_a_round_without_bursts_for_gate_errors_keeps_the_penalty_for_a_short_t1():
    stated, readings = GenericBackendV2(2, seed=1).target, []
    for qubit, state in enumerate(["out", "ok"]):
        readings += [
            HealthReading("t1", (qubit,), state, 2e-5, (1e-5, 3e-5), 1e-4),
            HealthReading("gate_error", (qubit,), "unknown", *[None] * 3, reason=Reason.NOT_PLAYED),
        ]
    target = measured_target(stated, readings)
    errors = [target["sx"][qubit,].error for qubit in (0, 1)]
    assert errors == [AVOIDED_ERROR, stated["sx"][1,].error]
    assert np.isclose(target.qubit_properties[0].t2, 4e-5)
