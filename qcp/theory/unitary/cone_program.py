"""The second-order cone program for two unitaries: docs/theory/errors.md#the-solver."""

import numpy as np
from scipy import sparse

from qcp.common.arrays import Array
from qcp.errors import NumericalError
from qcp.theory.solvers.backends import Solver, clarabel_tolerance
from qcp.theory.solvers.conic import ConicForm, constant, nonnegative, second_order, unknowns, zero
from qcp.theory.unitary.certificate import Multipliers
from qcp.theory.unitary.probabilities import RIGHT, groups

# Tighter than Clarabel can always reach. Its answer is then still of use, since the caller checks
# the probabilities against the constraints, and proves a bound of its own from the multipliers.
_OPTIONS = clarabel_tolerance(1e-11) | {"equilibrate_enable": True}
# Stands in for a dual variable of 0, which has no logarithm.
_LEAST_DUAL = 1e-30


def solve_cone_program(
    chord: float, prior: Array, minimax: bool, budget: float, units: Array, regularisation: float
) -> tuple[Array, Multipliers] | None:
    """Maximise the success within the budget, with no entry of `distances` above chord².

    Each term (√a − √b)² of a distance is at most D if (a − b − D)² ≤ 4bD, which is a rotated cone.
    The probabilities span many orders of magnitude and the solver's tolerance is absolute, so each
    unknown is measured in a unit near its own size. That of D is chord².

    Args:
        chord: 2 sin(θ/2), which has to be positive.
        prior: The weight of each change point.
        minimax: Whether the worst success counts, and not the average.
        budget: The limit on wrong answers.
        units: A guess at the table [answer, change point]. Where it is 0, the result is held at 0.
        regularisation: What Clarabel adds to the diagonal of its linear systems.

    Returns:
        A table that may miss the constraints by the solver's error, and the dual variables. None
        if the solver found no solution.
    """
    count, guess = len(prior), units.ravel()
    pick_a, pick_b, is_reversed = _compared(units)
    # Where b is held at 0, the term is a itself and needs no cone.
    curved = pick_b @ guess > 0
    # Each of these is a matrix that takes the solver's vector to some of its entries: the constant
    # 1, the probabilities in their units, D and a − b − D of each cone, and the worst success.
    one, scaled, terms, differences, worst = unknowns(
        int((guess > 0).sum()), int(curved.sum()), int(curved.sum()), 1 if minimax else 0
    )
    # The table is flat: its rows of `count` entries follow each other.
    table = sparse.diags_array(guess, format="csr")[:, guess > 0] @ scaled
    a, b, unit = pick_a @ table, pick_b[curved] @ table, (pick_b[curved] @ guess)[:, None]

    # As an unknown of its own, a − b − D keeps the digits that the subtraction would cancel.
    scale = chord * np.sqrt(unit)
    remainders = a[curved] - b - chord**2 * terms - differences * scale
    cones = second_order(terms + b * (1 / unit), differences, terms - b * (1 / unit))
    all_terms = sparse.eye_array(len(curved), format="csr")[:, curved] @ terms
    all_terms += a * np.where(curved, 0, 1 / chord**2)[:, None]
    limits = nonnegative(constant(np.ones(count - 1), one) - _row_sums(all_terms, count - 1))
    totals = _row_sums(table, count) - constant(np.ones(count), one)
    constraints = [zero(totals), zero(remainders * (1 / (scale + chord**2))), nonnegative(scaled)]
    constraints += [limits, cones]
    if 0 < budget < 1:
        early, late = table[:count], table[-2 * count : -count]
        wrong = early + late
        constraints.append(nonnegative(count * (one - _row_sums(wrong * prior[:, None]) / budget)))
    success_unit = float(prior @ units[RIGHT].sum(axis=0))
    success = _row_sums(table[count : -2 * count], count) / success_unit
    if minimax:
        constraints.append(floors := nonnegative(success - worst[np.zeros(count, dtype=int)]))
    gain = count * (np.ones(1) @ worst if minimax else prior @ success)
    solver = Solver(options=_OPTIONS | {"static_regularization_constant": regularisation})
    try:
        found = solver(gain, ConicForm(constraints))
    except NumericalError:
        return None

    probabilities = np.maximum(table @ found.point, 0).reshape(units.shape)
    weights = np.maximum(found.dual(floors), _LEAST_DUAL) if minimax else prior
    duals = np.maximum(found.dual(limits), _LEAST_DUAL)
    ratios = np.full(len(curved), _LEAST_DUAL)
    ratios[curved] = _touching_ratios(
        found.dual(cones), chord**2 / scale.ravel(), np.resize(duals, len(curved))[curved]
    )
    return probabilities / probabilities.sum(axis=0), Multipliers(
        weights=weights / weights.sum(),
        distances=duals * success_unit / (count * chord**2),
        log_ratios=(np.log(ratios) * np.where(is_reversed, -1, 1)).reshape(-1, count - 1),
    )


def _touching_ratios(cone_duals: Array, slopes: Array, distance_duals: Array) -> Array:
    """√(b/a) where each cone is touched by the plane that is its dual vector.

    At the optimum the denominator is the dual variable of the distance.
    """
    axis, across, skew = cone_duals
    numerators = np.maximum(axis + skew, _LEAST_DUAL)
    return numerators / np.maximum(numerators - across * slopes, distance_duals / 2)


def _compared(units: Array) -> tuple[sparse.csr_array, sparse.csr_array, Array]:
    """The matrices that take a flat table to the a and the b of each term, b being the smaller.

    The third result says for each term whether b belongs to the change point k, and not k + 1.
    """
    rows, count = units.shape
    this, following = (
        sparse.kron(sorting, sparse.eye_array(count - 1, count, k=shift), format="csr")
        for shift, sorting in enumerate(groups(rows))
    )
    is_reversed = this @ units.ravel() < following @ units.ravel()
    # Adding this to one matrix and taking it from the other exchanges their reversed rows.
    swap = (following - this) * is_reversed[:, None]
    return this + swap, following - swap, is_reversed


def _row_sums(flat: sparse.csr_array, columns: int = 1) -> sparse.csr_array:
    """The sum of each column of a table whose rows follow each other."""
    ones = np.ones((1, flat.shape[0] // columns))
    return sparse.kron(ones, sparse.eye_array(columns), format="csr") @ flat
