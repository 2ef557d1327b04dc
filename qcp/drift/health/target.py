"""A Qiskit `Target` that holds what the last round measured."""

import copy
import math
from collections.abc import Iterable

from qiskit.transpiler import InstructionProperties, QubitProperties, Target

from qcp.drift.health.design.chip import ENTANGLING_GATES
from qcp.drift.health.findings import HealthReading, Reason
from qcp.drift.health.parts import BROKEN, GATE_ERROR, OUT, READOUT, T1, T2, Site

# A target has no place for a coherent drift, which adds up from gate to gate, and the layout passes
# weigh only errors. So gates on such a part get this one, which is worse than any working gate's.
AVOIDED_ERROR = 0.25
# The parameters whose values a target can hold.
_PASSED_ON = (T1, T2, READOUT, GATE_ERROR)
# The gates that get a measured error, by their number of qubits. An x is played as an sx is.
_MEASURED_GATES = {1: ("sx", "x"), 2: ENTANGLING_GATES}
_NEVER_AVOIDED = ("rz", "delay", "measure")


def measured_target(stated: Target, readings: Iterable[HealthReading]) -> Target:
    """A copy with the measured T1, T2, readout errors and gate errors.

    Gates get `AVOIDED_ERROR` on a part that is broken, gives no signal, or is out by a parameter
    for which a target has no value.
    """
    target, readings = copy.deepcopy(stated), list(readings)
    measured = {
        (reading.parameter, reading.qubits): value
        for reading in readings
        if (value := _value_to_pass_on(reading))
    }
    _set_lifetimes(target, measured)
    avoided = {reading.qubits for reading in readings if _is_avoided(reading, measured)}
    for name, entries in target.items():
        for site, entry in list(entries.items()):
            if site is not None and (error := _new_error(name, site, entry, measured, avoided)):
                duration = getattr(entry, "duration", None)
                target.update_instruction_properties(
                    name, site, InstructionProperties(duration, error)
                )
    return target


def _value_to_pass_on(reading: HealthReading) -> float | None:
    """An error or a lifetime that was too small to see is passed on as its interval's upper end."""
    if reading.parameter not in _PASSED_ON or reading.value is None or reading.interval is None:
        return None
    value = reading.value or reading.interval[1]
    return value if math.isfinite(value) else None


def _is_avoided(reading: HealthReading, measured: dict[tuple[str, Site], float]) -> bool:
    if reading.value is None:
        return reading.state in (OUT, BROKEN) or reading.reason != Reason.NOT_PLAYED
    if reading.state != OUT:
        return False
    # The layout passes see a short lifetime only through the gate error that was measured with it.
    shown_by = GATE_ERROR if reading.parameter in (T1, T2) else reading.parameter
    return (shown_by, reading.qubits) not in measured


def _set_lifetimes(target: Target, measured: dict[tuple[str, Site], float]) -> None:
    # The target hands out copies of its properties.
    properties = target.qubit_properties or [QubitProperties() for _ in range(target.num_qubits)]
    for qubit, own in enumerate(properties):
        if own is not None:
            own.t1 = measured.get((T1, (qubit,)), own.t1)
            own.t2 = measured.get((T2, (qubit,)), own.t2)
            # No qubit has T2 above 2 T1, and Aer refuses one, but two noisy values can.
            if own.t1 and own.t2:
                own.t2 = min(own.t2, 2 * own.t1)
    target.qubit_properties = properties


def _new_error(
    name: str,
    site: Site,
    entry: InstructionProperties | None,
    measured: dict[tuple[str, Site], float],
    avoided: set[Site],
) -> float | None:
    """That of one instruction on one site, or None if it keeps the stated one."""
    ascending, error = tuple(sorted(site)), None
    if name == "measure":
        error = measured.get((READOUT, site))
    elif name in _MEASURED_GATES.get(len(site), ()):
        error = measured.get((GATE_ERROR, ascending))
    if name not in _NEVER_AVOIDED and avoided & {ascending, *((qubit,) for qubit in site)}:
        return max(error or getattr(entry, "error", None) or 0, AVOIDED_ERROR)
    return error
