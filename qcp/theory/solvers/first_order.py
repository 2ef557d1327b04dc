"""SCS, for semidefinite programs that are too large for Clarabel. It reaches a few digits.

An iteration costs one eigendecomposition for each inequality, where Clarabel factors a matrix as
wide as the inequality has entries. SCS also takes complex matrices as they are.
"""

import numpy as np
import scs

from qcp.common.arrays import Array
from qcp.errors import NumericalError
from qcp.theory.solvers.conic import ConicForm, Solution

# Small programs reach this, and stop before their iterations are spent.
_SCS_TOLERANCE = 1e-8


def by_scs(gain: Array, form: ConicForm, iterations: int) -> Solution:
    """A `Backend`, given the `iterations`. Its point misses the constraints, and needs mending."""
    zeros, signs = form.rows_of("zero"), form.rows_of("nonnegative")
    matrices = [part for part in form.places if part.kind == "positive"]
    sizes = [part.size if form.real else part.size // 2 for part in matrices]
    entries = [
        form.places[part][_entries(size, form.real)]
        for part, size in zip(matrices, sizes, strict=True)
    ]
    order = np.concatenate([zeros, signs, *entries])
    data = {"A": form.matrix[order].sorted_indices(), "b": form.offset[order], "c": -gain[1:]}
    cones = {"z": len(zeros), "l": len(signs), "s" if form.real else "cs": sizes}
    accuracy = {"eps_abs": _SCS_TOLERANCE, "eps_rel": _SCS_TOLERANCE}
    found = scs.SCS(data, cones, max_iters=iterations, verbose=False, **accuracy).solve()

    duals = np.bincount(order, found["y"], len(form.offset))
    solution = Solution(gain, form, np.append(1.0, found["x"]), duals, found["info"]["status"])
    if (code := found["info"]["status_val"]) == scs.SIGINT:
        raise KeyboardInterrupt
    if code not in (scs.SOLVED, scs.SOLVED_INACCURATE) or not solution.finite:
        raise NumericalError(f"SCS ended as {solution.status}")
    return solution


def _entries(size: int, real: bool) -> Array:
    """Where the form's lower triangle holds what SCS wants: the upper one, line by line.

    An entry off the diagonal of a complex matrix is followed by its imaginary part.
    """
    row, column = np.triu_indices(size)
    real_parts = column * (column + 1) // 2 + row
    imaginary_parts = (size + row) * (size + row + 1) // 2 + column
    wanted = np.column_stack([row <= column, (row < column) & (not real)])
    return np.column_stack([real_parts, imaginary_parts])[wanted]
