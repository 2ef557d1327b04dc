"""Counts from anywhere, matched to the files of an export."""

import re
from collections import Counter
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from qcp.analysis.counts_file import by_name, read_counts, tallied
from qcp.common.messages import about, shown
from qcp.decoding import Decoding
from qcp.devices.sample import Counts
from qcp.errors import InputError
from qcp.exports.manifest import Manifest
from qcp.records.raw_counts import mirrored, tidy_counts

BIT_ORDERS = ("right", "left")
# A whole number without leading zeros, of no more digits than Python converts.
_NUMBER = re.compile("0|[1-9][0-9]{0,4000}")

GivenCounts = str | PathLike[str] | Mapping[Any, Any] | list[str]


def matched_counts(
    manifest: Manifest, counts: GivenCounts, bit_order: str
) -> dict[int | None, Counts]:
    """The counts for each change point that has any. None is a template's unknown change point.

    Entries that name the same file in two ways are two runs of it, and are added.
    """
    if bit_order not in BIT_ORDERS:
        raise InputError(
            f"bit order: expected right or left, the side of bit 0, got {shown(bit_order)}"
        )
    entries = _entries(counts, bit_order)
    decoding = manifest.plan.decoding
    is_decimal = _is_decimal(
        [str(key) for entry in entries.values() for key in entry], decoding.bits
    )

    stems = {Path(name).stem: point for name, point in manifest.files.items()}
    points = set(manifest.plan.change_points)
    found: dict[int | None, Counter[str]] = {}
    for given_name, entry in entries.items():
        name = _only_file(manifest) if given_name is None else given_name
        point = _change_point(name, stems, points, manifest)
        with about(f"counts for {shown(name)}"):
            if is_decimal:
                entry = {hex(int(key)): count for key, count in entry.items()}
            tidy = _tidied(entry, decoding)
        if tidy:
            found.setdefault(point, Counter()).update(
                mirrored(tidy) if bit_order == "left" else tidy
            )
    if not found:
        raise InputError("counts: there are no shots")
    return {point: dict(total) for point, total in found.items()}


def _entries(counts: GivenCounts, bit_order: str) -> dict[object, Mapping[Any, Any]]:
    """The counts under each name, with names and keys as they were given."""
    given: object = counts
    if isinstance(counts, str | PathLike):
        given = read_counts(Path(counts), bit_order)
    if not isinstance(given, Mapping | list):
        raise InputError(f"counts: expected a path or a mapping, got {shown(given)}")
    entries = {}
    for name, entry in by_name(given).items():
        with about("counts" if name is None else f"counts for {shown(name)}"):
            entries[name] = tallied(entry, bit_order)
    return entries


def _is_decimal(keys: list[str], bits: int) -> bool:
    """Whether the keys are records written as decimal numbers, as a digit above 1 proves."""
    return all(_NUMBER.fullmatch(key) and int(key).bit_length() <= bits for key in keys) and any(
        key.strip("01") for key in keys
    )


def _tidied(entry: Mapping[Any, Any], decoding: Decoding) -> Counts:
    """`tidy_counts`, with advice on keys that are bare numbers."""
    try:
        return tidy_counts(entry, decoding)
    except InputError as error:
        keys = [str(key) for key in entry]
        if not all(map(_NUMBER.fullmatch, keys)) or all(len(key) == decoding.bits for key in keys):
            raise
        raise InputError(
            f"{error}; the keys may be decimal, or may have lost their leading zeros, so write each"
            f" as text of {decoding.bits} bits (in Python, format(number, '0{decoding.bits}b'))"
        ) from None


def _only_file(manifest: Manifest) -> str:
    first, *others = manifest.files
    if others:
        raise InputError(
            f'counts: expected them under each file\'s name, as in {{"{first}": {{…}}}}, since the '
            f"export has {len(manifest.files):,} files"
        )
    return first


def _change_point(
    name: object, stems: Mapping[str, int | None], points: set[int], manifest: Manifest
) -> int | None:
    """A file goes by its name, with or without folder and extension, or by its change point."""
    text = re.split(r"[/\\]", str(name).strip().lower())[-1]
    stem = re.sub(r"\.(qasm[23]?|qpy)$", "", text)
    if stem in stems:
        return stems[stem]
    # With a leading zero it is more likely a string of bits than a change point.
    if _NUMBER.fullmatch(text) and int(text) in points:
        return int(text)
    first, last = min(manifest.files), max(manifest.files)
    known = f"file is {first}" if first == last else f"files are {first} to {last}"
    raise InputError(f"counts: {shown(name)} is not in this export, whose {known}")
