"""The forecast of a compiled tester and, if it is poor, a setting that is predicted to work."""

import warnings
from bisect import bisect
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import note
from qcp.common.progress import activity
from qcp.common.text import counted
from qcp.errors import InputError, NumericalError, QcpWarning
from qcp.experiment.advice import NO_PROBABILITY
from qcp.experiment.compile import CompiledTester
from qcp.experiment.forecast.forecast import Forecast, best_guess, percent
from qcp.experiment.kinds import fitting
from qcp.experiment.on_device import EXACT, ROUGH, DevicePrediction, Predictor
from qcp.experiment.plan import Plan, as_rows
from qcp.experiment.playing.bare import differ_in_noise
from qcp.experiment.playing.play import PLAYED
from qcp.problem.problem import Problem
from qcp.testers.request import Request
from qcp.theory.criteria import MIN_ERROR, Criterion

# A setting works if it gets this share of the way from guessing to certainty.
_GOOD_SKILL = 0.5
# In the widest window that is tried, a guess is right this often. Each further one is half as wide,
# and there are few, since a trial takes about a second.
_WIDEST_GUESS, _MOST_WINDOWS = 2 / 3, 5
# Past this many uses, a trial of the local tester with errors and a wide window takes many seconds.
_MOST_LOCAL_STEPS = 150


class _Setting(NamedTuple):
    request: Request
    forecast: Forecast


def with_forecast(plan: Plan, compiled: CompiledTester) -> Plan:
    """The plan with its forecast, for circuits that are about to leave. A poor one warns."""
    problem, confidence = compiled.tester.problem, plan.device_confidence
    # A plan need not hold the worst change point.
    planned = None if problem.minimax else _of_plan(plan, problem)
    found = planned or _predicted(compiled, confidence)
    if (warning := _warning(found, compiled, confidence)) is not None:
        note(warning)
    return replace(plan, forecast=replace(found, warning=warning))


def recalled_forecast(plan: Plan, problem: Problem) -> Plan:
    """Likewise for a stored plan. One of an earlier release gets what its predictions tell."""
    if plan.forecast is None:
        return replace(plan, forecast=_of_plan(plan, problem))
    if plan.forecast.warning is not None:
        note(plan.forecast.warning)
    return plan


def forecast_lines(plan: Plan, *, template: bool = False) -> list[str]:
    """What to tell before a plan is carried out: its gates, how it is played, and its forecast."""
    lines = [f"Gates: {_gates(plan, template=template)}"]
    if plan.play is not None and not template:
        lines.append(PLAYED[plan.play])
    if (found := plan.forecast) is None:
        return lines
    if plan.play == "gate" and not template and found.backend is not None:
        # The calibration may know less of the gate's noise than the user does.
        what = "success" if found.worst is None else "worst success"
        lines.append(f"With the stated noise alone, the {what} would be {percent(plan.overall)}.")
    fault = found.fault(plan.request)
    return [*lines, str(found) if fault is None else f"{found}. This tester {fault}."]


def _gates(plan: Plan, *, template: bool) -> str:
    total, outside = plan.total_two_qubit_gates, plan.two_qubit_gates
    if template or total is None:
        return f"{counted(outside, 'two-qubit gate')} a circuit, outside the slots"
    if total == outside:
        return f"{counted(total, 'two-qubit gate')} a circuit, and none in the slots"
    inside = total - outside
    return f"up to {counted(total, 'two-qubit gate')} a circuit, {inside:,} of them in the slots"


def _of_plan(plan: Plan, problem: Problem) -> Forecast | None:
    """The forecast from a plan's prediction on the device, if that covers the whole prior."""
    if plan.predicted_device is None or plan.device_method is None:
        return None
    if plan.sample is not None:
        success, wrong, _ = plan.averages["predicted_device"].tolist()
    elif np.isclose(plan.weights.sum(), 1):
        success, wrong, _ = (plan.weights @ plan.predicted_device).tolist()
    else:
        return None
    guess = best_guess(problem, plan.within)
    return Forecast(success, wrong, guess, plan.backend, plan.device_method)


@activity("Predicting on the device")
def _predicted(compiled: CompiledTester, confidence: float | None) -> Forecast:
    """On the device if it states its noise, and else on an ideal one."""
    problem, within = compiled.tester.problem, compiled.tester.within
    if compiled.noise is None:
        found, backend = DevicePrediction(_ideal_rows(compiled), problem.prior, EXACT), None
    else:
        found = Predictor(compiled, problem.prior).predict(confidence)
        backend = compiled.device.name
    success, wrong, _ = (found.weights @ found.rows).tolist()
    worst = float(found.rows[:, 0].min()) if problem.minimax else None
    return Forecast(success, wrong, best_guess(problem, within), backend, found.method, worst=worst)


