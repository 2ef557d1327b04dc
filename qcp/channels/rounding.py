"""How coarsely the numbers of a matrix were written down."""

import math

import numpy as np

from qcp.channels.tolerances import (
    COARSEST_ROUNDING,
    FLOAT_NOISE,
    LARGEST_SHIFT,
    SINGLE_PRECISION,
)
from qcp.common.arrays import Array

# Fewer digits are taken for an exact number such as 0.5, and more for full precision.
_FEWEST_DIGITS, _MOST_DIGITS = 3, 13
# This many entries show the rounding of a larger matrix too.
_SAMPLE = 5000


def rounding_error(array: Array) -> float:
    """The most that rounding may have moved one entry; 0 for numbers of full precision.

    Trailing zeros leave no trace in a float, so 0.5 counts as 0.500.

    >>> rounding_error(np.array([0.7071, 0.5])), rounding_error(np.array([0.5**0.5]))
    (5e-05, 0.0)
    """
    halves = [half for half in map(_fractional, (array.real, array.imag)) if half.size]
    if not halves:
        return 0.0
    parts = np.concatenate(halves)
    # Numbers are rounded either to so many decimals or to so many significant digits. Dividing by
    # the next power of ten turns the second kind into the first.
    decades = 10 ** (np.floor(np.log10(parts)) + 1)
    decimals, significant = _decimals(parts), _decimals(parts / decades)
    # NumPy chooses a notation for the real and the imaginary parts separately. A tiny part makes it
    # choose the scientific one, which has one digit more than the fixed one.
    has_tiny = decimals > significant or any(
        np.any((half != 0) & (np.abs(half) <= FLOAT_NOISE)) for half in (array.real, array.imag)
    )
    if has_tiny and any(_decimals(half) + 1 == significant > _FEWEST_DIGITS for half in halves):
        decimals = min(decimals, significant - 1)
    single = SINGLE_PRECISION if np.array_equal(parts.astype(np.float32), parts) else 0.0
    error = max(_half_unit(decimals), _half_unit(significant) * float(decades.max()), single)
    error = min(COARSEST_ROUNDING, error)
    # A complex entry is rounded in both of its parts.
    return error * math.sqrt(2) if array.imag.any() else error


def allowed_shift(error: float, rows: int) -> float:
    """How far from valid a matrix may be. Rounding errors add up like a random walk."""
    return max(LARGEST_SHIFT, 3 * error * math.sqrt(rows))


def shift_advice(shift: float, error: float, rows: int) -> str:
    """The end of a note that a matrix was moved: whether its rounding can be the cause."""
    if shift <= error * rows:
        return "more digits would avoid that"
    return "that is more than rounding explains, so the numbers are at least that far off"


def _fractional(numbers: Array) -> Array:
    """A sample of the magnitudes that show their rounding: neither whole nor mere noise."""
    parts = np.abs(numbers.ravel())
    parts = parts[(parts > FLOAT_NOISE) & (parts % 1 != 0)]
    return parts[:: 1 + parts.size // _SAMPLE]


def _decimals(numbers: Array) -> float:
    """The fewest decimals that write all the numbers exactly; infinite at full precision."""
    for digits in range(1, _MOST_DIGITS + 1):
        if np.all(np.abs(np.round(numbers, digits) - numbers) <= 2 * np.spacing(numbers)):
            return digits
    return math.inf


def _half_unit(digits: float) -> float:
    """Half a unit in the last of so many decimals: the most that rounding to them can move."""
    return 0.5 / 10 ** max(digits, _FEWEST_DIGITS)
