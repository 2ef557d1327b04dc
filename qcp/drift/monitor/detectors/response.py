"""What the bursts read for each drift x, on the stated device and on devices near it.

A shot is a few *bursts*, each of which uses the gate many times and reads one bit. The bits of a
shot are independent, and as an integer they are its *key*. Unless an array says otherwise,
"probabilities" are those of reading 1, with the bursts along the last axis.

A real device has more readout error or decay than was stated, or its gate is a little off already.
These are nuisance parameters, and a *device* here is one choice of them.
"""

from functools import cache, cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import logsumexp

from qcp.common.arrays import Array
from qcp.records.schema import Numbers, Positive, Probabilities, Stored, expect

# The shots from which the unchanged device is learnt.
LEARNING_SHOTS = 1000
# No reading is taken to be surer than this: so many shots cannot tell a smaller probability from 0.
LEAST_PROBABILITY = 1 / LEARNING_SHOTS
# At less relative entropy a shot, an alarm takes tens of millions of shots.
LEAST_DIVERGENCE = 1e-6
# Tables of probabilities are rounded to so many decimals, which keeps a saved watch small.
STORED_DECIMALS = 6

# The grid of devices that is fitted to unchanged shots: further readout error, and further decay of
# the longest burst in e-foldings. It is finest near the stated device, which is the likeliest.
_MORE_READOUT = np.array([0, 0.005, 0.01, 0.02, 0.03, 0.045, 0.06, 0.09, 0.13])
_MORE_DECAY = np.array([0, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1.2, 1.6, 2.2, 3.0])
# The prior odds that each of the two is as stated. They decide only where the shots cannot: a burst
# that reads 1 half of the time does so at any contrast.
_STATED_ODDS = 9
# A gate may be off already, by up to so many times the least drift.
_MOST_OFFSET = 4
# The posterior over the devices is represented by so many evenly spaced quantiles.
_DRAWS = 48
# The grid for when there are no unchanged shots to go by. It is even and finer, as a coarse grid
# would pass its own error on to x. These devices may also be a little better than stated.
_ANY_READOUT, _ANY_DECAY = np.linspace(-0.015, 0.105, 9), np.linspace(-0.3, 1.7, 21)
# A readout that favours 0 or 1 shifts every probability.
_ANY_SHIFT = np.array([-0.015, 0, 0.015])


def clip_probabilities(probabilities: Array) -> Array:
    """Keep probabilities off 0 and 1, so that no single reading is infinite evidence."""
    return np.clip(probabilities, LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)


def divergence(first: Array, second: Array) -> Array:
    """The relative entropy D(p‖q), in nats, of bits that are 1 with the probabilities p and q."""
    p, q = clip_probabilities(first), clip_probabilities(second)
    return p * np.log(p / q) + (1 - p) * np.log((1 - p) / (1 - q))


@cache
def key_bits(bursts: int) -> Array:
    """The bit of each burst in each key, indexed [key, burst]."""
    return (np.arange(2**bursts)[:, None] >> np.arange(bursts)) & 1


def key_probabilities(probabilities: Array) -> Array:
    """From the probabilities of reading 1, indexed [..., burst], to those of [..., key]."""
    ones = probabilities[..., None, :]
    return np.where(key_bits(probabilities.shape[-1]), ones, 1 - ones).prod(axis=-1)


def bit_counts(counts: Array) -> Array:
    """From counts [..., key] to [..., outcome]: how often each burst read 1, then how often 0."""
    bits = key_bits(bursts=counts.shape[-1].bit_length() - 1)
    return counts @ np.hstack([bits, 1.0 - bits])


def log_probabilities(probabilities: Array) -> Array:
    """The logarithms [..., outcome], whose dot product with `bit_counts` is a log-likelihood."""
    ones = clip_probabilities(probabilities)
    return np.log(np.concatenate([ones, 1 - ones], axis=-1))


def frequencies(counts: Array) -> Array:
    """From counts of keys, each burst's share of 1s, kept off 0 and 1 by Jeffreys' prior."""
    ones, _ = np.split(bit_counts(counts), 2)
    return (ones + 0.5) / (counts.sum() + 1)


