"""Distributions of whole numbers: the score of one use, and sums of such scores."""

from dataclasses import dataclass

import numpy as np

from qcp.common.arrays import Array
from qcp.errors import InputError

# Probabilities below this are cut from the two tails. Over 100,000 uses they add up to about 1e-11.
NEGLIGIBLE_PROBABILITY = 1e-18
# Two distributions this close, summed over all values, differ by rounding alone.
SAME_DISTRIBUTION = 2e-15
# 160 MB of floats.
_MAX_WIDTH = 20_000_000


@dataclass(frozen=True, eq=False)
class Increment:
    """The score of one use: it is `scores[i]` with `probabilities[i]`. The scores rise."""

    scores: Array
    probabilities: Array

    @classmethod
    def of(cls, scores: Array, probabilities: Array) -> "Increment":
        """The increment of outcomes in any order, some of which may share a score."""
        distinct, which = np.unique(scores, return_inverse=True)
        merged = np.bincount(which, probabilities)
        possible = merged > NEGLIGIBLE_PROBABILITY
        return cls(distinct[possible], merged[possible] / merged.sum())

    def negated(self) -> "Increment":
        return Increment(-self.scores[::-1], self.probabilities[::-1])


@dataclass(frozen=True, eq=False)
class Distribution:
    """The value is `low + i` with `probabilities[i]`. These may add up to less than 1."""

    low: int
    probabilities: Array

    @staticmethod
    def at(value: int, probability: float = 1.0) -> "Distribution":
        return Distribution(value, np.array([probability])) if probability else EMPTY

    @property
    def values(self) -> Array:
        return self.low + np.arange(len(self.probabilities))

    def __add__(self, other: "Distribution") -> "Distribution":
        """The sum of the two measures, not the distribution of a sum."""
        if not len(other.probabilities):
            return self
        if not len(self.probabilities):
            return other
        low = min(self.low, other.low)
        end = max(part.low + len(part.probabilities) for part in (self, other))
        probabilities = _zeros(end - low)
        for part in (self, other):
            probabilities[part.low - low :][: len(part.probabilities)] += part.probabilities
        return Distribution(low, probabilities)

    def __mul__(self, factor: float) -> "Distribution":
        return Distribution(self.low, self.probabilities * factor)

    def at_least(self, margin: int) -> float:
        """The probability of a value of `margin` or more."""
        return float(self.probabilities[max(margin - self.low, 0) :].sum())

    def at_least_each(self, margins: Array) -> Array:
        """`at_least` for each of the `margins`."""
        tails = np.append(np.cumsum(self.probabilities[::-1])[::-1], 0)
        return tails[np.clip(margins - self.low, 0, len(self.probabilities))]

    def below_each(self, margins: Array) -> Array:
        """For each of the `margins`, the probability of a value below it."""
        heads = np.append(0, np.cumsum(self.probabilities))
        return heads[np.clip(margins - self.low, 0, len(self.probabilities))]

    def at_most(self, value: int) -> "Distribution":
        """The part with values up to `value`."""
        return Distribution(self.low, self.probabilities[: max(value + 1 - self.low, 0)])

    def capped(self) -> "Distribution":
        """The distribution of min(value, 0)."""
        if self.low + len(self.probabilities) <= 1:
            return self
        return Distribution(
            min(self.low, 0), np.append(self.at_most(-1).probabilities, self.at_least(0))
        )

    def moved(self, increment: Increment, shift: int, floor: float = -np.inf) -> "Distribution":
        """The distribution of value + increment + shift, less what falls below `floor`."""
        least, count = int(increment.scores[0]), len(self.probabilities)
        low = self.low + least + shift
        probabilities = _zeros(count + int(increment.scores[-1]) - least)
        for score, probability in zip(
            increment.scores.tolist(), increment.probabilities, strict=True
        ):
            probabilities[score - least : score - least + count] += probability * self.probabilities
        kept = probabilities > NEGLIGIBLE_PROBABILITY
        kept[: int(max(floor - low, 0))] = False
        if not kept.any():
            return EMPTY
        first, last = int(kept.argmax()), len(kept) - int(kept[::-1].argmax())
        return Distribution(low + first, probabilities[first:last])

    def equals(self, other: "Distribution") -> bool:
        """Whether the two differ by rounding alone."""
        return bool(np.abs((self + other * -1.0).probabilities).sum() <= SAME_DISTRIBUTION)


EMPTY = Distribution(0, np.zeros(0))


def _zeros(width: int) -> Array:
    if width > _MAX_WIDTH:
        raise InputError(
            "steps: the scores of these channels spread too widely for an exact prediction;"
            " sample it with run"
        )
    return np.zeros(width)
