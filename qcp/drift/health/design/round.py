"""A round's design: what is asked, which burst goes in which circuit, and where its bit lands."""

from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, field_validator

from qcp.common.arrays import Array
from qcp.drift.health.design.bursts import Series, all_series, described
from qcp.drift.health.design.chip import Chip
from qcp.drift.health.design.schedule import Turn, first_schedule, schedule
from qcp.drift.health.parts import (
    DEFAULT_TOLERANCES,
    OF_PAIRS,
    OF_QUBITS,
    PARAMETERS,
    Part,
    Site,
)
from qcp.records.schema import Stored

# The version of the bursts and of the places of their bits. Rounds of each are judged for good.
SCHEME = 2
# Stands for the column of a herald where a burst has none.
NO_HERALD = -1


class BitMeaning(NamedTuple):
    """What one bit of a circuit records.

    Attributes:
        series: The parameter whose bursts these are.
        qubits: The qubit or the pair that plays, the control first.
        qubit: The one that is read.
        burst: Its number within the series.
        pulses: What is played, in words.
        herald: Whether the bit is read before the burst, in place of a reset.
    """

    series: str
    qubits: Site
    qubit: int
    burst: int
    pulses: str
    herald: bool


class _Layout(NamedTuple):
    widths: list[int]
    columns: dict[Series, Array]
    heralds: dict[Series, Array]


class RoundDesign(Stored):
    """All that is needed to judge a round without the device at hand.

    Attributes:
        scheme: That of its circuits. A design that was stored without one has scheme 1.
        reads_midway: Whether the device can read a qubit and go on. If it has no reset either,
            every burst needs a circuit of its own.
    """

    chip: Chip
    tolerances: dict[str, float]
    false_alarm: float
    baseline: bool
    scheme: int = Field(default=1, ge=1, le=SCHEME)
    reads_midway: bool = True

    @field_validator("tolerances")
    @classmethod
    def _with_defaults(cls, tolerances: dict[str, float]) -> dict[str, float]:
        """A design of scheme 1 was stored with five tolerances."""
        return DEFAULT_TOLERANCES | tolerances

    @property
    def qubits(self) -> list[int]:
        return [site[0] for site in self.chip.sites if len(site) == 1]

    @property
    def request(self) -> dict[str, Any]:
        """The arguments of `health` that give this design. They are fixed for the life of a log."""
        settings = self.model_dump(include={"tolerances", "false_alarm", "baseline"})
        return {"backend": self.chip.name, "qubits": self.qubits, **settings}

    @cached_property
    def parts(self) -> list[Part]:
        """All parts, the broken ones too."""
        sites = self.chip.sites
        return [
            Part(parameter, site)
            for parameter in PARAMETERS
            for site in sites
            if parameter in (OF_PAIRS if len(site) == 2 else OF_QUBITS)
        ]

    @cached_property
    def series(self) -> list[Series]:
        return all_series(self.chip, self.tolerances, self.scheme)

    @cached_property
    def turns(self) -> list[list[Turn]]:
        """The turns of each circuit."""
        if self.scheme == 1:
            return first_schedule(self.chip, self.series)
        circuits = schedule(self.chip, self.series)
        if self.chip.resets or self.reads_midway:
            return circuits
        return [[turn._replace(cleared=None)] for turn in chain(*circuits) if turn.players]

    @property
    def uses_heralds(self) -> bool:
        """Whether a reading takes the place of each reset."""
        return self.scheme > 1 and self.reads_midway and not self.chip.resets

    @property
    def widths(self) -> list[int]:
        """The bits of each circuit."""
        return self._layout.widths

    @property
    def columns(self) -> dict[Series, Array]:
        """The place of each outcome among the bits of all circuits, side by side.

        It is indexed [site, bit]. A site has a bit for each burst on the first qubit that is read,
        and then likewise on the second.
        """
        return self._layout.columns

    @property
    def heralds(self) -> dict[Series, Array]:
        """Like `columns`, for the bit that says from which state each burst starts."""
        return self._layout.heralds

    def bit_meanings(self) -> list[list[BitMeaning | None]]:
        """Indexed [circuit][bit]. A bit that is kept for a broken part has None, and stays 0."""
        meanings: dict[int, BitMeaning] = {}
        for series in self.series:
            pulses = [described(train) for train in series.trains]
            for is_herald, columns in ((False, self.columns), (True, self.heralds)):
                for (index, bit), column in np.ndenumerate(columns[series]):
                    place, burst = divmod(bit, len(pulses))
                    site = series.sites[index]
                    qubit = site[series.read[place]]
                    meanings[int(column)] = BitMeaning(
                        series.parameter, site, qubit, burst, pulses[burst], is_herald
                    )
        ends = np.cumsum(self.widths).tolist()
        return [
            [meanings.get(column) for column in range(end - width, end)]
            for end, width in zip(ends, self.widths, strict=True)
        ]

    @cached_property
    def _layout(self) -> _Layout:
        """Each burst gets a block of bits for its places, and then one for their heralds."""
        shapes = {
            each: (len(each.sites), len(each.read) * len(each.trains)) for each in self.series
        }
        columns = {series: np.zeros(shape, int) for series, shape in shapes.items()}
        heralds = {series: np.full(shape, NO_HERALD) for series, shape in shapes.items()}
        widths: list[int] = []
        for circuit in self.turns:
            end, starts = sum(widths), {}
            for turn in circuit:
                series, size = turn.series, len(turn.places) * len(turn.series.read)
                has_heralds = self.uses_heralds and turn.cleared is not None
                block = series.parameter, turn.burst, turn.places
                if block not in starts:
                    starts[block] = end
                    end += 2 * size if has_heralds else size
                own = turn.players, slice(turn.burst, None, len(series.trains))
                columns[series][own] = starts[block] + _places_in_block(turn)
                if has_heralds:
                    heralds[series][own] = columns[series][own] + size
            widths.append(end - sum(widths))
        return _Layout(widths, columns, heralds)


def _places_in_block(turn: Turn) -> Array:
    """Indexed [player, qubit that is read]. Of a pair's two bits, the lower qubit has the first."""
    series, ranks = turn.series, {site: rank for rank, site in enumerate(turn.places)}
    places = []
    for site in (series.sites[player] for player in turn.players):
        first = ranks[tuple(sorted(site))] * len(series.read)
        read = [site[place] for place in series.read]
        places.append([first + sorted(read).index(qubit) for qubit in read])
    return np.array(places, int).reshape(-1, len(series.read))
