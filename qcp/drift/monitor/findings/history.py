"""What a watch remembers of its shots, in a space that does not grow with their number.

A shot is kept as its *key*, the integer of its bits. Shots are numbered from 0 over the whole run.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from qcp.common.arrays import Array
from qcp.drift.monitor.detectors.response import LEARNING_SHOTS, key_bits
from qcp.records.schema import Integers, Numbers, Positive, Stored, Whole, expect
from qcp.shots.shots import Time

# The latest shots that are kept one by one. An earlier change point is reported as a bound.
RECENT_SHOTS = 16_384
# The bins of the overview, which are more than a figure can show.
_BINS = 256
# The statistic is kept for figures, which show no more digits.
_DECIMALS = 2


class Recent(Stored):
    """The latest shots one by one, and the counts of the keys before them.

    Attributes:
        start: The shot at which the watch began, or began anew.
        time_before: The time stamp of the shot before `start`, so that time cannot run backwards.
        learnt: The counts of keys in the first `LEARNING_SHOTS` shots from `start`.
        earlier: The counts of keys from `start` up to the shots that are kept.
        keys, statistic, times: For each shot that is kept, its key, the detector's statistic after
            it, and its time stamp or None.
    """

    start: Whole = 0
    time_before: Time = None
    learnt: Integers
    earlier: Integers
    keys: Integers = Field(default_factory=lambda: np.zeros(0, np.int64))
    statistic: list[float] = Field(default_factory=list)
    times: list[Time] = Field(default_factory=list)

    @model_validator(mode="after")
    def _is_aligned(self) -> Self:
        aligned = self.keys.shape == (len(self.statistic),) == (len(self.times),)
        known = np.all(self.keys < len(self.earlier))
        expect(aligned and known, "a key for each statistic and time", "keys")
        return self

    @property
    def first(self) -> int:
        """The number of the first shot that is kept."""
        return self.start + int(self.earlier.sum())

    @property
    def end(self) -> int:
        """The number of the next shot."""
        return self.first + len(self.keys)

    @property
    def counts(self) -> Array:
        """The counts of keys from `start` to `end`."""
        return self.earlier + self.count_keys(self.keys)

    @property
    def last_time(self) -> Time:
        """The time stamp of the latest shot, or None."""
        return self.times[-1] if self.times else self.time_before

    def count_keys(self, keys: Array) -> Array:
        """How often each possible key is among these."""
        return np.bincount(keys, minlength=len(self.earlier))

    def between(self, start: int, stop: int) -> Array:
        """The counts of keys in those of the shots start..stop − 1 that are kept."""
        return self.count_keys(self.keys[max(0, start - self.first) : stop - self.first])

    def time(self, shot: int) -> Time:
        """The time stamp of a shot, or None if it has none or is not kept."""
        return self.times[shot - self.first] if self.first <= shot < self.end else None

    def extend(self, keys: Array, statistic: Array, times: Sequence[Time]) -> None:
        """Add the next shots. The oldest ones that no longer fit are counted in `earlier`."""
        still_to_learn = max(0, self.start + LEARNING_SHOTS - self.end)
        self.learnt = self.learnt + self.count_keys(keys[:still_to_learn])
        joined = np.concatenate([self.keys, keys])
        self.earlier = self.earlier + self.count_keys(joined[:-RECENT_SHOTS])
        self.keys = joined[-RECENT_SHOTS:]
        self.statistic += statistic.round(_DECIMALS).tolist()
        self.times += times
        del self.statistic[:-RECENT_SHOTS], self.times[:-RECENT_SHOTS]


class Overview(Stored):
    """The whole run in bins of `width` shots, which doubles whenever the bins are full.

    Attributes:
        ones: How often each burst read 1, indexed [bin, burst].
        peaks: The largest statistic in each bin, or 0 if that is more.
    """

    width: Positive = 1
    ones: Integers
    peaks: Numbers

    @classmethod
    def empty(cls, bursts: int) -> "Overview":
        """The overview of no shots."""
        return cls(ones=np.zeros((_BINS, bursts), int), peaks=np.zeros(_BINS))

    def fits(self, bursts: int, shots: int) -> bool:
        """Whether stored arrays suit that many bursts, and have room for that many shots."""
        shaped = self.ones.shape == (_BINS, bursts) and self.peaks.shape == (_BINS,)
        return shaped and shots <= _BINS * self.width

    def extend(self, first: int, keys: Array, statistic: Array) -> None:
        """Add the shots from number `first` on."""
        while first + len(keys) > _BINS * self.width:
            # Merge neighbouring bins, which leaves the second half of them empty.
            self.width *= 2
            self.ones = np.pad(self.ones[::2] + self.ones[1::2], ((0, _BINS // 2), (0, 0)))
            self.peaks = np.pad(np.maximum(self.peaks[::2], self.peaks[1::2]), (0, _BINS // 2))
        bins = (first + np.arange(len(keys))) // self.width
        np.add.at(self.ones, bins, key_bits(self.ones.shape[1])[keys])
        np.maximum.at(self.peaks, bins, statistic.round(_DECIMALS))
