"""From a solver's point, which misses the constraints a little, to one that obeys them."""

import numpy as np
from scipy.sparse.linalg import lsqr

from qcp.common.arrays import Array
from qcp.theory.solvers.conic import ConicForm

# Equations and inequalities between numbers of order 1 count as exact up to this rounding error.
_EXACT = 1e-14


def feasible_point(form: ConicForm, near: Array, inner: Array) -> Array | None:
    """A point close to `near` that obeys every constraint, checked without any solver.

    Both points are projected onto the equations. A cone's margin is concave, so enough of a point
    that lies well inside all cones makes up for what the other misses.

    Returns:
        None if `inner` is not such a point.
    """
    near, inner = _on_equations(form, near), _on_equations(form, inner)
    cones = np.array([part.kind != "zero" for part in form.places])
    missing, spare = (-form.margins(near)[cones]).clip(0), form.margins(inner)[cones]
    share = np.max(missing / (missing + spare.clip(_EXACT)), initial=0)
    point = near + share * (inner - near)
    return point if form.margins(point).min() >= -_EXACT else None


def _on_equations(form: ConicForm, point: Array) -> Array:
    rows = form.rows_of("zero")
    matrix = form.matrix[rows]
    missed = form.offset[rows] - matrix @ point[1:]
    return point + np.append(0, lsqr(matrix, missed, atol=0, btol=0, conlim=0)[0])
