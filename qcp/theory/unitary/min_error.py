"""The minimum-error optimum for two unitaries. See docs/theory/errors.md#minimum-error.

A tester is described by N angles: sin²φ_k is the probability of an answer up to k at the change
point k. At the change point k + 1 that probability is then at least sin²(φ_k − θ).
"""

import math

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.unitary.probabilities import AnswerProbabilities, CertifiedProbabilities

# Every weight counts as at least this, so that its reciprocal is finite. The optimum moves by at
# most N + 1 times as much.
_LEAST_WEIGHT = 2.0**-80
# The minimax success is found to the last digits; this is the least that SciPy accepts.
_ROOT_TOLERANCE = 4 * np.finfo(float).eps


def min_error_optimum(
    theta: float, prior: Array, *, minimax: bool = False
) -> CertifiedProbabilities:
    """The best tester that always answers, with the value of its dual certificate.

    For N uses at the half angle θ, its success under the uniform prior is (N sin θ + 1)/(N + 1).
    That is equation (5) of docs/theory/errors.md, which also says where it was published.

    >>> prior = np.array([0.4, 0.05, 0.05, 0.4, 0.1])
    >>> found, upper = min_error_optimum(0.5, prior)
    >>> print(f"{prior @ found.success:.6f} {upper:.6f}")
    0.827350 0.827350
    """
    if minimax:
        angles, weights = _equal_successes(theta, len(prior) - 1)
    elif np.ptp(prior) == 0:
        angles, weights = np.full(len(prior) - 1, math.pi / 4 + theta / 2), prior
    else:
        angles, weights = helstrom_chain(theta, np.maximum(prior, _LEAST_WEIGHT))
        weights = np.maximum(weights, prior)
    # At the change point k, sin²(low) is the probability of an answer below k, and sin²(high) that
    # of one up to k.
    low, high = np.append(0, angles - theta), np.append(angles, math.pi / 2)
    # Rounding can leave a change point that is never named a success of −1e-16.
    success = np.maximum(np.sin(high - low) * np.sin(high + low), 0)
    late = np.sin(math.pi / 2 - high) ** 2
    probabilities = AnswerProbabilities(np.sin(low) ** 2, success, late, np.zeros(len(prior)))
    return CertifiedProbabilities(probabilities, helstrom_bound(theta, weights))


def helstrom_bound(theta: float, weights: Array) -> float:
    """A limit on Σ w_k P(k|k) for any weights w ≥ 0, and so for any prior that is nowhere above w.

    Each pair of neighbours loses at least Helstrom's error, which leaves
    (w_0 + w_N)/2 + ½ Σ √((w_k − w_{k+1})² + 4 w_k w_{k+1} sin²θ), which is equation (4) of
    docs/theory/errors.md.
    """
    this, following = weights[:-1], weights[1:]
    gaps = np.hypot(this - following, 2 * math.sin(theta) * np.sqrt(this * following))
    return float(weights[0] + weights[-1] + gaps.sum()) / 2


def helstrom_chain(theta: float, prior: Array) -> tuple[Array, Array]:
    """The angles, and the raised weights that certify them.

    Between two change points that are named, m uses apart, the tester is Helstrom's measurement
    for the angle mθ, and the weights between them are raised until 1/w is a sinusoid of frequency
    2θ. See docs/theory/errors.md#any-prior.
    """
    named = np.array(_named_points(theta, (1 / prior).tolist()))
    lengths = np.diff(named)
    # For each change point below N, the named ones on either side of it.
    first, last = np.repeat(named[:-1], lengths), np.repeat(named[1:], lengths)
    done, length = np.arange(len(prior) - 1) - first, last - first
    left, right, turn = prior[first], prior[last], length * theta
    across = right - left - 2 * right * np.sin(turn) ** 2
    angles = np.arctan2(right * np.sin(2 * turn), across) / 2 - done * theta

    def sine(count: Array) -> Array:
        """sin(2θ count)/2θ, which is `count` at θ = 0."""
        return count * np.sinc(2 * theta * count / math.pi)

    raised = sine(length) / (sine(length - done) / left + sine(done) / right)
    return angles, np.append(raised, prior[-1])


def _named_points(theta: float, reciprocals: list[float]) -> list[int]:
    """The change points that the best tester ever names.

    They are the lower hull of the points (k, 1/η_k), with sinusoids of frequency 2θ in place of
    straight lines. Each point enters and leaves the hull once.
    """

    def sine(count: int) -> float:
        """sin(2θ count), or at θ = 0 the straight line that it tends to, up to a factor."""
        return math.sin(2 * theta * count) if theta else count

    hull = [0]
    for last in range(1, len(reciprocals)):
        while len(hull) > 1:
            first, middle = hull[-2:]
            if (last - first) * theta >= math.pi / 2:
                break
            chord = reciprocals[first] * sine(last - middle)
            chord += reciprocals[last] * sine(middle - first)
            if reciprocals[middle] * sine(last - first) < chord:
                break
            hull.pop()
        hull.append(last)
    return hull


def _equal_successes(theta: float, steps: int) -> tuple[Array, Array]:
    """The angles that give every change point one success, and the least favourable prior.

    The angles obey sin²φ_k = sin²(φ_{k−1} − θ) + s for that success s. Both results are symmetric
    under k → N − k, so the recursion only has to reach the middle.
    """
    from scipy.optimize import brentq

    def first_half(success: float) -> list[float]:
        """θ, which stands for φ_{−1}, and then the angles up to the middle."""
        angles = [theta]
        for _ in range(steps // 2):
            up_to = math.sin(angles[-1] - theta) ** 2 + success
            angles.append(math.asin(math.sqrt(min(up_to, 1.0))))
        return angles

    def surplus(success: float) -> float:
        """By how much the change point in the middle does better than the others."""
        reached = first_half(success)[-1]
        middle = math.pi / 4 + theta / 2 if steps % 2 else math.pi / 2 + theta - reached
        return math.sin(middle) ** 2 - math.sin(reached - theta) ** 2 - success

    # An endless sequence has the success sin θ, and no worst case is above the uniform average.
    low, high = math.sin(theta), (steps * math.sin(theta) + 1) / (steps + 1)
    if surplus(low) > 0 > surplus(high):
        success = brentq(surplus, low, high, xtol=_LEAST_WEIGHT, rtol=_ROOT_TOLERANCE, maxiter=500)
    elif surplus(high) >= 0:
        success = high
    else:
        # The root is so near an end that rounding hides the change of sign.
        success = min(low, high, key=lambda end: abs(surplus(end)))
    half = np.array(first_half(success)[1:])
    middle = [math.pi / 4 + theta / 2] if steps % 2 else []
    angles = np.concatenate([half, middle, math.pi / 2 + theta - half[::-1]])

    # Each angle is Helstrom's for its two weights if w_k sin 2φ_k = w_{k+1} sin 2(φ_k − θ).
    this, following = np.maximum(np.sin([2 * angles, 2 * (angles - theta)]), _LEAST_WEIGHT)
    logs = np.append(0, np.cumsum(np.log(this / following)))
    weights = np.exp(logs - logs.max())
    return angles, weights / weights.sum()
