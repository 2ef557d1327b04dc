"""The optimum for two unitaries on an endless sequence: docs/theory/within.md#an-endless-sequence.

Far from both ends, and under the uniform prior, all change points are alike. A tester is then one
profile of amplitudes x_j, where x_j² is the probability of an answer j uses off. The best profile
is the ground state of a square well: a cosine inside the window, and a geometric tail outside.
"""

import math
from typing import NamedTuple

import numpy as np

from qcp.theory.criteria import Criterion
from qcp.theory.unitary.spectrum import chord_of

# The wave number is found to its last digits, however small it is. SciPy accepts no less.
_LAST_DIGITS = {"xtol": np.finfo(float).tiny, "rtol": 4 * np.finfo(float).eps, "maxiter": 2_000}


class _Profile(NamedTuple):
    """Three sums over a profile that is not normalised, so that only their ratios have a meaning.

    Attributes:
        right: Σ x_j² inside the window.
        wrong: Σ x_j² outside it.
        distance: Σ (x_{j+1} − x_j)², the squared distance between neighbouring change points.
    """

    right: float
    wrong: float
    distance: float


def endless_success(theta: float, within: int) -> float:
    """The unambiguous optimum for an endless sequence, which a tester has at every change point.

    It is min(1, (1 − cos θ) / (1 − cos(π/(2w + 2)))), for the half angle θ and the window w.

    >>> round(endless_success(0.05, 19), 4), endless_success(0.05, 31)
    (0.4054, 1.0)
    """
    return min(chord_of(theta) / chord_of(math.pi / (2 * within + 2)), 1.0) ** 2


def endless_optimum(theta: float, criterion: Criterion) -> float:
    """The limit of the optimum at the half angle θ as N grows, for the uniform prior or minimax.

    With no window it is 1 − cos θ for no wrong answer, sin θ for minimum error, and c²/2 + c√W
    under a budget W ≤ 1 − sin θ, where c = 2 sin(θ/2).

    >>> round(endless_optimum(0.3, Criterion("min-error")), 6), round(math.sin(0.3), 6)
    (0.29552, 0.29552)
    >>> round(endless_optimum(0.05, Criterion("max-wrong", 0.02, within=9)), 4)
    0.2646
    """
    from scipy.optimize import brentq

    within, budget = criterion.within, criterion.wrong_allowed
    unambiguous = endless_success(theta, within)
    if criterion.never_wrong or theta == 0 or unambiguous == 1:
        return unambiguous

    # Scaled to the distance c² that one use allows, a profile's probabilities add up to at most 1,
    # and its wrong answers to at most W. The longest tails that keep both limits are the best.
    allowed = chord_of(theta) ** 2

    def spare_distance(wave_number: float) -> float:
        profile = _profile(wave_number, within)
        scale = max(profile.right + profile.wrong, profile.wrong / budget)
        return allowed - profile.distance / scale

    wave_number = math.pi / (2 * within + 2)  # That of the profile with no tails.
    if spare_distance(wave_number) < 0:
        wave_number = brentq(spare_distance, 0, wave_number, **_LAST_DIGITS)
    best = _profile(wave_number, within)
    return best.right * allowed / best.distance


def _profile(wave_number: float, within: int) -> _Profile:
    """x_j = cos κj for |j| ≤ w + 1, and from |j| = w on it falls by the same ratio r at each step.

    The sums are multiplied by 1 − r², which keeps them finite for the flat profile κ = 0.
    """
    offsets = np.arange(-within, within + 1)
    inside = np.cos(wave_number * offsets)
    # x_j − x_{j+1} for j = −w..w, in a form that keeps its digits.
    drops = 2 * np.sin(wave_number * (offsets + 0.5)) * math.sin(wave_number / 2)
    first_outside = math.cos(wave_number * (within + 1))
    one_minus_ratio = drops[-1] / inside[-1]
    factor = one_minus_ratio * (2 - one_minus_ratio)
    return _Profile(
        right=float(factor * (inside @ inside)),
        wrong=2 * first_outside**2,
        distance=float(factor * (drops[:-1] @ drops[:-1]) + 2 * drops[-1] ** 2),
    )