def _ideal_rows(compiled: CompiledTester) -> Array:
    """With the stated channels, unless bare gates are played that lose much of the change.

    A device brings noise of its own to bare gates, but none that sets in at the change point.
    """
    tester, (before, after) = compiled.tester, compiled.actual
    if compiled.actual != compiled.stated_actual and differ_in_noise(*compiled.stated_actual):
        return as_rows(tester.rates(before=before, after=after))
    return as_rows(tester.designed_rates)


def _warning(found: Forecast, compiled: CompiledTester, confidence: float | None) -> str | None:
    tester = compiled.tester
    if tester.designed_rates.success.max() <= NO_PROBABILITY:
        said = [
            f"this {tester.kind} tester can never succeed, on any device.",
            *tester.limits.notes,
        ]
    elif (fault := found.fault(tester.request)) is not None:
        said = [f"{found.where} this {tester.kind} tester {fault}: it is {found.rates}."]
    else:
        return None
    if (better := _working_setting(compiled)) is None:
        remedy = (
            "No setting that is quick to predict mends that; `qcp compare` predicts others, such "
            "as --criterion min-error with a wider --within."
        )
    else:
        flags = _flags(better.request, compiled, calibrated=confidence is not None)
        remedy = f"With {flags}, the forecast is: {better.forecast.rates}."
    return " ".join([*said, remedy])


@activity("Looking for a setting that works")
def _working_setting(compiled: CompiledTester) -> _Setting | None:
    """The narrowest window that does well, under the user's criterion or else minimum error.

    If none does well, it is the best of those that would give no warning.
    """
    asked, sound = compiled.tester.request.criterion, []
    for criterion in dict.fromkeys([asked, replace(MIN_ERROR, within=asked.within)]):
        narrowest = None
        for within in _windows(compiled.tester.problem, asked.within):
            trial = _tried(compiled, replace(criterion, within=within))
            if trial is None or trial.forecast.fault(trial.request) is not None:
                break
            sound.append(trial)
            if trial.forecast.skill >= _GOOD_SKILL:
                narrowest = trial
            elif narrowest is not None:
                break
        if narrowest is not None:
            return narrowest
    return max(sound, key=lambda trial: trial.forecast.skill, default=None)


def _windows(problem: Problem, given: int) -> Iterator[int]:
    """The windows to try, from the widest down to the one that was given."""
    within = bisect(range(problem.steps), _WIDEST_GUESS, key=partial(best_guess, problem)) - 1
    for _ in range(_MOST_WINDOWS):
        yield max(within, given)
        if within <= given:
            return
        within //= 2


def _tried(compiled: CompiledTester, criterion: Criterion) -> _Setting | None:
    """A quick tester under this criterion on the same device, or None if there is none."""
    problem, device = compiled.tester.problem, compiled.device
    given, play = compiled.given_qubits, compiled.play or "auto"
    request = Request(criterion, backend=device.name, qubits=given, may_share_shots=False)
    abilities = device.left_for_tester(compiled.designed, problem.steps)
    kinds = ["online", "deferred"]
    if criterion.never_wrong or problem.steps <= _MOST_LOCAL_STEPS:
        kinds.append("local")
    # What the user did not ask for is no cause for a warning or an error.
    quietly = warnings.catch_warnings(action="ignore", category=QcpWarning)
    with quietly, suppress(InputError, NumericalError):
        for tester in fitting(problem, kinds, request, abilities, {}):
            other = CompiledTester(tester, device, waiting=compiled.waiting, play=play)
            found = _predicted(other, None)
            # A kind that is named refuses more qubits than it needs.
            named = replace(request, kind=tester.kind, qubits=given and given[: len(other.qubits)])
            return None if found.method == ROUGH else _Setting(named, found)
    return None


def _flags(better: Request, compiled: CompiledTester, *, calibrated: bool) -> str:
    """The flags that turn the request that was made into the better one."""
    criterion, asked = better.criterion, compiled.tester.request
    qubits = ",".join(map(str, better.qubits or ()))
    added = {
        f"--tester {better.kind}": True,
        "--criterion min-error": criterion.always_answers,
        f"--max-wrong {criterion.wrong_allowed:g}": criterion.has_budget,
        f"--within {criterion.within}": criterion.within > 0,
        f"--qubits {qubits}": better.qubits != compiled.given_qubits,
    }
    dropped = {
        "--device-wrong": asked.device_wrong is not None,
        "--max-wrong": asked.criterion.has_budget and not criterion.has_budget,
        "--reads": asked.reads != 1,
        "--decoder or --confidence": calibrated,
    } | {f"--{name}": True for name in asked.sizes}
    flags = " ".join(flag for flag, applies in added.items() if applies)
    without = ", ".join(flag for flag, applies in dropped.items() if applies)
    return f"{flags} and without {without}" if without else flags
