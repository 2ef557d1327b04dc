"""One column's running counts, and the spans of it that are tested, with their weights."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from qcp.common.arrays import Array

# The steps' part of the false-alarm probability, and the spacing of their places in logits.
STEP_SHARE, STEP_SPACING = 0.2, 0.2
# Short stretches have the most places to hide in, so their lengths get most of the rest.
FAVOURED_LENGTH, EVEN_SHARE = 24, 0.25
# A span whose log of weight over p-value cannot exceed this adds next to nothing to any test.
HOPELESS_EVIDENCE = -2


@dataclass(frozen=True)
class RunningCounts:
    """The ones and the shots up to each edge between bins.

    `inflation` is the factor by which dependence between shots widens the variance of a count.
    """

    ones: Array
    shots: Array
    inflation: float = 1.0

    @classmethod
    def of(cls, ones: Array, shots: Array | None = None) -> "RunningCounts":
        if shots is None:
            total = np.zeros(len(ones) + 1, np.int32)
            np.cumsum(ones, dtype=np.int32, out=total[1:])
            return cls(total, np.arange(len(total), dtype=np.int32))
        return cls(np.append(0, np.cumsum(ones)), np.append(0, np.cumsum(shots)))

    def __len__(self) -> int:
        return len(self.ones) - 1

    def part(self, start: int, stop: int) -> "RunningCounts":
        return replace(self, ones=self.ones[start : stop + 1], shots=self.shots[start : stop + 1])

    def between(self, start: Array | int, stop: Array | int) -> tuple[Array, Array]:
        """The ones and the shots in those bins."""
        ones, shots = self.ones[stop] - self.ones[start], self.shots[stop] - self.shots[start]
        return ones.astype(float), shots.astype(float)

    def probability(self, start: int, stop: int) -> float:
        return float(np.divide(*self.between(start, stop)))

    @property
    def total(self) -> tuple[int, int]:
        return int(self.ones[-1] - self.ones[0]), int(self.shots[-1] - self.shots[0])


class Spans(NamedTuple):
    """Runs of bins, each with the false-alarm probability's share for one side of its test."""

    starts: Array
    stops: Array
    weights: Array


@lru_cache(maxsize=64)
def steps(bins: int) -> Spans:
    """The spans from the start to each place where a step is tried, weighted to the middle."""
    reach = int(math.log(bins) / STEP_SPACING)
    shares = expit(STEP_SPACING * np.arange(-reach, reach + 1))
    stops, same = np.unique(np.rint(bins * shares).clip(1, bins - 1), return_inverse=True)
    # The cube root favours the middle, where small steps show, but leaves some weight at the ends.
    weights = np.bincount(same, np.cbrt(shares * (1 - shares)))
    weights *= STEP_SHARE / 2 / weights.sum()
    return Spans(np.zeros(len(stops), int), stops.astype(int), weights)


@lru_cache(maxsize=64)
def stretches(bins: int, rarity: float = math.inf) -> list[tuple[int, int, float]]:
    """The length, stride and weight of the stretches tried: six lengths to each doubling.

    If a bin can give no more than `rarity` nats, lengths too short to matter are left out.
    """
    # Short stretches start at every bin, and longer ones at every 12th to 22nd of their length.
    sizes = [(length, 1) for length in (1, 2, 3, 4, 6, 8, 10)]
    sizes += [(count << power, 1 << power) for power in range(30) for count in range(12, 24, 2)]
    lengths, strides = np.array([size for size in sizes if size[0] < bins]).T
    peak = np.minimum(lengths / FAVOURED_LENGTH, FAVOURED_LENGTH / lengths)
    shares = EVEN_SHARE / len(peak) + (1 - EVEN_SHARE) * peak / peak.sum()
    weights = (1 - STEP_SHARE) / 2 * shares / ((bins - lengths) // strides + 1)
    most_evidence = lengths * rarity + np.log(weights)
    useful = (most_evidence > HOPELESS_EVIDENCE) | (lengths == lengths[-1])
    return list(zip(*(x[useful].tolist() for x in (lengths, strides, weights)), strict=True))


def surprise(ones: int, shots: int) -> float:
    """The surprise of the rarer value, in nats."""
    return math.log(shots / min(ones, shots - ones))


def sliding(running: Array, length: int, stride: int) -> Array:
    """The counts in the stretches of one length, from running counts along the last axis."""
    return running[..., length::stride] - running[..., :-length:stride]


def extreme_spans(counts: RunningCounts) -> Spans:
    """Every step, and of each length the stretch with most ones and that with fewest."""
    ones, shots = counts.total
    single = shots == len(counts)
    found = []
    rarity = surprise(ones, shots) if single else math.inf
    for length, stride, weight in stretches(len(counts), rarity):
        excess = sliding(counts.ones, length, stride)
        if not single:
            sizes = sliding(counts.shots, length, stride)
            excess = (excess - sizes * (ones / shots)) / np.sqrt(sizes * (1 - sizes / shots))
        for start in (stride * excess.argmax(), stride * excess.argmin()):
            found.append((start, start + length, weight))
    columns = zip(steps(len(counts)), zip(*found, strict=True), strict=True)
    return Spans(*map(np.concatenate, columns))
