"""Classical change points by listing every record, which shares no code with the package."""

from itertools import product

import numpy as np
from scipy.optimize import linprog


def all_records(outcomes, steps):
    return np.array(list(product(range(outcomes), repeat=steps)))


def likelihoods(probabilities, steps):
    """P(record | k) as an array (k, record), for probabilities (channel, outcome)."""
    before, after = np.asarray(probabilities)[:, all_records(len(probabilities[0]), steps)]
    return np.array([before[:, :k].prod(1) * after[:, k:].prod(1) for k in range(steps + 1)])


def observer_optimum(probabilities, prior, budget=1.0, within=0):
    """The best success within the budget: a linear program over how often each record answers."""
    joint = prior[:, None] * likelihoods(probabilities, len(prior) - 1)
    windows = [joint[max(a - within, 0) : a + within + 1].sum(axis=0) for a in range(len(prior))]
    right = np.max(windows, axis=0)
    if budget == 1:
        return right.sum()
    program = linprog(-right, [joint.sum(axis=0) - right], [budget], bounds=(0, 1))
    assert program.success
    return -program.fun
