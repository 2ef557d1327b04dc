"""The best reading of a short sequence of outcomes, from a list of all its records."""

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.criteria import Criterion


def likeliest_windows(
    probabilities: Array, prior: Array, criterion: Criterion, budget: float
) -> tuple[Array, Array, Array]:
    """Name each record's likeliest window, and spend the budget on the surest records first.

    By the lemma of Neyman and Pearson, no rule gets more from outcomes with these `probabilities`,
    an array (channel, outcome).

    Returns:
        For each record its answer, and the share of the shots in which that is given. Both have
        one axis for each use. Also the success at each change point.
    """
    points = len(prior)
    # This and `joint` and `right` have the axes (change point, record).
    likelihoods = np.ones((points, 1))
    for use in range(points - 1):
        outcome = np.where((np.arange(points) > use)[:, None], probabilities[0], probabilities[1])
        likelihoods = (likelihoods[:, :, None] * outcome[:, None]).reshape(points, -1)
    joint, centres = prior[:, None] * likelihoods, np.array(criterion.answers(points - 1))
    answers = centres[np.argmax(criterion.right_for(centres, points) @ joint, axis=0)]
    right = criterion.right_for(answers, points).T
    gains, losses = (joint * right).sum(axis=0), (joint * ~right).sum(axis=0)

    # The angle sorts by losses / gains, and needs no division by zero.
    order = np.argsort(np.arctan2(losses, gains), kind="stable")
    spent_before = np.cumsum(losses[order]) - losses[order]
    paid = np.zeros(len(order))
    paid[order] = np.clip(budget - spent_before, 0, losses[order])
    shares = np.divide(paid, losses, out=np.ones(len(order)), where=losses > 0)
    shape = (probabilities.shape[1],) * (points - 1)
    return answers.reshape(shape), shares.reshape(shape), (likelihoods * right) @ shares
