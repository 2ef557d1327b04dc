"""Hand a conic program to Clarabel, or to any other solver that CVXPY knows."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from qcp.arrays import Array
from qcp.errors import InputError, NumericalError
from qcp.problem.messages import shortened, shown
from qcp.theory.affine import hermitian_basis

# Tighter than Clarabel can always reach. It then stops at its best point, whose errors are measured.
_CLARABEL_DEFAULTS = {
    "verbose": False,
    "tol_gap_abs": 1e-10,
    "tol_gap_rel": 1e-10,
    "tol_feas": 1e-10,
    "chordal_decomposition_enable": False,
    # The programs are scaled already, and equilibration costs the complex ones three digits.
    "equilibrate_enable": False,
}
# A first attempt with a larger gap or residual is followed by one in the other form.
_GOOD_ENOUGH = 2e-8


@dataclass(frozen=True, eq=False)
class ConicForm:
    """offset − matrix · x is zero in its first rows, then one positive matrix for each side."""

    matrix: sparse.csc_array
    offset: Array
    equations: int
    sides: list[int]
    real: bool

    def split(self, rows: Array) -> list[Array]:
        ends = np.cumsum([side * (side + 1) // 2 for side in self.sides])
        return np.split(rows[self.equations :], ends[:-1])

    def residual(self, cost: Array, unknowns: Array, dual: Array) -> float:
        slack = self.offset - self.matrix @ unknowns
        linear = np.append(slack[: self.equations], cost + dual @ self.matrix)
        if not np.isfinite(linear).all():
            return np.inf
        worst = float(np.abs(linear).max())
        for side, *pair in zip(self.sides, self.split(slack), self.split(dual), strict=True):
            squares = (hermitian_basis(side, True) @ np.transpose(pair)).T.reshape(2, side, side)
            worst = max(worst, -float(np.linalg.eigvalsh(squares).min()))
        return worst


@dataclass(frozen=True, eq=False)
class Attempt:
    """A solver's answer, with its duality gap and worst violated constraint computed afresh."""

    unknowns: Array
    dual: Array
    status: str
    gap: float
    residual: float

    @classmethod
    def of(
        cls, cost: Array, form: ConicForm, unknowns: Array, dual: Array, status: object
    ) -> "Attempt":
        gap = abs(float(form.offset @ dual + cost @ unknowns))
        return cls(unknowns, dual, str(status), gap, form.residual(cost, unknowns, dual))

    @property
    def error(self) -> float:
        return max(self.residual, self.gap)


class Solver:
    """A solver's name and options, checked."""

    def __init__(self, name: str | None = None, options: Mapping[str, Any] | None = None) -> None:
        if not isinstance(name, str | None):
            raise InputError(f"solver: expected a name such as 'SCS', got {shown(name)}")
        if not isinstance(options, Mapping | None):
            raise InputError(f"solver_options: expected a dict, got {shown(options)}")
        self.name = (name or "clarabel").upper()
        self._options = dict(options or {})
        if self.name == "CLARABEL":
            self._settings()
        elif self.name not in (known := _semidefinite_solvers()):
            raise InputError(
                f"solver: {shown(name)} is not an installed semidefinite solver;"
                f" choose from {', '.join(known)}"
            )

    def minimise(self, cost: Array, form: ConicForm) -> Attempt:
        if self.name != "CLARABEL":
            return self._through_cvxpy(cost, form)
        # Clarabel is faster on the primal, but stalls near 1e-7 on the real form of a complex one.
        first = self._clarabel(cost, form, dualise=not form.real)
        if first.error <= _GOOD_ENOUGH or first.status in ("MaxIterations", "MaxTime"):
            return first
        return min(first, self._clarabel(cost, form, dualise=form.real), key=lambda a: a.error)

    def _clarabel(self, cost: Array, form: ConicForm, *, dualise: bool) -> Attempt:
        rows, columns = form.matrix.shape
        linear, matrix, offset, zeros = cost, form.matrix, form.offset, form.equations
        if dualise:
            in_cones = sparse.eye_array(rows - zeros, rows, k=zeros)
            matrix = sparse.vstack([form.matrix.T, -in_cones], format="csc")
            linear, offset, zeros = form.offset, np.append(-cost, np.zeros(rows - zeros)), columns
        cones = [clarabel.ZeroConeT(zeros)] + [
            clarabel.PSDTriangleConeT(side) if side > 1 else clarabel.NonnegativeConeT(1)
            for side in form.sides
        ]
        quadratic = sparse.csc_array((len(linear), len(linear)))
        try:
            found = clarabel.DefaultSolver(
                quadratic, linear, matrix, offset, cones, self._settings()
            ).solve()
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A panic in Rust is no `Exception`.
            raise NumericalError(f"Clarabel failed: {shortened(str(error), 200)}") from error
        x, z = np.array(found.x), np.array(found.z)
        return Attempt.of(cost, form, *((-z[:columns], x) if dualise else (x, z)), found.status)

    def _settings(self) -> Any:
        settings = clarabel.DefaultSettings()
        for key, value in (_CLARABEL_DEFAULTS | self._options).items():
            try:
                setattr(settings, key, value)
            except (AttributeError, TypeError, OverflowError):
                raise InputError(
                    f"solver_options: Clarabel cannot set {shown(key)} to {shown(value)};"
                    " its settings include max_iter, time_limit and tol_gap_abs"
                ) from None
        return settings

    def _through_cvxpy(self, cost: Array, form: ConicForm) -> Attempt:
        import cvxpy

        x = cvxpy.Variable(len(cost))
        rows = sparse.csr_array(form.matrix)
        equations = rows[: form.equations] @ x == form.offset[: form.equations]
        cones = []
        for side, part in zip(form.sides, form.split(np.arange(rows.shape[0])), strict=True):
            basis = hermitian_basis(side, True)
            flat = basis @ form.offset[part] - (basis @ rows[part]) @ x
            cones.append(flat.reshape((side, side), order="C") >> 0)
        linear = [equations] if form.equations else []
        program = cvxpy.Problem(cvxpy.Minimize(cost @ x), linear + cones)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                program.solve(solver=self.name, **self._options)
        except (TypeError, ValueError) as error:
            raise InputError(f"solver_options: {shortened(str(error), 200)}") from error
        except cvxpy.SolverError as error:
            raise NumericalError(f"{self.name} failed; try the default solver") from error
        if x.value is None:
            raise NumericalError(f"{self.name} ended as {program.status}; try the default solver")
        duals = [np.ravel(constraint.dual_value) for constraint in linear] + [
            np.ravel(cone.dual_value) @ hermitian_basis(side, True)
            for side, cone in zip(form.sides, cones, strict=True)
        ]
        return Attempt.of(cost, form, np.array(x.value), np.concatenate(duals), program.status)


def _semidefinite_solvers() -> list[str]:
    import cvxpy

    capable = {"CLARABEL", "COPT", "CVXOPT", "MOSEK", "SCS", "SDPA", "COSMO", "CUCLARABEL"}
    return sorted(capable.intersection(cvxpy.installed_solvers()))
