"""A variational tester as matrices: one instrument that follows every use, and its decoding."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.variational.coordinates import transfer_matrices


@dataclass(frozen=True)
class ScoreRule:
    """The likelihood rule of `qcp.decoding.Likelihood`, for readings that may lag behind the uses.

    Attributes:
        scores: The whole-number score of each reading.
        margins: By how much the named total has to exceed all earlier and all later ones.
        depth: The cap on the deficit, which is the highest total so far less the latest.
        delay: The total after k + `delay` readings stands for the change point k.
    """

    scores: tuple[int, ...]
    margins: tuple[int, int]
    depth: int
    delay: int = 0

    @cached_property
    def distinct_scores(self) -> Array:
        return np.unique(self.scores)

    @cached_property
    def has_score(self) -> Array:
        """Array (distinct score, reading, 1, 1): whether the reading has that score."""
        return np.equal.outer(self.distinct_scores, self.scores)[:, :, None, None]


@dataclass(frozen=True, eq=False)
class RepeatedInstrument:
    """What is done between any two uses. The device is the last factor of each tensor product.

    Attributes:
        start: Array (branch, memory ⊗ input) of norm 1. The first use receives the mixture of its
            rows, of which there is mostly one.
        kraus: Array (reading, memory ⊗ next input, memory ⊗ output), with Σ K†K = 1.
        memory: The number of qubits in the memory.
        rule: How the readings give an answer.
    """

    start: Array
    kraus: Array
    memory: int
    rule: ScoreRule

    @property
    def input_state(self) -> Array:
        """The density matrix that the first use receives."""
        return self.start.T @ self.start.conj()

    @cached_property
    def kraus_by_score(self) -> Array:
        """Array (distinct score, reading, ·, ·), in which readings of another score are zero."""
        return np.where(self.rule.has_score, self.kraus, 0)

    def with_depth(self, depth: int) -> "RepeatedInstrument":
        return replace(self, rule=replace(self.rule, depth=depth))

    def after_use(self, use: Array) -> Array:
        """The transfer matrices (old coordinate, distinct score, new one) of `use`, then this."""
        return np.tensordot(use, self._transfer, axes=1)

    @cached_property
    def _transfer(self) -> Array:
        return transfer_matrices(self.kraus_by_score)


def use_matrix(channel: Array, memory: int) -> Array:
    """The transfer matrix of a channel's Kraus operators, beside `memory` idle qubits."""
    return transfer_matrices(np.kron(np.eye(1 << memory), channel)[None])[:, 0]
