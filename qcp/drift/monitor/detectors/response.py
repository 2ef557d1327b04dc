"""What the bursts read for each drift x, on the stated device and on devices near it.

The code and the saved watch call the tabulated values of x the sizes.
"""

from functools import cache, cached_property
from typing import Self

import numpy as np
from pydantic import model_validator
from scipy.special import logsumexp

from qcp.common.arrays import Array
from qcp.records.schema import Numbers, Positive, Probabilities, Stored, expect

# The shots from which the unchanged device is learnt.
LEARNING_SHOTS = 1000
# No reading is taken to be surer than this: so many shots cannot tell a smaller chance from 0.
LEAST_PROBABILITY = 1 / LEARNING_SHOTS
# At less relative entropy a shot, an alarm takes tens of millions of shots.
NO_EVIDENCE = 1e-6

# The devices that are tried: further readout error, and further decay of the longest burst in
# e-foldings.
_MORE_READOUT = np.array([0, 0.005, 0.01, 0.02, 0.03, 0.045, 0.06, 0.09, 0.13])
_MORE_DECAY = np.array([0, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1.2, 1.6, 2.2, 3.0])
# The prior odds that each is as stated. They decide only where the shots cannot: a burst that
# reads 1 half of the time does so at any contrast.
_STATED_ODDS = 9
# A gate may be off already, by up to so many times the least drift.
_MOST_OFFSET = 4
_DRAWS = 48
# With no unchanged shots to go by, a coarse grid would pass its own error on to x. These devices
# may also be a little better than stated.
_ANY_READOUT, _ANY_DECAY = np.linspace(-0.015, 0.105, 9), np.linspace(-0.3, 1.7, 21)
# A readout that favours 0 or 1 shifts every chance.
_ANY_SHIFT = np.array([-0.015, 0, 0.015])


def floored(chances: Array) -> Array:
    return np.clip(chances, LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)


def divergence(first: Array, second: Array) -> Array:
    """The relative entropy D(p‖q), in nats, of bits that are 1 with the chances p and q."""
    p, q = floored(first), floored(second)
    return p * np.log(p / q) + (1 - p) * np.log((1 - p) / (1 - q))


@cache
def key_bits(bursts: int) -> Array:
    """The bit of each burst in each key, indexed [key, burst]."""
    return np.arange(2**bursts)[:, None] >> np.arange(bursts) & 1


def key_probabilities(chances: Array) -> Array:
    """The chance of each key, from each burst's chance of reading 1 along the last axis."""
    ones = chances[..., None, :]
    return np.where(key_bits(chances.shape[-1]), ones, 1 - ones).prod(axis=-1)


def tallies(counts: Array) -> Array:
    """From counts of keys along the last axis, each burst's 1s and then each burst's 0s."""
    bits = key_bits(counts.shape[-1].bit_length() - 1)
    return counts @ np.hstack([bits, 1.0 - bits])


def log_probabilities(chances: Array) -> Array:
    """The logarithms whose product with `tallies` is a log-likelihood."""
    ones = floored(chances)
    return np.log(np.concatenate([ones, 1 - ones], axis=-1))


def frequencies(counts: Array) -> Array:
    """Each burst's share of 1s, kept off 0 and 1 by Jeffreys' prior."""
    return (np.split(tallies(counts), 2)[0] + 0.5) / (counts.sum() + 1)


def capped(counts: Array) -> Array:
    """Counts scaled down to `LEARNING_SHOTS`, as no model is as exact as more shots would ask."""
    return counts * min(1, LEARNING_SHOTS / max(1, counts.sum()))