def capped_counts(counts: Array) -> Array:
    """Counts scaled down to `LEARNING_SHOTS`, as no model is as exact as more shots would ask."""
    return counts * min(1, LEARNING_SHOTS / max(1, counts.sum()))


class Devices(NamedTuple):
    """Some devices that may have given the unchanged shots.

    Attributes:
        weights: Their posterior probabilities.
        unchanged: Their probabilities before the change, indexed [device, burst].
        changed: Those after it, indexed [device, drift, burst].
    """

    weights: Array
    unchanged: Array
    changed: Array


class _DeviceGrid(NamedTuple):
    """Devices before any shot is seen. `contrasts` and `unchanged` are indexed [device, burst]."""

    offsets: Array
    contrasts: Array
    unchanged: Array
    log_prior: Array


class Response(Stored, populate_by_name=True):
    """The probability that each burst reads 1, by the stated channels. Aliases are stored keys.

    Attributes:
        drift_range: The range of |x| that matters. None if `after` is one known channel, which then
            counts as the drift 1.
        lengths: The uses in each burst.
        unchanged: The probabilities before the change.
        drifts: Rising values of x. They include 0 only if that gives the channel before the change.
        probabilities: Those after the change, indexed [drift, burst].
    """

    drift_range: Annotated[tuple[float, float] | None, Field(alias="drift")]
    lengths: list[Positive]
    unchanged: Probabilities
    drifts: Annotated[Numbers, Field(alias="sizes")]
    probabilities: Annotated[Probabilities, Field(alias="chances")]

    @model_validator(mode="after")
    def _is_one_table(self) -> Self:
        """Refuse stored arrays whose shapes disagree, or that miss the range of drifts."""
        expect(self.drifts.ndim == 1 and np.all(np.diff(self.drifts) > 0), "a rising list", "sizes")
        expect(self.unchanged.shape == (len(self.lengths),), "one for each burst", "unchanged")
        shape = len(self.drifts), len(self.lengths)
        expect(self.probabilities.shape == shape, "a table of drifts and bursts", "chances")
        low, high = self.drift_range or (1, 1)
        expect(0 < low <= high and self.in_range.any(), "a range that holds drifts", "drift")
        return self

    @property
    def in_range(self) -> Array:
        """Which of the `drifts` are in the range that matters."""
        return in_drift_range(self.drifts, self.drift_range)

    @property
    def has_zero(self) -> bool:
        """Whether x = 0 is the gate as it should be, so that x says how far it is off."""
        return 0 in self.drifts

    @cached_property
    def prior(self) -> Array:
        """The prior of the `drifts`: uniform in log |x|, and below the range uniform in x."""
        low = self.drift_range[0] if self.drift_range else 1
        weights = cell_widths(self.drifts) / np.maximum(np.abs(self.drifts), low)
        return weights / weights.sum()

    @cached_property
    def divergences(self) -> Array:
        """For each of the `drifts`, the relative entropy of a shot from an unchanged one."""
        return divergence(self.probabilities, self.unchanged).sum(axis=1)

    def at(self, drifts: Array | float) -> Array:
        """The probabilities at any drifts, interpolated, and indexed [..., burst]."""
        columns = self.probabilities.T
        return np.stack([np.interp(drifts, self.drifts, column) for column in columns], axis=-1)

    def contrast(self, readout: Array | float, decay: Array | float) -> Array:
        """The factor [..., burst] by which a worse device pulls each probability towards ½.

        Args:
            readout: The further readout error.
            decay: The further decay of the longest burst, in e-foldings.
        """
        shares = np.array(self.lengths) / max(self.lengths)
        return (1 - 2 * np.asarray(readout))[..., None] * np.exp(-np.multiply.outer(decay, shares))

    def fit_devices(self, counts: Array) -> Devices:
        """The posterior over the devices, given the counts of keys from unchanged shots."""
        grid, log_joint = self._grid, self._log_joint(counts)
        # Systematic sampling keeps the few devices that matter, and needs no random numbers.
        cumulative = np.cumsum(np.exp(log_joint - log_joint.max()))
        draws = np.searchsorted(cumulative, (np.arange(_DRAWS) + 0.5) / _DRAWS * cumulative[-1])
        kept, times = np.unique(draws, return_counts=True)
        stated = self.at(grid.offsets[kept, None] + self.drifts)
        changed = with_contrast(stated, grid.contrasts[kept, None])
        return Devices(times / _DRAWS, grid.unchanged[kept], changed)

    def log_marginal_likelihood(self, counts: Array) -> float:
        """The log-likelihood of unchanged shots, averaged over the devices, up to a constant."""
        return float(logsumexp(self._log_joint(counts)))

    @cached_property
    def log_probabilities_on_any_device(self) -> Array:
        """`log_probabilities` for a gate that is off by each drift, as [device, drift, outcome]."""
        readout, decay = (axis.ravel() for axis in np.meshgrid(_ANY_READOUT, _ANY_DECAY))
        ones = with_contrast(self.probabilities, self.contrast(readout, decay)[:, None])
        return np.concatenate([log_probabilities(ones + shift) for shift in _ANY_SHIFT])

    def _log_joint(self, counts: Array) -> Array:
        """For each device of the grid, its log prior plus the log-likelihood of unchanged shots."""
        grid = self._grid
        return grid.log_prior + log_probabilities(grid.unchanged) @ bit_counts(
            capped_counts(counts)
        )

    @cached_property
    def _grid(self) -> _DeviceGrid:
        """Every combination of an offset, a further readout error and a further decay."""
        offsets, weights = np.zeros(1), np.ones(1)
        if self.drift_range is not None and self.has_zero:
            # Half of the prior is on no offset. The rest is a Cauchy distribution, whose half-width
            # is half the least drift.
            is_near = np.abs(self.drifts) <= _MOST_OFFSET * self.drift_range[0]
            offsets = self.drifts[is_near]
            cauchy = cell_widths(self.drifts)[is_near] / (
                1 + (2 * offsets / self.drift_range[0]) ** 2
            )
            weights = cauchy / cauchy.sum() + np.where(offsets == 0, 1, 0)
        axes = np.meshgrid(offsets, _MORE_READOUT, _MORE_DECAY, indexing="ij")
        offset, readout, decay = (axis.ravel() for axis in axes)
        prior = weights.repeat(len(_MORE_READOUT) * len(_MORE_DECAY))
        # The stated value weighs `_STATED_ODDS` times as much as all of the others together.
        prior = prior * np.where(readout == 0, _STATED_ODDS * (len(_MORE_READOUT) - 1), 1)
        prior = prior * np.where(decay == 0, _STATED_ODDS * (len(_MORE_DECAY) - 1), 1)
        stated = np.where(offset[:, None] == 0, self.unchanged, self.at(offset))
        contrasts = self.contrast(readout, decay)
        return _DeviceGrid(offset, contrasts, with_contrast(stated, contrasts), np.log(prior))


