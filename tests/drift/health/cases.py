"""Small chips on the second simulation, which sees only the circuits and the calibration."""

from functools import cache

import numpy as np

import qcp
from benchmarks.health_chip import Drifts, SimulatedChip, drawn
from benchmarks.health_trials import OF_PAIRS, PARAMETER_OF
from qcp.devices.ibm import fake_backend as backend

# For each entangling gate: a device, and four good qubits in a row.
CHIPS = {
    "cz": ("fake_marrakesh", (12, 13, 14, 15)),
    "ecr": ("fake_sherbrooke", (122, 123, 124, 125)),
    "cx": ("fake_kolkata", (18, 21, 23, 24)),
}


@cache
def chip(gate="cz", **settings):
    name, qubits = CHIPS[gate]
    health = qcp.health(backend(name), qubits, **settings)
    return health, SimulatedChip(backend(name), health.circuits())


def drifted(gate="cz", lopsided=0.5, **faults):
    """Faults on the second qubit, and on its pair with the third."""
    drifts = Drifts.none(backend(CHIPS[gate][0]).num_qubits)
    drifts.lopsided = lopsided
    for parameter, amount in faults.items():
        getattr(drifts, parameter)[site(gate, parameter)] = amount
    return drifts


def site(gate, field):
    """Where `drifted` puts a field of `Drifts`."""
    _, qubit, partner, _ = CHIPS[gate][1]
    return (qubit, partner) if field in OF_PAIRS else (qubit,)


def part(gate, field):
    """The parameter and the qubits that a field of `Drifts` moves."""
    return PARAMETER_OF.get(field, field), site(gate, field)


def fed(log, simulated, drifts, rounds=1, shots=1000):
    """The events of some rounds. Each round of a log has its own seed."""
    probabilities, events = simulated.probabilities(drifts), []
    for _ in range(rounds):
        bits = drawn(probabilities, shots, np.random.default_rng(log.rounds))
        events += log.update(simulated.as_result(bits))
    return events


def named(events):
    return {(event.parameter, event.qubits, event.state) for event in events}
