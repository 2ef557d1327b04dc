"""What is watched on a chip, what is not, and how far each parameter may be off."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import require, shown, suggestion
from qcp.common.numbers import is_real
from qcp.errors import InputError

# Logs store a parameter or a state by its index, so these two lists only grow at their ends.
PARAMETERS = AMPLITUDE, FREQUENCY, T1, READOUT, ENTANGLER, T2, GATE_ERROR, PHASE = (
    "amplitude",
    "frequency",
    "t1",
    "readout",
    "entangler",
    "t2",
    "gate_error",
    "phase",
)
STATES = OK, OUT, UNKNOWN, BROKEN = "ok", "out", "unknown", "broken"
# The state of an event in which a part returns to its tolerance.
BACK = "back"

OF_QUBITS = (AMPLITUDE, FREQUENCY, T1, READOUT, T2, GATE_ERROR, PHASE)
OF_PAIRS = (ENTANGLER, GATE_ERROR, PHASE)
# These drift by a factor, and the others by an amount.
RELATIVE = (T1, T2, GATE_ERROR)

NOT_WATCHED = (
    "static ZZ between neighbours",
    "crosstalk between gates or readings that run at the same time",
    "leakage, except as gate error",
    "noise that an echo removes, and so T2*",
    "the axis of x relative to that of sx",
    "the quality of a reset",
    "gates other than sx, x, cz, ecr and cx",
)

# At these, 100 pulses, 16 µs, 25 entanglers or 10 phases gather half a radian. The lifetimes and
# the errors get several times the room that they ordinarily wander through.
DEFAULT_TOLERANCES = {
    AMPLITUDE: 0.005,
    FREQUENCY: 5e3,
    T1: 0.3,
    READOUT: 0.02,
    ENTANGLER: 0.02,
    T2: 0.5,
    GATE_ERROR: 1.0,
    PHASE: 0.05,
}
UNITS = {
    AMPLITUDE: "radians",
    FREQUENCY: "hertz",
    T1: "seconds",
    READOUT: "ratio",
    ENTANGLER: "radians",
    T2: "seconds",
    GATE_ERROR: "ratio",
    PHASE: "radians",
}
# A round cannot resolve a smaller rise of a gate's error, so better gates get the room of this one.
_SMALLEST_RESOLVED_ERROR = 3e-4


class Range(NamedTuple):
    """The numbers that a user may give for a parameter, and what they mean."""

    least: float
    most: float
    meaning: str


# Below these ranges, the experiments of a round would have to outlast a qubit. Above them, the
# phase of even the shortest would wrap around.
_TOLERANCE_RANGES = {
    AMPLITUDE: Range(5e-4, 0.1, "radians a pulse"),
    FREQUENCY: Range(200, 5e5, "hertz"),
    T1: Range(0.01, 0.95, "the share by which T1 may fall"),
    READOUT: Range(1e-3, 0.25, "the readout error that may be added"),
    ENTANGLER: Range(1e-3, 0.1, "radians a gate"),
    T2: Range(0.01, 0.95, "the share by which T2 may fall"),
    GATE_ERROR: Range(0.1, 100, "the share by which a gate's error may rise"),
    PHASE: Range(5e-3, 0.2, "radians a gate"),
}

# One qubit, or a pair of them.
Site = tuple[int, ...]


class Part(NamedTuple):
    """One parameter of one qubit, or of one pair in ascending order."""

    parameter: str
    qubits: Site


def checked_parameter(name: object) -> str:
    if not isinstance(name, str) or name.lower() not in PARAMETERS:
        hint = suggestion(str(name), PARAMETERS, f"; choose from {', '.join(PARAMETERS)}")
        raise InputError(f"there is no parameter {shown(name)}{hint}")
    return name.lower()


def checked_tolerances(given: Mapping[str, float]) -> dict[str, float]:
    """Those that the user gave, under lower-case names. No defaults are added."""
    require(given, Mapping, "tolerances", 'a mapping such as {"amplitude": 0.005}')
    tolerances = {checked_parameter(name): value for name, value in given.items()}
    for name, value in tolerances.items():
        least, most, meaning = _TOLERANCE_RANGES[name]
        if not (is_real(value) and least <= value <= most):
            raise InputError(
                f"tolerances: expected {least:g} to {most:g} for {name} ({meaning}), "
                f"got {shown(value)}"
            )
    return {name: float(value) for name, value in tolerances.items()}


def limits(parameter: str, reference: Array, tolerance: float) -> tuple[Array, Array]:
    """The least and the greatest value within tolerance of each reference.

    A reference is a part's value by the calibration or by its baseline, in its `UNITS`.
    No lifetime is too long, and no error too small.
    """
    endless = np.full(np.shape(reference), np.inf)
    if parameter in (T1, T2):
        return reference * (1 - tolerance), endless
    if parameter == GATE_ERROR:
        return -endless, reference + tolerance * np.maximum(reference, _SMALLEST_RESOLVED_ERROR)
    if parameter == READOUT:
        return -endless, reference + tolerance
    return reference - tolerance, reference + tolerance
