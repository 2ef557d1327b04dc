"""The results of Cirq and of pytket, as objects and as `cirq.to_json` and `to_dict` save them."""

import io
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qcp.channels.limits import MAX_WHOLE_SHOT_BYTES, check_shots
from qcp.common.arrays import Array
from qcp.common.messages import shortened
from qcp.errors import InputError
from qcp.reading.formats.numpy_files import read_array
from qcp.shots.shots import ShotOptions, Shots, side_by_side
from qcp.shots.vendors.fields import KnownFormat, field, first_item


def _cirq_records(result: object) -> Any:
    """A Cirq result's arrays by measurement key, or else None. Old files call them measurements."""
    if field(result, "params", "param_dict") is None:
        return None
    return field(result, "records") or field(result, "measurements")


def _is_sweep(source: Any) -> bool:
    """Whether a list holds results at different parameters. At equal ones they are jobs."""
    if _cirq_records(first_item(source)) is None:
        return False
    return len({str(field(result, "params", "param_dict")) for result in source}) > 1


def _cirq_shots(result: object) -> Shots:
    records = _cirq_records(result).items()
    return side_by_side(Shots.from_bits(_cirq_bits(r)).as_register(key) for key, r in records)


def _cirq_bits(record: Any) -> Array:
    """Digits [shot, use of the key, qubit] as [shot, bit]. JSON has them packed, or as a .npy."""
    if isinstance(record, dict) and record["binary"]:
        shots, *bits = record["shape"]
        check_shots(shots, math.prod(bits))
        count, data = shots * math.prod(bits), bytes.fromhex(record["packed_digits"])
        if len(data) != -(-count // 8):
            raise InputError("holds a record whose digits do not fit its shape")
        record = np.unpackbits(np.frombuffer(data, np.uint8), count=count).reshape(record["shape"])
    elif isinstance(record, dict):
        data = bytes.fromhex(record["packed_digits"])
        record = read_array(io.BytesIO(data), MAX_WHOLE_SHOT_BYTES)
    return record.reshape(len(record), math.prod(record.shape[1:]))


def _is_pytket(source: object) -> bool:
    if type(source).__name__ == "BackendResult":
        return True
    # A bit is written as its register's name and its index, such as ["c", [0]].
    bit = first_item(field(source, "bits"))
    return field(source, "qubits") is not None and isinstance(bit, list) and len(bit) == 2


def _pytket_shots(source: Any, _: ShotOptions) -> Iterator[tuple[str, Shots]]:
    """Column c of the shots belongs to bits[c], which a backend may list in any order."""
    result = source if isinstance(source, dict) else source.to_dict()
    bits, stored, counts = result["bits"], result.get("shots"), None
    if stored is None:
        if not result.get("counts"):
            raise InputError("holds neither shots nor counts; run the circuit with n_shots")
        outcomes = [entry["outcome"] for entry in result["counts"]]
        stored = outcomes[0] | {"array": [outcome["array"][0] for outcome in outcomes]}
        counts = tuple(entry["count"] for entry in result["counts"])
    if len(bits) != stored["width"]:
        raise InputError("does not name as many bits as its shots have")
    shots = Shots.from_bytes(np.array(stored["array"]), len(bits), highest_first=True)
    labels = tuple(shortened(f"{register}{index}") for register, index in bits)
    by_name = sorted(range(len(bits)), key=bits.__getitem__)
    shots = replace(shots, labels=labels, counts=counts).with_bits(by_name)
    yield "0", shots.described(bits=sorted({str(register) for register, _ in bits}))


CIRQ_AND_PYTKET_FORMATS = (
    KnownFormat(
        name="a Cirq result",
        recognises=lambda source: _cirq_records(source) is not None,
        circuits=lambda source, _: [("0", _cirq_shots(source))],
        bit_order="in the order of each key's qubits",
    ),
    KnownFormat(
        name="a Cirq sweep",
        recognises=_is_sweep,
        circuits=lambda source, _: ((str(n), _cirq_shots(each)) for n, each in enumerate(source)),
        bit_order="in the order of each key's qubits",
    ),
    KnownFormat(
        name="a pytket result",
        recognises=_is_pytket,
        circuits=_pytket_shots,
        bit_order="in the order of the bits' names",
    ),
)
