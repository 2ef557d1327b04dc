"""Pauli-Lindblad models, the form in which Qiskit's noise learners return a device's noise.

The model exp(Σ λ_P (P ρ P − ρ)) applies each generator P independently, with the probability
(1 − exp(−2 λ_P))/2: van den Berg et al., arXiv:2201.09866. So it is a Pauli channel.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit.quantum_info import Pauli, PauliLindbladMap

from qcp.channels.channel import Channel
from qcp.channels.kraus import trace_preserving
from qcp.channels.limits import MAX_QUBITS, check_size
from qcp.channels.tolerances import FLOAT_NOISE, RANK_TOLERANCE
from qcp.common.arrays import Array
from qcp.common.messages import note, shortened
from qcp.errors import InputError

# A Pauli operator up to its phase: the bits of its Z part, then those of its X part.
_Bits = tuple[bool, ...]


def is_learned_noise(value: Any) -> bool:
    """Whether `learned_channel` takes it. The runtime's classes are known without importing it."""
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(value).__mro__}
    runtime = {("qiskit_ibm_runtime", name) for name in ("PauliLindbladError", "LayerError")}
    return isinstance(value, PauliLindbladMap) or bool(kinds & runtime)


def learned_channel(model: Any) -> Channel:
    """The channel of a PauliLindbladMap, or of the runtime's PauliLindbladError or LayerError."""
    if hasattr(model, "circuit"):
        return _layer_channel(model)
    return Channel(_kraus(model), "Pauli-Lindblad noise")


def _layer_channel(layer: Any) -> Channel:
    """A layer's noise alone. Its qubit i is the device's `layer.qubits[i]`."""
    if layer.error is None:
        raise InputError("the LayerError holds no error, so the noise of its layer is not known")
    kraus = _kraus(layer.error)
    if gates := [name for name in layer.circuit.count_ops() if name not in ("barrier", "id")]:
        note(
            f"a LayerError is read as its noise alone, without its gates"
            f" ({shortened(', '.join(gates))}); pass its .error if that is what you mean"
        )
    return Channel(kraus, f"Pauli-Lindblad noise on qubits {layer.qubits}")


def _kraus(model: Any) -> Array:
    """One Kraus operator for each product of generators, heaviest first."""
    qubits = model.num_qubits
    if not 1 <= qubits <= MAX_QUBITS:
        raise InputError(
            f"the noise model has {qubits:,} qubits, where 1 to {MAX_QUBITS} are read; keep only"
            " those under test, as PauliLindbladMap.keep_qubits does"
        )
    if isinstance(model, PauliLindbladMap):
        generators = [term.qubit_sparse_pauli.to_pauli() for term in model]
    else:
        generators = list(model.generators)
    probabilities = _probabilities(zip(generators, model.rates, strict=True), qubits)
    if (lowest := min(probabilities.values())) < -FLOAT_NOISE:
        raise InputError(
            f"its negative rates give a Pauli error the probability {lowest:.2g}, so it is no"
            " channel; pass the noise and not its inverse, and set a fit's negative rates to 0"
        )
    kept = {bits: p for bits, p in probabilities.items() if p >= RANK_TOLERANCE}
    if any(FLOAT_NOISE < p < RANK_TOLERANCE for p in probabilities.values()):
        note(f"left out the Pauli errors of a probability below {RANK_TOLERANCE:g}")
    operators = [
        math.sqrt(kept[bits]) * Pauli((bits[:qubits], bits[qubits:])).to_matrix()
        for bits in sorted(kept, key=kept.__getitem__, reverse=True)
    ]
    return trace_preserving(np.array(operators))


def _probabilities(terms: Iterable[tuple[Pauli, float]], qubits: int) -> dict[_Bits, float]:
    """The probability of each Pauli error. That of a product is found by adding bits modulo 2."""
    probabilities: dict[_Bits, float] = {(False,) * (2 * qubits): 1.0}
    for generator, rate in terms:
        if not math.isfinite(rate):
            raise InputError(f"the rate of {generator} is {rate}; every rate must be finite")
        if rate == 0:
            continue
        flip, chance = np.concatenate([generator.z, generator.x]), -math.expm1(-2 * rate) / 2
        spread: dict[_Bits, float] = defaultdict(float)
        for bits, probability in probabilities.items():
            spread[bits] += probability * (1 - chance)
            spread[tuple((flip ^ bits).tolist())] += probability * chance
        probabilities = spread
        check_size(len(probabilities), 2**qubits, 2**qubits)
    return probabilities
