"""A short list of hypotheses about the changed device, such that one is near the truth.

A hypothesis gives each burst of a shot its probability of reading 1. The detector's statistic grows
fastest for the true one, by the relative entropy from the unchanged device, and nearly as fast for
one nearby. So a few dozen can stand in for every drift x.
"""

from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from qcp.common.arrays import Array
from qcp.drift.monitor.detectors.band import Band
from qcp.drift.monitor.detectors.response import (
    LEAST_DIVERGENCE,
    STORED_DECIMALS,
    Response,
    clip_probabilities,
    divergence,
    log_probabilities,
    with_contrast,
)
from qcp.errors import InputError
from qcp.records.schema import Probabilities, Stored, expect


class _AssumedDevice(NamedTuple):
    """A device for which hypotheses are made.

    Attributes:
        weight: Its share of the weight of all hypotheses.
        more_readout_error: Its readout error beyond the stated one.
        more_decay: The further decay of its longest burst, in e-foldings.
        allowed_loss: The share of its growth that the statistic may lose where a hypothesis stands
            in for another drift.
    """

    weight: float
    more_readout_error: float
    more_decay: float
    allowed_loss: float


# The stated device keeps 0.9 of the weight, which costs it only 0.1 nats. Two noisier ones keep the
# delay short if the noise was understated. They are rough guesses, so they are covered coarsely.
_DEVICES = (
    _AssumedDevice(weight=0.9, more_readout_error=0.0, more_decay=0.0, allowed_loss=0.06),
    _AssumedDevice(weight=0.05, more_readout_error=0.02, more_decay=0.5, allowed_loss=0.12),
    _AssumedDevice(weight=0.05, more_readout_error=0.04, more_decay=1.2, allowed_loss=0.12),
)
# For each device. The work on every shot grows with their number.
_MOST_HYPOTHESES = 96
# What a drift outside the stated range counts for, against one inside.
_OUTSIDE_WEIGHT = 0.05
# No hypothesis is spent on a relative entropy from the band that needs 30,000 shots for an alarm.
_LEAST_BEYOND_BAND = 1e-3
# By how much a sum of weights may exceed 1 in floating point.
_WEIGHT_EXCESS = 1e-9
HIDDEN_BY_TOLERANCE = (
    "this drift cannot be seen: its readings are those of a gate within the tolerance; lower "
    "tolerance, max_noise or max_readout_error, or allow longer bursts"
)


class Hypotheses(Stored, populate_by_name=True):
    """The probabilities of reading 1, indexed [hypothesis, burst], and weights that sum to ≤ 1."""

    probabilities: Annotated[Probabilities, Field(alias="chances")]
    weights: Probabilities

    @model_validator(mode="after")
    def _is_a_mixture(self) -> Self:
        shaped = self.probabilities.ndim == 2 and self.weights.shape == self.probabilities.shape[:1]
        proper = self.weights.min() > 0 and self.weights.sum() <= 1 + _WEIGHT_EXCESS
        expect(shaped and proper, "a weight for each hypothesis, at most 1 in all", "weights")
        return self

    @classmethod
    def covering(cls, response: Response, band: Band | None = None) -> "Hypotheses":
        """Hypotheses that serve every drift that can be told from the unchanged gate or `band`."""
        chosen, weights = [], []
        prior = response.prior * np.where(response.in_range, 1, _OUTSIDE_WEIGHT)
        prior = prior / prior.sum()
        least = LEAST_DIVERGENCE / 10 if band is None else _LEAST_BEYOND_BAND
        for device in _DEVICES:
            contrast = response.contrast(device.more_readout_error, device.more_decay)
            # Each drift is a candidate, and is tested against `null`. Both are [drift, burst].
            ones = clip_probabilities(with_contrast(response.probabilities, contrast))
            null = (
                with_contrast(response.unchanged, contrast) if band is None else band.nearest(ones)
            )
            best_growth = divergence(ones, null).sum(axis=1)
            # The mean log-likelihood ratio of a shot, indexed [true drift, candidate].
            log_ratios = log_probabilities(ones) - log_probabilities(null)
            growth = np.hstack([ones, 1 - ones]) @ log_ratios.T
            serves = growth >= (1 - device.allowed_loss) * best_growth[:, None]
            for candidate, mass in _greedy_cover(serves, np.where(best_growth > least, prior, 0)):
                chosen.append(ones[candidate])
                weights.append(device.weight * mass)
        if not chosen:
            raise InputError(HIDDEN_BY_TOLERANCE)
        return cls(probabilities=np.round(chosen, STORED_DECIMALS), weights=np.array(weights))


def _greedy_cover(serves: Array, prior: Array) -> list[tuple[int, float]]:
    """Weighted set cover: again and again, the candidate that serves the most prior that is left.

    Args:
        serves: Whether a candidate can stand in for a drift, indexed [drift, candidate].
        prior: The weight of each drift.

    Returns:
        Each chosen candidate, with the weight of the drifts that it was the first to serve.
    """
    serves, left, cover = serves.astype(np.float32), prior, list[tuple[int, float]]()
    while left.any() and len(cover) < _MOST_HYPOTHESES:
        best = int(np.argmax(left.astype(np.float32) @ serves))
        cover.append((best, float(left @ serves[:, best])))
        left = left * (1 - serves[:, best])
    return cover
