"""Judging a round: for each part a CUSUM of e-values, on leaving its tolerance or coming back.

A row is one qubit that a series reads. The phase and the gate error of a pair have two rows, and
every other part has one. A part is out if one of its rows is, and healthy if all are. Each row has
some tests, from `estimators`, and each test one side for each limit. A bet turns a test's statistic
s into the e-value 1 + λs, whose mean is at most 1 while the part's state is right.
"""

import math
from collections import defaultdict
from itertools import groupby
from typing import Any

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.detection.bets import bounded_bets, despite_repeats
from qcp.drift.detection.cusum import SCALE, Cusum, scored, threshold
from qcp.drift.health.design.bursts import Series
from qcp.drift.health.design.round import RoundDesign
from qcp.drift.health.findings import HealthReading, Reason, reading_from, row_of
from qcp.drift.health.judging.blame import mark_root_causes, merge_shift
from qcp.drift.health.judging.causes import Causes
from qcp.drift.health.judging.counting import Counted, count_round
from qcp.drift.health.judging.estimators import AngleEstimator, Estimator, Levels, Span, Tests
from qcp.drift.health.judging.memory import Judgement, PartEvent, PartMemory
from qcp.drift.health.judging.references import References
from qcp.drift.health.judging.states import PartEvidence, transition
from qcp.drift.health.parts import (
    AMPLITUDE,
    ENTANGLER,
    GATE_ERROR,
    OUT,
    PHASE,
    READOUT,
    T1,
    T2,
    UNKNOWN,
    Part,
)

# The share of its e-value that each bet stakes, and loses on the worst shot.
_STAKES = np.geomspace(0.025, 0.8, 6)
# The CUSUMs get this share of the false-alarm probability. The rest goes to the sure intervals, of
# which a part has two ends on each of about four settings.
_CUSUM_SHARE, _BOUNDS_A_PART = 0.8, 8
# No block of shots gives more than this share of the evidence for an event, so no glitch makes one.
_BLOCK_SHARE = 0.25
# The standard errors of the interval that is shown, and of the one that must be within tolerance.
_SHOWN_SIGMAS, _HEALTHY_SIGMAS = 1.96, 3.0
# Nothing on a qubit is called healthy if its readings of |0⟩ and |1⟩ differ by less.
_LEAST_CONTRAST = 0.5
# The bursts that show when a lifetime or the readout changed. Others show in all of their own.
_BURSTS_THAT_SHOW = {READOUT: slice(0, 2), T1: slice(2, 4), T2: slice(2, 4)}


def judge_round(design: RoundDesign, bits: Array, memory: dict[Part, PartMemory]) -> Judgement:
    """Judge the bits of all circuits, indexed [shot, column], and bring `memory` up to date."""
    judge = _RoundJudge(design, bits, memory)
    # What is not known is infinite or NaN. No test is valid with it, and no comparison true.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for parameter, series in in_order_of_judging(design):
            if parameter == ENTANGLER:
                judge.preview_phases(series)
            judge.judge(parameter, series)
    readings, judgement = judge.readings, Judgement(events=judge.events)

    groups = defaultdict(list)
    for part in readings:
        groups[part.parameter, len(part.qubits)].append(part)
    for (parameter, _), parts in groups.items():
        tolerance = design.tolerances[parameter]
        if shift := merge_shift(parts, tolerance, readings, judgement.events, memory):
            judgement.shifts.append((Part(parameter, ()), shift.state, row_of(shift.median)))
    mark_root_causes(design.chip, readings)

    for part in design.parts:
        if part not in readings and part.qubits not in design.chip.broken:
            state = OUT if memory[part].out else UNKNOWN
            readings[part] = HealthReading(*part, state, None, None, None, reason=Reason.NOT_PLAYED)
    judgement.rows = {part: row_of(reading) for part, reading in readings.items()}
    return judgement


def in_order_of_judging(design: RoundDesign) -> list[tuple[str, Series]]:
    """Each parameter with the series that shows it, after all those that can bias it."""
    order = []
    for sites, group in groupby(design.series, lambda series: series.sites):
        own = {series.parameter: series for series in group}
        order += list(own.items())
        is_of_pairs = len(sites[0]) == 2
        if design.scheme > 1:
            order.append((GATE_ERROR, own[ENTANGLER if is_of_pairs else AMPLITUDE]))
        if not is_of_pairs:
            order.append((READOUT, own[T1]))
    return order


