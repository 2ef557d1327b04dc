"""The pydantic types that stored formats are made of, and their faults as one sentence."""

from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import PydanticCustomError

from qcp.common.arrays import Array
from qcp.common.messages import shortened, shown

# Sums of probabilities can be a few roundings outside the interval from 0 to 1.
_PROBABILITY_ROUNDING = 1e-9


class Stored(BaseModel):
    """A JSON object in a stored file."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


def expect(holds: object, what: str, key: str = "") -> None:
    """In a validator, refuse the value, or its entry `key`, as not being `what`."""
    if not holds:
        raise PydanticCustomError("expected", "is not {what}", {"what": what, "key": key})


def fault(error: ValidationError) -> str:
    """The first thing that is wrong, and where."""
    first = error.errors(include_url=False, include_input=False)[0]
    place = ".".join(map(str, [*first["loc"], first.get("ctx", {}).get("key", "")])).strip(".")
    said = shortened(first["msg"].removeprefix("Value error, "), 300)
    if first["type"] == "missing":
        said = "is missing"
    elif first["type"] in ("model_type", "dataclass_type", "dict_type"):
        said = "is not an object"
    elif first["type"] == "expected" or said.startswith("Input should"):
        said = said.removeprefix("Input ")
    else:
        return f"in {shown(place)}, {said[:1].lower()}{said[1:]}" if place else said
    return f"{shown(place)} {said}"


def _array(value: object) -> Array:
    """NumPy checks a whole array at once, where pydantic would build it number by number."""
    try:
        return np.asarray(value)
    except ValueError:
        return np.asarray(None)


def _integers(value: object) -> Array:
    found = _array(value)
    whole = found.dtype.kind == "i" or not found.size
    expect(whole and found.ndim and np.all(found >= 0), "a list of whole numbers")
    return found.astype(np.int64)


def _numbers(value: object) -> Array:
    found = _array(value)
    expect(found.dtype.kind in "if" and found.size and np.isfinite(found).all(), "made of numbers")
    return found.astype(float, copy=False)


def _probabilities(found: Array) -> Array:
    expect(np.abs(found - 0.5).max() <= 0.5 + _PROBABILITY_ROUNDING, "within 0 and 1")
    return np.clip(found, 0, 1)


Whole = Annotated[int, Field(strict=True, ge=0)]
Positive = Annotated[int, Field(strict=True, ge=1)]
Probability = Annotated[float, Field(strict=True, ge=0, le=1)]
Integers = Annotated[Any, AfterValidator(_integers)]
Numbers = Annotated[Any, AfterValidator(_numbers)]
Probabilities = Annotated[Numbers, AfterValidator(_probabilities)]
