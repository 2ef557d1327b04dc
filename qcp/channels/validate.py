"""Accept an array that is a channel up to rounding, and say what to do about any other.

A *mark* is the name of a form that the user writes around a matrix, as in choi(FILE).
"""

import math
import warnings

import numpy as np

from qcp.channels.forms import LARGEST_ENTRY, TRACE_MARGIN, LinearMap, bare_form, linear_map
from qcp.channels.kraus import cleaned, distance_from_valid, trace_preserving
from qcp.channels.rank import choi_matrix, kraus_from_choi
from qcp.channels.rounding import allowed_shift, shift_advice
from qcp.channels.tolerances import NOTABLE_SHIFT, TRACE_TOLERANCE
from qcp.common.arrays import Array
from qcp.common.messages import note
from qcp.errors import InputError

# Telling what a refused matrix looks like takes several eigendecompositions.
_LARGEST_GUESSED = 256
# Statistical noise spoils both partial traces alike, so one this much nearer to I is no accident.
_CLEARLY_NEARER = 5
# Chance makes it that much nearer in about one fit in a hundred, and this much in one in a million.
_CERTAINLY_NEARER = 100
_OTHER_ORDER = (
    "it looks ordered output ⊗ input, as Cirq's Choi matrices are, so swap the factors of a Choi"
    " matrix, as J.reshape(d, d, d, d).transpose(1, 0, 3, 2).reshape(J.shape) does, or transpose a"
    " χ or transfer matrix; do so for all matrices of that origin, since a unitary's shows no order"
)
_MEASURED = (
    "if it was measured, write nearest(...) around it, or call qcp.nearest, for the nearest channel"
)
_LOOKALIKES = {
    "density": ("a density matrix", "DensityMatrix"),
    "choi": ("a Choi matrix", "Choi"),
    "superop": ("a superoperator", "SuperOp"),
    "ptm": ("a Pauli transfer matrix", "PTM"),
    "chi": ("a χ matrix", "Chi"),
}


def kraus_from(array: Array, form: str | None = None, inputs: int | None = None) -> Array:
    """Valid Kraus operators for a complex array. The arguments are those of `linear_map`."""
    is_bare_matrix = form is None and bare_form(array) == "unitary"
    if is_bare_matrix and len(array) != array.shape[1]:
        raise InputError(_not_square(*array.shape))
    given = linear_map(array, form or bare_form(array), inputs)
    try:
        _check_order(given)
        return _valid_kraus(given)
    except InputError as error:
        advice = _lookalikes(array) if is_bare_matrix else other_convention(given) or _MEASURED
        raise InputError(f"{error}; {advice}") from None


