"""The variational tester that is trained for a device."""

import pytest
from qiskit_aer.noise import NoiseModel, depolarizing_error

import qcp
from qcp.devices.device import as_device
from qcp.experiment.choosing import trained
from qcp.experiment.choosing.contender import contender, placed
from qcp.experiment.compile import on_qubits
from qcp.experiment.design import checked_request
from qcp.testers.variational_circuits.choice import device_circuit
from qcp.theory.variational import search
from tests.theory.pairs import random_kraus

# A probe that is measured weakly and goes on gains a tenth over `local` for this pair.
PROBLEM = qcp.Problem(random_kraus(1016, 2, 2, 2), random_kraus(1017, 2, 2, 2), 16)

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def some_effort(monkeypatch):
    monkeypatch.setattr(search, "EFFORT", 0.8)


def request_on(device, qubits=None, gates=2):
    request = checked_request("variational", criterion="min-error", gates=gates)
    return on_qubits(request, device, qubits)


def test_it_beats_local_on_a_good_device():
    device = as_device("fake_boston")
    tester = trained.trained_tester(PROBLEM, request_on(device), device)
    found = contender(placed(tester, device))
    local = contender(placed(qcp.design(PROBLEM, "local", criterion="min-error"), device))
    assert found.success > local.success + 0.015
    assert tester.arguments is None
    # The gates lie on couplers, so compiling adds none.
    assert found.two_qubit_gates == tester.two_qubit_gates > 0


def test_the_prediction_overrules_a_model_that_is_too_hopeful(monkeypatch):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.5, 2), ["cz"])
    device, offered = as_device(noise), []

    def for_perfect_gates(theory, request, model):
        assert 0.25 < model.couplers[0, 1] < 0.5
        model.couplers[0, 1] = 0.0
        offered.append(device_circuit(theory, request, model))
        return offered[0]

    monkeypatch.setattr(trained, "device_circuit", for_perfect_gates)
    tester = trained.trained_tester(PROBLEM, request_on(device), device)
    assert offered[0].gates == 2 and tester.instrument is None


def test_the_model_has_the_couplers_of_the_given_qubits():
    device, problem = as_device("fake_manila"), qcp.Problem("id", "rz(0.3)", 10)
    model = trained.device_model(problem, request_on(device, [2, 1, 3], gates=6), device)
    assert set(model.couplers) == {(0, 1), (0, 2)}
