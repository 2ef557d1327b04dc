"""Shots in Python objects, and in the JSON that is written from them."""

import base64
import io
import re
import zlib
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np

from qcp.channels.limits import MAX_WHOLE_SHOT_BYTES, check_shots
from qcp.common.messages import about, note, refusing, shortened, shown
from qcp.drift.shots.columns import KEY_NAME, TIME_NAME, find_columns, plain_time, plain_times
from qcp.drift.shots.keys import USUAL_CHIP, Notation, from_array, from_keys
from qcp.drift.shots.order import NO_ORDER
from qcp.drift.shots.shots import ShotJob, ShotOptions, Shots, Time, joined
from qcp.errors import InputError
from qcp.reading.formats.numpy_files import read_array

_SHOTS_NAME = re.compile(rf"{KEY_NAME.pattern}|shots|data|measured.?states")
_COUNTED_KEY = re.compile(r"[\d\s(),]+|0[xb][0-9a-f]+|counts|measurement.?(counts|probabilities)")
_SAMPLE_ROWS = 200


def from_object(source: Any, options: ShotOptions) -> list[Shots]:
    """The shots of each circuit that `source` holds, which mostly is one."""
    source, width = _decoded(source), options.stored_width
    if isinstance(source, Shots):
        return [source]
    if _field(source, "num_bits") is not None:
        return [_from_registers({"": source}, None)]
    if (pubs := _field(source, "pub_results") or getattr(source, "_pub_results", None)) is not None:
        return [_from_pub(pub, _start_time(source)) for pub in pubs]
    if hasattr(source, "join_data") or _field(_field(source, "data"), "fields") is not None:
        return [_from_pub(source, None)]
    if type(source).__name__ == "DataBin":
        return [_from_registers(dict(source.items()), None)]
    if _field(source, "backend_name") is not None and _field(source, "results") is not None:
        time = plain_time(_field(source, "date"))
        return [_from_experiment(result, time) for result in _field(source, "results")]
    if _field(source, "measuredQubits") or _field(source, "measured_qubits"):
        return [_from_braket(source)]
    if hasattr(source, "to_frame") or hasattr(source, "columns"):
        return [_from_frame(source.to_frame() if hasattr(source, "to_frame") else source, options)]
    if getattr(getattr(source, "dtype", None), "names", None):
        source = {name: source[name] for name in source.dtype.names}
    if isinstance(source, Mapping):
        return _from_named(source, options)
    if isinstance(source, Set):
        raise InputError(NO_ORDER)
    if isinstance(source, str | Number):
        return [from_keys([source], width)]
    if isinstance(source, bytes) or not np.iterable(source):
        raise InputError(f"expected the shots' keys in time order, got {shown(source)}")
    if hasattr(source, "__array__") and (array := np.asanyarray(source)).dtype != object:
        if np.ma.is_masked(array):
            raise InputError("some shots are masked; leave them out, or fill them in")
        return [from_array(array, width, by_job=False if options.one_job else None)]
    return [_from_list(source.tolist() if hasattr(source, "tolist") else list(source), options)]


def one_circuit(circuits: list[Shots], wanted: str | None) -> Shots:
    """The only circuit, or those that are wanted, as one job after another."""
    if len(circuits) == 1:
        return circuits[0]
    numbers = {str(number): shots for number, shots in enumerate(circuits)}
    chosen = list(numbers) if wanted == "all" else (wanted or "").replace(" ", "").split(",")
    if not circuits or not set(chosen) <= set(numbers):
        raise InputError(
            f"holds the shots of {len(circuits):,} circuits; choose by number, from --array 0 on,"
            " or give --array all if they are one circuit that was repeated"
        )
    return joined([numbers[number] for number in chosen])


def timed(shots: Shots, times: object, *, lone_job: bool = False) -> Shots:
    """With a time stamp for each shot or each job. Only for a `lone_job` is one stamp no slip."""
    stamps = plain_times(times)
    if len(stamps) == len(shots):
        return replace(shots, times=stamps)
    if len(stamps) != len(shots.jobs) or (len(stamps) == 1 and not lone_job):
        jobs = f" in {len(shots.jobs):,} jobs" if len(shots.jobs) > 1 else ""
        raise InputError(f"times: got {len(stamps):,} time stamps for {len(shots):,} shots{jobs}")
    jobs_timed = (job._replace(time=time) for job, time in zip(shots.jobs, stamps, strict=True))
    return replace(shots, times=None, jobs=tuple(jobs_timed))


def _is_row(item: object) -> bool:
    """Whether an item of a list is one shot's bits, or some keys as numbers."""
    return isinstance(item, list | tuple | np.ndarray) and all(
        isinstance(entry, Number | np.bool_) for entry in item[:1]
    )


