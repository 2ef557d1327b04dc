"""SciPy's HiGHS, for linear programs."""

import numpy as np
from scipy.optimize import linprog

from qcp.common.arrays import Array
from qcp.errors import NumericalError
from qcp.theory.solvers.conic import ConicForm, Solution

# HiGHS's own 1e-7 would add up, over a long chain, to more than the bounds' accuracy.
_FEASIBILITY = 1e-9
_OPTIONS = {
    "presolve": False,
    # On a chain this takes as many pivots as the default rule, in four fifths of the time.
    "simplex_dual_edge_weight_strategy": "devex",
    "primal_feasibility_tolerance": _FEASIBILITY,
    "dual_feasibility_tolerance": _FEASIBILITY,
}


def by_highs(gain: Array, form: ConicForm, *, simplex: bool = True) -> Solution:
    """A `Backend` for nonnegative rows and then one `box`. No dual variable is negative.

    The dual simplex method is tried first, or else the interior-point method, and then the other.
    """
    count = len(form.rows_of("nonnegative"))
    rows, limits, box = form.matrix[:count], form.offset[:count], form.offset[count:].reshape(2, -1)
    for method in ("highs-ds", "highs-ipm") if simplex else ("highs-ipm", "highs-ds"):
        found = linprog(-gain[1:], rows, limits, bounds=box.T, method=method, options=_OPTIONS)
        if found.status == 0:
            duals = [-found.ineqlin.marginals, found.lower.marginals, -found.upper.marginals]
            point = np.append(1.0, found.x)
            return Solution(gain, form, point, np.concatenate(duals).clip(0), "Solved")
    raise NumericalError(f"the linear program of the upper bound was not solved: {found.message}")
