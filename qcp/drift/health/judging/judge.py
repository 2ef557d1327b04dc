"""Judging a round: a CUSUM of fair bets for each part, on leaving its tolerance or coming back."""

import math
from dataclasses import dataclass, field

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.detection.bets import bounded_bets, despite_repeats
from qcp.drift.detection.cusum import SCALE, Cusum, scored, threshold
from qcp.drift.health.design.bursts import Series
from qcp.drift.health.design.round import RoundDesign
from qcp.drift.health.judging.causes import Causes
from qcp.drift.health.judging.counting import Counted, count_round
from qcp.drift.health.judging.gauges import Gauge, Span, is_readable
from qcp.drift.health.parts import BACK, OK, OUT, READOUT, STATES, T1, UNKNOWN, Part, limits

# The share of its capital that each bet stakes on a shot.
_STAKES = np.geomspace(0.025, 0.8, 6)
# The bets get this share of the false-alarm chance. The rest goes to the bounds on other causes,
# of which a part has two ends on each of about four quartets.
_BETS_SHARE, _BOUNDS_A_PART = 0.8, 8
# No block of shots gives more than this share of the evidence for an event, so no glitch makes one.
_BLOCK_SHARE = 0.25
# The standard errors of the interval that is shown, and of the one that must be within tolerance.
_SHOWN_SIGMAS, _HEALTHY_SIGMAS = 1.96, 3.0
# Nothing on a qubit is called healthy if its readings of |0⟩ and |1⟩ differ by less.
_LEAST_CONTRAST = 0.5
# The bursts that show when T1 or readout changed. An angle shows in all of its own.
_TELLING = {READOUT: slice(0, 2), T1: slice(2, 4)}


@dataclass
class PartMemory:
    """What is carried from round to round.

    Attributes:
        sums: Those of its CUSUM.
        baseline: The reference that a round gave it, and limits that allow for its error.
    """

    out: bool = False
    sums: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    baseline: Array = field(default_factory=lambda: np.full(3, np.nan))

    @property
    def has_baseline(self) -> bool:
        return not math.isnan(self.baseline[0])


@dataclass
class Judgement:
    """For each part its state's index, value, interval and reference; and each event's shot."""

    rows: dict[Part, Array] = field(default_factory=dict)
    events: dict[Part, tuple[str, int | None]] = field(default_factory=dict)


def judge_round(design: RoundDesign, bits: Array, memory: dict[Part, PartMemory]) -> Judgement:
    """Judge the bits of all circuits, indexed [shot, column], and bring `memory` up to date."""
    judge = _RoundJudge(design, bits, memory)
    for series in design.series:
        for parameter in (T1, READOUT) if series.parameter == T1 else (series.parameter,):
            judge.judge(parameter, series)
    return judge.judgement