class _RoundJudge:
    """Judges one round's parameters in turn, and collects their readings and events."""

    def __init__(self, design: RoundDesign, bits: Array, memory: dict[Part, PartMemory]) -> None:
        self.design, self.memory = design, memory
        self.readings: dict[Part, HealthReading] = {}
        self.events: dict[Part, PartEvent] = {}
        self.counted = count_round(design, bits)
        probability = design.false_alarm / len(design.parts)
        self.level = threshold(probability * _CUSUM_SHARE)
        # A sub-Gaussian error exceeds z standard errors with a probability of exp(−z²/2) at most.
        each_bound = probability * (1 - _CUSUM_SHARE) / _BOUNDS_A_PART
        self.levels = Levels(_SHOWN_SIGMAS, _HEALTHY_SIGMAS, math.sqrt(2 * threshold(each_bound)))

        t1_series = next(series for series in design.series if series.parameter == T1)
        seen = self.counted[t1_series].frequencies()
        self.causes = Causes(design, seen, self.levels)
        contrasts = seen.ones[:, 0, 1] - seen.ones[:, 0, 0]
        self.is_readable = dict(zip(design.chip.qubits, contrasts >= _LEAST_CONTRAST, strict=True))

    def judge(self, parameter: str, series: Series) -> None:
        """Give each site of `series` its reading of a parameter, its event and its new memory.

        The CUSUM takes in the round first. Where it suspects a row, or the row was out, the value
        then comes from the shots after the last change. Both go into each part's transition.
        """
        counted, read = self.counted[series], series.read
        if parameter == ENTANGLER:
            counted, read = counted.only(series.target_rows), read[-1:]
        parts = [Part(parameter, tuple(sorted(site))) for site in series.sites]
        memories = [self.memory[part] for part in parts]
        qubits = np.array(series.sites)[:, read]
        was_out = np.repeat([memory.out for memory in memories], len(read))
        stated = self._stated(parameter, series, qubits.size)
        references = References(
            parameter, self.design.tolerances[parameter], stated, memories, qubits
        )

        estimator = self.causes.estimator(parameter, series, counted.frequencies())
        tests = _tests_against_state(estimator, references, was_out)
        cusum, crossed = self._advance(parameter, tests, counted, memories)
        is_suspect = ~was_out & crossed.any(axis=(1, 2))
        bursts = _BURSTS_THAT_SHOW.get(parameter, slice(None))
        first_shots = counted.last_changes(was_out | is_suspect, bursts)
        estimate = estimator.estimate(counted.frequencies(first_shots))
        references.adopt_baselines(estimate)
        reference, inner = references.values, references.inner
        self.causes.learn(parameter, series, estimate.sure, first_shots == 0, reference)

        # A part is inside only if it is so from both sides at once, so each keeps the lesser sum.
        cusum.sums[was_out] = cusum.sums[was_out].min(axis=2, keepdims=True)
        shows_inside = np.asarray(crossed.all(axis=2))
        if isinstance(estimator, AngleEstimator):
            may_have_wrapped = was_out[:, None] & ~estimator.can_show_inside(estimate.sure, inner)
            cusum.restart(may_have_wrapped)
            shows_inside &= ~may_have_wrapped
        # The sums may stem from before a change, so the shots after it must be beyond on their own.
        must_avoid = Span(*np.where(first_shots > 0, inner, reference))
        evidence = PartEvidence(
            has_signal=~np.isnan(estimate.value),
            has_reference=~np.isnan(reference),
            proved=np.where(was_out, shows_inside.any(axis=1), is_suspect),
            value_inside=Span(estimate.value, estimate.value).within(inner),
            clearly_inside=estimate.healthy.within(inner),
            clearly_moved=estimate.shown.apart_from(must_avoid),
            readable=np.array([self.is_readable[qubit] for qubit in qubits.flat]),
        )
        drift = estimate.value - reference
        rows = _worst_rows(drift if parameter == GATE_ERROR else abs(drift), is_suspect, len(read))
        numbers = np.column_stack([estimate.value, *estimate.shown, reference])[rows]
        by_part = _evidence_by_part(evidence, rows, was_out[rows])
        for index, part in enumerate(parts):
            sums = cusum.sums.reshape(len(parts), -1)[index]
            self._conclude(
                part, by_part[index], numbers[index], sums, int(first_shots[rows[index]])
            )

    def preview_phases(self, angles: Series) -> None:
        """An entangler's angle and its phases bias each other, so the phases get a first look.

        What moves the angle is the phase as it appears, whatever its cause.
        """
        for series in self.design.series:
            if series.parameter == PHASE and series.sites == angles.sites:
                counted = self.counted[series]
                whole, is_steady = counted.frequencies(), ~counted.strays(self.levels.sure)
                zeros, no_bias = np.zeros(len(is_steady)), np.zeros(series.gains.shape[:2])
                estimator = AngleEstimator(series.gains, zeros, no_bias, whole, self.levels)
                self.causes.learn(PHASE, series, estimator.estimate(whole).sure, is_steady, zeros)

    def _stated(self, parameter: str, series: Series, rows: int) -> Array:
        """Each row's reference by the calibration, or NaN where a round has to give it."""
        qubits = self.design.chip.qubits.values()
        if self.design.baseline:
            return np.full(rows, np.nan)
        if parameter in (T1, T2):
            return np.array([getattr(qubit, parameter) or np.nan for qubit in qubits])
        if parameter == READOUT:
            return np.array([sum(qubit.misreads) / 2 for qubit in qubits])
        return self.causes.stated_errors(series) if parameter == GATE_ERROR else np.zeros(rows)

    def _advance(
        self, parameter: str, tests: Tests, counted: Counted, memories: list[PartMemory]
    ) -> tuple[Cusum, Array]:
        """The CUSUM after this round, and which [row, test, side] end it above the threshold.

        Its sums are indexed [row, test, side, stake].
        """
        e_values = bounded_bets(tests.excess, _STAKES)
        e_values = despite_repeats(e_values, counted.repeats.reshape(-1, 1, 1, 1, 1))
        # A bet 1 + λs on n shots that share a sub-Gaussian error σ gains exp((nλσ)²/2) from it on
        # average. Each shot pays its share of that.
        slopes = _STAKES / -tests.excess.min(axis=-1, keepdims=True)
        shared = np.square(tests.shared_error)[..., None, None] * counted.bits.shape[-1]
        pattern_scores = scored(e_values) - np.ceil(SCALE * slopes**2 * shared / 2)[..., None, :]
        pattern_scores = np.where(tests.valid[..., None, None, None], pattern_scores, 0)
        # Indexed [row, test, side, block, stake].
        scores = counted.counts[:, :, None] @ pattern_scores
        if parameter == GATE_ERROR:
            # The first setting is no test. Its place goes to the product of the others' e-values.
            scores[:, 0] = scores.sum(axis=1)
        scores = np.minimum(scores, _BLOCK_SHARE * self.level * SCALE)
        by_block = np.moveaxis(scores, 3, 0).astype(np.int64)

        cusum = Cusum(sums=np.zeros(by_block.shape[1:], np.int64))
        by_part = cusum.sums.reshape(len(memories), -1)
        for sums, memory in zip(by_part, memories, strict=True):
            # A new part has no sums, and those from a scheme with other tests do not fit.
            if memory.sums.size == sums.size:
                sums[:] = memory.sums
        statistic = cusum.advance(by_block, scored(np.array(1 / by_part.shape[1])))
        return cusum, statistic[-1] >= self.level

    def _conclude(
        self, part: Part, evidence: PartEvidence, numbers: Array, sums: Array, first_shot: int
    ) -> None:
        """`numbers` are the part's value, the ends of its interval, and its reference."""
        memory = self.memory[part]
        state, reason, event, restarts = transition(memory.out, evidence)
        memory.out, memory.sums = state == OUT, np.zeros_like(sums) if restarts else sums
        self.readings[part] = reading_from(part, state, numbers, reason)
        if event:
            self.events[part] = PartEvent(event, first_shot or None)


