"""What the judge carries from round to round, and what it hands to the log."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.health.parts import Part


@dataclass
class PartMemory:
    """What is remembered of one part.

    Attributes:
        sums: Those of its CUSUM, flattened.
        baseline: For each qubit that is read, in ascending order, three numbers: the reference
            that a round gave it, and a lower and an upper limit that allow for its error. NaN until
            then.
        with_chip: Whether it is out as part of a shift of the whole chip, with no event of its own.
    """

    out: bool = False
    sums: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    baseline: Array = field(default_factory=lambda: np.full(3, np.nan))
    with_chip: bool = False

    @property
    def has_baseline(self) -> bool:
        return not np.isnan(self.baseline).any()

    def release(self) -> None:
        """Make it a part that is not out, and against which there is no evidence."""
        self.out, self.with_chip, self.sums = False, False, np.zeros_like(self.sums)


class PartEvent(NamedTuple):
    """A part went "out" or came "back", from this shot of the round on if that can be told."""

    state: str
    shot: int | None


@dataclass
class Judgement:
    """What a round says. A row is a reading as five numbers, from `findings.row_of`.

    Attributes:
        shifts: The events of the whole chip, each as a part without qubits, a state and a row.
    """

    rows: dict[Part, Array] = field(default_factory=dict)
    events: dict[Part, PartEvent] = field(default_factory=dict)
    shifts: list[tuple[Part, str, Array]] = field(default_factory=list)
