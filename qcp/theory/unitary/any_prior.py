"""The unambiguous optimum for two unitaries: docs/theory/unitaries.md#the-optimum-for-any-prior.

With q_k the probability of "inconclusive" at change point k, the problem is to minimise Σ η_k q_k
subject to q_k q_{k+1} ≥ t² and q_k ≤ 1, for the prior η and the overlap t = cos θ. Solutions are
passed around as exponents ℓ_k = −log q_k, which keep the digits of both q_k and 1 − q_k.
"""

import math
from collections import deque

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.unitary.probabilities import AnswerProbabilities
from qcp.theory.unitary.spectrum import overlap

# Weights become whole multiples of 1 / _UNITS, so that the geometry below is exact and the running
# sums fit in 64 bits. The optimum moves by at most (N + 1) / _UNITS.
_UNITS = 2.0**62


def exponent_limit(theta: float) -> float:
    """−log t²: no two neighbouring exponents may add up to more."""
    if theta < 1:  # Here sin θ keeps the digits, and beyond it cos θ does.
        return -math.log1p(-(math.sin(theta) ** 2))
    t = overlap(theta)
    return -2 * math.log(t) if t else math.inf


def optimal_exponents(theta: float, prior: Array, *, minimax: bool = False) -> Array:
    """−log q_k of the optimal tester, for each change point.

    With c² the slope of a string pulled taut through the staircase of the prior, and c clipped to
    [t, 1/t], the optimum has q_k = tc for even k and t/c for odd k. Minimax has q_k = t.
    Change points of weight zero get the best average success that costs the others nothing.

    >>> prior = np.array([0.4, 0.05, 0.05, 0.4, 0.1])
    >>> inconclusive = np.exp(-optimal_exponents(0.4 * math.pi, prior))
    >>> print(round(1 - prior @ inconclusive, 6))
    0.76121
    """
    half = exponent_limit(theta) / 2
    if minimax or math.isinf(half):
        return np.full(len(prior), half)

    units = (prior * _UNITS).astype(np.int64) + 1
    odd = np.arange(len(prior)) % 2 == 1
    across = np.concatenate([[0], np.cumsum(np.where(odd, 0, units))])
    up = np.concatenate([[0], np.cumsum(np.where(odd, units, 0))])
    knots = np.array(_taut_string(across.tolist(), up.tolist()))

    with np.errstate(divide="ignore"):
        log_c = np.log(np.diff(up[knots]) / np.diff(across[knots])) / 2
    clipped = np.repeat(np.clip(log_c, -half, half), np.diff(knots))
    return half + np.where(odd, clipped, -clipped)


def unambiguous_probabilities(
    theta: float, prior: Array, *, minimax: bool = False
) -> AnswerProbabilities:
    """What the tester of `optimal_exponents` answers."""
    exponents, never = optimal_exponents(theta, prior, minimax=minimax), np.zeros(len(prior))
    return AnswerProbabilities(never, -np.expm1(-exponents), never, np.exp(-exponents))


def _taut_string(x: list[int], y: list[int]) -> list[int]:
    """The corners on the shortest path along a staircase, above odd corners and below even ones.

    This is the funnel algorithm. Both walls of the funnel start at the last corner known to be
    on the path, and each corner enters and leaves a wall once.
    """

    def turn(a: int, b: int, c: int) -> int:
        """Positive if the corner c is to the left of the line from a to b."""
        return (x[b] - x[a]) * (y[c] - y[a]) - (y[b] - y[a]) * (x[c] - x[a])

    path: list[int] = []
    wall, facing, sign = deque([0]), deque([0]), 1
    for new in range(1, len(x)):
        wall, facing, sign = facing, wall, -sign
        while len(wall) > 1 and sign * turn(wall[-2], wall[-1], new) <= 0:
            wall.pop()
        if len(wall) == 1:
            while len(facing) > 1 and sign * turn(facing[0], facing[1], new) < 0:
                path.append(facing.popleft())
            wall[0] = facing[0]
        wall.append(new)
    return path + list(wall)
