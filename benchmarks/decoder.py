"""Predictions on fake devices: beside Aer's shots, and with other waits or a stale calibration."""

from functools import cache
from typing import Any

import numpy as np
from qiskit.transpiler import InstructionProperties, QubitProperties
from qiskit_aer.noise import NoiseModel

import qcp
from benchmarks.measuring import publish, table
from qcp.devices.device import as_device
from qcp.devices.noise import calibration_noise, readout_probabilities
from qcp.devices.patch import patch_target
from qcp.devices.waiting import Waiting
from qcp.experiment.choosing.contender import Contender, contender
from qcp.experiment.compile import CompiledTester
from qcp.experiment.on_device import EXACT, Predictor
from qcp.experiment.threshold import DEFAULT_CONFIDENCE

PAGE = "performance/hardware.md"
DEVICES = ("marrakesh", "boston")
PHASE, DAMPING = "rz(0.8*pi)", "amplitude_damping(0.9)"
SHOTS, SEED, HERTZ = 2048, 1, 10e3
CASES: list[tuple[str, int, str, dict[str, Any]]] = [
    (PHASE, 15, "online", {}),
    (PHASE, 15, "local", {"max_wrong": 0.02}),
    (PHASE, 10, "deferred", {}),
    (PHASE, 7, "gram", {}),
    (DAMPING, 4, "local", {}),
    (DAMPING, 4, "relay", {}),
    (DAMPING, 4, "sdp", {}),
]

device = cache(lambda name: as_device(f"fake_{name}"))


def scaled_noise(compiled: CompiledTester, errors: float, decay: float) -> NoiseModel:
    """The calibration's noise, with factors on gate and readout errors and on the decay rates."""
    assert compiled.patch is not None
    qubits = range(len(compiled.qubits))
    patch = patch_target(compiled.patch, qubits)
    for name, entries in list(patch.items()):
        for where, entry in list(entries.items()):
            if entry and entry.error:
                changed = InstructionProperties(entry.duration, entry.error * errors)
                patch.update_instruction_properties(name, where, changed)
    lifetimes = patch.qubit_properties
    patch.qubit_properties = [QubitProperties(q.t1 / decay, q.t2 / decay) for q in lifetimes]
    misreads = [
        readout_probabilities(compiled.stated_noise, qubit)[[0, 1], [1, 0]] for qubit in qubits
    ]
    return calibration_noise(patch, errors * np.array(misreads))


def predicted(
    compiled: CompiledTester, confidence: float | None, truth: NoiseModel | None = None
) -> Contender:
    """With a `truth`, the device has that noise, and the decoder still believes the calibration."""
    if truth is not None:
        compiled.noise = truth
    return contender(Predictor(compiled, compiled.tester.problem.prior), confidence)


def pair(outcome: Any) -> str:
    return f"{outcome.success:.3f}/{outcome.wrong:.4f}"


def publish_agreement() -> None:
    rows = []
    for after, steps, kind, options in CASES:
        tester = qcp.design(qcp.Problem("id", after, steps), kind, **options)
        found = predicted(qcp.compile(tester, device("boston")), None)
        observed = qcp.run(tester, device("boston"), SHOTS, SEED).observed
        name = f"`{kind}`" + "".join(f", budget {budget}" for budget in options.values())
        estimate = "" if found.method == EXACT else " (estimate)"
        gates = f"{found.two_qubit_gates:,}"
        rows.append([f"`{after}`", steps, name, gates, pair(found) + estimate, pair(observed)])
    publish(PAGE, "agreement", table(["after", "N", "tester", "gates", "predicted", "Aer"], rows))


def publish_waits() -> None:
    problem, bare = qcp.Problem("id", PHASE, 15), Waiting(echo=False, frame=False)
    setups = {
        "echo and frame": (Waiting(), 1, None),
        "frame alone": (Waiting(echo=False), 1, None),
        "neither": (bare, 1, None),
        "10 kHz, echo": (Waiting(detuning=HERTZ), 1, None),
        "10 kHz, no echo": (Waiting(echo=False, detuning=HERTZ), 1, None),
        "`--reads 2`": (Waiting(), 2, None),
        "twice the stated noise": (Waiting(), 1, (2, 2)),
    }
    rows = []
    for label, (waiting, reads, factors) in setups.items():
        rows.append([label])
        for name in DEVICES:
            compiled = CompiledTester(
                qcp.design(problem, reads=reads), device(name), waiting=waiting
            )
            truth = factors and scaled_noise(compiled, *factors)
            rows[-1] += [pair(predicted(compiled, c, truth)) for c in (None, DEFAULT_CONFIDENCE)]
    header = [
        f"{name.title()}, {decoder}" for name in DEVICES for decoder in ("plain", "calibrated")
    ]
    publish(PAGE, "waits", table(["", *header], rows))


def measure() -> None:
    publish_waits()
    publish_agreement()
