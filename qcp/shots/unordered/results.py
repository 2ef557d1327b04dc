"""The results of some circuits from any source: counts, or all that shots are read from."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from numbers import Number
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qcp.channels.limits import MAX_SHOT_WIDTH
from qcp.common.messages import about, note, refusing, shortened, shown
from qcp.errors import InputError
from qcp.reading.formats.disk import locate, opened
from qcp.shots.circuits import chosen_circuits
from qcp.shots.copies import is_distinctive
from qcp.shots.files import check_size, contents
from qcp.shots.layout import NAMED_ARRAYS, TABLE
from qcp.shots.named import is_many
from qcp.shots.order import NO_ORDER, ONLY_PROBABILITIES
from qcp.shots.read import from_content, with_registers
from qcp.shots.shots import ShotOptions, Shots, joined
from qcp.shots.unordered.histogram import (
    PLAIN_NUMBER,
    Histogram,
    checked_counts,
    histogram_of_keys,
    histogram_of_shots,
)
from qcp.shots.unordered.shapes import (
    are_pairs_of_counts,
    are_rows,
    circuit_named_in,
    circuit_of_folder,
    files_of_results,
    is_a_path,
    is_by_circuit,
    is_counts,
    is_list_of_keys,
    is_whole_result,
)
from qcp.shots.vendors.fields import decoded
from qcp.shots.vendors.known import known_format

_SHAPE = '{"<exported file\'s name>": {"<key>": count}}'
_UNKNOWN_COUNTS = (
    f"holds counts in a form that qcp does not know; expected {_SHAPE}, or rows of name, key and"
    " count, or key and count under that header"
)


class CircuitResult(NamedTuple):
    """The outcomes of one circuit.

    Attributes:
        name: What they stand under in a dictionary or a table, if anything.
        hint: The exported circuit that their file, their folder or their job is named after.
        origin: Where they came from, for messages.
    """

    name: str | None
    hint: str | None
    origin: str
    tally: Histogram


class _Place(NamedTuple):
    """What is known of an entry from its surroundings: the first three fields of its result."""

    name: str | None = None
    hint: str | None = None
    origin: str = ""


class _Keys(NamedTuple):
    """Counts whose keys are still text, since only all keys together show their base.

    Attributes:
        were_listed: Whether they came as a key for each shot.
        are_qiskits: Whether they came as Qiskit's `Counts`, which may have `labels` for its bits.
    """

    counts: dict[str, int]
    side: str = "right"
    were_listed: bool = False
    are_qiskits: bool = False
    labels: tuple[str, ...] = ()


_Entries = Iterator[tuple[_Place, Histogram | _Keys]]


def read_results(
    source: object, bits: int, options: ShotOptions, *, are_decimal: bool = False
) -> list[CircuitResult]:
    """The outcomes of each circuit in a result, a file or a folder, or a list or mapping of those.

    Args:
        bits: How many bits the circuits record.
        are_decimal: Whether keys of counts are decimal numbers even if no digit proves it.

    >>> [result.tally.counts for result in read_results(["01", "10", "01"], 2, ShotOptions())]
    [Counter({1: 2, 2: 1})]
    """
    width = bits if bits <= MAX_SHOT_WIDTH and not options.register else None
    reader = _ResultReader(replace(options, width=width, one_job=True, any_order=True))
    entries = list(reader.entries(source, _Place(), follows_paths=True))
    if not reader.has_read_shots:
        for name in ("array", "column", "encoding", "register"):
            if getattr(options, name) is not None:
                note(f"--{name} does not apply to counts, and is not used")
    keys = {key for _, entry in entries if isinstance(entry, _Keys) for key in entry.counts}
    # A digit above 1 proves that keys are decimal.
    are_decimal |= any(key.strip("01") for key in keys)
    are_decimal &= all(map(PLAIN_NUMBER.fullmatch, keys))
    results = []
    for place, entry in entries:
        if isinstance(entry, _Keys):
            with about(place.origin) if place.origin else nullcontext():
                entry = _histogram(entry, bits, options.bit_order, are_decimal=are_decimal)
        results.append(CircuitResult(*place, entry))
    return results


def _histogram(keys: _Keys, bits: int, side: str | None, *, are_decimal: bool) -> Histogram:
    # A list of decimal numbers as text is what IonQ returns.
    if keys.were_listed and are_decimal and side is None:
        histogram = histogram_of_keys(keys.counts, bits, "right", are_decimal=True)
        return replace(histogram, keyed_by="qubit")
    if keys.are_qiskits:
        histogram = histogram_of_keys(keys.counts, bits, "right", are_decimal=False)
        return replace(histogram, side=None, keyed_by="bit", labels=keys.labels)
    return histogram_of_keys(keys.counts, bits, side or keys.side, are_decimal=are_decimal)


class _ResultReader:
    """Walks through folders, lists and mappings down to the result of each circuit."""

    def __init__(self, options: ShotOptions) -> None:
        self._options = options
        self._seen: set[Path | bytes] = set()
        self.has_read_shots = False
        self._has_signs = self._has_plus_ones = False

    def entries(self, source: Any, place: _Place, *, follows_paths: bool = False) -> _Entries:
        """`follows_paths` is false inside a file, whose text never leads to another file."""
        source = decoded(source)
        if follows_paths and is_a_path(source):
            yield from self._from_path(locate(os.fsdecode(source), Path()), place)
        elif is_list_of_keys(source) and not (follows_paths and any(map(is_a_path, source[:1]))):
            yield place, _Keys(Counter(map(str.strip, source)), were_listed=True)
        elif are_pairs_of_counts(source):
            yield place, _keys_of(_counts_of_pairs(source))
        elif known_format(source) is not None:
            yield from self._from_shots(source, place)
        elif isinstance(source, Mapping):
            yield from self._from_mapping(source, place, follows_paths=follows_paths)
        elif isinstance(source, list | tuple) and all(map(is_whole_result, source)):
            for item in source:
                yield from self.entries(item, place, follows_paths=follows_paths)
        elif hasattr(source, "quasi_dists"):
            raise InputError(ONLY_PROBABILITIES)
        elif is_many(source) or isinstance(source, Shots):
            yield from self._from_shots(source, place)
        else:
            raise InputError(
                f"expected a result, a path, or counts as in {_SHAPE}, got {shown(source)}"
            )

    def _from_mapping(
        self, source: Mapping[Any, Any], place: _Place, *, follows_paths: bool
    ) -> _Entries:
        if is_counts(source):
            yield place, _keys_of(source)
        elif list(source) == [None]:
            yield from self.entries(source[None], place)
        elif place.name is None and is_by_circuit(source):
            if len(names := [str(name).strip() for name in source]) > len(set(names)):
                raise InputError(f"{shown(Counter(names).most_common()[0][0])} appears twice")
            for name, entry in zip(names, source.values(), strict=True):
                origin = ": ".join(filter(None, [place.origin, shown(name)]))
                inner = place._replace(name=name, origin=origin)
                with about(shown(name)):
                    yield from list(self.entries(entry, inner, follows_paths=follows_paths))
        elif isinstance(source.get("counts"), Mapping):
            yield from self.entries(source["counts"], place)
        elif any(re.search("probabilit|quasi", str(name), re.IGNORECASE) for name in source):
            raise InputError(ONLY_PROBABILITIES)
        elif isinstance(rows := source.get("measurements"), list) and are_rows(rows):
            # This is Braket's result without its list of qubits. Its rows start with bit 0.
            with refusing("expected a row of bits for each shot under 'measurements'"):
                shots = Shots.from_bits(np.array(rows, float))
            yield place, histogram_of_shots(shots, None, None)
        else:
            yield from self._from_shots(source, place)

    def _from_path(self, path: Path, place: _Place) -> _Entries:
        if path.is_dir():
            files = files_of_results(path)
            if not files:
                raise InputError(f"{shortened(str(path), 200)}: holds no files of results")
        else:
            files = [path]
        for file in files:
            name = shortened(str(file), 200)
            if self._was_seen(file.resolve(), name):
                continue
            folder = path.parent if file == path else path
            hint = circuit_named_in(str(file.relative_to(folder)))
            with about(name):
                found = list(self._from_file(file, _Place(place.name, hint, name)))
            # A list of several results may be a whole job, whatever its folder is called.
            if len(found) == 1 and found[0][0].hint is None:
                ((inner, entry),) = found
                found = [(inner._replace(hint=circuit_of_folder(folder)), entry)]
            yield from found

    def _from_file(self, path: Path, place: _Place) -> _Entries:
        with opened(path) as stream:
            check_size(stream, whole=True)
            try:
                parts = list(contents(stream, self._options, path if path.is_file() else None))
            except InputError as error:
                raise _without_advice_on_order(error) from None
        batches = [part for part in parts if isinstance(part, Shots)]
        content = joined(batches, continued=True) if batches else next(iter(parts), None)
        if content is None or (isinstance(content, dict | list) and not content):
            raise InputError(f"holds no counts; expected {_SHAPE}, or rows of name,key,count")
        yield from self.entries(content, place)

    def _from_shots(self, source: Any, place: _Place) -> _Entries:
        """With the reader of shots in time order, but none of its checks of that order."""
        self.has_read_shots = True
        options, known = self._options, known_format(source)
        try:
            circuits = from_content(source, options)
        except InputError as error:
            raise _without_advice_on_order(error) from None
        for stored in chosen_circuits(circuits, options.array).values():
            shots = stored.with_bit_order(options.bit_order)
            _check_not_counts(shots)
            self._check_signs(shots)
            if options.register:
                shots = with_registers(shots, options.register)
            content = shots.packed.tobytes()
            is_in_order = shots.counts is None and is_distinctive(content)
            if is_in_order and place.name is None and self._was_seen(content, "a result"):
                continue
            job = circuit_named_in(str(shots.jobs[0].name)) if known else None
            side = None if known else _side_taken(shots)
            histogram = histogram_of_shots(shots, known.keyed_by if known else None, side)
            if known is None and _are_numbers(source):
                _check_not_binary(histogram)
            yield place._replace(hint=job or place.hint), histogram

    def _check_signs(self, shots: Shots) -> None:
        self._has_signs |= shots.are_signs
        self._has_plus_ones |= shots.may_be_plus_ones
        if self._has_signs and self._has_plus_ones:
            raise InputError(
                "only some results hold a −1; if all hold +1 and −1, give --encoding signs"
            )

    def _was_seen(self, mark: Path | bytes, name: str) -> bool:
        """Shots that count twice would make the evidence seem stronger than it is."""
        if was_seen := mark in self._seen:
            note(f"{name} was given twice, and counts only once")
        self._seen.add(mark)
        return was_seen


def _counts_of_pairs(pairs: Any) -> dict[Any, Any]:
    """Only the order of `Counter.most_common` shows that the numbers are counts, and no times."""
    counts, numbers = dict(pairs), [number for _, number in pairs]
    if len(counts) < len(pairs) or numbers != sorted(numbers, reverse=True):
        raise InputError(
            "its pairs of a key and a number may be counts or shots; give counts as a dictionary,"
            " or shots as a list of keys"
        )
    return counts


def _keys_of(counts: Mapping[Any, Any]) -> _Keys:
    """Qiskit's own `Counts` knows its registers, and pytket's keys are tuples with bit 0 first."""
    if getattr(counts, "memory_slots", None):
        registers = getattr(counts, "creg_sizes", None) or ()
        labels = tuple(f"{name}[{bit}]" for name, size in registers for bit in range(size))
        return _Keys(checked_counts(counts), are_qiskits=True, labels=labels)
    are_tuples = all(isinstance(key, tuple) for key in counts)
    return _Keys(checked_counts(counts), side="left" if are_tuples else "right")


def _side_taken(shots: Shots) -> str | None:
    sides = (side for side in ("left", "right") if f"bit 0 on the {side}" in shots.layout.encoding)
    return next(sides, None)


def _check_not_counts(shots: Shots) -> None:
    """Keys that never repeat, beside numbers that were not read, are counts under another name."""
    layout = shots.layout
    has_more = {TABLE, NAMED_ARRAYS} & set(layout.format) and (layout.unused or layout.unread)
    if has_more and len(np.unique(shots.packed, axis=0)) == len(shots) and not layout.times:
        raise InputError(_UNKNOWN_COUNTS)


def _are_numbers(source: Any) -> bool:
    return isinstance(source, list | tuple | np.ndarray) and isinstance(source[0], Number)


def _check_not_binary(histogram: Histogram) -> None:
    if max(histogram.counts) > 1 and not any(str(key).strip("01") for key in histogram.counts):
        raise InputError(
            "its keys may be decimal, or bits that have lost their leading zeros; write each as"
            " text of 0s and 1s"
        )


def _without_advice_on_order(error: InputError) -> InputError:
    return InputError(_UNKNOWN_COUNTS) if NO_ORDER in str(error) else error
