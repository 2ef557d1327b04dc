"""The most success on a device, for a limit on the wrong answers with all of its errors counted.

Every kind is tried once. The two most promising are then tried with other budgets, and the winner
on other qubits. Each trial is judged with both decoders, from its prediction alone: the plain
one, which trusts every bit, and the calibrated one, which knows the device's noise and abstains
where its posterior is below a threshold, the confidence.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qcp.common.arrays import Array
from qcp.common.progress import activity
from qcp.common.text import two_digits
from qcp.devices.abilities import Abilities
from qcp.devices.device import Device
from qcp.errors import InputError
from qcp.experiment.choosing.contender import Contender, contender, is_practical, placed
from qcp.experiment.choosing.making import maker_for
from qcp.experiment.kinds import KINDS, build, fitting
from qcp.experiment.on_device import ROUGH, Predictor
from qcp.problem.problem import Problem
from qcp.simulation.transfer import TooWideError
from qcp.testers.request import Request
from qcp.testers.tester import DeviceChoice, Tester
from qcp.theory.criteria import MIN_ERROR, UNAMBIGUOUS, Criterion

# How many kinds get more than one trial, how many budgets each then tries, and how many choices of
# qubits the winner tries. Every trial compiles a tester and predicts it, which takes a second.
_FINALISTS, _BUDGET_TRIALS, _LAYOUTS = 2, 3, 4
# A budget aims at this share of the limit, so that a step which slightly overshoots still keeps it.
_AIM = 0.995
# A decoder that never answers is never wrong. So a choice has to keep this share of the highest
# success that any has.
_LEAST_USEFUL = 0.01
# The calibrated decoder's thresholds that are considered.
_CONFIDENCES = np.arange(10_001) / 10_000


def tuned(problem: Problem, request: Request, device: Device, abilities: Abilities) -> Tester:
    """The tester, with its `choice`, that does best within the request's `device_wrong`."""
    with activity("Choosing for the device"):
        best = _Search(problem, request, device, abilities).run()
    layout = best.qubits if device.has_physical_qubits else None
    return best.tester.with_choice(DeviceChoice(layout, best.confidence))


def _retrains(trial: Contender) -> bool:
    """Whether each further criterion costs seconds of training, so that few are tried."""
    return trial.kind == "variational"


