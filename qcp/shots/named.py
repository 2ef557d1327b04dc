"""Which of several named arrays hold the shots, their times and their jobs.

They are the arrays of an .npz, .mat or HDF5 file, or the entries of a dictionary or of JSON.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from numbers import Number
from typing import Any

import numpy as np

from qcp.common.messages import about, note, shown
from qcp.errors import InputError
from qcp.reading.formats.isolated import PLACEHOLDER
from qcp.shots.circuits import Circuits
from qcp.shots.iq import iq_places, note_iq_unread, own_iq_refusal
from qcp.shots.keys import KEY
from qcp.shots.layout import NAMED_ARRAYS, as_choices, listed, note_unread
from qcp.shots.order import NO_ORDER
from qcp.shots.roles import (
    JOB_NAME,
    SAMPLE_ROWS,
    SHOTS_NAME,
    TIME_NAME,
    bit_columns,
    could_be_shots,
    is_another_register,
    is_index,
    spread_sample,
)
from qcp.shots.shots import ShotOptions, Shots, side_by_side
from qcp.shots.times import jobs_by_id, timed
from qcp.shots.vendors.fields import decoded, first_item
from qcp.shots.vendors.known import known_format

# The name of a count, which is its key, or that of all the counts.
_COUNTS_NAME = re.compile(r"[\d\s(),]+|0[xb][0-9a-f]+|counts|measurement.?(counts|probabilities)")
_QUBIT_NUMBER = re.compile(r"0|[1-9][0-9]{0,8}")
# Beside longer shots, an array of fewer entries is a setting, such as a list of qubits.
_LEAST_SHOTS = 100
# The fields of vendors' results that hold their shots, or are as long as those by accident.
_VENDORS_OWN = re.compile(
    r"array|data|shots|(pub_|program)?[rR]esults|measure(ments|dQubits|ment_flips\..*)|.*(_\d+){3}"
)
_ONLY_PLAIN_ARRAYS = (
    "qcp reads only plain arrays of numbers or text, none in another file, and none that is too"
    " large or packed by a filter that it lacks"
)


class NamedArrays:
    """Reads the arrays that hold shots, and accounts for all the others.

    Args:
        source: The arrays by name. Those in an inner dictionary are named like "run/state".
        options: The user's choices.
        read: What turns one array into shots, under given options.
    """

    def __init__(
        self,
        source: Mapping[Any, Any],
        options: ShotOptions,
        read: Callable[[Any, ShotOptions], Shots],
    ) -> None:
        self._source, self._options, self._read = source, options, read
        self._arrays = dict(_flattened(source))
        self._clocks = self._with_role(options.time_column, TIME_NAME)
        by_rows = options.jobs in ("rows", "circuits")
        self._job_ids = [] if by_rows else self._with_role(options.jobs, JOB_NAME)[:1]
        names = list(self._arrays)
        self._iq = [names[place] for place in iq_places(names, lambda n: self._cells(names[n]))]

    def circuits(self) -> Circuits:
        """The shots. Several arrays are registers of them, unless the option `array` lists them."""
        array, register = self._options.array, self._options.register
        registers = [name.strip() for name in (register or "").split(",")]
        if array is not None and array != "all":
            return self._accounted({n: self._shots(n) for n in self._named(array)}, by_user=True)
        if set(registers) <= set(self._arrays):
            return self._accounted({"0": side_by_side(self._registers(registers))}, by_user=True)
        if array is None and is_keyed_by_qubit(self._source):
            return self._accounted({"0": self._qubits()})
        return self._by_usual_names(are_repeats=array == "all")

    def _by_usual_names(self, *, are_repeats: bool) -> Circuits:
        candidates = self._candidates()
        usual = _matching(candidates, SHOTS_NAME)
        if are_repeats:
            chosen = usual if len(usual) == 1 else candidates
            return self._accounted({name: self._shots(name) for name in chosen})
        main = max(usual, key=lambda name: _size(self._arrays[name]), default=None)
        others = [name for name in candidates if name != main]
        if main is None or any(_may_be_a_later_job(name, main) for name in others):
            return self._accounted({"0": self._without_a_main_array(candidates)})
        return self._accounted({"0": self._with_other_registers(main, others)})

    def _qubits(self) -> Shots:
        """The arrays whose names are the numbers of qubits, in rising order."""
        names = sorted(filter(_QUBIT_NUMBER.fullmatch, self._arrays), key=int)
        options = replace(self._options, width=1, expected_width=None)
        return side_by_side(replace(self._shots(n, options), labels=(f"q{n}",)) for n in names)

    def _candidates(self) -> list[str]:
        """The arrays that have no other part, as far as their names show."""
        taken = self._clocks + self._job_ids + self._placeholders() + self._iq
        names = [name for name in self._arrays if name not in taken]
        self._require_bits_beside_iq(names)
        usual = _matching(names, SHOTS_NAME)
        if not usual:
            names = self._beside_counts(names)
        if not names:
            reason = f"; {_ONLY_PLAIN_ARRAYS}" if self._placeholders() else ""
            listing = listed(self._source) or "nothing"
            raise InputError(f"holds no array of shots, only {listing}{reason}")
        indices = set(self._indices(names)) - set(usual)
        return [name for name in names if name not in indices] or names

    def _require_bits_beside_iq(self, names: list[str]) -> None:
        """A short list of settings must not pass for the shots that the IQ points belong to."""
        if self._iq:
            least = min(_LEAST_SHOTS, *(_size(self._arrays[name]) for name in self._iq))
            if not any(_may_hold_shots(self._arrays[name], least) for name in names):
                raise own_iq_refusal(self._iq)

    def _indices(self, names: list[str]) -> list[str]:
        return [name for name in names if is_index(_last_part(name), self._cells(name))]

    def _cells(self, name: str) -> list[str]:
        return list(map(str, _first_values(self._arrays[name])))

    def _beside_counts(self, names: list[str]) -> list[str]:
        """Where there are counts, only an array with an entry for each counted shot holds those."""
        for label, counts in self._source.items():
            is_of_a_qubit = _QUBIT_NUMBER.fullmatch(str(label)) and is_many(counts)
            if _COUNTS_NAME.fullmatch(str(label).lower()) and not is_of_a_qubit:
                total = sum(counts.values()) if isinstance(counts, Mapping) else None
                if not (names := [name for name in names if len(self._arrays[name]) == total]):
                    raise InputError(NO_ORDER)
        return names

    def _with_other_registers(self, main: str, others: list[str]) -> Shots:
        """The array with a usual name for shots, and beside it all that are written alike."""
        shots = self._shots(main)
        # A stated width is that of this array, and leaves no room for more.
        if self._options.stored_width:
            return shots
        registers = [shots.as_register(main)]
        for name in filter(lambda name: self._is_written_like(name, main), others):
            # One that fails is left to the warning of what was not read.
            with suppress(InputError):
                if len(register := self._shots(name)) == len(shots):
                    registers.append(register.as_register(name))
        return side_by_side(registers) if len(registers) > 1 else shots

    def _without_a_main_array(self, candidates: list[str]) -> Shots:
        """The only array of shots, or several whose names or widths show them to be registers."""
        names = [name for name in candidates if _may_hold_shots(self._arrays[name], least=2)]
        sizes = {name: _size(self._arrays[name]) for name in candidates}
        # A list of qubits must not pass for the shots because a larger array is damaged.
        has_the_largest = max(sizes.values()) in map(sizes.get, names)
        if len(candidates) == 1:
            return self._shots(candidates[0])
        if has_the_largest and len(names) == 1:
            return self._shots(names[0])
        if has_the_largest and (registers := self._evident_registers(names)):
            return side_by_side(registers)
        raise InputError(
            f"holds several arrays ({as_choices(candidates)}); choose one with"
            " --array, list registers of the same shots with --register, or list jobs that ran"
            " one after another with --array"
        )

    def _evident_registers(self, names: list[str]) -> list[Shots]:
        """Equally long arrays as registers, if they are named as bits or differ in width."""
        if len({len(self._arrays[name]) for name in names}) > 1:
            return []
        if len(numbered := bit_columns(list(map(_last_part, names)))) == len(names):
            return self._registers([names[place] for place in numbered])
        registers = self._registers(names)
        widths = {register.width for register in registers if register.exact_width}
        return registers if len(widths) > 1 else []

    def _registers(self, names: list[str]) -> list[Shots]:
        """Each array as a register, to which the width of a whole shot does not apply."""
        options = replace(self._options, width=None, expected_width=None)
        return [self._shots(name, options).as_register(name) for name in names]

    def _shots(self, name: str, options: ShotOptions | None = None) -> Shots:
        """One array's shots, with the job ids and the first array of times that fit them."""
        options = replace(options or self._options, array=None, time_column=None)
        source, clocks = self._arrays[name], self._clocks_for(name)
        if _has_a_job_time_for_each_row(source, clocks):
            options = replace(options, jobs=options.jobs or "rows")
        with about(shown(name)):
            if _is_placeholder(source):
                raise InputError(_ONLY_PLAIN_ARRAYS)
            shots = self._read(source, options).with_bit_order(options.bit_order)
            for job_ids in filter(name.__ne__, self._job_ids):
                if len(ids := np.ravel(self._arrays[job_ids])) == len(shots):
                    shots = replace(shots, jobs=jobs_by_id(ids)).described(jobs=job_ids)
            return _with_first_clock(shots.described(bits=name), clocks)

    def _clocks_for(self, name: str) -> dict[str, Any]:
        """The arrays of times, with those in the array's own group first."""
        nearest = sorted(self._clocks, key=lambda clock: _group(clock) != _group(name))
        return {clock: np.ravel(self._arrays[clock]) for clock in nearest if clock != name}

    def _accounted(self, circuits: Circuits, *, by_user: bool = False) -> Circuits:
        """With every other array in the layout, and unless the user chose, a warning of shots."""
        layouts = [shots.layout for shots in circuits.values()]
        used = {name for each in layouts for name in (*each.bits, *each.times, *each.jobs)}
        least = min(_LEAST_SHOTS, *map(len, circuits.values()))
        left = [name for name in self._arrays if name not in used]
        iq = list(filter(self._iq.__contains__, left))
        unread = self._possible_shots(left, least)
        if not by_user:
            note_unread(unread, "list all registers with --register, or choose with --array")
            note_unread(self._placeholders(), _ONLY_PLAIN_ARRAYS)
            note_iq_unread(iq)
        unread += iq + self._placeholders()
        named_as_times = _matching(list(map(str, self._source)), TIME_NAME)
        lone_times = [name for name in named_as_times if name not in used]
        unused = [name for name in left + lone_times if name not in unread]
        return {
            number: shots.described(format=NAMED_ARRAYS, unread=unread, unused=unused)
            for number, shots in circuits.items()
        }

    def _possible_shots(self, names: list[str], least: int) -> list[str]:
        numbering = self._clocks + _matching(names, JOB_NAME) + self._indices(names)
        others = (name for name in names if name not in self._iq)
        return [n for n in others if _may_hold_shots(self._arrays[n], least, n in numbering)]

    def _with_role(self, wanted: str | None, pattern: re.Pattern[str]) -> list[str]:
        """The arrays that an option names, or else that are named so. A lone one is the shots."""
        if wanted is not None:
            return [] if wanted == "none" else self._named(wanted)
        return _matching(list(self._arrays), pattern) if len(self._arrays) > 1 else []

    def _named(self, wanted: str) -> list[str]:
        names = [name.strip() for name in wanted.split(",")]
        if missing := [name for name in names if name not in self._arrays]:
            known = as_choices(self._arrays or map(str, self._source))
            raise InputError(f"holds no array {shown(missing[0])}, only {known}")
        return names

    def _placeholders(self) -> list[str]:
        return [name for name, array in self._arrays.items() if _is_placeholder(array)]

    def _is_written_like(self, name: str, main: str) -> bool:
        """Whether an array is as long as the shots, and holds keys as text or like values."""
        array, shots = self._arrays[name], self._arrays[main]
        if known_format(first_item(array)) and known_format(first_item(shots)):
            return True
        if len(array) != len(shots) or not (values := _first_values(array)):
            return False
        if all(isinstance(value, str) and KEY.fullmatch(value) for value in values):
            return True
        return is_another_register(list(map(str, values)), list(map(str, _first_values(shots))))


