"""Aer noise models: cut down to the qubits in use, and looked up gate by gate.

Aer has no public way to read a model's errors, so the private tables are read here and only here.
The noise of a `delay` depends on its length, so it is in no table but in a transpiler pass.
"""

import copy
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Delay, Instruction
from qiskit.circuit.library import RZGate, get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.quantum_info import SuperOp
from qiskit.transpiler import Target
from qiskit_aer.noise import LocalNoisePass, NoiseModel, QuantumError, coherent_unitary_error
from qiskit_aer.noise.device.parameters import readout_error_values

from qcp.common.arrays import Array
from qcp.devices.error_channels import superoperator
from qcp.devices.patch import MID_CIRCUIT_MEASURE, DescribedBackend

_ErrorOf = Callable[[Instruction, Sequence[int]], Any]


def misread_probabilities(backend: BackendV2, reading: str = "measure") -> Array:
    """The probability to read the other value, indexed [qubit, true value].

    A `Target` holds only their mean. IBM's devices state both for `measure`, though not for
    `measure_2`, and a flag is nearly always 0.
    """
    entries = backend.target.get("measure", {})
    means = [getattr(entries.get((q,)), "error", None) or 0 for q in range(backend.num_qubits)]
    probabilities = np.column_stack([means, means]).astype(float)
    properties = backend.properties() if hasattr(backend, "properties") else None
    if properties is not None:
        for qubit, stated in enumerate(readout_error_values(properties)):
            probabilities[qubit] = stated or probabilities[qubit]
    if reading == MID_CIRCUIT_MEASURE:
        for (qubit,), entry in backend.target[reading].items():
            probabilities[qubit] = getattr(entry, "error", None) or probabilities[qubit]
    return probabilities


def static_zz(backend: BackendV2, pairs: list[tuple[int, ...]]) -> dict[tuple[int, ...], float]:
    """The static ZZ in hertz of those ascending pairs for which the calibration states one."""
    if isinstance(backend, DescribedBackend):
        return {pair: hertz for pair in pairs if (hertz := backend.zz.get(pair))}
    properties = backend.properties() if hasattr(backend, "properties") else None
    # IBM's names join the two numbers in either order, as in zz_1213, and its values are in GHz.
    stated = {entry.name: entry.value for entry in getattr(properties, "general", ())}
    gigahertz = {(a, b): stated.get(f"zz_{a}{b}") or stated.get(f"zz_{b}{a}") for a, b in pairs}
    return {pair: 1e9 * value for pair, value in gigahertz.items() if value}


def calibration_noise(patch: Target, misreads: Array) -> NoiseModel:
    """The noise that Aer derives from gate errors, T1 and T2, with these readout errors.

    `misreads` is indexed [qubit, true value].
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*has no QubitProperties")
        model = NoiseModel.from_backend(DescribedBackend(patch, "patch"), readout_error=False)
    for qubit, (false_one, false_zero) in enumerate(misreads):
        model.add_readout_error([[1 - false_one, false_one], [false_zero, 1 - false_zero]], [qubit])
    return cut_noise(model, range(patch.num_qubits))


def cut_noise(model: NoiseModel, qubits: Sequence[int]) -> NoiseModel:
    """The part of `model` on `qubits`, which are renumbered 0, 1, … in that order."""
    number = {qubit: index for index, qubit in enumerate(qubits)}
    cut = NoiseModel(model.basis_gates)
    for name, error in model._default_quantum_errors.items():
        cut.add_all_qubit_quantum_error(error, name, warnings=False)
    if model._default_readout_error is not None:
        cut.add_all_qubit_readout_error(model._default_readout_error, warnings=False)
    for name, errors in model._local_quantum_errors.items():
        for where, error in errors.items():
            if all(qubit in number for qubit in where):
                cut.add_quantum_error(error, name, [number[q] for q in where], warnings=False)
    for where, error in model._local_readout_errors.items():
        if all(qubit in number for qubit in where):
            cut.add_readout_error(error, [number[q] for q in where], warnings=False)
    cut._custom_noise_passes = [_renumbered(each, qubits) for each in model._custom_noise_passes]
    return cut


def detuned(model: NoiseModel, hertz: float, seconds: Callable[[Delay], float]) -> NoiseModel:
    """`model`, with every delay of length τ also turning its qubit by 2π `hertz` τ about z."""

    def turn(delay: Delay, _: Sequence[int]) -> QuantumError:
        return coherent_unitary_error(RZGate(2 * math.pi * hertz * seconds(delay)).to_matrix())

    turning = copy.copy(model)
    added = LocalNoisePass(_remembered(turn), op_types=Delay)
    turning._custom_noise_passes = [*model._custom_noise_passes, added]
    return turning


def source_target(model: NoiseModel) -> Target | None:
    """The device that `NoiseModel.from_backend` made the model from, if it did."""
    targets = (getattr(each, "_target", None) for each in model._custom_noise_passes)
    return next((target for target in targets if target is not None), None)


def noise_basis(model: NoiseModel) -> list[str]:
    """The gates to compile to, so that no entangling gate escapes the model's noise."""
    standard = get_standard_gate_name_mapping()
    gates = [name for name in model.basis_gates if name in standard]
    pairs = {name for name in gates if standard[name].num_qubits == 2}
    noisy = pairs & set(model.noise_instructions)
    entanglers = noisy or pairs or {"cx"}
    basis = (set(gates) - pairs) | entanglers
    if not basis & {"u", "u3"}:
        basis |= {"rz", "sx"}
    return sorted(basis - {"measure", "reset", "delay"})


def gate_error(model: NoiseModel, name: str, qubits: tuple[int, ...]) -> QuantumError | None:
    local = model._local_quantum_errors.get(name, {})
    return local.get(qubits, model._default_quantum_errors.get(name))


def readout_probabilities(model: NoiseModel, qubit: int) -> Array:
    """P(read r | the qubit is m), indexed [m, r]."""
    error = model._local_readout_errors.get((qubit,), model._default_readout_error)
    return np.eye(2) if error is None else np.asarray(error.probabilities)


def errors_after(
    model: NoiseModel, operation: Instruction, qubits: tuple[int, ...]
) -> list[SuperOp]:
    """All the noise that goes with an instruction, in order."""
    passes = [each for each in model._custom_noise_passes if isinstance(operation, each._ops)]
    found = [each._func(operation, list(qubits)) for each in passes]
    errors = [gate_error(model, operation.name, qubits), *found]
    return [superoperator(error) for error in errors if error]


def _renumbered(noise: LocalNoisePass, qubits: Sequence[int]) -> LocalNoisePass:
    # As with the tables, a qubit that the model does not know has no noise.
    known = len(noise._t1s) if hasattr(noise, "_t1s") else math.inf

    def error(operation: Instruction, where: Sequence[int]) -> Any:
        physical = [qubits[index] for index in where]
        return noise._func(operation, physical) if max(physical) < known else None

    return LocalNoisePass(_remembered(error), noise._ops or Instruction, noise._method)


def _remembered(error: _ErrorOf) -> _ErrorOf:
    """Aer asks anew at every delay, and a circuit has only a few different ones."""
    known: dict[tuple[object, ...], Any] = {}

    def remembered(operation: Instruction, where: Sequence[int]) -> Any:
        if not isinstance(operation, Delay):
            return error(operation, where)
        if (key := (operation.duration, operation.unit, *where)) not in known:
            known[key] = error(operation, where)
        return known[key]

    return remembered
