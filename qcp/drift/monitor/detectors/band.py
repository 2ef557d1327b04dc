"""The probabilities that each burst may have while the gate is within its tolerance.

A burst reads one bit, and the bits of a shot make its key. docs/theory/monitor.md ("A tolerance")
proves that the ratios built here are e-values: their mean is at most 1 within the tolerance.
"""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from qcp.common.arrays import Array
from qcp.drift.monitor.detectors.response import clip_probabilities, key_probabilities
from qcp.records.schema import Probabilities, Probability, Stored, expect

# The greatest probability that a shot merely repeats the one before.
REPEATS = 0.15


class Band(Stored):
    """What is tolerated, and each burst's `low` and `high` probability of reading 1."""

    tolerance: Annotated[float, Field(ge=0)]
    max_noise: Probability
    max_readout_error: Probability
    low: Probabilities
    high: Probabilities

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        shaped = self.low.ndim == 1 and self.low.shape == self.high.shape
        expect(shaped and np.all(self.low < self.high), "above low for each burst", "high")
        return self

    def nearest(self, probabilities: Array) -> Array:
        """The tolerated probabilities that are closest to these, indexed [..., burst]."""
        return probabilities.clip(self.low, self.high)

    def e_values(self, hypotheses: Array) -> Array:
        """What a shot pays each hypothesis, indexed [previous key, key, hypothesis].

        It is the likelihood ratio q(key) / p(key), with q the hypothesis and p the nearest
        probabilities in the band. A key that repeats the previous one pays less, since that may be
        no fresh shot. Each ratio is then divided by the greatest mean that it can have.

        Args:
            hypotheses: Probabilities of reading 1 after a change, indexed [hypothesis, burst].
        """
        # These are indexed [key, hypothesis].
        q = key_probabilities(clip_probabilities(hypotheses)).T
        p = key_probabilities(self.nearest(clip_probabilities(hypotheses))).T
        if_fresh = q / p
        with_repeats = (REPEATS + (1 - REPEATS) * q) / (REPEATS + (1 - REPEATS) * p)
        if_repeated = np.minimum(if_fresh, with_repeats)

        ratios = np.where(np.eye(len(q), dtype=bool)[..., None], if_repeated, if_fresh)
        # The mean is linear in the probability of a repeat, so it is greatest at 0 or at `REPEATS`.
        mean = self._greatest_mean(ratios)
        return ratios / np.maximum(mean, (1 - REPEATS) * mean + REPEATS * if_repeated)[:, None]

    def _greatest_mean(self, ratios: Array) -> Array:
        """The greatest mean of the ratios over a fresh key, indexed [previous key, hypothesis].

        The bursts are averaged out from the last to the first. Each takes the end of its band that
        raises the mean, which may depend on the bits before it.
        """
        for low, high in zip(self.low[::-1], self.high[::-1], strict=True):
            # The last burst that is left is the highest bit of the key.
            if_zero, if_one = np.split(ratios, 2, axis=1)
            ratios = if_zero + np.where(if_one > if_zero, high, low) * (if_one - if_zero)
        return ratios[:, 0]
