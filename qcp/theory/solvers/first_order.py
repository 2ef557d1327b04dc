"""SCS, for semidefinite programs that are too large for Clarabel. It reaches a few digits.

An iteration costs one eigendecomposition for each inequality, where Clarabel factors a matrix as
wide as the inequality has entries. SCS also takes complex matrices as they are.
"""

import math
from typing import Any

import numpy as np
import scs

from qcp.common.arrays import Array
from qcp.errors import NumericalError
from qcp.theory.solvers.conic import ConicForm, Solution

_SETTINGS = {
    "verbose": False,
    # Small programs reach this, and stop before their iterations are spent.
    "eps_abs": 1e-7,
    "eps_rel": 1e-7,
    # The programs are balanced already.
    "normalize": False,
    # Anderson acceleration can leave the last iterate far from feasible. Over-relaxation cannot.
    "acceleration_lookback": 0,
    "alpha": 1.8,
}
# Mending costs far more than a point misses the constraints by. So two short runs follow, each with
# this share of the iterations, that weigh the constraints so many times more than the objective.
_FINAL_SHARE, _FINAL_SCALES = 0.2, (10, 100)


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
    found = _finished(scs.SCS(data, cones, max_iters=iterations, **_SETTINGS).solve())
    scale, final = found["info"]["scale"], math.ceil(iterations * _FINAL_SHARE)
    for factor in _FINAL_SCALES if found["info"]["status_val"] != scs.SOLVED else ():
        fixed = {"scale": scale * factor, "adaptive_scale": False, "max_iters": final}
        solver = scs.SCS(data, cones, **fixed, **_SETTINGS)
        found = _finished(solver.solve(True, found["x"], found["y"], found["s"]))

    duals = np.bincount(order, found["y"], len(form.offset))
    return Solution(gain, form, np.append(1.0, found["x"]), duals, found["info"]["status"])


def _finished(found: dict[str, Any]) -> dict[str, Any]:
    """SCS's result, if it has a point."""
    code = found["info"]["status_val"]
    if code == scs.SIGINT:
        raise KeyboardInterrupt
    finite = all(np.isfinite(found[part]).all() for part in "xys")
    if code not in (scs.SOLVED, scs.SOLVED_INACCURATE) or not finite:
        raise NumericalError(f"SCS ended as {found['info']['status']}")
    return found


def _entries(size: int, real: bool) -> Array:
    """Where the form's lower triangle holds what SCS wants: the upper one, line by line.

    An entry off the diagonal of a complex matrix is followed by its imaginary part.
    """
    row, column = np.triu_indices(size)
    real_parts = column * (column + 1) // 2 + row
    imaginary_parts = (size + row) * (size + row + 1) // 2 + column
    wanted = np.column_stack([row <= column, (row < column) & (not real)])
    return np.column_stack([real_parts, imaginary_parts])[wanted]