def unread_beside(result: object, circuits: Circuits) -> list[str]:
    """The arrays that a user has added to a vendor's result, if they could be shots."""
    if not isinstance(result, dict):
        return []
    read = {name for shots in circuits.values() for name in shots.layout.bits}
    lengths = {len(shots) for shots in circuits.values() if len(shots) >= _LEAST_SHOTS}
    added = {str(n): decoded(a) for n, a in result.items() if not _VENDORS_OWN.fullmatch(str(n))}
    return [
        name
        for name, array in added.items()
        if name not in read and isinstance(array, list | np.ndarray) and len(array) in lengths
        if _may_hold_shots(array, _LEAST_SHOTS)
    ]


def is_keyed_by_qubit(source: Mapping[Any, Any]) -> bool:
    """Whether numbers name equally long lists of 0s and 1s, as in {"14": [0, 1], "15": [1, 1]}."""
    arrays = [decoded(a) for name, a in source.items() if _QUBIT_NUMBER.fullmatch(str(name))]
    if not arrays or not all(isinstance(array, list | tuple | np.ndarray) for array in arrays):
        return False
    values = [value for array in arrays for value in _first_values(array)]
    are_bits = all(np.isscalar(value) and value in (0, 1, -1) for value in values)
    lengths = {length for array in arrays for length in (len(array), _size(array))}
    return bool(values) and are_bits and len(lengths) == 1


