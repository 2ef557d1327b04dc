"""The solver that a user can choose: Clarabel, or any other that CVXPY knows."""

import warnings
from collections.abc import Mapping
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from qcp.common.arrays import Array
from qcp.common.messages import shortened, shown
from qcp.errors import InputError, NumericalError
from qcp.theory.solvers.affine import hermitian_basis
from qcp.theory.solvers.conic import ConicForm, Constraint, Solution


def clarabel_tolerance(tolerance: float) -> dict[str, Any]:
    """The options with which Clarabel stops at this duality gap and this residual."""
    return dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)


# Tighter than Clarabel can always reach. It then stops early, and its errors are measured.
_CLARABEL_DEFAULTS = clarabel_tolerance(1e-10) | {
    "verbose": False,
    "chordal_decomposition_enable": False,
    # The programs are scaled already, and equilibration costs the complex ones three digits.
    "equilibrate_enable": False,
}
# Options for a result that is mended or certified afterwards.
EIGHT_DIGITS = clarabel_tolerance(1e-8)
# A semidefinite program that stalls with a larger gap or residual is solved again as its dual. For
# a large program that can take ten times as long, so more is accepted.
_GOOD_ENOUGH, _GOOD_ENOUGH_IF_LARGE, _LARGE_UNKNOWNS = 2e-8, 5e-7, 500


class SolverOptionError(InputError):
    """An option that the solver refuses. No other tester is taken in its place."""


class Solver:
    """A solver's name and options, checked, as a `Backend`. Only Clarabel takes every cone."""

    def __init__(self, name: str | None = None, options: Mapping[str, Any] | None = None) -> None:
        if not isinstance(name, str | None):
            raise InputError(f"solver: expected a name such as 'SCS', got {shown(name)}")
        if not isinstance(options, Mapping | None):
            raise InputError(f"solver_options: expected a dict, got {shown(options)}")
        self.name = (name or "clarabel").upper()
        self._options = dict(options or {})
        self.is_given = name is not None or bool(options)
        if self.name == "CLARABEL":
            self._clarabel_settings()
        elif self.name not in (known := _semidefinite_solvers()):
            raise InputError(
                f"solver: {shown(name)} is not an installed semidefinite solver;"
                f" choose from {', '.join(known)}"
            )

    def __call__(self, gain: Array, form: ConicForm) -> Solution:
        solve = self._by_clarabel if self.name == "CLARABEL" else self._by_cvxpy
        if not (found := solve(gain, form)).finite:
            raise NumericalError(f"{self.name} ended as {found.status}, without a solution")
        return found

    def _by_clarabel(self, gain: Array, form: ConicForm) -> Solution:
        # Clarabel is faster on the primal, but stalls near 1e-7 on the real form of a complex one.
        large = form.matrix.shape[1] > _LARGE_UNKNOWNS
        dualise = not form.real and not large
        first = self._clarabel_run(gain, form, dualise=dualise)
        if first.status in ("Solved", "MaxIterations", "MaxTime") or not form.semidefinite:
            return first
        if first.error <= (_GOOD_ENOUGH_IF_LARGE if large else _GOOD_ENOUGH):
            return first
        second = self._clarabel_run(gain, form, dualise=not dualise)
        return min(first, second, key=lambda found: found.error)

    def _clarabel_run(self, gain: Array, form: ConicForm, *, dualise: bool) -> Solution:
        count, constraints = form.matrix.shape[1], list(form.places)
        cost, matrix, offset, cones = -gain[1:], form.matrix, form.offset, []
        if dualise:
            cost, matrix, cones = form.offset, form.dual_matrix, [clarabel.ZeroConeT(count)]
            offset = np.append(gain[1:], np.zeros(matrix.shape[0] - count))
            constraints = [part for part in constraints if part.kind != "zero"]
        cones += [cone for part in constraints for cone in _clarabel_cones(part)]
        quadratic, settings = sparse.csc_array((len(cost), len(cost))), self._clarabel_settings()
        try:
            found = clarabel.DefaultSolver(quadratic, cost, matrix, offset, cones, settings).solve()
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A panic in Rust is no `Exception`.
            if str(error).startswith("Bad settings"):
                raise SolverOptionError(f"solver_options: {shortened(str(error), 200)}") from None
            raise NumericalError(f"Clarabel failed: {shortened(str(error), 200)}") from error
        x, z = np.array(found.x), np.array(found.z)
        unknowns, duals = (-z[:count], x) if dualise else (x, z)
        return Solution(gain, form, np.append(1.0, unknowns), duals, str(found.status))

    def _clarabel_settings(self) -> Any:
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

    def _by_cvxpy(self, gain: Array, form: ConicForm) -> Solution:
        import cvxpy

        x, matrix = cvxpy.Variable(len(gain) - 1), sparse.csr_array(form.matrix)
        constraints = {}
        for part, rows in form.places.items():
            if not len(rows):
                continue
            slack = form.offset[rows] - matrix[rows] @ x
            if part.kind == "positive":
                flat = hermitian_basis(part.size, True) @ slack
                constraints[part] = flat.reshape((part.size, part.size), order="C") >> 0
            else:
                constraints[part] = {"zero": -slack == 0, "nonnegative": slack >= 0}[part.kind]
        program = cvxpy.Problem(cvxpy.Maximize(gain[1:] @ x), list(constraints.values()))
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                program.solve(solver=self.name, **self._options)
        except (TypeError, ValueError) as error:
            raise SolverOptionError(f"solver_options: {shortened(str(error), 200)}") from error
        except cvxpy.SolverError as error:
            raise NumericalError(f"{self.name} failed; try the default solver") from error
        if x.value is None:
            raise NumericalError(f"{self.name} ended as {program.status}; try the default solver")
        duals = []
        for part, constraint in constraints.items():
            dual = np.ravel(constraint.dual_value)
            duals.append(dual @ hermitian_basis(part.size, True) if part.size > 1 else dual)
        return Solution(gain, form, np.append(1.0, x.value), np.concatenate(duals), program.status)


def _clarabel_cones(part: Constraint) -> list[Any]:
    count = part.rows.shape[0]
    if part.kind == "positive":
        return [clarabel.PSDTriangleConeT(part.size)]
    if part.kind == "second-order":
        return [clarabel.SecondOrderConeT(part.size)] * (count // part.size)
    return [clarabel.ZeroConeT(count) if part.kind == "zero" else clarabel.NonnegativeConeT(count)]


def _semidefinite_solvers() -> list[str]:
    import cvxpy

    capable = {"CLARABEL", "COPT", "CVXOPT", "MOSEK", "SCS", "SDPA", "COSMO", "CUCLARABEL"}
    return sorted(capable.intersection(cvxpy.installed_solvers()))