class _Search:
    """Holds what every trial gave: its contenders, and its success against its wrong answers."""

    def __init__(
        self, problem: Problem, request: Request, device: Device, abilities: Abilities
    ) -> None:
        assert request.device_wrong is not None
        self._problem, self._request, self._limit = problem, request, request.device_wrong
        self._device, self._abilities = device, abilities
        self._make = maker_for(device)
        self._found: list[Contender] = []
        # For each decoder tried, its success and its wrong answers at each of its thresholds.
        self._curves: list[tuple[Array, Array]] = []

    def run(self) -> Contender:
        firsts, refusals = [], []
        for tester in self._one_of_each():
            try:
                firsts.append(self._tried(tester))
            except InputError as error:
                # The qubits that were given may not be connected as this tester needs them.
                refusals.append(error)
        if not firsts:
            raise refusals[0]
        firsts.sort(key=lambda first: (self._most_success(first.kind), first.success - first.wrong))
        for first in sorted(firsts[-_FINALISTS:], key=_retrains):
            if _retrains(first) and self._is_outdone(first):
                continue
            # The calibrated decoder can take back what a looser criterion allows.
            looser = Criterion("max-wrong", min(1, 2 * self._limit))
            for criterion in [] if _retrains(first) else [UNAMBIGUOUS, MIN_ERROR, looser]:
                self._tried_with(first.kind, criterion)
            self._fit_budget(first)
        winner = self._best()
        tried = [self._tried(winner.tester, other) for other in winner.compiled.layouts[1:_LAYOUTS]]
        if tried and not _retrains(winner):
            safest = min(tried, key=lambda each: each.wrong)
            self._fit_budget(safest, safest.qubits)
        return self._best()

    def _one_of_each(self) -> list[Tester]:
        """With the whole limit as its budget, or unambiguous if a kind cannot be had so."""
        kind, never_wrong = self._request.kind, self._with(UNAMBIGUOUS)
        budgeted = self._with(Criterion("max-wrong", self._limit))
        if kind != "auto":
            request = budgeted if "max-wrong" in KINDS[kind].criteria else never_wrong
            return [build(self._problem, kind, request, self._abilities, self._make)]
        passed_over: dict[str, str] = {}
        testers = list(
            fitting(self._problem, KINDS, budgeted, self._abilities, passed_over, make=self._make)
        )
        testers += fitting(self._problem, passed_over, never_wrong, self._abilities, {})
        # If none fits, building with "auto" says why.
        practical = list(filter(is_practical, testers))
        return practical or [build(self._problem, kind, budgeted, self._abilities)]

    def _fit_budget(self, trial: Contender, qubits: Sequence[int] | None = None) -> None:
        """Seek the budget at which the plain decoder just keeps the limit.

        The device adds about the same wrong answers to any budget.
        """
        for _ in range(1 if _retrains(trial) else _BUDGET_TRIALS):
            budget = (trial.tester.max_wrong or 0) + _AIM * self._limit - trial.wrong
            settled = abs(trial.wrong - _AIM * self._limit) <= (1 - _AIM) * self._limit
            if settled or not 0 < budget < 1:
                return
            criterion = Criterion("max-wrong", float(f"{budget:.3g}"))
            following = self._tried_with(trial.kind, criterion, qubits)
            if following is None or following.wrong == trial.wrong:
                return
            trial = following

    def _with(self, criterion: Criterion) -> Request:
        within = self._request.criterion.within
        return replace(self._request, criterion=replace(criterion, within=within))

    def _tried(self, tester: Tester, qubits: Sequence[int] | None = None) -> Contender:
        """Record a tester's results with both decoders, and give the plain one's."""
        with activity(f"Predicting the {tester.kind} tester, trial {len(self._found) + 1}"):
            predictor = placed(tester, self._device, qubits)
            plain = contender(predictor)
            if plain.method == ROUGH:
                # A rough estimate cannot vouch for the limit, so it is not recorded.
                return plain
            self._found.append(plain)
            self._curves.append((np.array([plain.success]), np.array([plain.wrong])))
            with suppress(TooWideError):
                predictor.require_quick_model()
                self._found.append(self._calibrated(predictor))
        return plain

    def _tried_with(
        self, kind: str, criterion: Criterion, qubits: Sequence[int] | None = None
    ) -> Contender | None:
        """Likewise for a kind under a criterion, or None if it cannot be built or placed so."""
        with suppress(InputError):
            return self._tried(
                build(self._problem, kind, self._with(criterion), self._abilities, self._make),
                qubits,
            )
        return None

    def _calibrated(self, predictor: Predictor) -> Contender:
        """The calibrated decoder at the lowest confidence that keeps the limit, or else at 1."""
        success, wrong = predictor.by_confidence(_CONFIDENCES)
        self._curves.append((success, wrong))
        keeping = _CONFIDENCES[wrong <= self._limit]
        return contender(predictor, float(keeping.min(initial=1.0)))

    def _is_outdone(self, trial: Contender) -> bool:
        """Whether it is over the limit, and still has less success than one that keeps it."""
        return trial.wrong > self._limit and trial.success < max(map(self._most_success, KINDS))

    def _most_success(self, kind: str) -> float:
        keeping = (c.success for c in self._found if c.kind == kind and c.wrong <= self._limit)
        return max(keeping, default=0.0)

    def _best(self) -> Contender:
        if not self._curves:
            raise InputError("device_wrong: these testers are too wide to predict; use max_wrong")
        success, wrong = np.hstack(self._curves)
        useful = _LEAST_USEFUL * success.max()
        keeping = [c for c in self._found if c.wrong <= self._limit and c.success >= useful]
        if not keeping:
            least = two_digits(wrong[success >= useful].min(), math.ceil)
            raise InputError(
                f"device_wrong: no tester that still answers on {self._device.name} keeps to "
                f"{self._limit:g}; the least that can be reached is {least:.2g}"
            )
        return max(keeping, key=lambda each: each.success)
