"""The chances that each burst may have while the gate is within its tolerance."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from qcp.common.arrays import Array
from qcp.drift.monitor.detectors.response import floored, key_probabilities
from qcp.records.schema import Probabilities, Probability, Stored, expect

# The greatest chance that a shot merely repeats the one before.
REPEATS = 0.15


class Band(Stored):
    """What is tolerated, and each burst's `low` and `high` chance of reading 1."""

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

    def nearest(self, chances: Array) -> Array:
        return chances.clip(self.low, self.high)

    def ratios(self, guesses: Array) -> Array:
        """The bet of each guess at the bursts' chances, indexed [previous key, key, guess].

        It is q(key) / p(key), with q the guess and p the nearest chances in the band. A key that
        repeats the previous one pays less, since that may be no fresh shot. Each bet is then
        divided by the greatest mean that it can have, which makes it fair.
        """
        guessed = key_probabilities(floored(guesses)).T
        nearest = key_probabilities(self.nearest(floored(guesses))).T
        fresh = guessed / nearest
        with_repeats = (REPEATS + (1 - REPEATS) * guessed) / (REPEATS + (1 - REPEATS) * nearest)
        repeated = np.minimum(fresh, with_repeats)
        ratios = np.where(np.eye(len(fresh), dtype=bool)[..., None], repeated, fresh)
        mean = self._greatest_mean(ratios)
        return ratios / np.maximum(mean, (1 - REPEATS) * mean + REPEATS * repeated)[:, None]

    def _greatest_mean(self, ratios: Array) -> Array:
        """Over the keys, if each burst's chance is the worst one given the bits before it."""
        for low, high in zip(self.low[::-1], self.high[::-1], strict=True):
            if_zero, if_one = np.split(ratios, 2, axis=1)
            ratios = if_zero + np.where(if_one > if_zero, high, low) * (if_one - if_zero)
        return ratios[:, 0]
