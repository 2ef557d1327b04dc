"""Whole and real numbers, however they arrive."""

import math
import re
from decimal import Decimal
from numbers import Integral, Real
from typing import TypeGuard

from qcp.common.messages import shown
from qcp.errors import InputError

# "1,000" and "1.000" are one in some countries and a thousand in others, so neither matches.
_WHOLE = re.compile(r"[+-]?\d{1,60}(_\d{3}){0,20}(\.0{1,2}|(\.\d{1,20})?[eE]\+?\d{1,2})?")


def whole_number(value: object, name: str, minimum: int, maximum: int | None = None) -> int:
    """`value` as an int within the limits. Takes NumPy integers, 7.0, and text such as "1e6".

    >>> whole_number("1e3", "shots", 1)
    1000
    """
    number = _as_int(value)
    if number is None:
        raise InputError(f"{name}: expected a whole number, got {shown(value)}")
    if number < minimum:
        raise InputError(f"{name}: must be at least {minimum:,}, got {shown(number)}")
    if maximum is not None and number > maximum:
        raise InputError(f"{name}: must be at most {maximum:,}, got {shown(number)}")
    return number


def is_real(value: object) -> TypeGuard[float]:
    """Whether `value` is a real number that makes a finite float. True and False are not."""
    try:
        # Naming float first spares the common case the slow test against an abstract class.
        return (
            isinstance(value, (float, Real))
            and not isinstance(value, bool)
            and math.isfinite(value)
        )
    except OverflowError:
        return False


def is_infinite(value: object) -> bool:
    """Whether `value` is positive infinity, as a float or as text such as "inf"."""
    if isinstance(value, str):
        return value.strip().lower().removeprefix("+") in ("inf", "infinity", "∞")
    return isinstance(value, float) and value == math.inf


def _as_int(value: object) -> int | None:
    """The whole number that `value` stands for, or None if it stands for none."""
    if isinstance(value, bool):
        return None
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return int(float(value)) if math.isfinite(value) and value % 1 == 0 else None
    if isinstance(value, str) and _WHOLE.fullmatch(text := value.strip().replace("−", "-")):
        number = Decimal(text)
        return int(number) if number == int(number) else None
    return None
