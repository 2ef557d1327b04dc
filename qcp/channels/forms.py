"""The forms in which one array can describe a linear map: as operators or as a Choi matrix.

Only sizes and conventions are checked here. Whether the map is a channel is decided afterwards.
"""

import math
from typing import NamedTuple

import numpy as np

from qcp.channels.limits import check_dimension, check_size
from qcp.channels.rank import choi_matrix
from qcp.channels.rounding import rounding_error
from qcp.common.arrays import Array
from qcp.common.messages import sized
from qcp.errors import InputError

FORMS = ("unitary", "kraus", "isometry", "state", "density", "choi", "superop", "ptm", "chi")
# No entry of any form comes near this, and its square cannot overflow.
LARGEST_ENTRY = 1e30
# A trace within this share of the one that a convention gives is taken to follow that convention.
TRACE_MARGIN = 0.25


class LinearMap(NamedTuple):
    """A map on density matrices as it was given, which need not be a channel.

    Attributes:
        array: A stack of Kraus operators, or a Choi matrix ordered input ⊗ output.
        inputs: The input dimension.
        error: How far rounding may have moved one entry of `array`.
    """

    array: Array
    inputs: int
    error: float


def bare_form(array: Array) -> str:
    """What an array without a mark is: a stack is Kraus operators, and a vector a state."""
    if array.ndim >= 3:
        return "kraus"
    return "state" if array.size == max(array.shape, default=1) else "unitary"


def linear_map(array: Array, form: str, inputs: int | None = None) -> LinearMap:
    """The map that a complex array describes in one of the `FORMS`.

    `inputs` is the input dimension of a Choi matrix, if it differs from the output's.
    """
    two_sided = form == "kraus" and array.ndim == 4 and len(array) == 2
    if array.size < 2 or (array.ndim > 3 and not two_sided):
        raise InputError(
            f"expected a matrix, a list of Kraus operators or a state, got {sized(array.shape)};"
            " write a matrix as [0, 1; 1, 0], and a state as state([1, 0]) or ket(0)"
        )
    # A vector or a matrix is checked as a stack of one operator.
    check_size(*(1, 1, *array.shape)[-3:])
    if not np.all(np.abs(array) < LARGEST_ENTRY):
        raise InputError("holds NaN, an infinite or a huge number; every entry must be finite")
    error = rounding_error(array)
    if two_sided:  # Qiskit's left and right operators, for a map that is not completely positive
        check_dimension(array[0, 0].size)
        return LinearMap(choi_matrix(*array), array.shape[3], error)
    if form in ("density", "choi"):
        return _choi(array, 1 if form == "density" else inputs, error)
    if form == "superop":
        return _superop(array, error)
    if form in ("ptm", "chi"):
        return _in_pauli_basis(array, form, error)
    operators = _operators(array, form)
    return LinearMap(operators, operators.shape[2], error)


def is_on_qubits(array: Array) -> bool:
    """Whether the array has the size 4ⁿ×4ⁿ that every matrix form of a process on n qubits has."""
    qubits = array.size.bit_length() // 4
    return array.shape == (4**qubits, 4**qubits)


def _operators(array: Array, form: str) -> Array:
    """A state, an operator or several, as Kraus operators indexed [operator, output, input]."""
    if form == "state":
        if array.size != max(array.shape):
            raise InputError(
                f"a state is one row or column, got {sized(array.shape)}; for a density matrix"
                " write density(...)"
            )
        return array.reshape(1, -1, 1)
    if form == "kraus":
        if array.ndim == 2 and len(array) % array.shape[1] == 0 and array.shape[1] > 1:
            array = array.reshape(-1, array.shape[1], array.shape[1])
        if array.ndim != 3 or array[0].size < 2:
            raise InputError(
                "expected a list of Kraus operators, or square ones written one below the other,"
                f" got {sized(array.shape)}"
            )
        return array
    if form == "unitary":
        _side_of_square(array, "a unitary")
    if array.ndim != 2:
        raise InputError(f"an isometry is one matrix, got {sized(array.shape)}")
    return array[None]


def _choi(array: Array, inputs: int | None, error: float) -> LinearMap:
    """A Choi matrix with its input dimension. That of a density matrix is 1."""
    size = _side_of_square(array, "a density matrix" if inputs == 1 else "a Choi matrix")
    if inputs is None and math.isqrt(size) ** 2 != size:
        raise InputError(
            f"a Choi matrix is d²×d², got {sized(array.shape)}; if input and output differ, add"
            " the input dimension, as in choi(FILE, 2)"
        )
    inputs = inputs or math.isqrt(size)
    if size % inputs:
        raise InputError(f"a Choi matrix of size {size} cannot have input dimension {inputs}")
    return LinearMap(array, inputs, error)


def _superop(array: Array, error: float) -> LinearMap:
    """The Choi matrix of a superoperator, which acts on a density matrix stacked by columns."""
    outputs, inputs = (math.isqrt(n) for n in (1, *array.shape)[-2:])
    if array.shape != (outputs**2, inputs**2):
        raise InputError(f"a superoperator is d²×d², got {sized(array.shape)}")
    check_dimension(inputs * outputs)
    choi = array.reshape(outputs, outputs, inputs, inputs).transpose(3, 1, 2, 0)
    return LinearMap(choi.reshape(inputs * outputs, -1), inputs, error)


def _in_pauli_basis(array: Array, form: str, error: float) -> LinearMap:
    """The Choi matrix of a Pauli transfer matrix or a χ matrix."""
    from qiskit.quantum_info import PTM, Chi, Choi

    if not is_on_qubits(array):
        noun = "a Pauli transfer matrix" if form == "ptm" else "a χ matrix"
        raise InputError(f"{noun} on n qubits is 4ⁿ×4ⁿ, got {sized(array.shape)}")
    dimension, trace = math.isqrt(len(array)), np.trace(array).real
    # The change of basis is unitary, but gathers the errors into fewer entries.
    if form == "ptm":
        return LinearMap(Choi(PTM(array)).data, dimension, 2 * error)
    if abs(trace / len(array) - 1) < TRACE_MARGIN:
        raise InputError(
            f"χ has trace {trace:.3g}, not 1 or {dimension}. That is the convention of QuTiP's"
            " to_chi, which also has the other sign of Y, so rescaling alone would transpose the"
            " Kraus operators; save QuTiP's to_super() and write superop(FILE)"
        )
    # Most papers give χ trace 1, and Qiskit gives it trace d.
    scale = dimension if abs(trace - 1) < 2 * TRACE_MARGIN else 1
    return LinearMap(Choi(Chi(scale * array)).data, dimension, 2 * scale * error)


def _side_of_square(array: Array, noun: str) -> int:
    """The side of a matrix that has to be square. `noun` names it in the error."""
    if array.ndim != 2 or len(array) != array.shape[1]:
        raise InputError(f"{noun} must be square, got {sized(array.shape)}")
    return len(array)