def _tests_against_state(estimator: Estimator, references: References, was_out: Array) -> Tests:
    """A row that was out is tested for being inside its limits, and any other for being beyond."""
    inside = estimator.tests(references.inner, inside=True)
    beyond = estimator.tests(references.outer, inside=False)
    return Tests(
        np.where(was_out[:, None, None, None], inside.excess, beyond.excess),
        np.where(was_out[:, None], inside.valid, beyond.valid),
        np.where(was_out[:, None], inside.shared_error, beyond.shared_error),
    )


def _worst_rows(drift: Array, is_suspect: Array, rows_a_part: int) -> Array:
    """The row that speaks for each part: a suspect, or one without a value, or the farthest."""
    ranking = np.lexsort([drift.reshape(-1, rows_a_part), is_suspect.reshape(-1, rows_a_part)])
    return np.arange(0, len(drift), rows_a_part) + ranking[:, -1]


def _evidence_by_part(
    by_row: PartEvidence, worst_rows: Array, was_out: Array
) -> list[PartEvidence]:
    """That of each part's worst row, except that what speaks for its health must hold for all."""

    def in_all_rows(holds: Any) -> Any:
        return holds.reshape(len(worst_rows), -1).all(axis=1)

    worst = PartEvidence(*np.array(by_row)[:, worst_rows])._replace(
        clearly_inside=in_all_rows(by_row.clearly_inside), readable=in_all_rows(by_row.readable)
    )
    worst = worst._replace(proved=np.where(was_out, in_all_rows(by_row.proved), worst.proved))
    return [PartEvidence(*part) for part in np.array(worst).T.tolist()]
