"""Qiskit's and IBM's results: a sampler's, its REST download, an executor's, and a backend's."""

import base64
import math
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from qcp.channels.limits import check_shots
from qcp.common.arrays import Array
from qcp.common.messages import shortened, shown
from qcp.errors import InputError
from qcp.shots.circuits import with_randomizations
from qcp.shots.iq import iq_refusal
from qcp.shots.keys import from_keys
from qcp.shots.shots import ShotJob, ShotOptions, Shots, Time, side_by_side
from qcp.shots.times import plain_time
from qcp.shots.vendors.fields import KnownFormat, decoded, field, first_item, utc_time

# An executor stores, under this prefix and a register's name, the bits that twirling flipped.
_FLIPS = "measurement_flips."
# Its other arrays of booleans that are not measured bits.
_NOT_REGISTERS = (_FLIPS, "pauli_signs")
# A backend's levels of measurement that give the raw signal, and IQ points.
_UNCLASSIFIED_LEVELS = (0, 1)


def _start_time(result: object) -> Time:
    """When the first part of a job began, from an executor's chunks or a sampler's spans."""
    metadata = field(result, "metadata")
    spans = field(metadata, "execution", "execution_spans")
    chunks = field(metadata, "executor", "chunk_timing") or field(metadata, "chunk_timing")
    # In a REST download, a span is the list [{"date": start}, {"date": stop}, its shots].
    starts = [
        field(span, "start") or field(first_item(span), "date")
        for span in chunks or field(spans, "spans") or spans or ()
    ]
    return min(filter(None, map(utc_time, starts)), default=None)


def _parameter_sets(
    number: int, shots: Shots, sets: int, randomizations: int
) -> Iterator[tuple[str, Shots]]:
    """Each set of parameters as a circuit, from shots in the order [set, randomization, shot]."""
    each = len(shots) // max(1, sets)
    for index in range(sets):
        part = replace(shots.part(index * each, (index + 1) * each), takes_turns=True)
        name = f"{number}.{index}" if sets > 1 else str(number)
        yield name, with_randomizations(part, randomizations)


def _pubs(source: Any) -> Any:
    """The result of each PUB, which is a circuit with its sets of parameters, or else None."""
    for name in ("pub_results", "_pub_results"):
        if (pubs := field(source, name)) is not None:
            return pubs
    if hasattr(source, "join_data") or field(source, "data", "fields") is not None:
        return [source]
    if type(source).__name__ == "DataBin" or field(source, "field_names") is not None:
        return [{"data": source}]
    if field(source, "num_bits") is not None and field(source, "array") is not None:
        return [{"data": {"": source}}]
    return None


def _sampler_circuits(source: Any, options: ShotOptions) -> Iterator[tuple[str, Shots]]:
    for number, pub in enumerate(field(source, "results") or _pubs(source)):
        data = field(pub, "data")
        if (names := field(data, "field_names")) is not None:
            data = {name: data["fields"][name] for name in names}
        _refuse_iq_points(data)
        if any(field(r, "num_bits") is None and not field(r, "samples") for r in data.values()):
            raise InputError(
                "holds no measured bits; expected a sampler's result, not an estimator's"
            )
        # A download need not state its width.
        width = options.stored_width if len(data) == 1 else None
        shots = side_by_side(_sampler_register(name, bits, width) for name, bits in data.items())
        count = options.randomizations or field(pub, "metadata", "num_randomizations") or 1
        yield from _parameter_sets(number, shots, _count_sets(next(iter(data.values()))), count)


def _refuse_iq_points(arrays: Mapping[str, Any]) -> None:
    """A job with kerneled measurements has complex numbers in the place of bits."""
    for name, stored in arrays.items():
        array = decoded(stored)
        kind = array.get("dtype") if isinstance(array, dict) else getattr(array, "dtype", None)
        if str(kind).startswith("c"):
            raise iq_refusal('run the job with meas_type="classified"', [name])


