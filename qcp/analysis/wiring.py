"""How an export's circuits name their bits, and which qubit they read into each."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from qcp.errors import InputError
from qcp.exports.manifest import Manifest
from qcp.reading.formats.disk import decode, read_bytes

_ONE_BIT_REGISTERS = re.compile(r"^\s*creg c0\[1\];", re.MULTILINE)
_QUBIT, _BIT = r"(?:q\[|\$)(?P<qubit>\d{1,9})\]?", r"c\[?(?P<bit>\d{1,9})(?:\]|\[0\])"
# A measurement as older exports wrote it, in OpenQASM 2 and in OpenQASM 3.
_MEASUREMENTS = [
    re.compile(rf"^\s*{form};", re.MULTILINE)
    for form in (f"measure {_QUBIT} -> {_BIT}", f"{_BIT} = measure {_QUBIT}")
]
_IBM_BACKEND = re.compile(r"(ibm|fake)_\w+")

# For each bit a number, such as that of its qubit, or None for a bit that is never written.
Places = list[int | None]


@dataclass(frozen=True)
class Wiring:
    """What is needed to tell which place of a result holds which bit of the files.

    Attributes:
        bits: The register and the index of each bit, from bit 0 on.
        qubits: The qubit that is last read into each bit. None as a whole if that is not known.
        record: For each bit of the tester's record, the bit of the files that holds it.
        by_qubit: Whether one reading of each qubit may hold all the bits.
        width: The circuits' number of qubits, or None if they are laid out on a larger chip.
        dialect: The reader that the circuits were written for.
        is_for_qiskit: Whether the format or the backend leaves no other way to run them.
        ignores_qubits: Whether the bits were numbered with no regard to the qubits, as in an older
            export or one for IBM.
    """

    bits: list[tuple[str, int]]
    qubits: Places | None
    record: Places
    by_qubit: bool
    width: int | None
    dialect: str
    is_for_qiskit: bool
    ignores_qubits: bool


def wiring_of(manifest: Manifest, place: Path) -> Wiring:
    """From the manifest at `place`, or if that is too old to say, from a circuit beside it."""
    plan, readout = manifest.plan, manifest.readout
    qubits: Places | None
    if readout is None:
        bits, qubits = _from_older_export(manifest, place if place.is_dir() else place.parent)
        record: Places = list(range(len(bits)))
    else:
        bits, qubits, record = readout.places, list(readout.qubits), list(readout.record)
    read = [qubit for qubit in qubits or () if qubit is not None]
    has_a_qubit_each = len(set(read)) == len(read) and (bool(read) or len(bits) <= plan.qubits)
    is_for_ibm = manifest.dialect == "standard" and _IBM_BACKEND.fullmatch(plan.backend)
    return Wiring(
        bits=bits,
        qubits=qubits,
        record=record,
        by_qubit=has_a_qubit_each if readout is None else readout.by_qubit,
        width=None if plan.request.qubits else max(plan.qubits, max(read, default=0) + 1),
        dialect=manifest.dialect,
        is_for_qiskit=manifest.circuit_format == "qpy" or bool(is_for_ibm),
        ignores_qubits=readout is None or bool(is_for_ibm),
    )


def _from_older_export(
    manifest: Manifest, folder: Path
) -> tuple[list[tuple[str, int]], Places | None]:
    """Those had one register, except that feed-forward in OpenQASM 2 had one for each bit."""
    plan, text = manifest.plan, ""
    count = plan.decoding.bits
    if manifest.circuit_format != "qpy":
        with suppress(InputError):
            text = decode(read_bytes(folder / next(iter(manifest.files))))
    read = {int(m["bit"]): int(m["qubit"]) for form in _MEASUREMENTS for m in form.finditer(text)}
    if read:
        has_one_each = bool(_ONE_BIT_REGISTERS.search(text))
    else:
        may_feed_forward = count > plan.qubits and plan.tester != "online"
        has_one_each = manifest.circuit_format == "qasm2" and may_feed_forward
    bits = [(f"c{bit}", 0) if has_one_each else ("c", bit) for bit in range(count)]
    return bits, list(map(read.get, range(count))) if read else None
