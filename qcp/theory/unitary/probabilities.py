"""What a tester answers at each change point, in as much detail as its optimum depends on."""

from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.criteria import overall


class AnswerProbabilities(NamedTuple):
    """For each change point k, the chances of an answer below k, of k, above k, and of none.

    As an array, it is the table of `distances` for a window of 0.
    """

    early: Array
    success: Array
    late: Array
    inconclusive: Array

    @property
    def wrong(self) -> Array:
        return self.early + self.late

    def mixed(self, other: "AnswerProbabilities", share: float) -> "AnswerProbabilities":
        """The chances of running the `other` tester in this share of the shots."""
        return AnswerProbabilities(*(1 - share) * np.array(self) + share * np.array(other))

    def overall(self, prior: Array, minimax: bool) -> float:
        return overall(self.success, prior, minimax)


class CertifiedProbabilities(NamedTuple):
    """Chances that a tester attains, and a success that no tester exceeds."""

    probabilities: AnswerProbabilities
    upper: float


def distances(table: Array) -> Array:
    """Σ (√p − √p′)² between the answers at the change points k and k + 1, for each k < N.

    For two unitaries at the half angle θ, a tester with these chances exists exactly when no
    distance is above 2(1 − cos θ). See docs/theory/errors.md#four-chances.

    Args:
        table: For a window of w, column k holds the chance of an early answer, those of the
            answers k − w to k + w, that of a late answer, and that of none.
    """
    this, following = groups(len(table))
    return ((np.sqrt(this @ table[:, :-1]) - np.sqrt(following @ table[:, 1:])) ** 2).sum(axis=0)


def groups(rows: int) -> tuple[Array, Array]:
    """The matrices that sort the columns k and k + 1 of a table into the same groups of answers.

    These are: up to k − w, each answer that is right for both, above k + w, and none.
    """
    group = np.arange(rows - 1)[:, None]
    this, following = np.r_[0, 0 : rows - 1], np.r_[0 : rows - 2, rows - 3, rows - 2]
    return (this == group).astype(float), (following == group).astype(float)
