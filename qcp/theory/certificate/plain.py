"""Marginals written plainly: over all paths of the channels' own Kraus operators, in one sector.

A plain path is some operators of before and then some of after, so it belongs to one change point.
The solver's matrices are small because they use a common basis and sectors. A reader should not
have to trust those, so each is turned into a matrix over plain paths that earns the same from
every tester. See docs/theory/marginal.md#the-file.
"""

from collections.abc import Mapping
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array, dagger, nearest_isometry
from qcp.problem.problem import Problem
from qcp.theory.exact.sectors import Sector
from qcp.theory.marginal.shape import MarginalShape
from qcp.theory.one_use.kraus_basis import KrausBasis
from qcp.theory.one_use.symmetry import products_of


def plain_basis(problem: Problem) -> KrausBasis:
    """The operators as they are given, those of before first, with none shared and no symmetry."""
    before, after = problem.before.kraus, problem.after.kraus
    operators = np.concatenate([before, after])
    weights = np.repeat(np.eye(2), [len(before), len(after)], axis=0)
    whole_input = np.eye(problem.before.input_dimension)[:, :, None]
    groups = [np.arange(len(operators))]
    return KrausBasis(operators, weights, groups, [whole_input], [products_of(operators)])


def plain_side(problem: Problem, uses: int) -> int:
    """The side of the largest matrix for a plain marginal: a Gram matrix G, or the last M."""
    before, after = len(problem.before.kraus), len(problem.after.kraus)
    earlier, paths = (
        sum(before**k * after ** (n - k) for k in range(n + 1)) for n in (uses - 1, uses)
    )
    return max(paths, earlier * problem.before.input_dimension)


class _SectorRow(NamedTuple):
    """Where a path lies among the sectors.

    Attributes:
        sector: The last sector that it reaches, and `row` its number there.
        history: Only paths of one history interfere. It holds the sectors on the way, each as the
            link into it, and then the operators that follow a closed sector.
    """

    sector: Sector
    row: int
    history: tuple[object, ...]


class PlainPaths:
    """The plain paths of `uses` uses, in lexicographic order, and where `shape` keeps each."""

    def __init__(self, problem: Problem, shape: MarginalShape, uses: int) -> None:
        kraus = shape.kraus
        # Each channel's operators in the common basis. The given ones are a unitary mix of them.
        own = [np.flatnonzero(weights) for weights in kraus.weights.T]
        mixes = [
            _mix(kraus.operators[i] * np.sqrt(weights[i])[:, None, None], channel.kraus)
            for i, weights, channel in zip(
                own, kraus.weights.T, (problem.before, problem.after), strict=True
            )
        ]
        paths = _followed(shape, own, uses)
        points, self._places = np.array([k for k, _ in paths]), [place for _, place in paths]
        self._mix = np.zeros((len(paths), len(paths)), dtype=complex)
        for k in range(uses + 1):
            factors: list[Array] = [np.eye(1)] + [mixes[0]] * k + [mixes[1]] * (uses - k)
            self._mix[np.ix_(points == k, points == k)] = reduce(np.kron, factors)

        numbers: dict[tuple[object, ...], int] = {}
        histories = np.array([numbers.setdefault(p.history, len(numbers)) for p in self._places])
        self._together = [np.flatnonzero(histories == number) for number in numbers.values()]
        self._rows = np.array([place.row for place in self._places])
        # A sector's path stands for one plain path of each change point that can take it.
        self._weights = np.array([place.sector.weights[place.row, k] for k, place in paths])
        self._totals = np.array([place.sector.weights[place.row].sum() for place in self._places])

    def spread(self, matrices: Mapping[Sector, Array]) -> Array:
        """The plain matrix with the same Σ W[x, y] G[x, y]. A sector that is left out has 0."""
        found = np.zeros(self._mix.shape, dtype=complex)
        for paths in self._together:
            if (matrix := matrices.get(self._places[paths[0]].sector)) is not None:
                rows = self._rows[paths]
                found[np.ix_(paths, paths)] = matrix[np.ix_(rows, rows)]
        shares = np.sqrt(self._weights) / self._totals
        return self._mixed(found * np.outer(shares, shares))

    @cached_property
    def redundant(self) -> Array | None:
        """The projector on the sums of plain paths that vanish, or None if there are none.

        Where the channels share operators, plain paths of different change points are parallel.
        No tester earns anything from this matrix.
        """
        if (self._weights == self._totals).all():
            return None
        found, unit = np.eye(len(self._rows)), np.sqrt(self._weights / self._totals)
        for paths in self._together:
            parallel = self._rows[paths, None] == self._rows[paths]
            found[np.ix_(paths, paths)] -= parallel * np.outer(unit[paths], unit[paths])
        return self._mixed(found)

    def _mixed(self, matrix: Array) -> Array:
        return self._mix @ matrix @ dagger(self._mix)


def _mix(operators: Array, given: Array) -> Array:
    """The unitary U with given[i] = Σ_j U[i, j] operators[j]."""
    columns, targets = (each.reshape(len(each), -1).T for each in (operators, given))
    return nearest_isometry(np.linalg.lstsq(columns, targets, rcond=None)[0].T)


def _followed(shape: MarginalShape, own: list[Array], uses: int) -> list[tuple[int, _SectorRow]]:
    """The change point and the place of each plain path, given each channel's `own` operators."""
    before, after = (operators.tolist() for operators in own)
    paths = [(0, _SectorRow(next(iter(shape.children)), 0, ()))]
    for n in range(uses):
        longer = []
        for k, place in paths:
            if k == n:
                longer += [(k + 1, _continued(shape, place, operator)) for operator in before]
            longer += [(k, _continued(shape, place, operator)) for operator in after]
        paths = longer
    return paths


def _continued(shape: MarginalShape, place: _SectorRow, operator: int) -> _SectorRow:
    for child, link in shape.children[place.sector]:
        (rows,) = np.nonzero((link.prefixes == place.row) & (link.operators == operator))
        if len(rows):
            return _SectorRow(child, int(rows[0]), (*place.history, link))
    return place._replace(history=(*place.history, operator))
