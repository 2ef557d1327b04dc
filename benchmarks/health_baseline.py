"""A round beside Qiskit Experiments, in equal device time on the same simulated qubits."""

import warnings
from typing import NamedTuple

import numpy as np
from qiskit import transpile
from qiskit_experiments.framework import ExperimentData
from qiskit_experiments.library import T1, FineSXAmplitude, T2Ramsey

import qcp
from benchmarks.health_chip import Drifts, SimulatedChip
from benchmarks.health_trials import DEVICES, PAGE, SEED, SHOTS, Bench, shot_seconds, truths
from benchmarks.measuring import publish, table

QUBITS, RUNS, OWN_RUNS = 10, 12, 60
RAMSEY_HERTZ = 5e4


class Rival(NamedTuple):
    """An experiment, the name of its result, and the unit in which errors are shown."""

    experiment: str
    result: str
    unit: float
    symbol: str


RIVALS = {
    "amplitude": Rival("FineSXAmplitude", "d_theta", 1e-3, "mrad"),
    "frequency": Rival("T2Ramsey", "Frequency", 1, "Hz"),
    "t1": Rival("T1", "T1", 1e-6, "µs"),
}


def experiment(parameter, qubit, backend):
    stated = backend.target.qubit_properties[qubit]
    if parameter == "amplitude":
        return FineSXAmplitude([qubit], backend)
    if parameter == "frequency":
        return T2Ramsey([qubit], np.linspace(1e-6, 1e-4, 41), backend, osc_freq=RAMSEY_HERTZ)
    return T1([qubit], np.linspace(1e-6, 3 * stated.t1, 21), backend)


def their_values(bench, parameter, qubit, drifts, rng):
    """Their circuits and their analysis, with all the device time of one round."""
    rival = experiment(parameter, qubit, bench.backend)
    rival.analysis.set_options(plot=False)
    circuits = transpile(
        rival.circuits(), bench.backend, initial_layout=[qubit], optimization_level=0
    )
    shots = int(bench.round_seconds / shot_seconds(bench.backend, circuits))
    probabilities = SimulatedChip(bench.backend, circuits).probabilities(drifts)
    for _ in range(RUNS):
        data = ExperimentData(experiment=rival)
        data.add_data(
            [
                {
                    "counts": {"0": shots - ones, "1": ones},
                    "shots": shots,
                    "metadata": each.metadata,
                }
                for each, ones in zip(
                    circuits, rng.binomial(shots, probabilities).tolist(), strict=True
                )
            ]
        )
        done = rival.analysis.run(data).block_for_results()
        found = done.analysis_results(RIVALS[parameter].result, dataframe=True).iloc[0].value
        # Their Ramsey fringes are detuned on purpose.
        yield found.nominal_value - (RAMSEY_HERTZ if parameter == "frequency" else 0)


def rows(name, rng):
    bench = Bench(name)
    qubits = sorted(site[0] for site in bench.of_median_quality() if len(site) == 1)[:QUBITS]
    drifts = Drifts.none(bench.chip.count)
    drifts.amplitude[:], drifts.frequency[:] = 0.003, 3e3
    true = truths(bench.chip, drifts)
    health = qcp.health(bench.backend, qubits)
    log, chip = health.start(), SimulatedChip(bench.backend, health.circuits())
    for _ in range(OWN_RUNS):
        log.update(chip.round(drifts, rng, SHOTS))
    history = log.history()
    for parameter, (rival, _, unit, symbol) in RIVALS.items():
        places = [history.parts.index((parameter, (qubit,))) for qubit in qubits]
        theirs = [list(their_values(bench, parameter, qubit, drifts, rng)) for qubit in qubits]
        own, other = (
            np.sqrt(np.mean((values - true[parameter][qubits]) ** 2)) / unit
            for values in (history.value[:, places], np.transpose(theirs))
        )
        errors = [f"{own:.3g} {symbol}", f"{other:.3g} {symbol}"]
        yield [f"`{name}`", f"{parameter}, `{rival}`", *errors, f"{other / own:.2g}"]


def measure():
    rng = np.random.default_rng(SEED)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = [row for name in DEVICES for row in rows(name, rng)]
    header = ["device", "parameter and experiment", "qcp", "Qiskit Experiments", "ratio"]
    publish(PAGE, "baseline", table(header, found))
