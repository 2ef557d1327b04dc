"""What the answers of many shots say about one unknown change point.

The shots are independent, and on an ideal device the answer a has the probability P(a|k) for the
change point k. A noisy device is modelled as c P(a|k) + m Q(a): a share c of the signal, over a
smooth background Q(a) ∝ exp(b a) of answers that misread flags and faulty gates produce. For each k
the numbers c, m and b are fitted. The method is described in docs/theory/locating.md.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, logsumexp, xlogy

from qcp.common.arrays import Array
from qcp.experiment.statistics import FAMILY_WISE_LEVEL

# A change point is named if it is this much likelier than all other explanations together.
ODDS = 1 / FAMILY_WISE_LEVEL
# A predicted probability below this is rounding, and no answer is held to be rarer.
_RAREST = 1e-13
# The background may fall or rise by this much from one answer to the next, as it does if a fifth
# of all flags are raised falsely. A steeper one could pass for a change at the first or last use.
_STEEPEST = 0.2
# The level of the one-sided Poisson test that the answer N is too frequent. It errs toward doubt.
_SURPLUS_LEVEL = 0.05
# How many values of the slope b are tried, and the rounds of the fit.
_SLOPES, _ROUNDS = 201, 150


@dataclass(frozen=True)
class Evidence:
    """How well each of some change points explains the counts.

    Attributes:
        scores: Their log-likelihoods.
        noise_alone: The log-weight of the explanation that there is no signal at all.
        misfit: The log-likelihood that the best leaves unexplained, beyond random scatter.
        suggests_drift: Whether stray answers outnumber the signal, or the answer N is too frequent.
            A drift of another amount or sign does both, so this rules out "no use changed".
    """

    scores: Array
    noise_alone: float
    misfit: float
    suggests_drift: bool = False

    @property
    def best(self) -> int:
        return int(np.argmax(self.scores))

    def singles_out(self, chosen: Array) -> bool:
        """Whether the marked change points are clearly likelier than all else together.

        A model that fits badly needs a margin that is wider by its misfit.
        """
        others = logsumexp([*self.scores[~chosen], self.noise_alone])
        return bool(logsumexp(self.scores[chosen]) - others > math.log(ODDS) + self.misfit)

    def rival(self, chosen: Array) -> int | None:
        """The likeliest change point that is not marked, or None if noise alone is likelier."""
        others = np.where(chosen, -math.inf, self.scores)
        return int(np.argmax(others)) if others.max() > self.noise_alone else None


def on_ideal_device(rows: Array, counts: Array) -> Evidence:
    """The evidence from P(a|k) as [candidate k, answer a], and the counts [answer].

    The answers are 0..N, and then inconclusive.
    """
    seen = np.flatnonzero(counts)
    scores = np.log(np.maximum(rows[:, seen], _RAREST)) @ counts[seen]
    best = int(np.argmax(scores))
    return Evidence(scores, -math.inf, _misfit(counts, counts.sum() * rows[best]))


def on_noisy_device(rows: Array, counts: Array) -> Evidence:
    """The same under the noisy model. Noise alone weighs as much as all change points together."""
    # [candidate, answer] The expected counts without noise. The last row is for noise alone.
    signals = np.vstack([rows[:, :-1], np.zeros(rows.shape[1] - 1)]) * counts.sum()
    answers, seen = np.arange(len(counts) - 1), np.flatnonzero(counts[:-1])
    found, visible, total = counts[seen], signals[:, seen], signals.sum(axis=1)
    # The slopes lie densest near 0. For each: the logarithm of Q's norm, and Q's mean answer.
    grid = np.sinh(np.linspace(-1, 1, _SLOPES) * np.arcsinh(_STEEPEST * len(answers)))
    grid /= len(answers)
    norms = np.array([np.logaddexp.reduce(slope * answers) for slope in grid])
    means = np.array([np.exp(b * answers - n) @ answers for b, n in zip(grid, norms, strict=True)])

    # Expectation-maximisation, with the count of each answer taken as a Poisson variable. Each
    # candidate has its share c, the expected number m of stray answers, and the index of its slope.
    share, mass = np.full(len(signals), 0.5), np.full(len(signals), found.sum() / 2)
    slope = np.full(len(signals), _SLOPES // 2)

    def background(at: Array) -> Array:
        return mass[:, None] * np.exp(grid[slope, None] * at - norms[slope, None])

    for _ in range(_ROUNDS):
        noise = background(seen)
        strays = found * noise / np.maximum(share[:, None] * visible + noise, _RAREST)
        mass = np.maximum(strays.sum(axis=1), _RAREST)
        share = np.clip((found.sum() - mass) / np.maximum(total, _RAREST), 0, 1)
        # The likeliest slope is the one whose mean answer is nearest to that of the strays.
        slope = np.searchsorted((means[1:] + means[:-1]) / 2, strays @ seen / mass)

    expected = share[:, None] * signals + background(answers)
    scores = np.log(np.maximum(expected[:, seen], _RAREST)) @ found - expected.sum(axis=1)
    best = int(np.argmax(scores[:-1]))
    misfit = _misfit(counts[:-1], expected[best])
    surplus = gammainc(max(counts[-2], 1), expected[best, -1]) < _SURPLUS_LEVEL
    suggests_drift = bool(counts[-2] and surplus) or bool(mass[best] > share[best] * total[best])
    return Evidence(scores[:-1], scores[-1] + math.log(len(answers)), misfit, suggests_drift)


def _misfit(counts: Array, expected: Array) -> float:
    """The log-likelihood ratios of Poisson counts against their means, as far as they are too high.

    By Chernoff's bound, one such ratio exceeds s with a probability of at most 2 exp(−s).
    """
    expected = np.maximum(expected, _RAREST)
    ratios = xlogy(counts, counts / expected) - counts + expected
    return float(np.maximum(ratios - math.log(2 * len(counts) * ODDS), 0).sum())