def in_drift_range(drifts: Array, drift_range: tuple[float, float] | None) -> Array:
    """Which drifts are in a range of |x|. With no range, the one drift that matters is 1."""
    low, high = drift_range or (1, 1)
    return (np.abs(drifts) >= low) & (np.abs(drifts) <= high)


def cell_widths(drifts: Array) -> Array:
    """The stretch of x that each point of a rising grid stands for.

    That is half the distance between its neighbours, but at most twice that to the nearer one. So
    neither an end of the grid nor a hole in it makes a wide cell.
    """
    if len(drifts) == 1:
        return np.ones(1)
    gaps = np.diff(drifts, prepend=-np.inf, append=np.inf)
    return np.minimum((gaps[1:] + gaps[:-1]) / 2, 2 * np.minimum(gaps[1:], gaps[:-1]))


def with_contrast(probabilities: Array, contrast: Array) -> Array:
    """The probabilities with their distance from ½ multiplied by `contrast`."""
    return 0.5 + (probabilities - 0.5) * contrast


def ranges_of(drifts: Array, chosen: Array) -> list[tuple[float, float]]:
    """The first and last drift of each run that the mask `chosen` picks. No run crosses 0."""
    # Entry i says whether the drifts i and i + 1 are in one run.
    joined = chosen[1:] & chosen[:-1] & (drifts[1:] * drifts[:-1] > 0)
    firsts, lasts = chosen & ~np.append(False, joined), chosen & ~np.append(joined, False)
    return list(zip(drifts[firsts].tolist(), drifts[lasts].tolist(), strict=True))