def fits(array: Array, form: str, inputs: int | None = None, error: float = 0.0) -> bool:
    """Whether the array is a channel in that form, up to its rounding or an `error` an entry."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            given = linear_map(array, form, inputs)
            _valid_kraus(given._replace(error=max(error, given.error)))
        except InputError:
            return False
    return True


def other_convention(given: LinearMap) -> str | None:
    """What to do about a Choi matrix whose traces point to another scale or order."""
    choi, inputs, _ = given
    if choi.ndim != 2 or inputs == 1:
        return None
    if abs(np.trace(choi) - 1) < TRACE_MARGIN:
        return f"its trace is 1, so multiply it by {inputs}"
    return _OTHER_ORDER if _other_order_is_nearer(given, _CLEARLY_NEARER) else None


def miss(given: LinearMap, kraus: Array) -> float:
    """How far the given map is from the channel that was made of it, on the scale of a weight."""
    if given.array.ndim == 3:
        return distance_from_valid(given.array)
    return float(np.linalg.norm(choi_matrix(kraus) - given.array)) / given.inputs


def _check_order(given: LinearMap) -> None:
    """Refuse, or warn of, a matrix that is a better channel with its two factors swapped.

    A good gate is nearly a channel in both orders, and the wrong one transposes it. The factors are
    not swapped here, since the other channel may have the same order without showing it.
    """
    if not _other_order_is_nearer(given, _CLEARLY_NEARER):
        return
    distance = _trace_error(given)
    is_acceptable = distance <= allowed_shift(given.error, len(given.array))
    if not is_acceptable or _other_order_is_nearer(given, _CERTAINLY_NEARER):
        raise _not_trace_preserving(distance)
    note(f"read in the order input ⊗ output, but {_OTHER_ORDER}")


def _other_order_is_nearer(given: LinearMap, factor: float) -> bool:
    """Whether swapping the factors cuts an error of the trace, beyond rounding, by `factor`."""
    choi, inputs, error = given
    if choi.ndim != 2 or inputs == 1:
        return False
    outputs = len(choi) // inputs
    swapped = _from_identity(np.einsum("aiaj->ij", choi.reshape(outputs, inputs, outputs, inputs)))
    rounding = min(error * len(choi), allowed_shift(error, len(choi)))
    return _trace_error(given) > max(factor * swapped, rounding, TRACE_TOLERANCE)


def _not_trace_preserving(distance: float) -> InputError:
    return InputError(
        f"not trace preserving (the partial trace is {distance:.2g} from the identity)"
    )


def _valid_kraus(given: LinearMap) -> Array:
    """The map's Kraus operators with their rounding repaired. Refuse a map that is no channel."""
    array, inputs, error = given
    if array.ndim == 3:
        return cleaned(array, error)
    distance = _trace_error(given)
    if distance > allowed_shift(error, len(array)):
        if inputs == 1:
            raise InputError(f"a density matrix has trace 1, got {np.trace(array).real:.4g}")
        raise _not_trace_preserving(distance)
    kraus = kraus_from_choi(array, inputs, error)
    if distance > NOTABLE_SHIFT:
        advice = shift_advice(distance, error, len(array))
        note(f"moved by {distance:.1e} to make the trace exact; {advice}")
    return trace_preserving(kraus)


def _not_square(rows: int, columns: int) -> str:
    """The message for a matrix that has no mark, and so should be a unitary, but is not square."""
    advice = "write a complex number as one entry, such as 0.5+0.5i, and check the decimal mark"
    if rows > columns:
        advice = (
            "write kraus(FILE) for operators one below the other, or isometry(FILE); in Python,"
            " pass a list of Kraus operators"
        )
    return f"a unitary must be square, got a {rows}×{columns} matrix; {advice}"


def _lookalikes(matrix: Array) -> str:
    """What to do with a square matrix that has no mark and is no unitary."""
    rows = len(matrix)
    if rows <= _LARGEST_GUESSED:
        if alike := [form for form in _LOOKALIKES if fits(matrix, form)]:
            nouns, classes = zip(*(_LOOKALIKES[form] for form in alike), strict=True)
            if "density" in alike and fits(matrix * math.isqrt(rows), "choi"):
                nouns = (*nouns, f"a Choi matrix of trace 1 (multiply that by {math.isqrt(rows)})")
            marks = " or ".join(f"{form}(FILE)" for form in alike)
            return (
                f"it looks like {' or '.join(nouns)}, so write {marks}, or in Python pass"
                f" Qiskit's {' or '.join(classes)}"
            )
        scale = np.linalg.norm(matrix) / math.sqrt(rows)
        if scale > 1 / LARGEST_ENTRY and fits(matrix / scale, "unitary"):
            return f"it is {scale:.4g} times a unitary, so normalise it or give more decimals"
    return (
        "for a noisy channel, give a list of Kraus operators; for a measured one, name its form, as"
        " in nearest(choi(FILE)) or qcp.nearest(array, 'choi')"
    )


def _trace_error(given: LinearMap) -> float:
    """The distance of a Choi matrix's trace over the output from the identity."""
    blocks = given.array.reshape(given.inputs, -1, given.inputs, len(given.array) // given.inputs)
    return _from_identity(np.einsum("iaja->ij", blocks))


def _from_identity(matrix: Array) -> float:
    return float(np.linalg.norm(matrix - np.eye(len(matrix)), 2))
