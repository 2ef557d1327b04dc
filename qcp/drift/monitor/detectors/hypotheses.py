"""A short list of guesses at the changed device, such that one is near the truth for any size."""

from typing import Self

import numpy as np
from pydantic import model_validator

from qcp.common.arrays import Array
from qcp.drift.monitor.detectors.band import Band
from qcp.drift.monitor.detectors.response import (
    NO_EVIDENCE,
    Response,
    divergence,
    faded,
    floored,
    log_probabilities,
)
from qcp.errors import InputError
from qcp.records.schema import Probabilities, Stored, expect

# For the stated device and two noisier ones: its weight, its further readout error and decay, and
# the share of a size's evidence that may be lost by standing another size in for it.
_DEVICES = ((0.9, 0.0, 0.0, 0.06), (0.05, 0.02, 0.5, 0.12), (0.05, 0.04, 1.2, 0.12))
_MOST_GUESSES = 96
# What a size outside the stated range counts for, against one inside.
_OUTSIDE_WEIGHT = 0.05
# No guess is spent on chances so near a band that an alarm would take over 30,000 shots.
_LEAST_BEYOND_BAND = 1e-3
# By how much a sum of weights may exceed 1 in floating point.
_WEIGHT_EXCESS = 1e-9
HIDDEN_BY_TOLERANCE = (
    "this drift cannot be seen: its readings are those of a gate within the tolerance; lower "
    "tolerance, max_noise or max_readout_error, or allow longer bursts"
)


class Hypotheses(Stored):
    """Each guess's chances of reading 1, indexed [guess, burst], and weights that sum to ≤ 1."""

    chances: Probabilities
    weights: Probabilities

    @model_validator(mode="after")
    def _is_a_mixture(self) -> Self:
        shaped = self.chances.ndim == 2 and self.weights.shape == self.chances.shape[:1]
        proper = self.weights.min() > 0 and self.weights.sum() <= 1 + _WEIGHT_EXCESS
        expect(shaped and proper, "a weight for each guess, at most 1 in all", "weights")
        return self

    @classmethod
    def covering(cls, response: Response, band: Band | None = None) -> "Hypotheses":
        guesses, weights = [], []
        prior = response.prior * np.where(response.in_range, 1, _OUTSIDE_WEIGHT)
        prior = prior / prior.sum()
        for weight, readout, decay, loss in _DEVICES:
            contrast = response.contrast(readout, decay)
            chances = floored(faded(response.chances, contrast))
            null = faded(response.unchanged, contrast) if band is None else band.nearest(chances)
            evidence = divergence(chances, null).sum(axis=1)
            # What each guess gains a shot if the truth is each size, indexed [truth, guess].
            gains = (
                np.hstack([chances, 1 - chances])
                @ (log_probabilities(chances) - log_probabilities(null)).T
            )
            serves = gains >= (1 - loss) * evidence[:, None]
            visible = evidence > (NO_EVIDENCE / 10 if band is None else _LEAST_BEYOND_BAND)
            for size, mass in _cover(serves, prior * visible):
                guesses.append(chances[size])
                weights.append(weight * mass)
        if not guesses:
            raise InputError(HIDDEN_BY_TOLERANCE)
        return cls(chances=np.round(guesses, 6), weights=np.array(weights))


def _cover(serves: Array, prior: Array) -> list[tuple[int, float]]:
    """Sizes that stand in for all, chosen greedily, each with the prior of those it stands for."""
    serves, left, cover = serves.astype(np.float32), prior, list[tuple[int, float]]()
    while left.any() and len(cover) < _MOST_GUESSES:
        size = int(np.argmax(left.astype(np.float32) @ serves))
        cover.append((size, float(left @ serves[:, size])))
        left = left * (1 - serves[:, size])
    return cover
