"""Shots in time order, the options with which they are read, and two ways to put them together.

A *key* is one shot's bits, written as text such as "0110" or as a number.
"""

import re
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Integral
from typing import NamedTuple, Self

import numpy as np

from qcp.channels.limits import MAX_SHOT_WIDTH, MAX_SHOTS, check_shots
from qcp.common.arrays import Array
from qcp.common.messages import require, shortened, shown, sized
from qcp.errors import InputError
from qcp.shots.layout import ShotLayout, merged_layout

# A number is an int only where a float would round it, as it would a count of nanoseconds.
Time = float | int | str | None
# The shots that are unpacked at once.
BLOCK_SHOTS = 1 << 16
# The values of the option `encoding`, and how a layout states each.
ENCODINGS = {
    "signs": "−1 as 1 and +1 as 0",
    "packed-little": "packed in bytes, lowest bit first",
    "packed-big": "packed in bytes, highest bit first",
}
# A bit's label, such as "meas[3]", "q3" or "circuit 1: meas[3]".
LABEL = re.compile(r"(?P<circuit>circuit [\d.]+: )?(?P<register>.*?)(\[\d+\]|\d*)", re.DOTALL)


@dataclass(frozen=True)
class ShotOptions:
    """The user's choices of how to read shots, as `qcp.scan` documents them, and qcp's own.

    Attributes:
        expected_width: The bits that a watch needs in each shot, after its registers are chosen.
        one_job: Whether the source is a round of `health`, in which no matrix has a row for each
            job, however wide it is.
        any_order: Whether the order in time does not matter, so that counts will do.
    """

    register: str | None = None
    array: str | None = None
    column: str | None = None
    bit_order: str | None = None
    expected_width: int | None = None
    _: KW_ONLY
    width: int | None = None
    encoding: str | None = None
    time_column: str | None = None
    jobs: str | None = None
    randomizations: int | None = None
    one_job: bool = False
    any_order: bool = False

    def __post_init__(self) -> None:
        for name in ("register", "array", "column", "time_column", "jobs"):
            if (value := getattr(self, name)) is not None:
                require(value, str, name, "a name as text")
        for name, choices in (("bit_order", ["right", "left"]), ("encoding", list(ENCODINGS))):
            if (value := getattr(self, name)) not in (None, *choices):
                expected = " or ".join(map(shown, choices))
                raise InputError(f"{name}: expected {expected}, got {shown(value)}")
        for name, most in (("width", MAX_SHOT_WIDTH), ("randomizations", MAX_SHOTS)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and 1 <= int(value) <= most):
                raise InputError(
                    f"{name}: expected a whole number from 1 to {most:,}, got {shown(value)}"
                )

    @property
    def stored_width(self) -> int | None:
        """The bits of a whole shot as it is stored, before a register is taken from it."""
        return self.width or (None if self.register else self.expected_width)


class ShotJob(NamedTuple):
    """The first shot of a job, when it ran, its file or its id, and how it was twirled.

    Twirling runs several random variants of one circuit, which are called its randomizations.
    """

    start: int = 0
    time: Time = None
    name: str | None = None
    randomizations: int = 1


