"""The named arrays of a file, and the choice among them.

The readers that run in a process of their own import this, so it must not import Qiskit.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from qcp.channels.forms import FORMS
from qcp.channels.limits import check_entries
from qcp.common.arrays import Array
from qcp.common.messages import shortened, shown, suggestion
from qcp.errors import InputError

PART_NAMES = ({"re", "im"}, {"real", "imag"})


@dataclass(frozen=True)
class StoredArray:
    """An array from a file, a text or an object.

    Attributes:
        form: The form that its name in the file marks, such as "choi".
        layout: How a three-dimensional array may be meant besides operator by operator: with
            "pairs" of real and imaginary parts last, in MATLAB's "pages" K(:,:,k), or "fixed".
        title: The words that came with it, which may say what it is.
    """

    array: Array
    form: str | None = None
    layout: str = "pairs"
    title: str = ""


def choose(
    variables: Mapping[str, Callable[[], StoredArray]], wanted: str | None, limit: int
) -> StoredArray:
    """The wanted variable, or the only one, or numbered ones as a list. Others are not loaded."""
    names = list(variables)
    listing = shortened(", ".join(names), 120)
    if not names:
        raise InputError("holds no array of numbers")
    if wanted is not None and wanted not in names:
        raise InputError(
            f"holds no array {shown(wanted)}, only {listing}{suggestion(wanted, names)}"
        )
    if wanted is not None or len(names) == 1:
        name = wanted or names[0]
        found = variables[name]()
        form = name.lower() if name.lower() in FORMS else found.form
        return replace(found, form=form, title=name)
    if {name.lower() for name in names} in PART_NAMES and len(names) == 2:
        # "im" and "imag" sort before "re" and "real".
        imaginary, real = (variables[name]() for name in sorted(names, key=str.lower))
        return StoredArray(joined(real.array, imaginary.array), None, real.layout)
    if (kraus := _numbered_operators(variables, limit)) is not None:
        return StoredArray(kraus, "kraus", "fixed")
    raise InputError(
        f"holds several arrays ({listing}); name one, as in FILE:{shortened(names[0])}"
    )


def _numbered_operators(
    variables: Mapping[str, Callable[[], StoredArray]], limit: int
) -> Array | None:
    """Variables such as K0, K1, … as one stack, if all are named so and are equal matrices."""
    numbers = {}
    for name in variables:
        found = re.fullmatch(r"(?:k|e|a|kraus|arr)_?([0-9]{1,6})", name.lower())
        if found is None:
            return None
        numbers[name] = int(found[1])
    arrays = []
    for name in sorted(numbers, key=numbers.__getitem__):
        arrays.append(variables[name]().array)
        check_entries(arrays[-1].size * len(numbers), limit)
    if all(array.ndim == 2 and array.shape == arrays[0].shape for array in arrays):
        return np.array(arrays)
    return None


def joined(real: Array, imaginary: Array) -> Array:
    """The complex array with these two parts."""
    if real.shape != imaginary.shape:
        raise InputError("the real and the imaginary part differ in size")
    with np.errstate(all="ignore"):
        return real + 1j * imaginary
