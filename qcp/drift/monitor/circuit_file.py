"""A monitor's shot as a file of OpenQASM or QPY."""

from pathlib import Path

from qcp.common.files import check_output, write_atomically
from qcp.common.messages import note, shortened
from qcp.devices.device import Device
from qcp.devices.waiting import PROTECTED
from qcp.drift.monitor.specification import Specification
from qcp.exports.export import export_device
from qcp.exports.writer import CircuitWriter, expressible

# Both the comment of OpenQASM and the name in QPY begin so, near the start of the file.
_MARK = "qcp monitor"
_HEAD_BYTES = 256


def check_circuit_path(path: Path) -> None:
    """Refuse a path that cannot be written, or that holds anything but a monitor's shot."""
    check_output(path, "a monitor's circuit", _is_ours)


def write_circuit(
    specification: Specification, device: Device, path: Path, format: str, dialect: str
) -> None:
    """Write one shot for that device, and warn of what the dialect cannot express."""
    check_circuit_path(path)
    compiled = specification.compiled(
        export_device(device), expressible(PROTECTED, format, dialect)
    )
    writer = CircuitWriter(compiled, format, dialect, barriers=True, template=False)
    if not writer.barriers:
        note(f"{dialect} reads no barriers, so see to it that nothing merges the repeated gates")
    if dialect == "braket" and len(specification.bursts) > 1:
        note("this circuit needs reset, which Braket's local simulator has and its devices lack")
    channels = f"{shortened(specification.before)} -> {shortened(specification.after)}"
    comment = f"{_MARK} for {channels}: bursts of {specification.response.lengths} uses"
    write_atomically(path, writer.content(0, _MARK, comment))


def _is_ours(path: Path) -> bool:
    """Whether the file is a circuit that `write_circuit` wrote, and so may be replaced."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return head.startswith((b"OPENQASM", b"QISKIT")) and _MARK.encode() in head
