"""The cone program over whole confusion matrices, which shares no code with the package."""

import math

import cvxpy as cp
import numpy as np

from qcp.theory.unitary.probabilities import distances


def cone_optimum(theta, prior, *, minimax=False, budget=None, within=0):
    """The best success with Σ_a √(P(a|k) P(a|k+1)) ≥ cos θ. The last column is inconclusive."""
    count = len(prior)
    right = np.abs(np.arange(count)[:, None] - np.arange(count)) <= within
    # What a budget of 0 excludes is left out, since as a constraint it would leave no interior.
    allowed = np.column_stack([right | (budget != 0), np.ones(count, dtype=bool)])
    matrix = cp.multiply(allowed, cp.Variable(allowed.shape, nonneg=True))
    rows, columns = np.nonzero(allowed[:-1] & allowed[1:])
    this, following, roots = (
        matrix[rows, columns],
        matrix[rows + 1, columns],
        cp.Variable(len(rows)),
    )
    success = cp.sum(cp.multiply(right, matrix[:, :-1]), axis=1)
    constraints = [
        cp.sum(matrix, axis=1) == 1,
        cp.SOC(this + following, cp.vstack([2 * roots, this - following])),
        (np.arange(count - 1)[:, None] == rows) @ roots >= math.cos(theta),
    ]
    if budget:
        constraints.append(prior @ (1 - success - matrix[:, -1]) <= budget)
    program = cp.Problem(cp.Maximize(cp.min(success) if minimax else prior @ success), constraints)
    program.solve(solver="CLARABEL")
    assert program.status == "optimal"
    return program.value


def assert_attainable(probabilities, theta):
    assert np.min(probabilities) >= 0 and probabilities.early[0] == probabilities.late[-1] == 0
    assert np.abs(np.sum(probabilities, axis=0) - 1).max() <= 1e-12
    assert math.sqrt(distances(np.array(probabilities)).max()) <= 2 * math.sin(theta / 2) + 1e-12
