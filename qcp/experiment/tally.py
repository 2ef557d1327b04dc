"""Counts, decoded and tested against their prediction."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qcp.common.arrays import Array
from qcp.common.text import two_digits
from qcp.errors import InputError
from qcp.experiment.plan import Plan
from qcp.experiment.statistics import FAMILY_WISE_LEVEL, family_p_value, interval
from qcp.experiment.threshold import checked_confidence
from qcp.simulation.predict import split_rows

# A calibrated decoder that gives less than this share of the plain one's answers says so.
_FEW_ANSWERS = 0.2
# A predicted chance below this is rounding.
_NEVER = 1e-9


@dataclass(frozen=True)
class Outcome:
    """The chances of the right answer, a wrong one and none, averaged over the prior.

    Attributes:
        success, wrong, inconclusive: Three numbers that add up to 1.

    Example:
        >>> import qcp
        >>> qcp.run(qcp.design(qcp.Problem("id", "z", steps=3)), shots=10).observed
        Outcome(success=1.0, wrong=0.0, inconclusive=0.0)
    """

    success: float
    wrong: float
    inconclusive: float


class Tally:
    """The numbers of a `Report`, which documents them."""

    def __init__(
        self,
        plan: Plan,
        raw_counts: Sequence[Mapping[str, int]],
        seed: int | None,
        confidence: float | None,
    ) -> None:
        self.plan, self.seed, self.confidence = plan, seed, confidence
        self.change_points, self.bounds = plan.change_points, plan.bounds
        self.raw_counts = dict(zip(plan.change_points, map(dict, raw_counts), strict=True))
        self._keys = list({key for counts in self.raw_counts.values() for key in counts})
        records = [plan.decoding.record(key) for key in self._keys]
        answers = map(plan.decoding.answer, records)
        self.counts = self._counted([-1 if answer is None else answer for answer in answers])
        self.shots: Array = self.counts.sum(axis=1)
        if not self.shots.all():
            empty = self.change_points[int(np.argmin(self.shots))]
            raise InputError(f"counts: there are no shots for change point {empty}")
        plain = split_rows(self.counts, self.change_points, plan.within)
        self.notes: tuple[str, ...] = ()
        if confidence is not None:
            self._calibrate(records, checked_confidence(confidence))
        self.tallies = split_rows(self.counts, self.change_points, plan.within)

        self.predicted = self.average(plan.predicted)
        on_device = plan.predicted_device if confidence == plan.device_confidence else None
        self.predicted_device = None if on_device is None else self.average(on_device)
        self.observed = self.average(self.tallies / self.shots[:, None])
        self.plain = self.average(plain / self.shots[:, None])
        self.forbidden_answers = int(plain[:, 1].sum()) if plan.criterion == "unambiguous" else 0
        self.p_value = 0.0 if self.forbidden_answers else self._p_value(plain)
        self.consistent = None if plan.noisy else self.p_value >= FAMILY_WISE_LEVEL

    @property
    def intervals(self) -> Array:
        """For each change point, the exact 95% interval of its success, as (low, high)."""
        return interval(self.tallies[:, 0], self.shots)

    @property
    def standard_error(self) -> float:
        """That of `observed.success`."""
        success = self.tallies[:, 0] / self.shots
        return float(np.sqrt(self._weights**2 @ (success * (1 - success) / self.shots)))

    def average(self, rows: Array) -> Outcome:
        return Outcome(*(self._weights @ rows).tolist())

    @property
    def _weights(self) -> Array:
        weights = self.plan.weights if self.plan.weights.any() else np.ones(len(self.shots))
        return weights / weights.sum()

    def _p_value(self, plain: Array) -> float:
        """Successes are tested, and wrong answers too unless they are all that is left."""
        predicted = self.plan.predicted
        three_ways = plain[:, 2].any() or predicted[:, 2].max() > _NEVER
        tested = 2 if three_ways and self.plan.criterion != "unambiguous" else 1
        hits, probabilities = plain[:, :tested].ravel(), predicted[:, :tested].ravel()
        return family_p_value(hits, self.shots.repeat(tested), probabilities)

    def _counted(self, answers: Sequence[int]) -> Array:
        """The counts by answer, given the answer to each key. The last column, −1, is none."""
        column = dict(zip(self._keys, answers, strict=True))
        rows = np.zeros((len(self.raw_counts), self.plan.steps + 2), dtype=np.int64)
        for row, counts in zip(rows, self.raw_counts.values(), strict=True):
            np.add.at(row, [column[key] for key in counts], list(counts.values()))
        return rows

    def _calibrate(self, records: list[int], confidence: float) -> None:
        if self.plan.model is None:
            raise InputError(
                "decoder: calibrated needs the device's noise model, which is kept only when a "
                "run or an export asks for that decoder"
            )
        guesses, posteriors = self.plan.model.best_guesses(records, self.plan.within)
        plainly, sure = self.counts[:, :-1].sum(), (posteriors >= confidence) & (posteriors > 0)
        self.counts = self._counted(np.where(sure, guesses, -1).tolist())
        if (answered := self.counts[:, :-1].sum()) >= _FEW_ANSWERS * plainly:
            return
        shots = [sum(row.get(key, 0) for row in self.raw_counts.values()) for key in self._keys]
        order = np.argsort(-posteriors)
        enough = posteriors[order[np.searchsorted(np.cumsum(np.array(shots)[order]), plainly / 2)]]
        note = (
            f"The calibrated decoder abstains on {1 - answered / self.shots.sum():.1%} of the"
            f" shots: under this noise few records reach the confidence {confidence:g}."
        )
        if enough > 0:
            note += (
                f" With the confidence {two_digits(enough, math.floor):.2g} it would give at"
                " least half as many answers as the plain decoder."
            )
        self.notes = (note,)
