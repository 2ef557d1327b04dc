"""Semidefinite programs over Hermitian matrices, assembled straight into conic form.

The trade-off curve solves one small program hundreds of times, and the exact optimum has thousands
of small blocks. A modelling layer would take longer than the solver on both.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import sparse

from qcp.common.arrays import Array, dagger
from qcp.theory.solvers.affine import Affine, cone_rows, hermitian_basis, widened
from qcp.theory.solvers.backends import Solver
from qcp.theory.solvers.conic import Backend, ConicForm, Constraint, Solution, nonnegative, zero


class Program:
    """Maximise an affine function subject to linear matrix equations and inequalities.

    Declare everything first. `maximise` may then be called with any number of objectives.
    """

    def __init__(self, real: bool) -> None:
        self._real = real
        self._width = 1
        self._equations: list[sparse.csr_array] = []
        self._inequalities: list[tuple[int, Constraint]] = []

    def unknown(self, size: int, *, positive: bool = True) -> Affine:
        basis = hermitian_basis(size, self._real or size == 1)
        shifted = (basis.data, basis.indices + self._width, basis.indptr)
        self._width += basis.shape[1]
        matrix = Affine(size, sparse.csr_array(shifted, (size**2, self._width)))
        if positive:
            self.require_positive(matrix)
        return matrix

    def require_positive(self, matrix: Affine) -> int:
        """Add matrix ⪰ 0, and return the number by which `multiplier` knows it."""
        if matrix.size == 1:
            constraint = nonnegative(matrix.terms)
        else:
            rows = cone_rows(matrix.size, self._real) @ matrix.terms
            constraint = Constraint("positive", rows, _side(matrix.size, self._real))
        self._inequalities.append((matrix.size, constraint))
        return len(self._inequalities) - 1

    def require_zero(self, matrix: Affine) -> None:
        basis = hermitian_basis(matrix.size, self._real or matrix.size == 1)
        self._equations.append(sparse.csr_array(basis.conj().T @ matrix.terms))

    def least(self, numbers: list[Affine]) -> Affine:
        """An unknown below all of `numbers`: their minimum, once it is maximised."""
        floor = self.unknown(1, positive=False)
        for number in numbers:
            self.require_positive(number - floor)
        return floor

    def maximise(self, objective: Affine, solver: Backend | None = None) -> Solution:
        gain = widened(objective.terms, self._width).toarray()[0].real
        return (solver or Solver())(gain, self._form)

    def multiplier(self, solution: Solution, cone: int) -> Array:
        """The matrix Z with which the inequality H ⪰ 0 enters the Lagrangian, as tr(ZH)."""
        size, constraint = self._inequalities[cone]
        rows = cone_rows(size, self._real or size == 1)
        matrix = (solution.dual(constraint) @ rows).reshape(size, size).T
        return (matrix + dagger(matrix)) / 2

    @cached_property
    def _form(self) -> ConicForm:
        none = sparse.csr_array((0, self._width))
        equations = [none, *(widened(rows, self._width) for rows in self._equations)]
        inequalities = [constraint for _, constraint in self._inequalities]
        return ConicForm([zero(sparse.vstack(equations)), *inequalities], real=self._real)


def work(sizes: Iterable[int], real: bool, inherited: float = 0) -> tuple[float, float]:
    """Roughly the seconds that Clarabel takes on one core for some matrix inequalities.

    An inequality of the order n adds a dense block of the width n(n + 1)/2 to every linear system.
    The three terms pay for setting it up, for filling that block, and for eliminating it against
    the blocks that it is coupled to. They are a fit to timings, good to a factor of about three.

    Args:
        sizes: The order of each inequality. They are coupled to each other.
        real: False for complex matrices, which count twice their order.
        inherited: The total width of other blocks that these are coupled to, such as those of a
            parent sector.

    Returns:
        The seconds, and `inherited` plus the widths of these blocks, to pass on for the next ones.
    """
    sides = np.array([_side(size, real) for size in sizes], dtype=float)
    triangles = sides * (sides + 1) / 2
    widths = inherited + np.cumsum(triangles)
    seconds = np.sum(2e-4 + 4e-7 * triangles**2 + 6e-10 * triangles * widths**2)
    return float(seconds), inherited + float(triangles.sum())


def _side(size: int, real: bool) -> int:
    return size if real or size == 1 else 2 * size
