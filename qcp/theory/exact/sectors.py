"""The paths that the device can take, sorted into sectors that never interfere.

A path is a sequence of Kraus operators, one for each use so far. A sector holds the paths that
agree in the group of every operator. Once no path of a sector can still be before the change, later
uses tell nothing, and the sector is closed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from qcp.common.arrays import Array
from qcp.theory.criteria import UNAMBIGUOUS, Criterion
from qcp.theory.exact.gram_matrices import use_map
from qcp.theory.one_use.kraus_basis import AFTER, BEFORE, KrausBasis


@dataclass(frozen=True, eq=False)
class Link:
    """One use: path i is `scales[i]` times the parent's path `prefixes[i]`, then `operators[i]`."""

    parent: "Sector"
    prefixes: Array
    operators: Array
    scales: Array

    def use_map(self, product: Array) -> sparse.csr_array:
        """From the parent's M on one input block to its part of G."""
        plain = use_map(product, self.parent.size, self.prefixes, self.operators)
        return sparse.csr_array(plain * np.kron(self.scales, self.scales)[:, None])


@dataclass(frozen=True, eq=False)
class Sector:
    """Linearly independent paths after `uses` uses.

    Attributes:
        weights: Array (paths, change points): the weight of each path under each change point. The
            last column stands for all change points that are still to come.
        open: Whether the tester goes on to probe the next use.
        links: The transitions into it: none at the start, and several only if sectors are merged.
    """

    uses: int
    weights: Array
    open: bool
    links: list[Link] = field(default_factory=list)

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def parent(self) -> "Sector | None":
        return self.links[0].parent if self.links else None

    def answers(self, criterion: Criterion = UNAMBIGUOUS) -> Iterator[tuple[Array, Array]]:
        """For each answer: the change points for which it is right, and the paths it may lie on.

        An answer is left out if another is right for the same change points and more.
        """
        possible = self.weights > 0
        points, covered = np.flatnonzero(possible.any(axis=0)), -1
        for first in points:
            right = points[(points >= first) & (points <= first + 2 * criterion.within)]
            excluded = np.delete(possible, right, axis=1).any(axis=1) & criterion.never_wrong
            if right[-1] > covered and not excluded.all():
                yield right, np.flatnonzero(~excluded)
            covered = right[-1]


def sectors(
    kraus: KrausBasis, steps: int, *, merged: bool = False, start: Array | None = None
) -> Iterator[Sector]:
    """Every sector, by rising number of uses. They may grow far too large, so look as they come.

    Args:
        kraus: The two channels.
        steps: The number of uses.
        merged: Scale each path so that its largest weight is 1, and make one sector of all single
            paths that only one and the same change point can take. They have the same future,
            though no isometry joins them.
        start: The weights of the paths before the first use, if those are not the empty path.
    """
    level = [Sector(0, np.ones((1, 1)) if start is None else start, open=True)]
    while level:
        yield from level
        following: dict[object, Sector] = {}
        for parent in (sector for sector in level if sector.open):
            for group in kraus.groups:
                prefixes, operators, weights = _continued_paths(kraus, parent.weights, group)
                largest = weights.max(axis=1) if merged else np.ones(len(weights))
                weights, uses = weights / largest[:, None], parent.uses + 1
                names_one_point = len(weights) == 1 and np.count_nonzero(weights) == 1
                key = weights.tobytes() if merged and names_one_point else len(following)
                child = Sector(uses, weights, open=uses < steps and bool(weights[:, -1].any()))
                link = Link(parent, prefixes, operators, np.sqrt(largest))
                following.setdefault(key, child).links.append(link)
        level = list(following.values())


def sector_count(kraus: KrausBasis, steps: int) -> int:
    """How many `sectors` there are unless they are merged, without making them."""
    staying = sum(bool(kraus.weights[group, BEFORE].any()) for group in kraus.groups)
    return 1 + len(kraus.groups) * sum(staying**uses for uses in range(steps))


def _continued_paths(kraus: KrausBasis, weights: Array, group: Array) -> tuple[Array, Array, Array]:
    """The paths that can occur when an operator of `group` follows paths with these `weights`.

    Returns:
        For each new path: the path that it continues, its last operator, and its row of weights.
    """
    prefixes, operators = np.repeat(range(len(weights)), len(group)), np.tile(group, len(weights))
    earlier, latest = weights[prefixes], kraus.weights[operators]
    rows = np.hstack([earlier * latest[:, [AFTER]], earlier[:, -1:] * latest[:, [BEFORE]]])
    possible = rows.any(axis=1)
    return prefixes[possible], operators[possible], rows[possible]
