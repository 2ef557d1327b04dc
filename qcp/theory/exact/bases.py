"""The basis in which each sector's Gram matrix is written.

Paths make the sparsest program. But where operators are nearly parallel, as for a small drift, the
Gram matrix of paths is nearly singular, and a solver's error of ε moves an optimum with errors
by √ε. Then an orthonormal basis of their span is used. The unambiguous optimum is not so sensitive.
"""

import numpy as np

from qcp.common.arrays import Array, dagger
from qcp.theory.criteria import Criterion
from qcp.theory.exact.gram_matrices import gram_after_use
from qcp.theory.exact.sectors import Sector
from qcp.theory.one_use.kraus_basis import KrausBasis, orthonormalised
from qcp.theory.solvers.affine import Affine

# Operators whose smallest singular value is below this share of the largest are nearly parallel.
_NEARLY_PARALLEL = 0.05


class Paths:
    """The paths themselves."""

    def __init__(self, kraus: KrausBasis) -> None:
        self._products = kraus.products

    def gram(self, sector: Sector, memories: list[Affine]) -> Affine:
        """G of a sector, from its parent's M."""
        (link,) = sector.links
        return gram_after_use(memories, self._products, link.prefixes, link.operators)

    def probability(self, sector: Sector, paths: Array, effect: Affine, weights: Array) -> Affine:
        """For an X_k on some `paths`: the probability of its answer if paths have `weights`."""
        return effect.trace(np.diag(weights[paths]))

    def taken(self, sector: Sector, paths: Array, effect: Affine) -> Affine:
        """That X_k as a matrix of the size of G."""
        return effect.placed(sector.size, paths)

    def over_paths(self, sector: Sector, memory: Array) -> Array:
        """A sector's M, indexed by (path, input state)."""
        return memory


class Orthonormal(Paths):
    """Bases in which G is the identity if every input is maximally mixed. Answers may be wrong."""

    def __init__(self, kraus: KrausBasis) -> None:
        inputs = sum(block.shape[1] for block in kraus.blocks)
        # For each operator, its group: the group's first operator, the coordinates of its operators
        # as columns, and the products of its orthonormal basis.
        self._groups: dict[int, tuple[int, Array, list[Array]]] = {}
        for group in kraus.groups:
            triangle, products = orthonormalised(kraus, group)
            entry = group[0], triangle / inputs**0.5, [part * inputs for part in products]
            self._groups |= dict.fromkeys(group.tolist(), entry)
        self._coordinates: dict[Sector, Array] = {}

    def gram(self, sector: Sector, memories: list[Affine]) -> Affine:
        (link,) = sector.links
        first, triangle, products = self._groups[link.operators[0]]
        earlier = self._coordinates.get(link.parent, np.eye(1))
        paths = earlier[:, None, link.prefixes] * triangle[:, link.operators - first]
        basis, self._coordinates[sector] = np.linalg.qr(paths.reshape(-1, sector.size))
        prefixes, operators = np.divmod(np.arange(len(basis)), len(triangle))
        return gram_after_use(memories, products, prefixes, operators).embedded(dagger(basis))

    def probability(self, sector: Sector, paths: Array, effect: Affine, weights: Array) -> Affine:
        seen = self._coordinates[sector] * np.sqrt(weights)
        return effect.trace(seen @ dagger(seen))

    def taken(self, sector: Sector, paths: Array, effect: Affine) -> Affine:
        return effect

    def over_paths(self, sector: Sector, memory: Array) -> Array:
        coordinates = self._coordinates.get(sector, np.eye(1))
        change = np.kron(coordinates, np.eye(len(memory) // sector.size))
        return dagger(change) @ memory @ change


def basis_for(kraus: KrausBasis, criterion: Criterion) -> Paths:
    """The paths, unless errors are allowed and some operators are nearly parallel."""
    if criterion.never_wrong:
        return Paths(kraus)
    conditions = [np.linalg.cond(orthonormalised(kraus, group)[0]) for group in kraus.groups]
    return Orthonormal(kraus) if max(conditions) * _NEARLY_PARALLEL > 1 else Paths(kraus)
