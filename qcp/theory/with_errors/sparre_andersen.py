"""The probability that a walk stays on one side, from the probabilities that it ends there.

It takes the place of Lindley's recursion under the uniform prior, where that would need too fine a
lattice. See "The rates of the likelihood rule" in docs/theory/local.md.
"""

import math

import numpy as np
from scipy.special import bdtr, gammaln, logsumexp, xlogy

from qcp.common.arrays import Array
from qcp.theory.with_errors.distributions import Distribution, Increment

# A probability below this does not show in its complement.
_INVISIBLE_PROBABILITY = 1e-16
# A binomial count stays within so many standard deviations of its mean, plus a slack for the long
# tail of a small mean.
_DEVIATIONS, _SLACK = 10, 50
# The exponents that are tried in Chernoff's bound, times the largest score. Any is valid.
_RATES = np.geomspace(1e-5, 1e2, 100)


def has_a_shortcut(increment: Increment) -> bool:
    """Whether there are two scores, or all but one of several are on a coarser lattice."""
    return len(increment.scores) == 2 or _odd_one_out(increment.scores)[1] > 1


def stays_ahead(increment: Increment, steps: int, margin: int) -> Array:
    """The probabilities s_0..s_N that the first n sums of scores all reach `margin`, 0 or 1.

    By Sparre Andersen's theorem n s_n = Σ_j c_j s_{n−j}, where c_j is the probability that the
    sum of j scores does. The sum runs over 1 − c_j, which soon vanishes.
    """
    short = _falls_short(increment, steps, margin)
    # The visible 1 − c_j, from the largest j down to 1, so that the sum is one dot product.
    kernel = np.trim_zeros(np.where(short < _INVISIBLE_PROBABILITY, 0, short), "b")[::-1].copy()
    stays, running = np.ones(steps + 1), 1.0
    for n in range(1, steps + 1):
        reach = min(n, len(kernel))
        stays[n] = (running - kernel[len(kernel) - reach :] @ stays[n - reach : n]) / n
        running += stays[n]
    return stays


def _falls_short(increment: Increment, steps: int, margin: int) -> Array:
    """The probabilities that the sum of j = 1..`steps` scores is below `margin`.

    For two scores they are binomial tails. For more, the number m of scores other than the odd one
    is binomial, and their sum is followed on its own coarse lattice.
    """
    scores, lengths = increment.scores, np.arange(1, steps + 1)
    if len(scores) == 2:
        # The largest number of high scores that is too few.
        too_few = (margin - 1 - scores[0] * lengths) // (scores[1] - scores[0])
        tails = bdtr(np.clip(too_few, 0, lengths), lengths, increment.probabilities[1])
        return np.where(too_few < 0, 0, tails)

    lengths = lengths[: _horizon(increment)]
    odd, spacing = _odd_one_out(scores)
    usual, other = increment.probabilities[odd], np.delete(increment.probabilities, odd).sum()
    others = Increment.of(
        np.delete(scores, odd) // spacing, np.delete(increment.probabilities, odd)
    )
    short, sums = np.zeros(steps), Distribution.at(0)
    log_factorials = gammaln(np.arange(steps + 1) + 1)
    for m in range(steps + 1):
        # At lengths j whose mean count is further than this from m, its probability is negligible.
        reach = _DEVIATIONS * math.sqrt(m) + _SLACK
        j = lengths[max(m, int((m - reach) / other), 1) - 1 : int((m + reach) / other)]
        if m and not len(j):
            break
        log_binomials = log_factorials[j] - log_factorials[m] - log_factorials[j - m]
        weights = np.exp(log_binomials + xlogy(m, other) + xlogy(j - m, usual))
        # The least sum of the others, on their lattice, that reaches the margin.
        needed = -(((j - m) * scores[odd] - margin) // spacing)
        short[j - 1] += weights * sums.below_each(needed)
        sums = sums.moved(others, 0)
    return short


def _horizon(increment: Increment) -> int | None:
    """A length from which a sum of 0 or less is too rare to show, by Chernoff's bound, or None."""
    rates = _RATES / np.abs(increment.scores).max()
    decay = -logsumexp(-rates[:, None] * increment.scores, b=increment.probabilities, axis=1).min()
    if decay <= _INVISIBLE_PROBABILITY:
        return None
    return math.ceil(-math.log(_INVISIBLE_PROBABILITY) / decay)


def _odd_one_out(scores: Array) -> tuple[int, int]:
    """The score without which the others have the largest common divisor, and that divisor."""
    divisors = [int(np.gcd.reduce(np.delete(scores, i))) for i in range(len(scores))]
    return int(np.argmax(divisors)), max(divisors)
