"""The paths that the device can take, sorted into sectors that never interfere.

A path is a word of letters, one for each use so far. A sector holds the paths that agree in the
group of every letter. Once no path of a sector can still be before the change, later uses tell
nothing, and the sector is closed.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qcp.arrays import Array
from qcp.theory.alphabet import AFTER, BEFORE, Alphabet


@dataclass(frozen=True, eq=False)
class Sector:
    """Linearly independent paths after `uses` uses. Path i is `prefixes[i]`, then `letters[i]`.

    Attributes:
        weights: Array (paths, uses + 1): the weight of each path under each change point. The last
            column stands for all change points that are still to come.
        open: Whether the tester goes on to probe the next use.
    """

    parent: "Sector | None"
    prefixes: Array
    letters: Array
    weights: Array
    open: bool

    @property
    def uses(self) -> int:
        return int(self.weights.shape[1]) - 1

    @property
    def size(self) -> int:
        return len(self.weights)


def sectors(alphabet: Alphabet, steps: int) -> Iterator[Sector]:
    """Every sector, by rising number of uses. They may grow far too large, so look as they come."""
    nothing = np.zeros(1, dtype=int)
    level = [Sector(None, nothing, nothing, np.ones((1, 1)), True)]
    yield level[0]
    while level:
        parents, level = level, []
        for parent in parents:
            for group in alphabet.groups:
                child = _child(parent, group, alphabet.weights, steps)
                if child.open:
                    level.append(child)
                yield child


def sector_count(alphabet: Alphabet, steps: int) -> int:
    staying = sum(bool(alphabet.weights[group, BEFORE].any()) for group in alphabet.groups)
    return 1 + len(alphabet.groups) * sum(staying**uses for uses in range(steps))


def _child(parent: Sector, group: Array, letter_weights: Array, steps: int) -> Sector:
    prefixes, letters = np.repeat(np.arange(parent.size), len(group)), np.tile(group, parent.size)
    changed = parent.weights[prefixes] * letter_weights[letters, AFTER, None]
    unchanged = parent.weights[prefixes, -1] * letter_weights[letters, BEFORE]
    weights = np.column_stack([changed, unchanged])
    possible = weights.any(axis=1)
    still_open = parent.uses + 1 < steps and bool(unchanged.any())
    return Sector(parent, prefixes[possible], letters[possible], weights[possible], still_open)