def _sampler_register(name: str, register: object, width: int | None) -> Shots:
    """From a `BitArray`, whose last byte holds bit 0, or from a download's keys in hexadecimal."""
    width, array = field(register, "num_bits") or width, field(register, "array")
    if array is None:
        shots = from_keys(np.array(field(register, "samples"), object).ravel().tolist(), width)
    else:
        shots = Shots.from_bytes(array.reshape(-1, array.shape[-1])[:, ::-1], width or 0)
    return shots.as_register(name) if name else shots


def _count_sets(register: object) -> int:
    """The sets of parameters, from bytes [*set, shot, byte] or from keys [*set, shot]."""
    if (array := field(register, "array")) is not None:
        return math.prod(array.shape[:-2])
    return math.prod(np.array(field(register, "samples"), object).shape[:-1])


def _is_download(source: object) -> bool:
    registers = field(first_item(field(source, "results")), "data")
    return isinstance(registers, dict) and any(
        field(register, "samples") is not None for register in registers.values()
    )


def _executor_items(source: Any) -> Any:
    """For each circuit of an executor's program its arrays by name, or else None."""
    if type(source).__name__ == "QuantumProgramResult":
        return list(source)
    if field(source, "metadata", "chunk_timing") is not None and field(source, "data") is not None:
        items = source["data"]
        return [item["results"] for item in items] if "schema_version" in source else items
    is_item = type(source).__name__ == "QuantumProgramItemResult"
    if is_item or (isinstance(source, Mapping) and any(_is_flips(name) for name in source)):
        return [source]
    return None


def _is_flips(name: object) -> bool:
    return str(name).startswith(_FLIPS)


def _executor_circuits(source: Any, options: ShotOptions) -> Iterator[tuple[str, Shots]]:
    for number, item in enumerate(_executor_items(source)):
        names = [n for n in item if not n.startswith(_NOT_REGISTERS) and _holds_bits(item[n])]
        if not names:
            _refuse_iq_points(item)
            raise InputError("holds no measured bits; run the circuits with classified results")
        *lengths, _, _ = field(item[names[0]], "shape") or decoded(item[names[0]]).shape
        axis = _randomization_axis(source, item, lengths, options.randomizations)
        count = 1 if axis is None else lengths.pop(axis)
        shots = side_by_side(_executor_register(item, name, axis) for name in names)
        shots = shots.described(unused=[n for n in item if n not in names and not _is_flips(n)])
        yield from _parameter_sets(number, shots, math.prod(lengths), count)


def _holds_bits(tensor: Any) -> bool:
    tensor = decoded(tensor)
    if isinstance(tensor, dict):
        return tensor["dtype"] == "bool"
    return np.asarray(tensor).dtype.kind in "biu" and np.ndim(tensor) > 1


def _randomization_axis(
    result: object, item: Mapping[str, Any], lengths: list[int], stated: int | None
) -> int | None:
    """Which axis before [shot, bit] runs over randomizations. The others run over parameters."""
    if stated == 1:
        return None
    if stated is not None:
        if stated not in lengths:
            raise InputError(f"--randomizations: has no axis of {stated:,}, only of {lengths}")
        return lengths.index(stated)
    if field(result, "passthrough_data", "post_processor", "twirling"):
        # The sampler made this program, and it puts the randomizations first.
        return 0
    axes = [axis for axis, length in enumerate(lengths) if length > 1]
    if not axes or not any(map(_is_flips, item)):
        return None
    if len(axes) > 1:
        raise InputError(
            f"is twirled, and each of its axes of {lengths} may be randomizations or sets of"
            " parameters; give the number of randomizations with --randomizations"
        )
    return axes[0]


