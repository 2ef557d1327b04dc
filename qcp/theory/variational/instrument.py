"""What the rates and the training need to know of a tester that repeats one instrument.

The instrument follows each *block* of uses, and gives a reading with a score. Its *transfers* are
an array (mixture, old coordinate, distinct score, new coordinate): for each mixture of `Blocks`,
what a block and the instrument do to the qubits that are kept. See `coordinates`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.variational.coordinates import channel_matrix


@dataclass(frozen=True)
class ScoreRule:
    """The likelihood rule of `qcp.decoding.Likelihood`, for readings that may lag behind the uses.

    Attributes:
        scores: The whole-number score of each reading.
        margins: By how much the named total has to exceed all earlier and all later ones.
        depth: The cap on the deficit, which is the highest total so far less the latest.
        delay: The total after j readings stands for the change point j × `block` − `delay`.
        block: The uses between two readings.
    """

    scores: tuple[int, ...]
    margins: tuple[int, int]
    depth: int
    delay: int = 0
    block: int = 1

    @property
    def always_answers(self) -> bool:
        return self.margins == (0, 1)

    @cached_property
    def distinct_scores(self) -> Array:
        return np.array(sorted(set(self.scores)))

    @cached_property
    def has_score(self) -> Array:
        """Array (distinct score, reading): whether the reading has that score."""
        return np.equal.outer(self.distinct_scores, self.scores)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Blocks of n uses, of which the first r apply `before` and the others `after`.

    Attributes:
        before, after: The channels' Kraus operators.
        mixtures: Array (mixture, n + 1): the probability of each r.
    """

    before: Array
    after: Array
    mixtures: Array
    _uses: dict[int, Array] = field(default_factory=dict, init=False)

    def uses(self, memory: int) -> Array:
        """The transfer matrices of `before` and `after`, beside `memory` idle qubits."""
        if memory not in self._uses:
            channels = (np.kron(np.eye(1 << memory), each) for each in (self.before, self.after))
            self._uses[memory] = np.array([*map(channel_matrix, channels)])
        return self._uses[memory]


def unmixed(block: int) -> Array:
    """The two mixtures of a block that lies wholly before the change, and wholly after it."""
    return np.equal.outer([block, 0], np.arange(block + 1)).astype(float)


@dataclass(frozen=True, eq=False)
class Instrument(ABC):
    """What is done between any two blocks, and how its readings give an answer."""

    rule: ScoreRule

    @property
    @abstractmethod
    def first_state(self) -> Array:
        """The coordinates of the kept qubits at the start."""

    @abstractmethod
    def transfers(self, blocks: Blocks) -> Array:
        """See the top of this file."""

    @abstractmethod
    def chart(self, blocks: Blocks, steady_state: Array) -> "LocalChart[Self]":
        """Its neighbours, given the coordinates of the kept qubits at the change."""

    @property
    def stand_ins(self) -> int:
        """How often the tester applies `after` itself past the last use, for one more reading."""
        return 0

    def without_noise(self) -> Self:
        """The instrument on an ideal device. That is itself, unless it carries a device's noise."""
        return self

    def with_depth(self, depth: int) -> Self:
        return replace(self, rule=replace(self.rule, depth=depth))


AnyInstrument = TypeVar("AnyInstrument", bound=Instrument)


class ChartPoint(NamedTuple, Generic[AnyInstrument]):
    """An instrument of a chart, with its transfers.

    `gradient` takes the gradients in the transfers and in `first_state` to that in the move.
    """

    instrument: AnyInstrument
    transfers: Array
    gradient: Callable[[Array, Array], Array]


class LocalChart(Protocol[AnyInstrument]):
    """The map from parameters to instruments. A *move* of `size` zeros gives its origin."""

    size: int

    def at(self, move: Array) -> ChartPoint[AnyInstrument]: ...