class Response(Stored):
    """The chance that each burst reads 1, by the stated channels.

    Attributes:
        drift: The range of |x| that matters. None if `after` is known; then the one size is 1.
        lengths: The uses in each burst.
        unchanged: The chances before the change.
        sizes: Rising values of x. They include 0 only if that gives the channel before the change.
        chances: The chances after it, indexed [size, burst].
    """

    drift: tuple[float, float] | None
    lengths: list[Positive]
    unchanged: Probabilities
    sizes: Numbers
    chances: Probabilities

    @model_validator(mode="after")
    def _is_one_table(self) -> Self:
        expect(self.sizes.ndim == 1 and np.all(np.diff(self.sizes) > 0), "a rising list", "sizes")
        expect(self.unchanged.shape == (len(self.lengths),), "a chance a burst", "unchanged")
        shape = len(self.sizes), len(self.lengths)
        expect(self.chances.shape == shape, "a table of sizes and bursts", "chances")
        low, high = self.drift or (1, 1)
        expect(0 < low <= high and self.in_range.any(), "a range that holds sizes", "drift")
        return self

    @property
    def in_range(self) -> Array:
        return within(self.sizes, self.drift)

    @property
    def has_zero(self) -> bool:
        """Whether x = 0 is the gate as it should be, so that x says how far it is off."""
        return 0 in self.sizes

    @cached_property
    def prior(self) -> Array:
        """Weights of the sizes: even in log |x|, and below the range even in x."""
        low = self.drift[0] if self.drift else 1
        weights = widths(self.sizes) / np.maximum(np.abs(self.sizes), low)
        return weights / weights.sum()

    @cached_property
    def evidence(self) -> Array:
        """The relative entropy of one shot at each size, against an unchanged one."""
        return divergence(self.chances, self.unchanged).sum(axis=1)

    def at(self, sizes: Array | float) -> Array:
        """The chances at any sizes, with the bursts along a last axis."""
        return np.stack([np.interp(sizes, self.sizes, row) for row in self.chances.T], axis=-1)

    def contrast(self, readout: Array | float, decay: Array | float) -> Array:
        """The factor by which more readout error and more decay pull each burst towards ½."""
        shares = np.array(self.lengths) / max(self.lengths)
        return (1 - 2 * np.asarray(readout))[..., None] * np.exp(-np.multiply.outer(decay, shares))

    def fitted(self, counts: Array) -> tuple[Array, Array, Array]:
        """Devices drawn from the posterior, given the counts of keys from unchanged shots.

        Returns:
            Their weights, their chances before the change [device, burst], and their chances after
            it [device, size, burst].
        """
        offsets, contrasts, baselines, log_prior = self._devices
        scores = log_prior + log_probabilities(baselines) @ tallies(capped(counts))
        total = np.cumsum(np.exp(scores - scores.max()))
        draws = np.searchsorted(total, (np.arange(_DRAWS) + 0.5) / _DRAWS * total[-1])
        drawn, times = np.unique(draws, return_counts=True)
        after = faded(self.at(offsets[drawn, None] + self.sizes), contrasts[drawn, None])
        return times / _DRAWS, baselines[drawn], after

    def log_evidence(self, counts: Array) -> float:
        """The log-likelihood of unchanged shots, averaged over the devices, up to a constant."""
        _, _, baselines, log_prior = self._devices
        return float(logsumexp(log_prior + log_probabilities(baselines) @ tallies(capped(counts))))

    @cached_property
    def on_any_device(self) -> Array:
        """`log_chances` for a gate that is off by each size, indexed [device, size, outcome]."""
        readout, decay = (axis.ravel() for axis in np.meshgrid(_ANY_READOUT, _ANY_DECAY))
        chances = faded(self.chances, self.contrast(readout, decay)[:, None])
        return np.concatenate([log_probabilities(chances + shift) for shift in _ANY_SHIFT])

    @cached_property
    def _devices(self) -> tuple[Array, Array, Array, Array]:
        """Each device's offset in x, contrasts, unchanged chances and log prior."""
        offsets, weights = np.zeros(1), np.ones(1)
        if self.drift is not None and self.has_zero:
            near = np.abs(self.sizes) <= _MOST_OFFSET * self.drift[0]
            offsets = self.sizes[near]
            weights = widths(self.sizes)[near] / (1 + (2 * offsets / self.drift[0]) ** 2)
            weights = weights / weights.sum() + (offsets == 0)
        grid = np.meshgrid(offsets, _MORE_READOUT, _MORE_DECAY, indexing="ij")
        offset, readout, decay = (axis.ravel() for axis in grid)
        prior = weights.repeat(len(offset) // len(offsets))
        prior = prior * np.where(readout, 1, _STATED_ODDS * (len(_MORE_READOUT) - 1))
        prior = prior * np.where(decay, 1, _STATED_ODDS * (len(_MORE_DECAY) - 1))
        stated = np.where(offset[:, None] == 0, self.unchanged, self.at(offset))
        contrasts = self.contrast(readout, decay)
        return offset, contrasts, faded(stated, contrasts), np.log(prior)


def within(sizes: Array, drift: tuple[float, float] | None) -> Array:
    """Which sizes are in the range of |x| that matters."""
    low, high = drift or (1, 1)
    return (np.abs(sizes) >= low) & (np.abs(sizes) <= high)


def widths(sizes: Array) -> Array:
    """The stretch of x that each of the rising sizes stands for. A gap in them does not count."""
    if len(sizes) == 1:
        return np.ones(1)
    gaps = np.diff(sizes, prepend=-np.inf, append=np.inf)
    return np.minimum((gaps[1:] + gaps[:-1]) / 2, 2 * np.minimum(gaps[1:], gaps[:-1]))


def faded(chances: Array, contrast: Array) -> Array:
    return 0.5 + (chances - 0.5) * contrast


def ranges_of(sizes: Array, chosen: Array) -> list[tuple[float, float]]:
    """The first and last size of each run of chosen ones. No run crosses 0."""
    joined = chosen[1:] & chosen[:-1] & (sizes[1:] * sizes[:-1] > 0)
    firsts, lasts = chosen & ~np.append(False, joined), chosen & ~np.append(joined, False)
    return list(zip(sizes[firsts].tolist(), sizes[lasts].tolist(), strict=True))
