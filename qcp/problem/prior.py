"""How likely each change point is before anything is measured."""

import math
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import about, sized
from qcp.errors import InputError
from qcp.reading.weights import ListedWeights, read_prior


class Prior(NamedTuple):
    """Weights that sum to 1, and their name. They are equal for minimax."""

    weights: Array
    label: str
    minimax: bool = False


def as_prior(value: object, steps: int) -> Prior:
    """Validate `value` as a prior over the change points 0..steps."""
    with about("prior"):
        given = read_prior(value)
        if isinstance(given, ListedWeights):
            with about(given.file) if given.file else nullcontext():
                return Prior(_normalised(given.numbers, steps), given.file or "custom")
        if given.name == "geometric":
            return Prior(geometric(given.rate, steps), f"geometric({given.rate:.12g})")
        equal = np.full(steps + 1, 1 / (steps + 1))
        return Prior(equal, given.name, minimax=given.name == "minimax")


def geometric(rate: float, steps: int) -> Array:
    """A change with probability `rate` before each use; what remains is "no change".

    >>> geometric(0.5, 3).tolist()
    [0.5, 0.25, 0.125, 0.125]
    """
    if not 0 <= rate <= 1:
        raise InputError(f"geometric(r) takes a probability from 0 to 1, got {rate:.12g}")
    uses = np.arange(steps + 1.0)
    # 1 − rate is exact from one half up. Below, it would lose the digits of a small rate.
    weights = (1 - rate) ** uses if rate >= 0.5 else np.exp(uses * math.log1p(-rate))
    weights[:-1] *= rate
    return weights / weights.sum()


def _normalised(numbers: Array, steps: int) -> Array:
    """A row or a column of steps + 1 weights, checked and scaled to sum to 1."""
    if numbers.size != steps + 1 or numbers.size != max(numbers.shape):
        raise InputError(
            f"expected {steps + 1:,} weights, one for each change point 0..{steps} (the last is"
            f" 'no change'), got {sized(numbers.shape)}"
        )
    weights = numbers.ravel()
    bad = ~np.isfinite(weights) | (weights.real < 0) | (weights.imag != 0)
    if bad.any():
        value = weights[bad.argmax()]
        raise InputError(
            f"a weight must be real, finite and not negative, got"
            f" {value if value.imag else value.real:g} for change point {bad.argmax()}"
        )
    if not weights.any():
        raise InputError("all weights are 0; at least one must be positive")
    scaled = np.abs(weights)
    # By a power of two, which is exact, so that the sum cannot overflow.
    scaled = np.ldexp(scaled, -math.frexp(scaled.max())[1])
    return scaled / scaled.sum()
