"""`qcp.monitor`: from two channels to the design of a shot and of its detector."""

from collections.abc import Sequence

from qcp.common.messages import note, shown
from qcp.common.numbers import is_real, whole_number
from qcp.common.progress import activity
from qcp.devices.device import as_device
from qcp.drift.monitor.design.blind_spots import blind_spots, require_pulse
from qcp.drift.monitor.design.family import Family, gate_under_test
from qcp.drift.monitor.design.hardware import Hardware, checked_readout_error
from qcp.drift.monitor.design.ranges import Ranges
from qcp.drift.monitor.design.search import design_bursts
from qcp.drift.monitor.design.shot import MAX_LENGTH
from qcp.drift.monitor.detectors.hypotheses import Hypotheses
from qcp.drift.monitor.monitor import Monitor
from qcp.drift.monitor.specification import Specification, stored_backend
from qcp.errors import InputError
from qcp.records.gates_json import stored_instructions


@activity("Designing the shot")
def monitor(
    before: object,
    after: object,
    drift: tuple[float, float] | None = None,
    *,
    tolerance: float | None = None,
    max_noise: float | None = None,
    max_readout_error: float | None = None,
    readout_error: float = 0.0,
    false_alarm: float = 1e-6,
    backend: object = None,
    qubits: Sequence[int] | None = None,
    max_length: int = 1000,
) -> Monitor:
    """Design a monitor for a gate that may change between shots, by an unknown drift x.

    A shot is up to four bursts. Each is a probe, many uses of the gate, and one reading. The
    monitor keeps no quantum memory from shot to shot, and is not one of the paper's testers.

    Args:
        before: The gate on one or two qubits, with any noise, in any form that `Problem` takes.
        after: The same after the change. Text with `{x}` for the drift, or a function of x; or one
            known channel.
        drift: The least and the greatest `abs(x)` that matter. Both signs count where they give a
            channel. Leave it out for a known `after`.
        tolerance: The `abs(x)` up to which no alarm sounds, however x wanders. Nor do glitches
            and repeated shots sound one then. Without it, any change at all can.
        max_noise: With a tolerance, the most depolarising noise in one use that sounds no alarm. By
            default three times the stated noise, and at least 0.001, or 0.01 on two qubits.
        max_readout_error: Likewise the greatest readout error. By default 0.05 above the stated.
        readout_error: The probability that a reading is wrong.
        false_alarm: The most false alarms a shot.
        backend: Anything that `run` takes. Its calibrated noise and readout errors add to those
            that are stated, and the shot is compiled for it.
        qubits: The physical qubits of the gate. By default the best.
        max_length: The most uses in one burst.

    Returns:
        The design. It prints as its bursts and the delays to expect.

    Raises:
        InputError: For input that is not valid, for a drift that no burst can see, and for a
            gate for which the backend plays no pulse.

    Example:
        >>> import qcp
        >>> watched = qcp.monitor("sx", "rx(pi/2+{x})", (0.02, 0.05), readout_error=0.01)
        >>> shots = watched.simulate(2000, change_point=1200, drift=0.03, seed=1)
        >>> alarm = watched.start().update(shots)
        >>> alarm.change_point, round(abs(alarm.drift), 2)
        (1200, 0.03)
    """
    readout_error = checked_readout_error(readout_error)
    longest = whole_number(max_length, "max_length", 1, MAX_LENGTH)
    if not (is_real(false_alarm) and 0 < false_alarm < 1):
        raise InputError(
            "false_alarm: expected a probability for each shot, above 0 and below 1, such as 1e-6, "
            f"got {shown(false_alarm)}"
        )
    limits = {"max_noise": max_noise, "max_readout_error": max_readout_error}
    if tolerance is None and (max_noise is not None or max_readout_error is not None):
        raise InputError("max_noise and max_readout_error go with a tolerance; give that too")
    family, device = Family(before, after, drift), as_device(backend)
    gate = gate_under_test(family.before)
    # A monitor without a tolerance is designed for the final reading, so that a request gives the
    # same circuit in every release.
    hardware = Hardware(gate, device, qubits, readout_error, mid_circuit=tolerance is not None)
    require_pulse(gate, hardware.typical)
    ranges = None
    if tolerance is not None:
        ranges = Ranges.checked(family, hardware, tolerance, **limits)
    bursts, response = design_bursts(family, hardware, longest, ranges)
    band = None if ranges is None else ranges.band(bursts)
    cautions = list(blind_spots(family, gate, bursts, hardware.typical))
    for caution in cautions:
        note(caution)
    label = "a function of x" if family.drift_range else family.after(1).label
    specification = Specification(
        before=before if isinstance(before, str) else family.before.label,
        after=after if isinstance(after, str) else label,
        readout_error=readout_error,
        false_alarm=float(false_alarm),
        max_length=longest,
        backend=stored_backend(device),
        layout=hardware.layout,
        qubits=gate.num_qubits,
        gate=stored_instructions(gate.data, gate),
        bursts=bursts,
        response=response,
        hypotheses=Hypotheses.covering(response, band),
        band=band,
        fingerprint=family.fingerprint,
        cautions=cautions,
    )
    # A saved watch may differ in these, as their defaults follow the calibration of the day.
    unstated = [name for name, value in (limits | {"qubits": qubits}).items() if value is None]
    return Monitor(specification, device, (family.before, after), unstated)