def _from_list(items: list[Any], options: ShotOptions) -> Shots:
    width, kinds = options.stored_width, set(map(type, items))
    if all(issubclass(kind, str | bytes | Number | np.generic | None) for kind in kinds):
        return from_keys(items, width)
    if all(map(_is_row, items)):
        lengths = set(map(len, items))
        are_jobs = kinds == {np.ndarray} and min(lengths) > max(len(items), USUAL_CHIP)
        if len(lengths) == 1 and (options.one_job or not are_jobs):
            return from_object(np.array(items), options)[0]
        if len(items) > max(lengths) or width in lengths:
            raise InputError("the rows of bits differ in length; give jobs as a list of arrays")
    if kinds == {dict} and not any(map(_is_many, items[0].values())):
        columns = {name: [item.get(name) for item in items] for name in items[0]}
        return one_circuit(_from_named(columns, options), None)
    jobs = []
    for item in items:
        is_shot = _is_row(item) and len(item) == width
        circuits = from_object([item] if is_shot or isinstance(item, bytes) else item, options)
        jobs.append(one_circuit(circuits, options.array))
    return joined(jobs)


def _field(source: object, name: str) -> Any:
    """An attribute of an object, or the entry that JSON makes of it."""
    if isinstance(source, Mapping):
        return _decoded(source.get(name))
    return None if hasattr(source, "__array__") else getattr(source, name, None)


def _decoded(value: Any) -> Any:
    """What `RuntimeEncoder` wrapped. Its own decoder would also import what a file names."""
    if not isinstance(value, dict) or "__type__" not in value:
        return value
    inner = value.get("__value__")
    if value["__type__"] != "ndarray" or not isinstance(inner, str):
        return inner
    with refusing("holds a damaged array"):
        data = zlib.decompressobj().decompress(base64.b64decode(inner), MAX_WHOLE_SHOT_BYTES)
    return read_array(io.BytesIO(data), MAX_WHOLE_SHOT_BYTES)


def _start_time(result: object) -> Time:
    spans = _field(_field(_field(result, "metadata"), "execution"), "execution_spans")
    starts = [_field(_decoded(span), "start") for span in _field(spans, "spans") or spans or ()]
    return plain_time(min(starts)) if starts else None


def _from_pub(pub: object, time: Time) -> Shots:
    data = _field(_decoded(pub), "data")
    fields = _field(data, "fields") if isinstance(data, dict) else data
    names = _field(data, "field_names") if isinstance(data, dict) else list(data)
    return _from_registers({name: _field(fields, name) for name in names}, time)


