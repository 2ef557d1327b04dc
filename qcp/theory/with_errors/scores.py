"""Log-likelihood ratios as whole multiples of one unit, so that ties and rates are exact.

An array of `probabilities` has the axes (channel, outcome), with before as channel 0. The *excess*
of a change point is how far its log-posterior is above that of all earlier ones: see `walk`.

Rounding changes an answer only where two change points are nearly equally likely, so it costs
success in second order. The unit is as fine as the work of following the walk allows.
"""

import math
from dataclasses import dataclass

import numpy as np

from qcp.common.arrays import Array

# In nats. No outcome counts for more than this, so a single misread bit is not final.
_MAX_EVIDENCE = 20.0
# In nats. A change point of less prior weight than this, relative to the likeliest, is given this.
_MAX_PRIOR_RANGE = 30.0
# In nats. The probability of an excess of −d falls as e^(−d), so its distribution is this wide.
_EXCESS_RANGE = 40.0
# Estimated losses of success: one that means exact scores, and one that is good enough.
_EXACT, _SMALL_LOSS = 1e-14, 1e-8
# In nats. Ignoring evidence this small costs less success than that.
_NO_EVIDENCE = 1e-7
# In nats. With a finer unit than this, the excesses would not fit in memory.
_LEAST_UNIT = 5e-6
# A sum of scores stays within this many standard deviations, but for a negligible probability.
_DEVIATIONS = 8
# After n uses the distribution of the excess is exp(−nσ²/8) from stationary. At this nσ² that is
# e^(−35), or rounding, and the walk takes up to this many more uses to notice.
_SETTLED, _USES_TO_NOTICE = 280, 8


@dataclass(frozen=True)
class Effort:
    """How many values the distribution of the excess may have.

    Attributes:
        work: Their number, summed over the uses until the distribution is stationary.
        fewest: The least number at each use, however long that takes.
        most: The largest number at each use.
    """

    work: float
    fewest: int
    most: int


# For results to 1e-6, for results that no bound has to meet, and for ranking candidates.
FINE = Effort(work=5e7, fewest=20_000, most=400_000)
COARSE = Effort(work=2e7, fewest=1_500, most=20_000)
TRIAL = Effort(work=0, fewest=800, most=800)


def log_ratios(probabilities: Array, most: float = _MAX_EVIDENCE) -> Array:
    """log(P_before / P_after) of each outcome, within ±`most`."""
    before, after = np.log(np.maximum(probabilities, np.finfo(float).tiny))
    return np.clip(before - after, -most, most)


def log_prior(prior: Array) -> Array:
    """log η_k less its largest value, and no lower than −`_MAX_PRIOR_RANGE`."""
    return np.log(np.maximum(prior / prior.max(), math.exp(-_MAX_PRIOR_RANGE)))


def separation(probabilities: Array) -> float:
    """σ² = −8 log Σ √(P_before P_after). That is eight times the Bhattacharyya distance.

    For a weak signal it is the variance of the log-likelihood ratio.
    """
    hellinger = float((np.subtract(*np.sqrt(probabilities)) ** 2).sum()) / 2
    return -8 * math.log1p(-min(hellinger, 1 - 1e-16))


def chernoff_information(probabilities: Array) -> float:
    """The rate, in nats for each use, at which the least error in telling the channels falls."""
    powers = np.linspace(0.001, 0.999, 21)[:, None]
    overlaps = (probabilities[0] ** powers * probabilities[1] ** (1 - powers)).sum(axis=1)
    return -math.log(max(overlaps.min(), np.finfo(float).tiny))


def finest_unit(probabilities: Array, prior: Array, effort: Effort) -> float:
    """The smallest unit, in nats, that the effort pays for."""
    steps, variance = len(prior) - 1, separation(probabilities)
    uneven = float(np.ptp(log_prior(prior)))
    largest = float(np.abs(log_ratios(probabilities)).max())
    width = min(_EXCESS_RANGE, _DEVIATIONS * math.sqrt(variance * steps) + largest) + uneven
    if width == 0:
        # Neither the outcomes nor the prior say anything, so any unit will do.
        return 1.0
    horizon: float = steps
    if not uneven and variance * steps > _SETTLED:
        horizon = _SETTLED / variance + _USES_TO_NOTICE
    return width / min(max(effort.work / horizon, effort.fewest), effort.most)


def best_unit(probabilities: Array, prior: Array, effort: Effort) -> float:
    """The unit, in nats, whose multiples fit the log-ratios of one repeated test best.

    The candidates divide the largest log-ratio. Among those that are exact the coarsest is taken.
    """
    finest, ratios = finest_unit(probabilities, prior, effort), log_ratios(probabilities)
    largest = float(np.abs(ratios[np.abs(ratios) < _MAX_EVIDENCE]).max(initial=0))
    if (count := int(largest / finest)) < 1:
        return finest
    # An uneven prior needs a fine unit for its own sake.
    least_divisor = (count + 1) // 2 if np.ptp(prior) else 1
    units = largest / np.arange(least_divisor, count + 1)
    rounded = multiples(ratios[:, None], units) * units
    return float(units[np.argmin(np.maximum(_loss(probabilities, len(prior), rounded), _EXACT))])


def best_scores(probabilities: Array, prior: Array, effort: Effort) -> tuple[Array, float]:
    """The scores of one repeated test, and their unit in nats.

    Under weak noise nearly every use has the same outcome, whose tiny score adds up over thousands
    of uses. Under the uniform prior `stays_ahead` can follow that one score on a finer lattice.
    """
    unit, ratios = best_unit(probabilities, prior, effort), log_ratios(probabilities)
    scores = multiples(ratios, unit)
    if effort is not FINE or np.ptp(prior):
        return scores, unit
    factors = np.arange(1, min(max(unit / _LEAST_UNIT, 1), FINE.most) + 1, dtype=np.int64)
    # Column f of `finer` has the scores on a lattice that is f + 1 times as fine.
    finer, commonest = np.outer(scores, factors), np.argmax(probabilities.min(axis=0))
    finer[commonest] = multiples(ratios[commonest], unit / factors)
    loss = _loss(probabilities, len(prior), finer * (unit / factors))
    best = int(np.argmax(loss <= max(_SMALL_LOSS, 2 * loss.min())))
    return finer[:, best], unit / (best + 1)


def _loss(probabilities: Array, points: int, rounded: Array) -> Array:
    """Roughly the success that is lost by each column of `rounded` log-ratios."""
    ratios = log_ratios(probabilities)
    weights = np.where(np.abs(ratios) < _MAX_EVIDENCE, probabilities.mean(axis=0), 0)
    errors = ratios[:, None] - rounded
    # An error in the mean adds up over all uses that the decision rests on, about 4/σ².
    uses = min(points, 1 + 4 / max(separation(probabilities), _EXACT))
    return weights @ errors**2 + uses * (weights @ errors) ** 2


def multiples(values: Array, unit: float | Array) -> Array:
    """The nearest whole multiples, but not 0 for real evidence: that would make ties."""
    nearest = np.round(values / unit)
    signs = np.where(np.abs(values) > _NO_EVIDENCE, np.sign(values), 0)
    return np.where(nearest == 0, signs, nearest).astype(np.int64)