def is_many(value: object) -> bool:
    """Whether a value is an array or a whole result, and not a single entry or a dictionary."""
    if isinstance(value, np.ndarray):
        return value.size > 1 or _is_placeholder(value)
    if isinstance(value, Mapping):
        return known_format(value) is not None
    return np.iterable(value) and not isinstance(value, str | bytes)


def _flattened(source: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each array with its path, such as "run/state", unwrapped if IBM's JSON encoder wrote it.

    A vendor's whole result is put in a list, so that it has a length too. `PLACEHOLDER` stands for
    what may be shots and cannot be read. Other single numbers and texts are left out.
    """
    for name, stored in source.items():
        value, path = decoded(stored), f"{prefix}{name}"
        if isinstance(value, str | Number):
            # One long text of 0s and 1s may be a bit of each shot, so a warning has to name it.
            if isinstance(value, str) and len(value) >= _LEAST_SHOTS and KEY.fullmatch(value):
                yield path, PLACEHOLDER
        elif not isinstance(value, list) and known_format(value) is not None:
            yield path, [value]
        elif isinstance(value, Mapping):
            yield from _flattened(value, f"{path}/")
        elif is_many(value):
            yield path, value if hasattr(value, "__len__") else list(value)


def _matching(names: list[str], pattern: re.Pattern[str]) -> list[str]:
    return [name for name in names if pattern.fullmatch(_last_part(name).lower())]


def _may_be_a_later_job(name: str, first: str) -> bool:
    """Whether names differ only in their group or in a number, as "bits" and "day2/bits" do."""
    return _last_part(name).rstrip("_0123456789") == _last_part(first)


def _has_a_job_time_for_each_row(array: Any, clocks: Mapping[str, Any]) -> bool:
    """Whether times such as `job_times` stand beside a matrix, and so show its rows to be jobs."""
    is_matrix = isinstance(array, np.ndarray) and array.ndim == 2 and 1 not in array.shape
    times_of_jobs = [stamps for name, stamps in clocks.items() if "job" in name]
    return is_matrix and len(array) in map(len, times_of_jobs)


def _group(name: str) -> str:
    return name.rpartition("/")[0]


def _last_part(name: str) -> str:
    return name.rpartition("/")[2]


def _is_placeholder(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == PLACEHOLDER.dtype


def _size(value: Any) -> float:
    """About how many entries an array has. A whole result counts as larger than any."""
    if known_format(first := first_item(value)) is not None:
        return math.inf
    row_length = len(first) if isinstance(first, list) else 1
    return getattr(value, "size", len(value) * row_length)


def _first_values(array: Any) -> list[Any]:
    """The first entries of an array or of nested lists, row by row."""
    if hasattr(array, "__array__"):
        return np.asarray(array).flat[:SAMPLE_ROWS].tolist()
    rows = (_first_values(r) if is_many(r) and not known_format(r) else [r] for r in array)
    return list(islice(chain.from_iterable(rows), SAMPLE_ROWS))


def _may_hold_shots(array: Any, least: float, is_numbering: bool = False) -> bool:
    """Whether an array has `least` entries that could be shots, or is a list of jobs that do."""
    if known_format(first := first_item(array)):
        return True
    if isinstance(first, Mapping):
        inner = (values for _, values in _flattened(dict(enumerate(array))))
        return len(array) >= _LEAST_SHOTS or any(_may_hold_shots(each, least) for each in inner)
    parts = [array, spread_sample(array)] if isinstance(array, list | np.ndarray) else [array]
    samples = (list(map(str, _first_values(part))) for part in parts)
    return _size(array) >= least and any(
        could_be_shots(sample, is_numbering=is_numbering) for sample in samples
    )


def _with_first_clock(shots: Shots, clocks: Mapping[str, Any]) -> Shots:
    for name, stamps in clocks.items():
        if len(stamps) in (len(shots), len(shots.jobs)):
            return timed(shots, stamps, lone_job=True).described(times=name)
        note(f"{shown(name)} is not used, since it has no time for each shot or for each job")
    return shots
