"""A chip file: TOML with the qubits, couplers, native gates and calibration of the user's own chip.

docs/reference/chip-file.md describes the format. Keys carry their unit, since a T1 of 80 would be
as plausible in seconds as in microseconds.
"""

import tomllib
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from qiskit.circuit import Delay, IfElseOp, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from qcp.common.messages import about, refusing, require, shortened, shown, suggestion
from qcp.common.numbers import is_real, whole_number
from qcp.devices.native.rotations import CONDITIONAL_ROTATION
from qcp.devices.patch import DescribedBackend
from qcp.errors import InputError
from qcp.reading.formats.disk import decode, read_bytes

# Version 2 added feed_forward = "rotations".
VERSION = 2
_REQUIRED_KEYS = ("qubits", "couplers", "gates")
_SWITCHES = ("feed_forward", "mid_circuit_measurement")
_KEYS = (*_REQUIRED_KEYS, "version", "name", "t1_us", "t2_us", "zz_khz", "dt_ns", *_SWITCHES)
# The choice of a layout holds a matrix over all pairs of qubits.
_MOST_QUBITS = 5_000
_MOST_BYTES = 10**7
# The least and the greatest value of each number. The least are far below any real device, and
# yet above a time that was written in seconds by mistake.
_RANGES = {
    "t1_us": (0.01, 1e12),
    "t2_us": (0.01, 1e12),
    "zz_khz": (-1e4, 1e4),
    "dt_ns": (0.01, 1e6),
    "duration_ns": (0.01, 1e9),
    "error": (0, 1),
}
# These act alike on their two qubits, so a coupler plays them in both directions.
_SYMMETRIC_GATES = ("cz", "cp", "cs", "csdg", "swap", "iswap", "rxx", "ryy", "rzz")
_NATIVE_OPERATIONS = {
    name: operation
    for name, operation in get_standard_gate_name_mapping().items()
    if operation.num_qubits in (1, 2) and name != "delay"
}

Qubits = tuple[int, ...]


def read_chip_file(path: Path) -> DescribedBackend:
    """The chip that a file describes. Whatever is wrong with the file is an `InputError`."""
    with about(f"backend: {shortened(str(path), 200)}"):
        with refusing("is not valid TOML"):
            chip = tomllib.loads(decode(content := read_bytes(path, _MOST_BYTES)))
        if (version := whole_number(chip.get("version", VERSION), "version", 1)) > VERSION:
            raise InputError(f"has version {version}, and this qcp reads {VERSION}; upgrade qcp")
        _check_keys(chip, _KEYS, _REQUIRED_KEYS)
        name = _name(chip, path, content)
        measures = chip.get("mid_circuit_measurement", False)
        require(measures, bool, "mid_circuit_measurement", "true or false")
        count = whole_number(chip["qubits"], "qubits", 1, _MOST_QUBITS)
        couplers = _couplers(chip["couplers"], count)
        backend = DescribedBackend(_target(chip, count, couplers), name)
        backend.measures_mid_circuit = chip.get("mid_circuit_measurement")
        zz = _numbers(chip, "zz_khz", len(couplers), unit=1e3)
        backend.zz = {tuple(sorted(pair)): hertz for pair, hertz in zip(couplers, zz, strict=True)}
        return backend


def _target(chip: dict[str, Any], count: int, couplers: list[Qubits]) -> Target:
    (dt,) = _numbers(chip, "dt_ns", 1, unit=1e-9)
    target = Target(num_qubits=count, dt=dt, qubit_properties=_lifetimes(chip, count))

    gates = chip["gates"]
    require(gates, dict, "gates", "a table [gates] with a line such as sx = { duration_ns = 24 }")
    with about("gates"):
        _check_keys(gates, _NATIVE_OPERATIONS, ["measure"])
        for name, stated in gates.items():
            operation = _NATIVE_OPERATIONS[name]
            sites = couplers if operation.num_qubits == 2 else [(qubit,) for qubit in range(count)]
            with about(name):
                target.add_instruction(operation, _gate_properties(name, stated, sites))
        if couplers and not any(_NATIVE_OPERATIONS[name].num_qubits == 2 for name in gates):
            raise InputError("the couplers need a gate on two qubits, such as cz")
    target.add_instruction(Delay(Parameter("t")), {(qubit,): None for qubit in range(count)})
    for name in _conditionals(chip):
        target.add_instruction(IfElseOp, name=name)
    return target


