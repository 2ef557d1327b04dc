"""A round's design: what is asked, which burst goes in which circuit, and where its bit lands."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.health.design.bursts import Series, all_series
from qcp.drift.health.design.chip import Chip
from qcp.drift.health.parts import AMPLITUDE, ENTANGLER, FREQUENCY, PARAMETERS, T1, Part, Site
from qcp.records.schema import Stored

# The circuit whose first burst each series follows.
_CIRCUIT_OF = {AMPLITUDE: 0, FREQUENCY: 1, ENTANGLER: 2}


class Turn(NamedTuple):
    """One burst of a series, played by the sites of one layer."""

    series: Series
    burst: int
    layer: list[int]


class RoundDesign(Stored):
    """All that is needed to judge a round without the device at hand."""

    chip: Chip
    tolerances: dict[str, float]
    false_alarm: float
    baseline: bool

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
            if (len(site) == 2) == (parameter == ENTANGLER)
        ]

    @cached_property
    def series(self) -> list[Series]:
        return all_series(self.chip, self.tolerances)

    @cached_property
    def turns(self) -> list[list[Turn]]:
        """The turns of each circuit.

        The pause before a shot costs as much as some forty bursts, so bursts follow one another
        after a reset. Only those for readout and T1 open a circuit, since the error of a reset
        would count as theirs.
        """
        turns = [
            Turn(series, burst, layer)
            for series in self.series
            for layer in series.layers
            for burst in range(len(series.trains))
        ]
        circuits = [[turn] for turn in turns if turn.series.parameter == T1]
        for turn in turns:
            if turn.series.parameter != T1 and self.chip.resets:
                circuits[_CIRCUIT_OF[turn.series.parameter]].append(turn)
            elif turn.series.parameter != T1:
                circuits.append([turn])
        return circuits

    @property
    def widths(self) -> list[int]:
        """The bits of each circuit."""
        return self._layout[0]

    @property
    def columns(self) -> dict[Series, Array]:
        """The place of each [site, burst] among the bits of all circuits, side by side."""
        return self._layout[1]

    @cached_property
    def _layout(self) -> tuple[list[int], dict[Series, Array]]:
        """Broken parts keep their bits, unwritten, so that a new calibration moves none."""
        columns = {each: np.zeros((len(each.sites), len(each.trains)), int) for each in self.series}
        ranks: dict[int, dict[Site, int]] = {1: {}, 2: {}}
        for site in self.chip.sites:
            ranks[len(site)][site] = len(ranks[len(site)])
        widths: list[int] = []
        for circuit in self.turns:
            end, starts = sum(widths), {}
            for series, burst, layer in circuit:
                rank = ranks[len(series.sites[0])]
                if (series.parameter, burst) not in starts:
                    starts[series.parameter, burst] = end
                    end += len(rank)
                places = [rank[tuple(sorted(series.sites[place]))] for place in layer]
                columns[series][layer, burst] = starts[series.parameter, burst] + np.array(places)
            widths.append(end - sum(widths))
        return widths, columns
