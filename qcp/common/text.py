"""Numbers and users' labels, as they are shown to a person."""

import math
from collections.abc import Callable


def number(value: float, decimals: int = 6) -> str:
    """Fixed decimals, or an exponent where those would hide a small value."""
    # Below 1e-15 a value is rounding noise, and is better shown as 0.
    would_be_hidden = 1e-15 < abs(value) < 10.0 ** (1 - decimals)
    return f"{value:.3e}" if would_be_hidden else f"{value:.{decimals}f}"


def two_digits(value: float, rounding: Callable[[float], int]) -> float:
    """A number of at least 0, to two significant digits by `math.floor` or `math.ceil`."""
    if value == 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return rounding(value / unit) * unit


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 shot" or "4,096 shots"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """One line, with control characters spelled out so that a terminal does not act on them."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in " ".join(text.split()))
