"""The matrices of one marginal, and how they sum to those of a marginal with one use fewer.

The *marginal* of a tester on m consecutive uses is the tester that it becomes if all earlier uses
are `before` and all later ones `after`. Its change points are counted from 0 to m. For the window
w its answers run from −w to m + w, where −w stands for all earlier answers too, and m + w for all
later ones. It is a point of the exact program: a matrix X for each closed sector and answer. See
docs/theory/marginal.md#marginals.

A *path* is one Kraus operator for each use so far. A *sector* holds paths that can interfere. It is
*closed* once later uses tell nothing. Its `weights` are indexed [path, change point].
"""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qcp.common.arrays import Array
from qcp.theory.criteria import Criterion
from qcp.theory.exact.sectors import Link, Sector, sectors
from qcp.theory.one_use.kraus_basis import KrausBasis


class Element(NamedTuple):
    """Names the matrix X of one answer in one closed sector. The answer None is inconclusive."""

    sector: Sector
    answer: int | None


class MarginalShape:
    """The sectors and answers that all marginals of `uses` uses have in common.

    Attributes:
        children: For each sector, by rising number of uses, those of the next use and their links.
        supports: For each element, the paths of its sector on which it may lie.
    """

    def __init__(self, kraus: KrausBasis, uses: int, criterion: Criterion) -> None:
        self.kraus, self.uses, self.criterion = kraus, uses, criterion
        self.children: dict[Sector, list[tuple[Sector, Link]]] = {}
        self.supports: dict[Element, Array] = {}
        for sector in sectors(kraus, uses, merged=True):
            self.children[sector] = []
            for link in sector.links:
                self.children[link.parent].append((sector, link))
            if not sector.open:
                self._add_answers(sector)
        self.reductions = cache(self._reductions)

    @cached_property
    def typical_grams(self) -> dict[Sector, Array]:
        """Each sector's Gram matrix G if every input is maximally mixed."""
        products, grams = self.kraus.products, dict[Sector, Array]()
        inputs = sum(product.shape[2] for product in products)
        for sector in self.children:
            parts = [
                link.use_map(product)
                @ np.kron(grams[link.parent], np.eye(product.shape[2])).ravel()
                for link in sector.links
                for product in products
            ]
            grams[sector] = (
                np.sum(parts, axis=0).reshape(sector.size, -1) / inputs if parts else np.eye(1)
            )
        return grams

    @cached_property
    def sides(self) -> dict[Sector, list[int]]:
        """The sizes of each sector's matrices: its X if it is closed, and its M if it is open."""
        inputs = [product.shape[2] for product in self.kraus.products]
        found = {s: [s.size * count for count in inputs] if s.open else [] for s in self.children}
        for element, support in self.supports.items():
            found[element.sector].append(len(support))
        return found

    def _add_answers(self, sector: Sector) -> None:
        criterion, within = self.criterion, self.criterion.within
        if not criterion.always_answers:
            self.supports[Element(sector, None)] = np.arange(sector.size)
        for answer in range(-within, self.uses + within + 1):
            wrong_for = ~criterion.right_for(answer, sector.uses + 1)
            excluded = sector.weights[:, wrong_for].any(axis=1) & criterion.never_wrong
            if not excluded.all():
                self.supports[Element(sector, answer)] = np.flatnonzero(~excluded)

    def _reductions(
        self, shorter: "MarginalShape", skipped: int
    ) -> dict[Element, tuple[Element, sparse.csr_array]]:
        """How the marginal on `shorter.uses` uses, after `skipped` ones, follows from this one.

        With `before` in the first use, X'[x, y] = Σ_i w_0(i) X[ix, iy], and with `after` in the
        last, X'[x, y] = Σ_i w_1(i) X[xi, yi]. The sectors scale each path so that its largest
        weight is 1. In those units, w(i) is the path's largest weight at the change points kept.

        Returns:
            For each element that adds to an element X' of `shorter`: that element, and the
            adjoint of the sum, which takes a flattened matrix like X' to one like X.
        """
        within, end, found = self.criterion.within, skipped + shorter.uses, {}
        for element, support in self.supports.items():
            weights = element.sector.weights[support, skipped : end + 1].max(axis=1)
            (kept,) = np.nonzero(weights)
            if not len(kept):
                continue
            # Axes: (path, use).
            operators = _operators(element.sector)[support[kept]]
            sector, paths = shorter._follow(operators[:, skipped:end])
            answer = element.answer
            if answer is not None:
                answer = min(max(answer - skipped, -within), shorter.uses + within)
            image = Element(sector, answer)
            places, side = (
                np.searchsorted(shorter.supports[image], paths),
                len(shorter.supports[image]),
            )
            # The sum over i pairs only those paths that agree in the use that is summed over.
            summed = np.hstack([operators[:, :skipped], operators[:, end:]])
            x, y = np.nonzero((summed[:, None] == summed).all(axis=2))
            entries = kept[x] * len(support) + kept[y], places[x] * side + places[y]
            factors = np.sqrt(weights[kept[x]] * weights[kept[y]])
            found[element] = (
                image,
                sparse.csr_array((factors, entries), (len(support) ** 2, side**2)),
            )
        return found

    def _follow(self, operators: Array) -> tuple[Sector, Array]:
        """The sector of some paths, given as an array (path, use), and their numbers in it."""
        sector, paths = next(iter(self.children)), np.zeros(len(operators), dtype=int)
        for latest in operators.T:
            sector, link = next(
                (child, link)
                for child, link in self.children[sector]
                if latest[0] in link.operators
            )
            same = (link.prefixes == paths[:, None]) & (link.operators == latest[:, None])
            paths = same.argmax(axis=1)
        return sector, paths


def _operators(sector: Sector) -> Array:
    """The operators of a sector's paths, as an array (path, use).

    A sector that merges several has the paths of the first. Any other would reduce alike.
    """
    if not sector.links:
        return np.zeros((1, 0), dtype=int)
    link = sector.links[0]
    return np.column_stack([_operators(link.parent)[link.prefixes], link.operators])
