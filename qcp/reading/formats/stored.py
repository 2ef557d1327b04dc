"""Decide what the arrays in a file mean, and refuse where there are two readings."""

import math
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from qcp.channels.channel import Channel
from qcp.channels.forms import bare_form, linear_map
from qcp.channels.nearest import nearest_kraus
from qcp.channels.tiny_weights import from_numbers
from qcp.channels.validate import fits, kraus_from, miss
from qcp.common.arrays import Array
from qcp.common.messages import about, note, shown
from qcp.errors import InputError
from qcp.reading.formats.variables import StoredArray, joined
from qcp.reading.titles import is_unknown_title, titled_array, titled_forms, titled_inputs

# A title is believed even if the entries are this far off, so that a fit never passes for a gate.
_ROUGHLY = 0.01


@dataclass(frozen=True)
class Marks:
    """What the user says about an array, as in nearest(choi(FILE, 2), rank=1).

    Attributes:
        form: One of the `FORMS`. It overrides the array's own name and title.
        inputs: The input dimension of a Choi matrix.
        nearest: Whether to project the array onto the nearest channel, of at most `rank`.
    """

    form: str | None = None
    inputs: int | None = None
    nearest: bool = False
    rank: int | None = None


def stored_channel(
    stored: StoredArray, marks: Marks, source: str | None, label: str | None = None
) -> Channel:
    """The channel that a stored array describes.

    `source` is what stands for the array in an expression, or None for an object in Python.
    """
    stored = replace(stored, array=titled_array(stored.array.astype(complex), stored.title))
    marked, inputs = marks.form or stored.form, marks.inputs or titled_inputs(stored.title)
    form = marked or _titled_form(stored, inputs)
    array = _arranged(stored, form)
    with nullcontext() if form == marked else about(f"read as {form}(...), as it is labelled"):
        if marks.nearest:
            kraus = nearest_kraus(array, form, inputs, marks.rank)
        else:
            kraus = kraus_from(array, form, inputs)
    label = label or _described(kraus)
    if len(kraus) == 1:
        return Channel(kraus, label)
    form = form or bare_form(array)
    written = source and f"{form}({source}{f', {marks.inputs}' if marks.inputs else ''})"
    return from_numbers(kraus, label, written, miss(linear_map(array, form, inputs), kraus))


def _described(kraus: Array) -> str:
    """A label for a channel that has no name."""
    rank, outputs, inputs = kraus.shape
    if inputs == 1:
        return "pure state" if rank == 1 else f"state of rank {rank}"
    if rank == 1 and inputs == outputs:
        return f"{outputs}×{inputs} unitary"
    return f"channel of Kraus rank {rank}"


def _titled_form(stored: StoredArray, inputs: int | None) -> str | None:
    """The form that the title names, unless the numbers show that it means something else."""
    named = titled_forms(stored.title)
    fitting = [form for form in named if fits(_arranged(stored, form), form, inputs, _ROUGHLY)]
    if named and not fitting:
        bare = _arranged(stored, None)
        if fits(bare, form := bare_form(bare)):
            note(f"read as {form}(...), since it cannot be the {named[0]}(...) of its title")
            return None
    if not named and is_unknown_title(stored.title):
        _note_other_kinds(_arranged(stored, None), stored.title)
    forms = fitting or named
    if len(forms) > 1:
        marks = " or ".join(f"{form}(FILE)" for form in forms)
        raise InputError(f"its title names more than one form; write {marks}")
    return forms[0] if forms else None


def _note_other_kinds(array: Array, title: str) -> None:
    """Warn if a gate under a title that is not understood is also a process on half the qubits.

    Only these two forms can be unitary. The identity does nothing in any form.
    """
    if array.ndim != 2 or not fits(array, "unitary") or np.array_equal(array, np.eye(len(array))):
        return
    if others := [form for form in ("ptm", "superop") if fits(array, form, None, _ROUGHLY)]:
        marks = " or ".join(f"{form}(FILE)" for form in others)
        note(
            f"read as a gate of dimension {len(array)}, but it is also a process of dimension"
            f" {math.isqrt(len(array))}, and its title {shown(title)} does not say which; write"
            f" unitary(FILE) or {marks}"
        )


def _arranged(stored: StoredArray, form: str | None) -> Array:
    """The array with complex entries, and with the operators along its first axis."""
    array = stored.array
    if stored.layout == "pages" and array.ndim == 3:
        return _from_pages(array)
    if stored.layout == "pairs" and array.shape[-1:] == (2,) and not array.imag.any():
        return _from_pairs(array, form)
    return array


def _from_pages(array: Array) -> Array:
    """Kraus operators from MATLAB's K(:,:,k), unless only the order K(k,:,:) makes a channel."""
    pages = np.moveaxis(array, 2, 0)
    if not fits(array, "kraus") or np.array_equal(array, pages):
        return pages
    if not fits(pages, "kraus"):
        return array
    raise InputError(
        "is a set of Kraus operators both as K(:,:,k) and as K(k,:,:); save them as a cell array"
        " {K1, K2}, or as variables K1, K2"
    )


def _from_pairs(array: Array, form: str | None) -> Array:
    """A real array whose last axis has length 2, read as [real, imaginary] where that is meant.

    That axis may also be the two columns of a qubit's operator. The form and the number of axes
    decide where they can, and otherwise the reading that gives a channel.
    """
    paired = joined(array[..., 0], array[..., 1])
    if form == "state":
        is_column_of_pairs = array.ndim == 2 and len(array) > 1 and not fits(array, "unitary")
        return paired if is_column_of_pairs else array
    if array.ndim == 4 or (array.ndim == 3 and form not in (None, "kraus")):
        return paired
    if array.ndim != 3 or form == "kraus" or len(paired) != paired.shape[1]:
        return array
    # What is left has the shape n×n×2 and no mark: a unitary of pairs, or n real operators.
    if not fits(array, "kraus"):
        return paired if len(array) > 2 or fits(paired, "unitary") else array
    if fits(paired, "unitary"):
        raise InputError(
            "can be read as two real Kraus operators or as one unitary of [real, imaginary] pairs;"
            " write kraus(...) or unitary(...) around it"
        )
    return array