def _from_registers(registers: Mapping[str, object], time: Time) -> Shots:
    """From a `BitArray` for each register, with the first in the lowest bits."""
    if not registers or any(_field(bits, "num_bits") is None for bits in registers.values()):
        raise InputError("holds no measured bits; expected a sampler's result, not an estimator's")
    blocks = []
    labels: list[str] = []
    for name, register in registers.items():
        array, width = _field(register, "array"), _field(register, "num_bits")
        check_shots(array[..., 0].size, len(labels) + width)
        if array.shape[-1] != -(-width // 8):
            raise InputError(f"the register {shown(name)} does not hold its {width} bits")
        little = array.reshape(-1, array.shape[-1])[:, ::-1]
        blocks.append(np.unpackbits(little, axis=1, count=width, bitorder="little"))
        labels += _labels(name, width)
    shots = Shots.from_bits(blocks[0] if len(blocks) == 1 else np.hstack(blocks))
    starts = range(0, len(shots) or 1, array.shape[-2] or 1)
    if len(starts) > 1:
        note(f"the shots of its {len(starts):,} sets of parameters are read one set after another")
    jobs = tuple(ShotJob(start, time) for start in starts)
    return replace(shots, labels=tuple(labels) if any(registers) else (), jobs=jobs)


def _labels(register: str, width: int) -> list[str]:
    name = shortened(register)
    return [f"{name}[{bit}]" for bit in range(width)]


def _from_experiment(result: object, time: Time) -> Shots:
    header, memory = _field(result, "header"), _field(_field(result, "data"), "memory")
    if memory is None:
        raise InputError(NO_ORDER)
    shots = from_keys(memory, _field(header, "memory_slots"))
    sizes = _field(header, "creg_sizes") or ()
    is_named = sum(size for _, size in sizes) == shots.width
    labels = [label for name, size in sizes if is_named for label in _labels(name, size)]
    return replace(shots, labels=tuple(labels), jobs=(ShotJob(0, time),), side=None)


def _from_braket(result: object) -> Shots:
    rows = _field(result, "measurements")
    if rows is None or _field(result, "measurements_copied_from_device") is False:
        raise InputError(NO_ORDER)
    shots = Shots.from_bits(np.asarray(rows))
    qubits = _field(result, "measuredQubits") or _field(result, "measured_qubits")
    labels = (
        tuple(shortened(f"q[{qubit}]") for qubit in qubits) if len(qubits) == shots.width else ()
    )
    task = _field(result, "taskMetadata") or _field(result, "task_metadata")
    return replace(shots, labels=labels, jobs=(ShotJob(0, plain_time(_field(task, "createdAt"))),))


def _from_frame(frame: Any, options: ShotOptions) -> Shots:
    if not len(frame):
        return from_keys([], options.stored_width)
    names = [str(name) for name in frame.columns]
    series = [frame.iloc[:, c] for c in range(len(names))] if hasattr(frame, "iloc") else frame
    columns: list[Any] = [np.asarray(column) for column in series]
    for level in range(frame.index.nlevels if hasattr(frame, "iloc") else 0):
        index = np.asarray(frame.index.get_level_values(level))
        name = frame.index.names[level] or ("index" if index.dtype.kind in "iu" else "")
        names, columns = [str(name), *names], [index, *columns]
    count = min(len(frame), _SAMPLE_ROWS)
    rows = [[str(column[row]) for column in columns] for row in range(count)]
    layout = find_columns(names, rows, options)
    layout.check_numbering(columns)
    notation = Notation(options.stored_width, are_bits=options.bit_order is not None)
    if len(layout.keys) == 1:
        keys = columns[layout.keys[0]]
        cells = columns[layout.keys[0]] = list(map(str, keys.tolist()))
        if layout.may_be_counts and len(set(cells)) == len(cells) > 1:
            raise InputError(f"{NO_ORDER}; or if they are shots, name their column")
        notation.learn(dict.fromkeys(cells))
        # Whole numbers that are keys as they stand are not suspected of being bits.
        if keys.dtype.kind in "biuf" and (notation.width or not notation.is_in_doubt):
            notation.base = notation.base or 10
        notation.settle()
    return layout.shots(columns, notation)


def _from_named(arrays: Mapping[Any, Any], options: ShotOptions) -> list[Shots]:
    """From arrays by name, as in an .npz or a .mat file, of which one may hold the times."""
    if all(_COUNTED_KEY.fullmatch(str(name).lower()) for name in arrays) and not options.array:
        raise InputError(NO_ORDER)
    listing = shortened(", ".join(map(str, arrays)), 120)
    clocks = [name for name in arrays if TIME_NAME.fullmatch(str(name).lower())]
    if sum(map(_is_many, arrays.values())) == 1:
        clocks = []
    if options.array is None or options.array == "all":
        names = [name for name in arrays if name not in clocks and _is_many(arrays[name])]
        usual = [name for name in names if _SHOTS_NAME.fullmatch(str(name).lower())]
        names = usual if len(usual) == 1 else names
    else:
        names = [name.strip() for name in options.array.split(",")]
    if not names or not set(names) <= set(arrays):
        is_counts = any(_COUNTED_KEY.fullmatch(str(name).lower()) for name in arrays)
        wanted = f"array {shown(options.array)}" if names else "array of shots"
        raise InputError(NO_ORDER if is_counts else f"holds no {wanted}, only {listing}")
    if len(names) > 1 and options.array is None:
        raise InputError(f"holds several arrays ({listing}); choose one with --array")
    circuits, clocks = [], [clock for clock in clocks if clock not in names]
    for name in names:
        with about(shown(str(name))):
            circuits.append(_with_clock(name, arrays, clocks, replace(options, array=None)))
    return circuits if options.array == "all" else [joined(circuits)]


def _with_clock(
    name: str, arrays: Mapping[Any, Any], clocks: Sequence[str], options: ShotOptions
) -> Shots:
    source = _decoded(arrays[name])
    times = {clock: np.ravel(arrays[clock]) for clock in clocks if _is_many(arrays[clock])}
    is_matrix = isinstance(source, np.ndarray) and source.ndim == 2 and 1 not in source.shape
    if is_matrix and any("job" in clock and len(times[clock]) == len(source) for clock in times):
        shots = from_array(source, options.stored_width, by_job=True)
    else:
        shots = one_circuit(from_object(source, options), None)
    for clock, stamps in times.items():
        if len(stamps) in (len(shots), len(shots.jobs)):
            return timed(shots, stamps)
        note(f"{shown(clock)} is not used, since it has no time for each shot or for each job")
    return shots


def _is_many(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.size > 1
    if isinstance(value, dict):
        return "__type__" in value
    return not isinstance(value, str | Number | None)
