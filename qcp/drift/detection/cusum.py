"""The cumulative sum (CUSUM) of log e-values, for any number of streams at once.

A bet on one observation pays a ratio E ≥ 0. That is an *e-value* if its mean, given all earlier
observations, is at most 1 while nothing is wrong. A product of successive e-values is then a test
supermartingale. Each stream has several bets h, with weights w_h. With C_h the largest sum of the
latest log E_h, the stream's statistic is max_h (C_h + log w_h).

If the weights of all streams sum to at most 1, the probability that any statistic reaches log(1/α)
within n observations is at most nα. If the observations are also independent, it is at most α at
each one. Both follow from Ville's inequality, and restarts only lower the statistic.
docs/theory/monitor.md has the proof.
"""

import math
from types import EllipsisType

import numpy as np

from qcp.common.arrays import Array
from qcp.records.schema import Integers, Stored

# Scores are whole multiples of 1 / SCALE nats. Sums of integers do not depend on their order, so
# no result depends on how the observations are batched.
SCALE = 2**24


def threshold(false_alarm: float) -> float:
    """The statistic at which the alarm sounds."""
    return -math.log(false_alarm)


def scored(ratios: Array) -> Array:
    """Logarithms in units of 1 / SCALE, rounded down so that an e-value stays one."""
    return np.floor(np.log(ratios) * SCALE).astype(np.int64)


class Cusum(Stored):
    """The state of the sums: max(C_h, 0) in units of 1 / SCALE, indexed [..., bet].

    Example:
        >>> cusum = Cusum(sums=np.zeros((2, 1), int))  # two streams with one bet each
        >>> ratios = np.array([[[0.5], [4.0]], [[4.0], [4.0]]])  # two observations
        >>> np.exp(cusum.advance(scored(ratios), scored(np.array([0.5])))).round(3).tolist()
        [[0.25, 2.0], [2.0, 8.0]]
    """

    sums: Integers

    def advance(self, scores: Array, weights: Array, level: float = math.inf) -> Array:
        """Take in observations, up to the first at which some stream reaches `level`.

        Args:
            scores: The `scored` e-values, indexed [observation, ..., bet]. A round of many shots is
                one observation, whose score is the sum of theirs.
            weights: The `scored` weights, in a shape that broadcasts to that of `sums`.
            level: By default all observations are taken in.

        Returns:
            The statistic in nats after each observation that was taken, indexed [observation, ...].
        """
        # Row t becomes the stored sum plus the scores of the first t observations.
        totals = np.empty((len(scores) + 1, *self.sums.shape), np.int64)
        totals[0], totals[1:] = self.sums, scores
        np.cumsum(totals, axis=0, out=totals)
        # A sum may start after any earlier observation, or carry on from the stored one.
        totals[0] = 0
        sums = totals[1:] - np.minimum.accumulate(totals[:-1], axis=0)

        statistic = (sums + weights).max(axis=-1) / SCALE
        reached = (statistic >= level).reshape(len(scores), -1).any(axis=1)
        last = int(reached.argmax()) if reached.any() else len(scores) - 1
        self.sums = np.maximum(sums[last], 0)
        return statistic[: last + 1]

    def restart(self, streams: Array | EllipsisType = ...) -> None:
        """Forget the evidence of the streams that a mask or an index picks, or of all."""
        self.sums[streams] = 0