@dataclass(frozen=True, eq=False)
class Shots:
    """Shots in the order in which they were taken.

    Attributes:
        packed: Bytes, indexed [shot, byte]. Bit b is bit b % 8 of byte b // 8.
        labels: The bits' names, such as "meas[3]", if the source has any.
        times: A time stamp for each shot, if the source has any.
        side: Where bit 0 was assumed to stand, or None if the source or the user said so.
        exact_width: False for keys written as numbers, which do not show their leading zeros.
        takes_turns: Whether the circuits of this job ran in turn, one shot each, as IBM's do.
        counts: How often each row came, if the rows are a result's distinct keys and not its
            shots. Only the option `any_order` lets those through.
    """

    packed: Array
    width: int
    labels: tuple[str, ...] = ()
    times: list[Time] | None = None
    jobs: tuple[ShotJob, ...] = (ShotJob(),)
    side: str | None = None
    exact_width: bool = True
    takes_turns: bool = False
    layout: ShotLayout = field(default_factory=ShotLayout)
    counts: tuple[int, ...] | None = None

    @classmethod
    def from_bits(cls, bits: Array) -> Self:
        """From 0s and 1s, indexed [shot, bit]."""
        if bits.ndim != 2 or not 0 < bits.shape[1] <= MAX_SHOT_WIDTH:
            raise InputError(
                f"expected 1 to {MAX_SHOT_WIDTH:,} bits in a row, got {sized(bits.shape)}"
            )
        packed = np.empty((len(bits), -(-bits.shape[1] // 8)), np.uint8)
        for start in range(0, len(bits), BLOCK_SHOTS):
            block = bits[start : start + BLOCK_SHOTS]
            ones = block == 1
            if (wrong := ~ones & (block != 0)).any():
                raise InputError(f"expected 0s and 1s in a row of bits, got {block[wrong][0]}")
            packed[start : start + BLOCK_SHOTS] = np.packbits(ones, axis=1, bitorder="little")
        return cls(packed, bits.shape[1])

    @classmethod
    def from_bytes(cls, rows: Array, width: int, *, highest_first: bool = False) -> Self:
        """From bytes, indexed [shot, byte], with bit 0 in byte 0. Bits past `width` are dropped."""
        if not 0 < width <= MAX_SHOT_WIDTH or rows.shape[1:] != (-(-width // 8),):
            raise InputError(
                f"{sized(rows.shape)} of bytes does not hold {shown(width)} bits a row"
            )
        check_shots(len(rows), width)
        packed = rows.astype(np.uint8)
        if not np.array_equal(packed, rows):
            raise InputError("expected packed bits as bytes, from 0 to 255")
        if highest_first:
            packed = _MIRRORED_BYTES[packed]
        packed[:, -1] &= 0xFF >> (-width % 8)
        return cls(packed, width)

    def __len__(self) -> int:
        return len(self.packed)

    @property
    def names(self) -> tuple[str, ...]:
        return self.labels or tuple(f"bit {bit}" for bit in range(self.width))

    @property
    def is_twirled(self) -> bool:
        return any(job.randomizations > 1 for job in self.jobs)

    @property
    def job_edges(self) -> list[int]:
        """The first shot of each job, and then the number of shots."""
        return [*(job.start for job in self.jobs), len(self)]

    @property
    def are_signs(self) -> bool:
        """Whether they were read from the values +1 and −1."""
        return ENCODINGS["signs"] in self.layout.encoding

    @property
    def may_be_plus_ones(self) -> bool:
        """Whether they are all 1s, which would be all 0s if the values were signs."""
        return not self.are_signs and bool(self.bits(0, 1).all() and self.bits().all())

    def bits(self, start: int = 0, stop: int | None = None) -> Array:
        """These shots as 0s and 1s, indexed [shot, bit]."""
        return np.unpackbits(self.packed[start:stop], axis=1, count=self.width, bitorder="little")

    def keys(self) -> Array:
        """Each shot as an integer, for at most 63 bits."""
        return _widened(self.packed, 8).view("<i8")[:, 0]

    def job(self, shot: int) -> int:
        return bisect_right(self.jobs, shot, key=lambda job: job.start) - 1

    def time(self, shot: int) -> Time:
        return self.jobs[self.job(shot)].time if self.times is None else self.times[shot]

    def stamps(self) -> list[Time]:
        """For each shot its own time, or else that of its job."""
        if self.times is not None:
            return self.times
        job_times = np.array([job.time for job in self.jobs], object)
        return np.repeat(job_times, np.diff(self.job_edges)).tolist()

    def part(self, start: int, stop: int) -> Self:
        jobs = self.jobs[self.job(start) : self.job(max(start, stop - 1)) + 1]
        jobs = tuple(job._replace(start=max(0, job.start - start)) for job in jobs)
        times = self.times and self.times[start:stop]
        return replace(self, packed=self.packed[start:stop], times=times, jobs=jobs)

    def with_bits(self, chosen: Sequence[int]) -> Self:
        """Only these bits, in this order."""
        labels = tuple(self.labels[bit] for bit in chosen) if self.labels else ()
        return replace(self, packed=_gathered([self], chosen), width=len(chosen), labels=labels)

    def with_bit_order(self, side: str | None) -> Self:
        """With bit 0 on the side that the user states, if any, in place of an assumed one."""
        if self.side is None or self.width == 1:
            return self
        shots = self
        if side not in (None, self.side):
            if not self.exact_width:
                raise InputError(
                    "its keys do not show their width, so they cannot be reversed; give --width"
                )
            shots = replace(self.with_bits(range(self.width)[::-1]), labels=())
        shots = shots.described(encoding=f"bit 0 on the {side or self.side}")
        return replace(shots, side=None) if side else shots

    def as_register(self, name: str) -> Self:
        """With its bits labelled name[0], name[1], and so on."""
        name = shortened(name)
        labels = tuple(f"{name}[{bit}]" for bit in range(self.width))
        return replace(self, labels=labels).described(bits=name)

    def described(self, **entries: str | Iterable[str]) -> Self:
        """With more entries in these fields of its layout."""
        fields = {key: (new,) if isinstance(new, str) else (*new,) for key, new in entries.items()}
        return replace(self, layout=merged_layout([self.layout, ShotLayout(**fields)]))


# Each byte with the order of its bits reversed.
_MIRRORED_BYTES = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")


def label_part(label: str, part: str) -> str:
    """The "circuit" or the "register" in a bit's label.

    >>> [label_part(label, "register") for label in ("c0[1]", "q12", "circuit 1: meas[0]")]
    ['c0', 'q', 'meas']
    """
    match = LABEL.fullmatch(label)
    return (match and match[part]) or ""


def side_by_side(parts: Iterable[Shots]) -> Shots:
    """Labelled registers or circuits as one wide shot, with the first in the lowest bits.

    The limits are checked as the parts come, so that a generator unpacks no more than they allow.
    The times and the jobs are those of the first part.
    """
    kept: list[Shots] = []
    labels: list[str] = []
    for part in parts:
        kept.append(part)
        labels += part.names
        check_shots(len(part), len(labels))
        if len(labels) > MAX_SHOT_WIDTH:
            raise InputError(
                f"has over {MAX_SHOT_WIDTH:,} bits in a shot; choose a circuit with --array"
            )
        if len(part) != len(kept[0]):
            raise InputError(
                f"{kept[0].names[0]} has {len(kept[0]):,} shots and {part.names[0]} has"
                f" {len(part):,}, so they cannot be read together; choose one with --array"
            )
    if not kept:
        raise InputError("holds no measured bits")
    if len(kept) == 1:
        return kept[0]
    _require_one_encoding(kept)
    return replace(
        kept[0],
        packed=_gathered(kept, slice(None)),
        width=len(labels),
        labels=tuple(labels),
        side=None,
        exact_width=all(part.exact_width for part in kept),
        layout=merged_layout(part.layout for part in kept),
    )


def _require_one_encoding(parts: Sequence[Shots]) -> None:
    if any(part.are_signs for part in parts) and any(part.may_be_plus_ones for part in parts):
        raise InputError("only some arrays hold a −1; if all hold +1 and −1, give --encoding signs")


def joined(parts: Sequence[Shots], *, continued: bool = False) -> Shots:
    """The parts in a row. If `continued`, they are batches, and a job goes on into the next."""
    if len(parts) == 1:
        return parts[0]
    parts = _with_equal_labels(parts)
    widest = max(parts, key=lambda part: (part.width, part.exact_width, bool(part.labels)))
    check_shots(sum(map(len, parts)), widest.width)
    jobs: list[ShotJob] = []
    start = 0
    for part in parts:
        _require_same_bits(part, widest)
        goes_on = continued and bool(jobs) and jobs[-1].name == part.jobs[0].name
        new_jobs = part.jobs[1:] if goes_on else part.jobs
        jobs += [job._replace(start=start + job.start) for job in new_jobs]
        start += len(part)
    packed = np.concatenate([_widened(part.packed, widest.packed.shape[1]) for part in parts])
    timed = any(part.times is not None for part in parts)
    times = [stamp for part in parts for stamp in part.stamps()] if timed else None
    layout = merged_layout(dict.fromkeys(part.layout for part in parts))
    whole = replace(widest, packed=packed, times=times, jobs=tuple(jobs), layout=layout)
    return replace(whole, counts=_joined_counts(parts))


def _joined_counts(parts: Sequence[Shots]) -> tuple[int, ...] | None:
    if all(part.counts is None for part in parts):
        return None
    return tuple(count for part in parts for count in part.counts or [1] * len(part))


def _require_same_bits(part: Shots, widest: Shots) -> None:
    # Eigenvalues that are all +1 would otherwise be read as 1s, beside others that are read as 0s.
    if part.are_signs != widest.are_signs:
        raise InputError("only some jobs hold a −1; if all hold +1 and −1, give --encoding signs")
    has_other_labels = part.labels and part.labels != widest.labels
    if has_other_labels or (part.exact_width and part.width != widest.width):
        both = " and ".join(f"{p.width} ({shortened(', '.join(p.names))})" for p in (widest, part))
        raise InputError(f"these shots are not of one circuit: their bits are {both}")


def _with_equal_labels(parts: Sequence[Shots]) -> Sequence[Shots]:
    """Registers written as numbers show only the bits that were ever 1. Add the others as 0."""
    if all(part.exact_width or not part.labels for part in parts):
        return parts
    labels = list(dict.fromkeys(label for part in parts for label in part.labels))
    registers = [label_part(label, "register") for label in labels]
    labels.sort(key=lambda label: registers.index(label_part(label, "register")))
    check_shots(sum(map(len, parts)), len(labels))

    def filled(part: Shots) -> Shots:
        # A label that the part lacks gets the bit after its last one, which is made to be 0.
        wider = Shots(_widened(part.packed, part.packed.shape[1] + 1), part.width + 1)
        places = {label: bit for bit, label in enumerate(part.labels)}
        packed = _gathered([wider], [places.get(label, part.width) for label in labels])
        return replace(part, packed=packed, width=len(labels), labels=tuple(labels))

    return [part if part.exact_width or not part.labels else filled(part) for part in parts]


def _gathered(parts: Sequence[Shots], chosen: Sequence[int] | slice) -> Array:
    """The chosen ones of the parts' bits, numbered across the parts, packed block by block."""
    blocks = []
    for start in range(0, len(parts[0]) or 1, BLOCK_SHOTS):
        bits = np.hstack([part.bits(start, start + BLOCK_SHOTS) for part in parts])
        blocks.append(np.packbits(bits[:, chosen], axis=1, bitorder="little"))
    return np.concatenate(blocks)


def _widened(packed: Array, size: int) -> Array:
    wide = np.zeros((len(packed), size), np.uint8)
    wide[:, : packed.shape[1]] = packed
    return wide
