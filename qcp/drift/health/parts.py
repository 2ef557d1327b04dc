"""What is watched on a chip, and how far each parameter may be off."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import require, shown, suggestion
from qcp.common.numbers import is_real
from qcp.errors import InputError

PARAMETERS = AMPLITUDE, FREQUENCY, T1, READOUT, ENTANGLER = (
    "amplitude",
    "frequency",
    "t1",
    "readout",
    "entangler",
)
STATES = OK, OUT, UNKNOWN, BROKEN = "ok", "out", "unknown", "broken"
BACK = "back"

DEFAULT_TOLERANCES = {AMPLITUDE: 0.005, FREQUENCY: 5e3, T1: 0.3, READOUT: 0.02, ENTANGLER: 0.02}
# Below these ranges the bursts outlast a qubit. Above them the shortest burst wraps around.
_TOLERANCE_RANGES = {
    AMPLITUDE: (5e-4, 0.1, "radians a pulse"),
    FREQUENCY: (200, 5e5, "hertz"),
    T1: (0.01, 0.95, "the share by which T1 may fall"),
    READOUT: (1e-3, 0.25, "the readout error that may be added"),
    ENTANGLER: (1e-3, 0.1, "radians a gate"),
}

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
    require(given, Mapping, "tolerances", 'a mapping such as {"amplitude": 0.005}')
    tolerances = {checked_parameter(name): value for name, value in given.items()}
    for name, value in tolerances.items():
        least, most, unit = _TOLERANCE_RANGES[name]
        if not (is_real(value) and least <= value <= most):
            raise InputError(
                f"tolerances: expected {least:g} to {most:g} for {name} ({unit}), "
                f"got {shown(value)}"
            )
    return {name: float(value) for name, value in tolerances.items()}


def limits(parameter: str, reference: Array, tolerance: float) -> tuple[Array, Array]:
    """The least and the greatest value within tolerance. No T1 is too long, no error too small."""
    endless = np.full(np.shape(reference), np.inf)
    if parameter == T1:
        return reference * (1 - tolerance), endless
    return -endless if parameter == READOUT else reference - tolerance, reference + tolerance
