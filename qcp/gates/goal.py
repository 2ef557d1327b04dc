"""What a block of gates has to do, and how far a circuit is from doing it."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qcp.common.arrays import Array, dagger, nearest_isometry, qubits_for

# A Kraus operator with a smaller norm is rounding noise.
_NEGLIGIBLE_NORM = 1e-14


@dataclass(frozen=True, eq=False)
class Goal:
    """An instrument, given by one of the isometries that perform it.

    All the others differ from it by a unitary, for each outcome, on what is thrown away. So any
    of them will do, and a distance is that to the nearest one.

    Attributes:
        source: Orthonormal columns on the register, which span the states that can arrive.
        image: What those columns become.
        outcomes: For each outcome its levels, as an array (discarded level, kept level). Together
            they hold each level of the register once.
    """

    source: Array
    image: Array
    outcomes: Sequence[Array]

    @property
    def width(self) -> int:
        return qubits_for(len(self.image))

    @cached_property
    def equations(self) -> int:
        """The real numbers that a circuit has to match: those of an isometry, less the free ones.

        A unitary on e discarded levels moves r independent Kraus operators in 2er − r² ways.
        """
        levels, columns = self.image.shape
        ranks = (self._norms > _NEGLIGIBLE_NORM).sum(axis=1)
        discarded = np.array([len(outcome) for outcome in self.outcomes])
        return int(2 * levels * columns - columns**2 - ranks @ (2 * discarded - ranks))

    @cached_property
    def weakest(self) -> float:
        """The smallest norm of a Kraus operator that is not zero."""
        return float(self._norms[self._norms > _NEGLIGIBLE_NORM].min())

    @cached_property
    def shape(self) -> Hashable:
        """What goals have in common that one arrangement of CZ gates is likely to serve."""
        return self.image.shape, self._levels.shape, self._levels.tobytes(), self.equations

    def __hash__(self) -> int:
        return hash(self._content)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Goal) and self._content == other._content

    def miss(self, made: Array) -> float:
        """The largest error in an amplitude, if `source` becomes `made`."""
        return float(np.abs(self.residual(made)[0]).max())

    def residual(self, made: Array) -> tuple[Array, Array]:
        """The errors in the Kraus operators of `made`, and the unitaries that were undone in them.

        Those unitaries solve the orthogonal Procrustes problem. Unlike the error in a Choi matrix,
        this one is linear in an amplitude that should vanish, so a fit converges quadratically
        at any Kraus rank.
        """
        operators = self._operators(made)
        undoing = nearest_isometry(self._kraus @ dagger(operators))
        return undoing @ operators - self._kraus, undoing

    def residual_changes(self, changes: Array, undoing: Array) -> Array:
        """How the flattened residual follows each change (change, level, column) of `made`.

        The unitaries follow too, and take up the part AK of a change X, with A anti-Hermitian.
        For orthogonal rows K of the norms s, A_ij = (XK† − KX†)_ij / (s_i² + s_j²).
        """
        outcomes, rows, entries = self._kraus.shape
        # The changes are folded into the matrices, since many small products are slow.
        operators = np.moveaxis(self._operators(changes), 0, 2).reshape(outcomes, rows, -1)
        turned = (undoing @ operators).reshape(outcomes, -1, entries)
        overlaps = (turned @ dagger(self._kraus)).reshape(outcomes, rows, -1, rows)
        generators = (overlaps - overlaps.conj().swapaxes(1, 3)) * self._inverse_sums[:, :, None]
        left = turned - generators.reshape(outcomes, -1, rows) @ self._kraus
        return left.reshape(outcomes * rows, -1, entries).swapaxes(0, 1).reshape(len(changes), -1)

    def _operators(self, columns: Array) -> Array:
        """Columns (…, level, column) as an array (…, outcome, discarded level, entry)."""
        padded = np.concatenate([columns, np.zeros_like(columns[..., :1, :])], axis=-2)
        gathered = padded.take(self._levels, axis=-2)
        return gathered.reshape(*gathered.shape[:-2], -1)

    @cached_property
    def _content(self) -> Hashable:
        return self.shape, self.source.tobytes(), self.image.tobytes()

    @cached_property
    def _levels(self) -> Array:
        """`outcomes` as one array, filled up with −1, which stands for a row of zeros."""
        shape = np.max([outcome.shape for outcome in self.outcomes], axis=0)
        levels = np.full((len(self.outcomes), *shape), -1)
        for filled, outcome in zip(levels, self.outcomes, strict=True):
            filled[: len(outcome), : outcome.shape[1]] = outcome
        return levels

    @cached_property
    def _kraus(self) -> Array:
        """The Kraus operators as rows, mixed so that those of one outcome are orthogonal."""
        operators = self._operators(self.image)
        return np.asarray(dagger(np.linalg.svd(operators)[0]) @ operators)

    @cached_property
    def _norms(self) -> Array:
        """Array (outcome, operator): the norms of the orthogonal Kraus operators."""
        return np.asarray(np.linalg.norm(self._kraus, axis=2))

    @cached_property
    def _inverse_sums(self) -> Array:
        squares = np.where(self._norms > _NEGLIGIBLE_NORM, self._norms**2, 0)
        sums = squares[:, :, None] + squares[:, None, :]
        return np.asarray(1 / np.where(sums, sums, math.inf))


def register_outcomes(kept: int, read: int = 0, discarded: int = 0) -> list[Array]:
    """The outcomes if the lowest qubits are kept, the next ones read, and the highest discarded."""
    levels = np.arange(1 << kept + read + discarded)
    return list(levels.reshape(1 << discarded, 1 << read, 1 << kept).swapaxes(0, 1))
