"""An instrument of free Kraus operators that follows every use, and its parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qcp.common.arrays import Array, dagger
from qcp.theory.variational.coordinates import (
    coordinates,
    hermitian_matrix,
    kraus_gradient,
    transfer_matrices,
)
from qcp.theory.variational.instrument import Blocks, ChartPoint, Instrument

# Directions in which the typical input has less than this share of the mean weight are not
# stretched further.
_LEAST_WEIGHT = 0.1


@dataclass(frozen=True, eq=False)
class Isometry(Instrument):
    """Its blocks are single uses. The device is the last factor of each tensor product.

    Attributes:
        start: Array (branch, memory ⊗ input) of norm 1. The first use receives the mixture of its
            rows, of which there is mostly one.
        kraus: Array (reading, memory ⊗ next input, memory ⊗ output), with Σ K†K = 1.
        memory: The number of qubits in the memory.
    """

    start: Array
    kraus: Array
    memory: int

    @property
    def input_state(self) -> Array:
        """The density matrix that the first use receives."""
        return self.start.T @ self.start.conj()

    @property
    def first_state(self) -> Array:
        return coordinates(self.input_state)

    @property
    def stand_ins(self) -> int:
        return self.rule.delay

    @cached_property
    def kraus_by_score(self) -> Array:
        """Array (distinct score, reading, ·, ·), in which readings of another score are zero."""
        return np.where(self.rule.has_score[:, :, None, None], self.kraus, 0)

    def transfers(self, blocks: Blocks) -> Array:
        return self.after_uses(_mixed_uses(blocks, self.memory))

    def after_uses(self, uses: Array) -> Array:
        """The transfers, from the transfer matrices of the uses."""
        return np.tensordot(uses, transfer_matrices(self.kraus_by_score), axes=1)

    def chart(self, blocks: Blocks, steady_state: Array) -> "_PolarChart":
        return _PolarChart(self, blocks, steady_state)

    def typical_input(self, blocks: Blocks, steady_state: Array) -> Array:
        """The mean density matrix that it acts on, from the change past the delay."""
        before, after = blocks.uses(self.memory)
        unread = self.after_uses(after).sum(axis=1)
        states = [steady_state]
        for _ in range(self.rule.delay):
            states.append(states[-1] @ unread)
        return hermitian_matrix(np.mean([steady_state @ before, *(states @ after)], axis=0))


class _PolarFactor:
    """The isometry A(A†A)^(−1/2) of a matrix A, and the chain rule through it."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix
        squares, self._vectors = np.linalg.eigh(dagger(matrix) @ matrix)
        self._roots = np.sqrt(squares)
        self._inverse_root = self._vectors / self._roots @ dagger(self._vectors)
        self.isometry = matrix @ self._inverse_root

    def matrix_gradient(self, gradient: Array) -> Array:
        """The gradient in A, from that in the isometry.

        In the eigenbasis of A†A, with the eigenvalues r², a change of A†A changes its inverse root
        entry by entry, by the factor −1 / (r_i r_j (r_i + r_j)).
        """
        vectors, roots = self._vectors, self._roots
        overlap = dagger(self._matrix @ vectors) @ gradient @ vectors
        divisors = np.outer(roots, roots) * np.add.outer(roots, roots)
        through_root = vectors @ ((overlap + dagger(overlap)) / divisors) @ dagger(vectors)
        return gradient @ self._inverse_root - self._matrix @ through_root


class _PolarChart:
    """A move holds a change of the stacked Kraus operators, and then one of the input state.

    The first is stretched by the inverse root of the typical input, so that all directions count
    alike. Polar factors then give an instrument and a state again.
    """

    def __init__(self, origin: Isometry, blocks: Blocks, steady_state: Array) -> None:
        self._origin, self._uses = origin, _mixed_uses(blocks, origin.memory)
        self.size = 2 * (origin.kraus.size + origin.start.size)
        weights, vectors = np.linalg.eigh(origin.typical_input(blocks, steady_state))
        self._stretch = vectors / np.sqrt(weights * len(weights) + _LEAST_WEIGHT) @ dagger(vectors)

    def at(self, move: Array) -> ChartPoint[Isometry]:
        origin = self._origin
        of_kraus, of_state = np.split(move.view(complex), [origin.kraus.size])
        operators = origin.kraus + of_kraus.reshape(origin.kraus.shape) @ self._stretch
        kraus = _PolarFactor(np.concatenate(operators))
        state = _PolarFactor((origin.start.ravel() + of_state)[:, None])
        operators = kraus.isometry.reshape(origin.kraus.shape)
        moved = replace(origin, kraus=operators, start=state.isometry.reshape(origin.start.shape))

        def gradient(by_transfers: Array, by_first_state: Array) -> Array:
            by_own = np.tensordot(self._uses, by_transfers, axes=([0, 1], [0, 1]))
            # The operators that `kraus_by_score` sets to zero have the gradient zero.
            by_kraus = kraus_gradient(by_own, moved.kraus_by_score).sum(axis=0)
            by_kraus = kraus.matrix_gradient(by_kraus.reshape(kraus.isometry.shape)) @ self._stretch
            by_start = 2 * moved.start @ hermitian_matrix(by_first_state).T
            return np.append(by_kraus, state.matrix_gradient(by_start.reshape(-1, 1))).view(float)

        return ChartPoint(moved, moved.after_uses(self._uses), gradient)


def _mixed_uses(blocks: Blocks, memory: int) -> Array:
    """The transfer matrix of each mixture. A single use applies `before` if r is 1."""
    return np.tensordot(blocks.mixtures[:, ::-1], blocks.uses(memory), axes=1)
