"""Make Kraus operators exactly trace preserving. They are indexed [operator, output, input]."""

import numpy as np

from qcp.channels.limits import check_size
from qcp.channels.rank import independent
from qcp.channels.rounding import allowed_shift, shift_advice
from qcp.channels.tolerances import ENTRY_NOISE, FLOAT_NOISE, NOTABLE_SHIFT
from qcp.common.arrays import Array, dagger
from qcp.common.messages import note
from qcp.errors import InputError

# Each iteration squares the defect, so that four are enough for any input that is accepted.
_MOST_ITERATIONS = 12


def trace_defect(kraus: Array) -> Array:
    """Σ K†K − I."""
    stack = kraus.reshape(-1, kraus.shape[2])
    return dagger(stack) @ stack - np.eye(kraus.shape[2])


def distance_from_valid(kraus: Array) -> float:
    """The operator-norm distance from the stacked operators to the nearest isometry."""
    defect = trace_defect(kraus)
    if np.abs(defect).max() <= FLOAT_NOISE:
        return 0.0
    return float(np.abs(np.sqrt(np.maximum(1 + np.linalg.eigvalsh(defect), 0)) - 1).max())


def cleaned(kraus: Array, error: float = 0.0) -> Array:
    """Independent, trace-preserving operators. `error` is the rounding of one entry."""
    check_size(*kraus.shape)
    distance = distance_from_valid(kraus)
    allowed = allowed_shift(error, len(kraus) * kraus.shape[1])
    flaw, target = _words(kraus)
    if distance > allowed:
        raise InputError(
            f"{flaw} ({distance:.2g} from the nearest {target}, where rounding explains at most"
            f" {allowed:.1g})"
        )
    if distance > NOTABLE_SHIFT:
        advice = shift_advice(distance, error, len(kraus) * kraus.shape[1])
        note(f"moved by {distance:.1e} to the nearest {target}; {advice}")
    reduced = kraus if len(kraus) == 1 else independent(kraus, error)
    if distance == 0 and len(reduced) == len(kraus):
        # Valid input is used bit for bit.
        return reduced
    return trace_preserving(reduced)


def trace_preserving(kraus: Array) -> Array:
    """K (Σ K†K)^(−1/2), for operators close to valid.

    The Newton-Schulz iteration only multiplies, so unlike an SVD it keeps structural zeros exact.
    """
    for _ in range(_MOST_ITERATIONS):
        defect = trace_defect(kraus)
        if np.abs(defect).max() <= ENTRY_NOISE:
            break
        kraus = kraus - kraus @ defect / 2
    return kraus


def _words(kraus: Array) -> tuple[str, str]:
    """For a message: what is wrong with invalid operators, and what they were meant to be."""
    if kraus.shape[2] == 1:
        return "not normalised", "state"
    if len(kraus) == 1 and kraus.shape[1] == kraus.shape[2]:
        return "not unitary", "unitary"
    return "not trace preserving", "set of Kraus operators with Σ K†K = I"
