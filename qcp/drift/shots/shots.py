"""Shots in time order, and the options with which they are read."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from qcp.channels.limits import MAX_SHOT_WIDTH, check_shots
from qcp.common.arrays import Array
from qcp.common.messages import require, shortened, shown, sized
from qcp.errors import InputError

# A number is an int only where a float would round it, as it would a count of nanoseconds.
Time = float | int | str | None
# The shots that are unpacked at once.
BLOCK_SHOTS = 1 << 16


@dataclass(frozen=True)
class ShotOptions:
    """Which register, array or column holds the shots, the side of bit 0, and the bits expected."""

    register: str | None = None
    array: str | None = None
    column: str | None = None
    bit_order: str | None = None
    width: int | None = None
    # In one job, a matrix is a row of bits for each shot however wide it is.
    one_job: bool = False

    def __post_init__(self) -> None:
        for name in ("register", "array", "column"):
            if (value := getattr(self, name)) is not None:
                require(value, str, name, "a name as text")
        if self.bit_order not in (None, "right", "left"):
            raise InputError(f"bit_order: expected 'right' or 'left', got {shown(self.bit_order)}")

    @property
    def stored_width(self) -> int | None:
        """The bits expected of a whole key, before a register is taken from it."""
        return None if self.register else self.width


class ShotJob(NamedTuple):
    """The first shot of a job, when it ran, and its file or its id."""

    start: int = 0
    time: Time = None
    name: str | None = None


@dataclass(frozen=True, eq=False)
class Shots:
    """Shots in the order in which they were taken.

    Attributes:
        packed: A row of bytes for each shot. Bit b is bit b % 8 of byte b // 8.
        labels: The bits' names, such as "meas[3]", if the source has any.
        times: A time stamp for each shot, if the source has any.
        side: Where bit 0 was assumed to stand, or None if the source or the user said so.
        exact_width: False for keys written as numbers, which do not show their leading zeros.
    """

    packed: Array
    width: int
    labels: tuple[str, ...] = ()
    times: list[Time] | None = None
    jobs: tuple[ShotJob, ...] = (ShotJob(),)
    side: str | None = None
    exact_width: bool = True

    @classmethod
    def from_bits(cls, bits: Array) -> Self:
        """From a row of 0s and 1s for each shot, with bit b in column b."""
        if not 0 < bits.shape[1] <= MAX_SHOT_WIDTH:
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

    def __len__(self) -> int:
        return len(self.packed)

    @property
    def names(self) -> tuple[str, ...]:
        return self.labels or tuple(f"bit {bit}" for bit in range(self.width))

    def bits(self, start: int = 0, stop: int | None = None) -> Array:
        """A row for each of these shots, with bit b in column b."""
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
        lengths = np.diff([*(job.start for job in self.jobs), len(self)])
        return np.repeat(np.array([job.time for job in self.jobs], object), lengths).tolist()

    def part(self, start: int, stop: int) -> Self:
        jobs = self.jobs[self.job(start) : self.job(max(start, stop - 1)) + 1]
        jobs = tuple(job._replace(start=max(0, job.start - start)) for job in jobs)
        times = self.times and self.times[start:stop]
        return replace(self, packed=self.packed[start:stop], times=times, jobs=jobs)

    def with_bits(self, chosen: Sequence[int]) -> Self:
        """Only these bits, in this order."""
        starts = range(0, len(self) or 1, BLOCK_SHOTS)
        blocks = (self.bits(start, start + BLOCK_SHOTS)[:, chosen] for start in starts)
        packed = np.concatenate([np.packbits(b, axis=1, bitorder="little") for b in blocks])
        labels = tuple(self.labels[bit] for bit in chosen) if self.labels else ()
        return replace(self, packed=packed, width=len(chosen), labels=labels)


def joined(parts: Sequence[Shots], *, continued: bool = False) -> Shots:
    """The parts in a row. If `continued`, they are batches, and a job goes on into the next."""
    if len(parts) == 1:
        return parts[0]
    widest = max(parts, key=lambda part: (part.width, part.exact_width, bool(part.labels)))
    check_shots(sum(map(len, parts)), widest.width)
    jobs: list[ShotJob] = []
    start = 0
    for part in parts:
        other_bits = part.labels and part.labels != widest.labels
        if other_bits or (part.exact_width and part.width != widest.width):
            both = " and ".join(
                f"{p.width} ({shortened(', '.join(p.names))})" for p in (widest, part)
            )
            raise InputError(f"these shots are not of one circuit: their bits are {both}")
        goes_on = continued and bool(jobs) and jobs[-1].name == part.jobs[0].name
        jobs += [job._replace(start=start + job.start) for job in part.jobs[goes_on:]]
        start += len(part)
    packed = np.concatenate([_widened(part.packed, widest.packed.shape[1]) for part in parts])
    timed = any(part.times is not None for part in parts)
    times = [stamp for part in parts for stamp in part.stamps()] if timed else None
    return replace(widest, packed=packed, times=times, jobs=tuple(jobs))


def _widened(packed: Array, size: int) -> Array:
    wide = np.zeros((len(packed), size), np.uint8)
    wide[:, : packed.shape[1]] = packed
    return wide
