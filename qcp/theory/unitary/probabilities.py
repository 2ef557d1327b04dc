"""What a tester answers at each change point, in as much detail as its optimum depends on.

For a window of w, that is a *table*: an array [2w + 4, change point]. Column k holds the
probability of an early answer, those of the right answers k − w to k + w, that of a late answer,
and that of none.
"""

from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.criteria import overall

# The rows of a table.
EARLY, RIGHT, LATE, INCONCLUSIVE = 0, slice(1, -2), -2, -1


class AnswerProbabilities(NamedTuple):
    """For each change point k, the probabilities of an answer below k, of k, above k, and of none.

    As an array, it is the table for a window of 0.
    """

    early: Array
    success: Array
    late: Array
    inconclusive: Array

    @property
    def wrong(self) -> Array:
        return self.early + self.late

    def mixed(self, other: "AnswerProbabilities", share: float) -> "AnswerProbabilities":
        """What is answered if the `other` tester runs in this share of the shots."""
        return AnswerProbabilities(*(1 - share) * np.array(self) + share * np.array(other))

    def overall(self, prior: Array, minimax: bool) -> float:
        return overall(self.success, prior, minimax)


class CertifiedProbabilities(NamedTuple):
    """Probabilities that a tester attains, and a success that no tester exceeds."""

    probabilities: AnswerProbabilities
    upper: float


def distances(table: Array) -> Array:
    """Σ (√p − √p′)² between the answers at the change points k and k + 1, for each k < N.

    For two unitaries at the half angle θ, a tester with this table exists exactly when no distance
    is above 2(1 − cos θ). See docs/theory/errors.md#four-probabilities.
    """
    this, following = groups(len(table))
    return ((np.sqrt(this @ table[:, :-1]) - np.sqrt(following @ table[:, 1:])) ** 2).sum(axis=0)


def groups(rows: int) -> tuple[Array, Array]:
    """The matrices that sort the columns k and k + 1 of a table into the same groups of answers.

    The groups are: up to k − w, each answer that is right for both, above k + w, and none. Each
    matrix is [group, row of the table], with a 1 where the row belongs to the group.
    """
    right_for_both = list(range(1, rows - 3))
    low, high, none = 0, rows - 3, rows - 2
    # The first right answer of k is early for k + 1, and the last one of k + 1 is late for k.
    this = [low, low, *right_for_both, high, none]
    following = [low, *right_for_both, high, high, none]
    return np.eye(rows - 1)[:, this], np.eye(rows - 1)[:, following]


def confusion_of(table: Array) -> Array:
    """A whole confusion matrix with the sums in `table`, and no larger `distances`.

    The early answers of each change point get the proportions that they have at the one before, and
    the late answers those at the one after. Neighbours then overlap as much as their groups do. See
    docs/theory/unitaries.md#the-gram-tester.

    Returns:
        Array [change point, answer], for the answers 0..N and then none.
    """
    width, count = table[RIGHT].shape
    within = width // 2
    # The columns stand for the answers −w − 1 to N + w + 1.
    extended = np.zeros((count, count + width + 1))
    for point in range(count):
        extended[point, point + 1 : point + 1 + width] = table[RIGHT, point]
    _spread_early(extended, table[EARLY])
    _spread_early(extended[::-1, ::-1], table[LATE, ::-1])
    # An answer nearer than w to an end gives way to the one whose window contains its own.
    answers = np.clip(np.arange(-within - 1, count + within + 1), within, count - 1 - within)
    return np.column_stack([extended @ np.eye(count)[answers], table[INCONCLUSIVE]])


def _spread_early(extended: Array, early: Array) -> None:
    """Share `early[k]` among the columns 0..k of row k, which stand for its early answers."""
    extended[0, 0] = early[0]
    for point in range(1, len(early)):
        previous = extended[point - 1, : point + 1]
        if previous.any():
            extended[point, : point + 1] = previous / previous.sum() * early[point]
        else:
            extended[point, point] = early[point]
