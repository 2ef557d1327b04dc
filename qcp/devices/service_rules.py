"""What is refused before it reaches IBM's queue: circuits, and options of the runtime's sampler."""

import math
from collections.abc import Iterable
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qcp.common.messages import note, refusing
from qcp.common.progress import activity
from qcp.devices.device import Device
from qcp.devices.ibm import is_from_runtime, out_of_operation, runtime
from qcp.devices.timing.alignment import check_alignment
from qcp.errors import InputError

# For each option that would spoil the experiment, its only usable value, and what another does.
_FIXED_OPTIONS: dict[str, tuple[object, str]] = {
    "twirling.enable_gates": (False, "twirling merges each slot with the gates beside it"),
    "twirling.enable_measure": (
        False,
        "twirling rewrites the gates before a reading, and flips a flag that is used again",
    ),
    "dynamical_decoupling.enable": (
        False,
        "the sampler's decoupling also fills the waits inside a slot, where it cancels the drift "
        "that is sought; qcp's own echo stays outside them",
    ),
    "execution.meas_type": ("classified", "a tester's answer is read from bits, not IQ points"),
    "execution.init_qubits": (True, "a tester needs its qubits in |0⟩ at the start of each shot"),
    "experimental": ({}, "qcp cannot tell whether an experimental option keeps the slots intact"),
}
# The same for `environment.private`, which matters only to a job that is resumed.
_PRIVATE = (
    False,
    "the service deletes a private result as it is read, so an interruption before it is saved "
    "would lose it for good; `run`, which saves nothing, takes private jobs",
)
# What `default_shots` is when the user has left it alone.
_SAMPLER_SHOTS = 4096


def sampler_option(device: Device, name: str) -> Any:
    """An option of the runtime's sampler, by its dotted name. None if unset, or for others."""
    if not any(is_from_runtime(device.runner, sampler) for sampler in ("Sampler", "SamplerV2")):
        return None
    found: Any = device.runner
    for part in ("options", *name.split(".")):
        found = getattr(found, part, None)
    # The sampler that runs on the server has its own mark for an option that was left alone.
    return None if is_from_runtime(found, "UnsetType") else found


def pause_seconds(device: Device) -> float:
    """The pause between shots: the sampler's `rep_delay`, or else the device's."""
    chosen = sampler_option(device, "execution.rep_delay")
    if chosen is not None:
        return chosen
    return _stated(device, "default_rep_delay") or 0.0


def takes_pause(device: Device, seconds: float) -> bool:
    """Whether a job on this device may ask for this `rep_delay`."""
    low, high = _stated(device, "rep_delay_range") or (0, math.inf)
    return _stated(device, "dynamic_reprate_enabled") is not False and low <= seconds <= high


@activity("Checking the circuits against the device")
def check_sendable(
    device: Device, circuits: Iterable[QuantumCircuit], shots: int, *, resumable: bool = True
) -> None:
    """Refuse now what would fail, or measure something else, after hours in the queue.

    The client has validators for native gates, `rzz` angles and faulty parts, but its `Sampler`
    calls none of them. It has none for the grid of pulses.

    Args:
        device: Where the circuits go.
        circuits: All that will be sent.
        shots: Those of each circuit.
        resumable: Whether the results have to survive an interruption.
    """
    _check_options(device, shots, resumable)
    backend: Any = device.backend
    if not is_from_runtime(backend, "IBMBackend"):
        return
    validators = runtime("utils.validations")
    for circuit in circuits:
        _check_in_operation(device, circuit)
        check_alignment(circuit, backend.target)
        with refusing(f"backend: {device.name} would reject these circuits, so nothing was sent"):
            validators.validate_isa_circuits([circuit], backend.target)
            validators.validate_rzz_pubs([SamplerPub(circuit, validate=False)])


def _check_in_operation(device: Device, circuit: QuantumCircuit) -> None:
    """The client's `check_faulty` will not do: it refuses a working `cz` beside a faulty `rzz`."""
    dead_qubits, faulty_gates = out_of_operation(device.backend)
    if not dead_qubits and not faulty_gates:
        return
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    for name, qubits in {(part.name, part.qubits) for part in circuit.data}:
        where = tuple(index[qubit] for qubit in qubits)
        if (name, where) in faulty_gates or (name != "barrier" and dead_qubits & {*where}):
            raise InputError(
                f"qubits: the circuits use {name} on {list(where)}, which is out of operation on "
                f"{device.name}, so nothing was sent; choose other qubits"
            )


def _check_options(device: Device, shots: int, resumable: bool) -> None:
    fixed = _FIXED_OPTIONS | ({"environment.private": _PRIVATE} if resumable else {})
    for name, (usable, reason) in fixed.items():
        if sampler_option(device, name) not in (None, usable):
            raise InputError(f"backend: set the sampler's option {name} to {usable!r}: {reason}")
    if (pause := sampler_option(device, "execution.rep_delay")) is not None:
        if _stated(device, "dynamic_reprate_enabled") is False:
            raise InputError(f"backend: {device.name} takes no execution.rep_delay; leave it unset")
        if not takes_pause(device, pause):
            low, high = _stated(device, "rep_delay_range") or (0, math.inf)
            raise InputError(
                f"backend: the sampler's execution.rep_delay is {pause:g} s, and {device.name} "
                f"takes {low:g} to {high:g} s"
            )
    if (default := sampler_option(device, "default_shots")) not in (None, _SAMPLER_SHOTS, shots):
        note(f"each circuit gets shots={shots}, and not the sampler's default_shots of {default}")


def _stated(device: Device, name: str) -> Any:
    """An entry of the configuration that IBM's devices have, or None."""
    configuration = getattr(device.backend, "configuration", None)
    return getattr(configuration(), name, None) if configuration else None