class _RoundJudge:
    def __init__(self, design: RoundDesign, bits: Array, memory: dict[Part, PartMemory]) -> None:
        self.design, self.memory, self.judgement = design, memory, Judgement()
        self.counted = count_round(design, bits)
        probability = design.false_alarm / len(design.parts)
        self.level = threshold(probability * _BETS_SHARE)
        sure = math.sqrt(2 * threshold(probability * (1 - _BETS_SHARE) / _BOUNDS_A_PART))
        self.sigmas = _SHOWN_SIGMAS, _HEALTHY_SIGMAS, sure

        relaxing = next(series for series in design.series if series.parameter == T1)
        probabilities, worth = self.counted[relaxing].since(np.zeros(len(relaxing.sites)))
        self.causes = Causes(design.chip, is_readable(probabilities, worth, sure))
        legible = probabilities[:, 0, 1] - probabilities[:, 0, 0] >= _LEAST_CONTRAST
        self.legible = dict(zip(design.chip.qubits, legible, strict=True))

    def judge(self, parameter: str, series: Series) -> None:
        counted, gauge = self.counted[series], self.causes.gauge(parameter, series)
        parts = [Part(parameter, tuple(sorted(site))) for site in series.sites]
        memories = [self.memory[part] for part in parts]
        was_out = np.array([memory.out for memory in memories])
        _, inner, outer = self._limits(parameter, memories)

        cusum, crossed = self._bet(gauge, counted, memories, inner, outer)
        suspect = ~was_out & crossed.any(axis=(1, 2))
        first = counted.last_changes(was_out | suspect, _TELLING.get(parameter, slice(None)))
        value, (shown, clear, sure) = gauge.estimate(*counted.since(first), self.sigmas)

        self._set_baselines(parameter, memories, value, shown, sure)
        reference, inner, _ = self._limits(parameter, memories)
        self.causes.learn(parameter, sure, first == 0, reference)
        # A stretch that has returned by the end of its round is no event, but is not healthy.
        returned = suspect & Span(value, value).within(inner)
        # An event waits for a round that shows its sign.
        goes_out = suspect & ~returned & ((shown.low > reference) | (shown.high < reference))
        inside = clear.within(inner) & ~suspect
        healthy = inside & [self.legible[site[-1]] for site in series.sites]
        trusted = gauge.shows_inside(sure, inner)
        comes_back = was_out & inside & (crossed.all(axis=2) & trusted).any(axis=1)

        # A part is inside only if it is so from both sides at once, so each keeps the lesser sum.
        cusum.sums[was_out] = cusum.sums[was_out].min(axis=2, keepdims=True)
        cusum.restart(was_out[:, None] & ~trusted)
        cusum.restart(returned | goes_out | comes_back)
        is_out = (was_out | goes_out) & ~comes_back
        states = np.select(
            [is_out, healthy], [*map(STATES.index, (OUT, OK))], STATES.index(UNKNOWN)
        )
        rows = np.column_stack([states, value, *shown, reference])
        self.judgement.rows.update(zip(parts, rows, strict=True))
        for site, memory in enumerate(memories):
            memory.out, memory.sums = bool(is_out[site]), cusum.sums[site].ravel()
        for site in np.flatnonzero(goes_out | comes_back).tolist():
            state = OUT if goes_out[site] else BACK
            self.judgement.events[parts[site]] = state, int(first[site]) or None

    def _bet(
        self, gauge: Gauge, counted: Counted, memories: list[PartMemory], inner: Span, outer: Span
    ) -> tuple[Cusum, Array]:
        """Bet against each part's state. Which [site, test, side] end the round above the level?"""
        out = np.array([memory.out for memory in memories])[:, None]
        inside, inside_holds = gauge.excess(inner, inside=True)
        beyond, beyond_holds = gauge.excess(outer, inside=False)
        excess = np.where(out[..., None, None], inside, beyond)
        holds = np.where(out, inside_holds, beyond_holds)
        ratios = bounded_bets(excess, _STAKES)
        ratios = despite_repeats(ratios, counted.repeats.reshape(-1, 1, 1, 1, 1))
        table = scored(ratios) * holds[..., None, None, None]

        by_site = np.moveaxis(counted.counts, 0, 2)[:, :, None]
        scores = np.minimum(by_site @ table.astype(float), _BLOCK_SHARE * self.level * SCALE)
        scores = np.moveaxis(scores, 3, 0).astype(np.int64)
        cusum = Cusum(sums=np.zeros(scores.shape[1:], np.int64))
        for sums, memory in zip(cusum.sums, memories, strict=True):
            # A new part has no sums, and those of a pair whose gate was replaced do not fit.
            if memory.sums.size == sums.size:
                sums.flat = memory.sums
        statistic = cusum.advance(scores, scored(np.array(1 / cusum.sums[0].size)))
        return cusum, statistic[-1] >= self.level

    def _limits(self, parameter: str, memories: list[PartMemory]) -> tuple[Array, Span, Span]:
        """The reference, the limits that a healthy part is within, and those that it is out of."""
        stated = np.zeros(len(memories))
        if self.design.baseline:
            stated += np.nan
        elif parameter == T1:
            stated += [qubit.t1 or np.nan for qubit in self.design.chip.qubits.values()]
        elif parameter == READOUT:
            stated += [np.mean(qubit.misreads) for qubit in self.design.chip.qubits.values()]
        measured, *wider = np.array([memory.baseline for memory in memories]).T
        reference = np.where(np.isnan(stated), measured, stated)
        inner = Span(*limits(parameter, reference, self.design.tolerances[parameter]))
        return reference, inner, Span(*np.where(np.isnan(stated), wider, inner))

    def _set_baselines(
        self, parameter: str, memories: list[PartMemory], value: Array, shown: Span, sure: Span
    ) -> None:
        """The first value that is known to within its tolerance is a part's baseline."""
        tolerance = self.design.tolerances[parameter]
        low = np.minimum(limits(parameter, shown.low, tolerance)[0], sure.low)
        high = np.maximum(limits(parameter, shown.high, tolerance)[1], sure.high)
        precise = shown.within(Span(*limits(parameter, value, tolerance))) & np.isfinite(value)
        for site, memory in enumerate(memories):
            if not memory.has_baseline and precise[site]:
                memory.baseline = np.array([value[site], low[site], high[site]])
