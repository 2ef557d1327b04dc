"""The JSON that the services of Quantinuum, IonQ and IQM return."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qcp.channels.limits import MAX_SHOT_WIDTH, check_shots
from qcp.common.arrays import Array
from qcp.common.messages import shown
from qcp.errors import InputError
from qcp.shots.keys import from_keys
from qcp.shots.shots import ShotOptions, Shots, side_by_side
from qcp.shots.vendors.fields import KnownFormat, field, first_item, utc_time

_DECIMAL = re.compile(r"0|[1-9][0-9]*")
# A list of keys in binary mostly shows a leading zero among so many, which spares the full search.
_FIRST_KEYS = 200
# IonQ adds this register, with a last reading of every qubit, to those of the circuit.
_IONQ_ALL_QUBITS = "output_all"
_IQM_KEY = re.compile(r"(.*)_(\d{1,9})_(\d{1,9})_(\d{1,9})")


class _IqmKey(NamedTuple):
    """What IQM's adapter for Qiskit writes into the key of each measurement, as in "c_3_0_1"."""

    register: str
    width: int
    register_number: int
    bit: int


def _are_decimal(keys: object) -> bool:
    """Whether a list holds decimal numbers as text, of which at least one cannot be binary."""

    def is_decimal(key: object) -> bool:
        return isinstance(key, str) and bool(_DECIMAL.fullmatch(key))

    if not isinstance(keys, list) or not all(map(is_decimal, keys[:_FIRST_KEYS])):
        return False
    distinct = set(keys)
    return all(map(is_decimal, distinct)) and any(key.strip("01") for key in distinct)


def _is_quantinuum(source: object) -> bool:
    registers = field(source, "results")
    if field(source, "status") is None or not isinstance(registers, dict) or not registers:
        return False
    return all(isinstance(first_item(keys), str) for keys in registers.values())


def _quantinuum_shots(source: object, _: ShotOptions) -> Iterator[tuple[str, Shots]]:
    """Each register is a list of keys. One that a program computes with may be in decimal."""
    registers = (
        from_keys(keys, None, int if _are_decimal(keys) else None).as_register(name)
        for name, keys in field(source, "results").items()
    )
    yield "0", side_by_side(registers)


def _ionq_registers(source: object, options: ShotOptions) -> Iterator[tuple[str, Shots]]:
    """Each shot maps its registers' names to their bits."""
    shots = [shot["registers"] for shot in field(source, "shots")]
    stored = list(dict.fromkeys(name for shot in shots for name in shot))
    bits = {name: np.array([shot[name] for shot in shots], int) for name in stored}
    names = [name for name in stored if name != _IONQ_ALL_QUBITS]
    if not names or (names != stored and _needs_all_qubits(bits, options)):
        names = stored
    registers = (Shots.from_bits(bits[name]).as_register(name) for name in names)
    yield "0", side_by_side(registers).described(unused=[n for n in stored if n not in names])


def _needs_all_qubits(bits: dict[str, Array], options: ShotOptions) -> bool:
    """Whether IonQ's own register is asked for, or could show a change that no other does."""
    if options.register:
        return _IONQ_ALL_QUBITS in map(str.strip, options.register.split(","))
    # These read the shots of qcp's own circuits, which record all that matters.
    if options.any_order or options.one_job or options.expected_width:
        return False
    columns = [column for name in bits.keys() - {_IONQ_ALL_QUBITS} for column in bits[name].T]
    # The widths decide where they can, since they are the same in every job of a circuit.
    if len(bits[_IONQ_ALL_QUBITS].T) > len(columns):
        return True
    own = {column.tobytes() for column in columns}
    return any(np.ptp(each) and each.tobytes() not in own for each in bits[_IONQ_ALL_QUBITS].T)


def _iqm_key(text: object) -> _IqmKey | None:
    match = _IQM_KEY.fullmatch(str(text))
    return _IqmKey(match[1], int(match[2]), int(match[3]), int(match[4])) if match else None


def _iqm_circuits(source: Any) -> Any:
    """For each circuit its measurements by key, each indexed [shot, 1], or else None."""
    batch = field(source, "measurements") if isinstance(source, dict) else None
    circuits = batch if isinstance(batch, list) else source
    circuits = circuits if isinstance(circuits, list) else [circuits]
    first = first_item(circuits)
    if not isinstance(first, dict) or not first:
        return None
    is_iqm = all(
        _iqm_key(key) and np.shape(first_item(rows)) == (1,) for key, rows in first.items()
    )
    return circuits if is_iqm else None


def _iqm_shots(measurements: dict[str, Any]) -> Shots:
    """As in Qiskit, the registers stand in their order, and a bit that is not measured is 0."""
    registers: dict[tuple[int, str, int], dict[int, Any]] = {}
    for text, rows in measurements.items():
        if (key := _iqm_key(text)) is None or not key.bit < key.width <= MAX_SHOT_WIDTH:
            raise InputError(f"{shown(text)} does not name a bit of a register")
        registers.setdefault((key.register_number, key.register, key.width), {})[key.bit] = rows

    def register(name: str, width: int, columns: dict[int, Any]) -> Shots:
        count = max(map(len, columns.values()))
        check_shots(count, width)
        bits = np.zeros((count, width), bool)
        for bit, rows in columns.items():
            bits[:, bit] = Shots.from_bits(np.reshape(rows, (count, 1))).packed[:, 0]
        return Shots.from_bits(bits).as_register(name)

    in_order = sorted(registers.items())
    return side_by_side(register(name, width, columns) for (_, name, width), columns in in_order)


SERVICE_FORMATS = (
    KnownFormat(
        name="a Quantinuum job",
        recognises=_is_quantinuum,
        circuits=_quantinuum_shots,
        bit_order="bit 0 on the right",
        time=lambda source: utc_time(field(source, "result-date")),
    ),
    KnownFormat(
        name="IonQ's shots in decimal",
        recognises=_are_decimal,
        circuits=lambda source, options: [("0", from_keys(source, options.stored_width, int))],
        bit_order="qubit 0 in the lowest bit",
        keyed_by="qubit",
    ),
    KnownFormat(
        name="IonQ's shots by register",
        recognises=lambda source: (
            field(first_item(field(source, "shots")), "registers") is not None
        ),
        circuits=_ionq_registers,
        bit_order="bit 0 first",
    ),
    KnownFormat(
        name="IQM's measurements",
        recognises=lambda source: _iqm_circuits(source) is not None,
        circuits=lambda source, _: (
            (str(number), _iqm_shots(each)) for number, each in enumerate(_iqm_circuits(source))
        ),
        bit_order="in the order that the keys state",
    ),
)
