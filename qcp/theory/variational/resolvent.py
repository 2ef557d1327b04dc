"""A stretch of uses whose length is geometric, summed by one factorisation and not use by use.

If each step M of the chain is taken with the probability q, the sum over all lengths is the
resolvent (1 − qM)^(−1). On the track `ALL`, M is a band matrix of blocks, one for each pair of
deficits. Gaussian elimination removes the deficits from the deepest down to 0, a *panel* of them at
a time. The track `ANSWERING` has the same blocks but no deficit below the second margin, so it
needs the same elimination, stopped early.

As in `chain`, the *deficit* is the highest total of the scores so far less the latest one. The
track `ALL` holds every record of readings, and `ANSWERING` those that would now give an answer. A
*state* holds density matrices and a *value* POVM elements, both as (track, deficit, coordinate).
"""

from itertools import pairwise

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dgetrf, dgetri

from qcp.common.arrays import Array
from qcp.theory.variational.chain import ALL, ANSWERING, ChainStep, next_deficits
from qcp.theory.variational.instrument import ScoreRule

# The rows of a panel. With fewer the calls take longer than the arithmetic.
_PANEL_ROWS = 48


class Resolvent:
    """The resolvent of one channel's step. `factorise` has to be called before all else.

    One object serves a whole training, as a fresh matrix for each step would cost a quarter more.

    Attributes:
        go_on: Array (deficit, 1): the probability q that there is one more step.
        step: The step of the chain.
    """

    step: ChainStep

    def __init__(self, rule: ScoreRule, size: int, go_on: Array) -> None:
        self._size, self._later_margin, self.go_on = size, rule.margins[1], go_on[:, None]
        deficits, stride = rule.depth + 1, max(_PANEL_ROWS // size, 1)
        self._factors = np.empty((deficits * size, deficits * size))
        # No panel lies across the second margin.
        edges = {
            *range(0, self._later_margin, stride),
            *range(self._later_margin, deficits, stride),
        }
        rows = [size * deficit for deficit in (*sorted(edges), deficits)]
        self._panels = [slice(*ends) for ends in pairwise(rows)][::-1]

    def factorise(self, rule: ScoreRule, transfer: Array) -> None:
        """Write 1 − qM as U D L, with block-diagonal D, and unit triangular U and L in one array.

        1 − qM is the quantum analogue of a diagonally dominant matrix, so no panels are swapped.
        """
        size, matrix = self._size, self._factors
        self.step, self._inverse_pivots = ChainStep(rule, transfer), []
        deficits = np.arange(rule.depth + 1)
        # Array (deficit, 1, next deficit, score): −q where that score leads from one to the other.
        leads = (next_deficits(rule)[:, None] == deficits[:, None]) * -self.go_on[:, :, None]
        np.matmul(leads[:, None], transfer, out=matrix.reshape(len(deficits), size, -1, size))
        matrix.ravel()[:: len(matrix) + 1] += 1
        largest_rise, largest_fall = max(*rule.scores, 0), -min(*rule.scores, 0)
        for own in self._panels:
            # The smaller deficits that can lead to these, and those to which these can lead.
            sources = slice(max(own.start - largest_fall * size, 0), own.start)
            targets = slice(max(own.start - largest_rise * size, 0), own.start)
            factored, swaps, _ = dgetrf(matrix[own, own])
            self._inverse_pivots.append(inverse := dgetri(factored, swaps)[0])
            matrix[own, own] = 0
            matrix[own, targets] = inverse @ matrix[own, targets]
            matrix[sources, targets] -= matrix[sources, own] @ matrix[own, targets]
            matrix[sources, own] = matrix[sources, own] @ inverse

    def visits(self, state: Array) -> Array:
        """The sum of the states after 0, 1, 2, … steps, each times the probability of so many."""
        nothing = np.zeros_like(state[ALL])
        everything = self._solve_state(state[ALL], least_deficit=0)
        named = state[ANSWERING] + self._answering_after(everything, nothing)
        kept = self._solve_state(self._answering_after(nothing, named), self._later_margin)
        return np.array([everything, named + kept])

    def values(self, value: Array) -> Array:
        """The adjoint of `visits`: the value before the stretch, given that after it."""
        kept = self._solve_value(value[ANSWERING], self._later_margin)
        answering = value[ANSWERING] + self._value_before(kept)[ANSWERING]
        # A record on the track `ALL` gains the value of each answer that its next step can name.
        everything = value[ALL] + self._value_before(answering)[ALL]
        return np.array([self._solve_value(everything, least_deficit=0), answering])

    def _answering_after(self, everything: Array, answering: Array) -> Array:
        return self.step.forward(self.go_on * np.array([everything, answering]))[ANSWERING]

    def _value_before(self, answering: Array) -> Array:
        return self.go_on * self.step.backward(np.array([np.zeros_like(answering), answering]))

    # BLAS reads the factors by columns, so it sees their transpose: L above and U below.

    def _solve_state(self, state: Array, least_deficit: int) -> Array:
        """Apply the resolvent to one track, as if the deficits below the least did not exist."""
        middle = dtrsv(self._factors.T, state.ravel(), lower=False, diag=True)
        for own, inverse in zip(self._panels, self._inverse_pivots, strict=True):
            middle[own] = middle[own] @ inverse
        middle[: least_deficit * self._size] = 0
        return dtrsv(self._factors.T, middle, lower=True, diag=True).reshape(state.shape)

    def _solve_value(self, value: Array, least_deficit: int) -> Array:
        """The adjoint of `_solve_state`."""
        middle = dtrsv(self._factors.T, value.ravel(), lower=True, trans=1, diag=True)
        for own, inverse in zip(self._panels, self._inverse_pivots, strict=True):
            middle[own] = inverse @ middle[own]
        middle[: least_deficit * self._size] = 0
        solved = dtrsv(self._factors.T, middle, lower=False, trans=1, diag=True)
        return solved.reshape(value.shape)
