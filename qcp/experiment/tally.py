"""Counts, decoded and tested against their prediction."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qcp.common.arrays import Array
from qcp.common.text import two_digits
from qcp.errors import InputError
from qcp.experiment.plan import Plan
from qcp.experiment.sampling import LISTED, PRIOR
from qcp.experiment.statistics import FAMILY_WISE_LEVEL, family_p_value, interval
from qcp.experiment.threshold import checked_confidence
from qcp.simulation.predict import split_rows

# A calibrated decoder that gives less than this share of the plain one's answers says so.
_FEW_ANSWERS = 0.2
# Past this many decimals, a predicted probability is rounding.
_PREDICTED_DECIMALS = 9
# Change points that hold all of the prior but this much give the average over all of it.
_PRIOR_ROUNDING = 1e-12


@dataclass(frozen=True)
class Outcome:
    """The average probabilities of the right answer, a wrong one and none.

    Attributes:
        success, wrong, inconclusive: Three numbers that add up to 1, or their standard errors.

    Example:
        >>> import qcp
        >>> qcp.run(qcp.design(qcp.Problem("id", "z", steps=3)), shots=10).observed
        Outcome(success=1.0, wrong=0.0, inconclusive=0.0)
    """

    success: float
    wrong: float
    inconclusive: float


class Tally:
    """The numbers of a `Report`, which documents them.

    Attributes:
        counts: [change point that was run, answer] The answers are 0..N, and then inconclusive.
        tallies: [change point that was run, outcome] The same shots as success, wrong and
            inconclusive.
    """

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
        self.notes = plan.notes
        if confidence is not None:
            self._calibrate(records, checked_confidence(confidence))
        self.tallies = split_rows(self.counts, self.change_points, plan.within)

        self.predicted = self._prediction("predicted")
        self.predicted_actual = self.predicted_device = None
        if plan.predicted_actual is not None:
            self.predicted_actual = self._prediction("predicted_actual")
        if plan.predicted_device is not None and confidence == plan.device_confidence:
            self.predicted_device = self._prediction("predicted_device")
        self.observed = self._average(self.tallies / self.shots[:, None])
        self.plain = self._average(plain / self.shots[:, None])
        # A tester's promise holds for the stated channels, and not for their bare gates.
        self._never_wrong = plan.request.criterion.never_wrong and not plan.lacks_noise
        self.forbidden_answers = int(plain[:, 1].sum()) if self._never_wrong else 0
        self.p_value = 0.0 if self.forbidden_answers else self._p_value(plain)
        self.consistent = None if plan.noisy else self.p_value >= FAMILY_WISE_LEVEL

    @property
    def intervals(self) -> Array:
        """For each change point, the exact 95% interval of its success, as (low, high)."""
        return interval(self.tallies[:, 0], self.shots)

    @property
    def averaged_over(self) -> str:
        """Either "prior", or "listed" if the averages are over only the change points run."""
        covers_prior = self.plan.weights.sum() > 1 - _PRIOR_ROUNDING
        return PRIOR if covers_prior or self.plan.sample is not None else LISTED

    @property
    def weights(self) -> Array:
        """The weight of each change point that was run in the averages. They add up to 1."""
        plan = self.plan
        if plan.sample is not None:
            return plan.sample.weights
        if not plan.weights.any():
            # The user chose only change points that the prior rules out.
            return np.full(len(self.shots), 1 / len(self.shots))
        return plan.weights / plan.weights.sum()

    @property
    def standard_errors(self) -> Outcome:
        """Those of `observed`, from the shots and from any random choice of change points."""
        plan, shots = self.plan, self.shots[:, None]
        observed = self.tallies / shots
        shot_variance = observed * (1 - observed) / shots
        # An outcome that never came, or always, shows no scatter. Its prediction stands in.
        expected = plan.predicted if plan.predicted_device is None else plan.predicted_device
        expected = np.round(expected, _PREDICTED_DECIMALS)
        unseen = ~shot_variance.any(axis=0)
        shot_variance[:, unseen] = (expected * (1 - expected) / shots)[:, unseen]
        variance = self.weights**2 @ shot_variance
        if plan.sample is not None:
            ideal = np.round(plan.predicted, _PREDICTED_DECIMALS)
            variance += plan.sample.draw_variance(
                self.change_points, observed, ideal, shot_variance
            )
        return Outcome(*np.sqrt(variance).tolist())

    @property
    def standard_error(self) -> float:
        """That of `observed.success`."""
        return self.standard_errors.success

    def _average(self, rows: Array) -> Outcome:
        return Outcome(*(self.weights @ rows).tolist())

    def _prediction(self, name: str) -> Outcome:
        """The average of one of the plan's `PREDICTIONS`. Beside a sample it is the true one."""
        if self.plan.sample is None:
            return self._average(getattr(self.plan, name))
        return Outcome(*self.plan.averages[name].tolist())

    def _p_value(self, plain: Array) -> float:
        """Successes are tested, and wrong answers too unless they are all that is left."""
        plan, predicted = self.plan, self.plan.predicted
        if plan.predicted_actual is not None and plan.lacks_noise:
            predicted = plan.predicted_actual
        abstains = plain[:, 2].any() or predicted[:, 2].round(_PREDICTED_DECIMALS).any()
        columns = 2 if abstains and not self._never_wrong else 1
        hits, probabilities = plain[:, :columns].ravel(), predicted[:, :columns].ravel()
        return family_p_value(hits, self.shots.repeat(columns), probabilities)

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
        plain_answers = self.counts[:, :-1].sum()
        sure = (posteriors >= confidence) & (posteriors > 0)
        self.counts = self._counted(np.where(sure, guesses, -1).tolist())
        if (answered := self.counts[:, :-1].sum()) >= _FEW_ANSWERS * plain_answers:
            return
        note = (
            f"The calibrated decoder abstains on {1 - answered / self.shots.sum():.1%} of the"
            f" shots: under this noise few records reach the confidence {confidence:g}."
        )
        # Going through the keys from the surest down, find where half as many shots are answered.
        shots = [sum(row.get(key, 0) for row in self.raw_counts.values()) for key in self._keys]
        order = np.argsort(-posteriors)
        last_needed = np.searchsorted(np.cumsum(np.array(shots)[order]), plain_answers / 2)
        if (enough := posteriors[order[last_needed]]) > 0:
            note += (
                f" With the confidence {two_digits(enough, math.floor):.2g} it would give at"
                " least half as many answers as the plain decoder."
            )
        self.notes += (note,)