def _name(chip: dict[str, Any], path: Path, content: bytes) -> str:
    name = chip.get("name", path.stem)
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError(f'name: expected a word such as "lab_five", got {shown(name)}')
    # Nothing says which code page a file is in, so letters outside ASCII would be a guess.
    if "name" in chip and not name.isascii() and _is_in_a_code_page(content):
        raise InputError(
            f"name: the file is not in UTF-8, so {shown(name)} may be garbled; save it as UTF-8"
        )
    return name


def _is_in_a_code_page(content: bytes) -> bool:
    """Whether text is in none of Unicode's encodings. UTF-16 and UTF-32 have zero bytes."""
    return b"\0" not in content and content.decode(errors="ignore").encode() != content


def _conditionals(chip: dict[str, Any]) -> list[str]:
    """The names under which the chip's `Target` holds its feed-forward."""
    stated = chip.get("feed_forward", False)
    if stated != "rotations":
        require(stated, bool, "feed_forward", 'true or false, or "rotations"')
        return ["if_else"] if stated else []
    if "r" not in chip["gates"]:
        raise InputError('feed_forward: "rotations" conditions the gate r, which [gates] lacks')
    return ["if_else", CONDITIONAL_ROTATION]


def _couplers(listed: object, count: int) -> list[Qubits]:
    if not (isinstance(listed, list) and all(isinstance(p, list) and len(p) == 2 for p in listed)):
        raise InputError("couplers: expected a list of pairs, such as [[0, 1], [1, 2]]")
    couplers: dict[Qubits, None] = {}
    for pair in listed:
        coupler = tuple(whole_number(qubit, "couplers", 0, count - 1) for qubit in pair)
        if coupler[0] == coupler[1] or coupler in couplers:
            raise InputError(f"couplers: {pair} is listed twice, or joins a qubit to itself")
        couplers[coupler] = None
    return list(couplers)


def _lifetimes(chip: dict[str, Any], count: int) -> list[QubitProperties] | None:
    if "t1_us" not in chip and "t2_us" not in chip:
        return None
    t1s, t2s = (_numbers(chip, key, count, unit=1e-6) for key in ("t1_us", "t2_us"))
    for qubit, (t1, t2) in enumerate(zip(t1s, t2s, strict=True)):
        if t1 and t2 and t2 > 2 * t1:
            raise InputError(f"t2_us: T2 cannot exceed twice T1, as it does on qubit {qubit}")
    return [QubitProperties(t1=t1, t2=t2) for t1, t2 in zip(t1s, t2s, strict=True)]


def _gate_properties(
    name: str, stated: Any, sites: Sequence[Qubits]
) -> dict[Qubits, InstructionProperties]:
    """The duration and error of one gate on each qubit, or on each coupler."""
    require(stated, dict, "its value", "a table such as { duration_ns = 24, error = 4e-4 }")
    _check_keys(stated, ("duration_ns", "error"), ["duration_ns"])
    if not sites:
        raise InputError("a gate on two qubits needs couplers")
    durations = _numbers(stated, "duration_ns", len(sites), unit=1e-9)
    errors = _numbers(stated, "error", len(sites))
    properties = dict(zip(sites, map(InstructionProperties, durations, errors), strict=True))
    if name in _SYMMETRIC_GATES:
        return {pair[::-1]: entry for pair, entry in properties.items()} | properties
    return properties


def _numbers(table: dict[str, Any], key: str, count: int, unit: float = 1) -> list[float | None]:
    """`count` values in SI units, from one for all or a list. They are None if `key` is absent."""
    if key not in table:
        return [None] * count
    values = table[key] if isinstance(table[key], list) else [table[key]] * count
    if len(values) != count:
        raise InputError(f"{key}: expected one number or a list of {count}, got {len(values)}")
    least, most = _RANGES[key]
    for value in values:
        is_virtual_gate = key == "duration_ns" and value == 0
        if not (is_real(value) and (least <= value <= most or is_virtual_gate)):
            raise InputError(f"{key}: expected {least:g} to {most:g}, got {shown(value)}")
    return [value * unit for value in values]


def _check_keys(table: dict[str, Any], known: Collection[str], required: Collection[str]) -> None:
    for key in table:
        if key in _KEYS and key not in known:
            raise InputError(f"{key} belongs at the top of the file, above [gates]")
        if key not in known:
            hint = suggestion(key, known, f"; expected one of {', '.join(known)}")
            raise InputError(f"unknown key {shown(key)}{hint}")
    if missing := [key for key in required if key not in table]:
        raise InputError(f"missing {', '.join(missing)}")