def _executor_register(item: Mapping[str, Any], name: str, axis: int | None) -> Shots:
    """With the flips undone, and in the order [set, randomization, shot]."""
    bits, undone = _tensor(item[name]), []
    if _FLIPS + name in item:
        bits = bits ^ np.broadcast_to(_tensor(item[_FLIPS + name]), bits.shape)
        undone = ["twirling's flips undone"]
    if axis is not None:
        bits = np.moveaxis(bits, axis, -3)
    check_shots(math.prod(bits.shape[:-1]), bits.shape[-1])
    shots = Shots.from_bits(bits.reshape(-1, bits.shape[-1]))
    return shots.as_register(name).described(encoding=undone)


def _tensor(stored: Any) -> Array:
    """An array, or IBM's JSON of one: its booleans packed lowest first, and perhaps compressed."""
    stored = decoded(stored)
    if not isinstance(stored, dict):
        return np.asarray(stored)
    shape = stored["shape"]
    if min(shape) < 1:
        raise InputError("holds an array without any shots")
    check_shots(math.prod(shape[:-1]), shape[-1])
    count = math.prod(shape)
    data, size = base64.b64decode(stored["data"]), -(-count // 8)
    with suppress(zlib.error):
        unpacker = zlib.decompressobj()
        unpacked = unpacker.decompress(data, size + 1)
        data = unpacked if unpacker.eof else data
    if len(data) != size:
        raise InputError(f"holds an array whose data do not fit its shape {shown(str(shape))}")
    bits = np.unpackbits(np.frombuffer(data, np.uint8), count=count, bitorder="little")
    return bits.view(bool).reshape(shape)


def _backend_shots(result: object) -> Shots:
    """One circuit's shots, or its counts if it ran without memory."""
    memory, width = field(result, "data", "memory"), field(result, "header", "memory_slots")
    if field(result, "meas_level") in _UNCLASSIFIED_LEVELS or np.ndim(first_item(memory)):
        raise iq_refusal("run the job with meas_level=2")
    if memory is not None:
        return from_keys(memory, width)
    if (counts := field(result, "data", "counts")) is None:
        raise InputError("holds neither shots nor counts; measure the qubits, and run with shots")
    return replace(from_keys(list(counts), width), counts=tuple(counts.values()))


def _backend_circuits(source: Any, options: ShotOptions) -> Iterator[tuple[str, Shots]]:
    for number, result in enumerate(field(source, "results")):
        shots = _backend_shots(result)
        if options.any_order:
            shots = replace(shots, jobs=(ShotJob(name=field(result, "header", "name")),))
        registers = field(result, "header", "creg_sizes") or ()
        # A negative size would let another be larger than any shot.
        if sum(abs(size) for _, size in registers) == shots.width:
            labels = (
                f"{shortened(name)}[{bit}]" for name, size in registers for bit in range(size)
            )
            shots = replace(shots, labels=tuple(labels)).described(bits=dict(registers))
        yield str(number), shots


IBM_FORMATS = (
    KnownFormat(
        name="a sampler's result",
        recognises=lambda source: _pubs(source) is not None,
        keyed_by="bit",
        circuits=_sampler_circuits,
        bit_order="in Qiskit's order",
        time=_start_time,
    ),
    KnownFormat(
        name="a download from IBM's REST API",
        recognises=_is_download,
        circuits=_sampler_circuits,
        bit_order="in Qiskit's order",
        time=_start_time,
    ),
    KnownFormat(
        name="an IBM executor's result",
        recognises=lambda source: _executor_items(source) is not None,
        circuits=_executor_circuits,
        bit_order="bit 0 first",
        time=_start_time,
    ),
    KnownFormat(
        name="a Qiskit backend's result",
        recognises=lambda source: (
            field(source, "backend_name") is not None
            and field(first_item(field(source, "results")), "data") is not None
        ),
        circuits=_backend_circuits,
        keyed_by="bit",
        bit_order="in Qiskit's order",
        # Aer writes this in local time.
        time=lambda source: plain_time(field(source, "date")),
    ),
)
