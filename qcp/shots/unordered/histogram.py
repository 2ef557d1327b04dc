"""How often each outcome of one circuit came, with all that its source says about its bits."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qcp.common.messages import shown
from qcp.errors import InputError
from qcp.records.raw_counts import checked_count
from qcp.shots.keys import KEY
from qcp.shots.order import ONLY_PROBABILITIES
from qcp.shots.shots import Shots
from qcp.shots.unordered.counts_table import add_count

# A whole number without leading zeros, of no more digits than Python converts.
PLAIN_NUMBER = re.compile("0|[1-9][0-9]{0,4000}")


@dataclass(frozen=True)
class Histogram:
    """The outcomes of one circuit. Their *places* are numbered from the side of bit 0.

    Attributes:
        counts: The shots of each outcome, which is a number whose bit p is place p.
        width: The number of places, or None if the outcomes were decimal numbers.
        labels: The name of each place, such as "c[3]" or "q[7]", if the source has any.
        side: Where place 0 was taken to stand, "right" or "left". None if the format fixes that.
        keyed_by: "bit" or "qubit", if the format says which of those its places are.
        groups: The widths of the parts of a key with spaces, from the right.
        are_rows: Whether each shot was a row of bits, for which libraries have no common order.
    """

    counts: Mapping[int, int]
    width: int | None
    labels: tuple[str, ...] = ()
    side: str | None = None
    keyed_by: str | None = None
    groups: tuple[int, ...] = ()
    are_rows: bool = False


def histogram_of_shots(shots: Shots, keyed_by: str | None, side: str | None) -> Histogram:
    """From shots whose bit 0 was taken to stand on `side`, or from a vendor's counts."""
    if shots.counts is None:
        rows, repeats = np.unique(shots.packed, axis=0, return_counts=True)
        numbers = repeats.tolist()
    else:
        rows, numbers = shots.packed, _whole_counts(enumerate(shots.counts))
    counts = Counter[int]()
    for row, number in zip(rows, numbers, strict=True):
        counts[int.from_bytes(row.tobytes(), "little")] += number
    width = shots.width if shots.exact_width else None
    return Histogram(counts, width, shots.labels, side, keyed_by, are_rows=side == "left")


def checked_counts(counts: Mapping[Any, Any]) -> dict[str, int]:
    """Counts with their keys as text. A tuple of bits, as pytket makes, is joined."""
    checked: dict[str, int] = {}
    for key, count in zip(counts, _whole_counts(counts.items()), strict=True):
        text = "".join(map(str, key)) if isinstance(key, tuple) else str(key).strip()
        add_count(checked, text, count)
    return checked


def _whole_counts(entries: Iterable[tuple[object, object]]) -> list[int]:
    entries = list(entries)
    if any(isinstance(count, float) and 0 < count < 1 for _, count in entries):
        raise InputError(ONLY_PROBABILITIES)
    return [checked_count(key, count) for key, count in entries]


def histogram_of_keys(
    counts: Mapping[str, int], bits: int, side: str, *, are_decimal: bool
) -> Histogram:
    """From counts whose keys should have `bits` bits, of which bit 0 stands on `side`."""
    total = Counter[int]()
    for key, count in counts.items():
        digits = f"{int(key):0{bits}b}" if are_decimal else _digits(key, bits, counts)
        if len(digits) > bits and side == "left":
            raise InputError(f"a key has {len(digits)} bits, but this tester records {bits}")
        total[int(digits if side == "right" else digits[::-1], 2)] += count
    spacings = {tuple(map(len, reversed(key.split()))) for key in counts}
    groups = spacings.pop() if len(spacings) == 1 else ()
    return Histogram(total, None if are_decimal else bits, side=side, groups=groups)


def _digits(key: str, bits: int, keys: Iterable[str]) -> str:
    """A key in binary or hexadecimal as 0s and 1s, or else why it is none."""
    text = "".join(key.split()).lower()
    if not KEY.fullmatch(text):
        problem = "is not a string of 0s and 1s"
    elif text.startswith("0x"):
        return f"{int(text, 16):0{bits}b}"
    elif len(digits := text.removeprefix("0b")) == bits:
        return digits
    else:
        problem = f"has {len(digits)} bits, but this tester records {bits}"
    if all(map(PLAIN_NUMBER.fullmatch, keys)):
        problem += (
            "; the keys may be decimal, or may have lost their leading zeros, so write each as text"
            f" of {bits} bits (in Python, format(number, '0{bits}b')), or for IonQ's keys give"
            " --bit-order ionq"
        )
    raise InputError(f"the key {shown(key)} {problem}")
