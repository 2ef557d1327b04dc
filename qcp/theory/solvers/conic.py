"""The one form in which every solver gets its program, and in which it answers.

A point is the vector (1, x_1, x_2, ...) of a constant and the real unknowns. So anything affine in
the unknowns is a sparse matrix that acts on the point. A program maximises gain · point, while each
of some such matrices takes the point into a cone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Literal

import numpy as np
from scipy import sparse

from qcp.common.arrays import Array
from qcp.theory.solvers.affine import hermitian_basis, widened


@dataclass(frozen=True, eq=False)
class Constraint:
    """rows @ point lies in a cone of this kind.

    Attributes:
        size: For "second-order", the entries of each of many cones, which follow each other. For
            "positive", the side of the real matrix whose triangle the rows list (`cone_rows`).
    """

    kind: Literal["zero", "nonnegative", "box", "second-order", "positive"]
    rows: sparse.csr_array
    size: int = 1

    def margin(self, values: Array) -> float:
        """How far `values`, one for each row, lie inside the cone. It is negative outside."""
        if self.kind == "second-order":
            axis, *rest = values.reshape(-1, self.size).T
            values = axis - np.linalg.norm(rest, axis=0)
        elif self.kind == "positive":
            flat = hermitian_basis(self.size, True) @ values
            values = np.linalg.eigvalsh(flat.reshape(self.size, self.size))
        return float(np.min(-np.abs(values) if self.kind == "zero" else values, initial=np.inf))


def unknowns(*counts: int) -> list[sparse.csr_array]:
    """The row that picks a point's constant 1, and then rows for vectors of so many unknowns."""
    ends = list(accumulate([0, 1, *counts]))
    return [sparse.eye_array(b - a, ends[-1], k=a, format="csr") for a, b in pairwise(ends)]


def zero(rows: sparse.csr_array) -> Constraint:
    return Constraint("zero", rows)


def nonnegative(rows: sparse.csr_array) -> Constraint:
    return Constraint("nonnegative", rows)


def box(widths: Array) -> Constraint:
    """0 ≤ x ≤ widths, for all the unknowns. The simplex method needs no rows for that."""
    one, x = unknowns(len(widths))
    return Constraint("box", sparse.vstack([x, constant(widths, one) - x], format="csr"))


def second_order(axis: sparse.csr_array, *others: sparse.csr_array) -> Constraint:
    """Row by row, `axis` is at least the root of the sum of the squares of the `others`."""
    parts = sparse.vstack([axis, *others], format="csr")
    cone_by_cone = np.arange(parts.shape[0]).reshape(1 + len(others), -1).T.ravel()
    return Constraint("second-order", parts[cone_by_cone], 1 + len(others))


def constant(values: Array, one: sparse.csr_array) -> sparse.csr_array:
    """The rows of a vector of constants. `one` is the first result of `unknowns`."""
    return widened(sparse.csr_array(values[:, None]), one.shape[1])


class ConicForm:
    """Constraints, stacked as solvers take them: offset − matrix @ x lies in the cones.

    Attributes:
        places: The rows of each constraint.
        real: False if the positive matrices are the real forms of complex ones.
    """

    def __init__(self, constraints: Sequence[Constraint], *, real: bool = True) -> None:
        width = max(part.rows.shape[1] for part in constraints)
        rows = sparse.vstack([widened(part.rows, width) for part in constraints]).real
        rows = sparse.csc_array(rows, copy=True)
        rows.eliminate_zeros()
        self.matrix, self.offset, self.real = -rows[:, 1:], rows[:, [0]].toarray().ravel(), real
        ends = pairwise(accumulate([0, *(part.rows.shape[0] for part in constraints)]))
        self.places = {part: np.arange(*end) for part, end in zip(constraints, ends, strict=True)}
        self.semidefinite = any(part.kind == "positive" for part in constraints)

    def rows_of(self, *kinds: str) -> Array:
        """The rows of all constraints of these kinds."""
        found = [rows for part, rows in self.places.items() if part.kind in kinds]
        return np.concatenate([np.arange(0), *found])

    def margins(self, point: Array) -> Array:
        """The `Constraint.margin` of each constraint at a point."""
        slack = self.offset - self.matrix @ point[1:]
        return np.array([part.margin(slack[rows]) for part, rows in self.places.items()])

    @cached_property
    def dual_matrix(self) -> sparse.csc_array:
        """The dual's constraints: an equation for each unknown, then all cones but the zeros."""
        in_cones = np.delete(np.arange(len(self.offset)), self.rows_of("zero"))
        picked = sparse.eye_array(len(self.offset), format="csr")[in_cones]
        return sparse.vstack([self.matrix.T, -picked], format="csc")


@dataclass(frozen=True, eq=False)
class Solution:
    """What a solver returned. Its accuracy is computed afresh, and is for the caller to judge.

    Attributes:
        duals: For each row of the form, its factor in the Lagrangian.
        status: The solver's own word.
    """

    gain: Array
    form: ConicForm
    point: Array
    duals: Array
    status: str

    @property
    def value(self) -> float:
        return float(self.gain @ self.point)

    def dual(self, constraint: Constraint) -> Array:
        """The dual variables of its rows. For second-order cones, an array (entry, cone)."""
        found = self.duals[self.form.places[constraint]]
        return found.reshape(-1, constraint.size).T if constraint.kind == "second-order" else found

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.point).all() and np.isfinite(self.duals).all())

    @property
    def gap(self) -> float:
        """The distance between the values of the program and of its dual."""
        return abs(float(self.form.offset @ self.duals - self.gain[1:] @ self.point[1:]))

    @cached_property
    def residual(self) -> float:
        """The worst violation of a constraint of the program or of its dual."""
        if not self.finite:
            return np.inf
        # The dual variable of an equation is free. Every other cone is its own dual.
        cones = [(part, rows) for part, rows in self.form.places.items() if part.kind != "zero"]
        margins = [part.margin(self.duals[rows]) for part, rows in cones]
        stationary = np.abs(self.duals @ self.form.matrix - self.gain[1:]).max()
        return -float(min(-stationary, *margins, *self.form.margins(self.point)))

    @property
    def error(self) -> float:
        return max(self.residual, self.gap)


# Maximises gain · point under a form. It ends with finite numbers, or with a `NumericalError`.
Backend = Callable[[Array, ConicForm], Solution]
