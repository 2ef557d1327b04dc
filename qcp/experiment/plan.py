"""Everything that is known about an experiment before its first shot."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import shown
from qcp.common.numbers import whole_number
from qcp.decoding import Decoding
from qcp.devices.waiting import UNSCHEDULED, Waiting
from qcp.errors import InputError, NumericalError
from qcp.experiment.calibrate import record_model
from qcp.experiment.compile import CompiledTester
from qcp.experiment.on_device import predict_on_device
from qcp.problem.problem import Problem
from qcp.simulation.predict import Rates
from qcp.simulation.record_model import RecordModel
from qcp.testers.tester import MAX_CONFUSION_ENTRIES, Tester
from qcp.theory.result import Bounds

# Up to this many change points all are run. Past it, a spread of SPREAD is.
ALL_CHANGE_POINTS = 32
SPREAD = 16
# The accuracy of the least accurate tester, which comes from a solver.
OPTIMUM_TOLERANCE = 1e-5
# What a prediction gathers over a million uses.
_PREDICTION_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Plan:
    """What is needed to judge counts, with no tester and no device at hand.

    Attributes:
        before, after, prior: Labels of the problem's channels and prior.
        actual_before, actual_after: Labels of other channels that the slots hold, if they do.
        layout: The physical qubits, if the backend has any.
        weights: The prior at each of `change_points`.
        predicted: Rows of (success, wrong, inconclusive) for each of `change_points`, on an ideal
            device with the channels of the design.
        predicted_actual: The same with the actual channels, if they differ.
        overall: The predicted success over all change points, which `bounds` limit.
        model: What the calibrated decoder needs, if it was asked for.
        max_wrong: The budget of wrong answers, if the criterion has one.
        waiting: How waiting qubits were protected, and their simulated detuning.
        predicted_device: Rows like `predicted` under the backend's noise, if it states any.
        device_method: How they were found: "exact", or what kind of estimate they are.
        device_confidence: The threshold of the decoder that they are for, or None for plain.
        device_wrong: The limit on wrong answers on this backend that the tester was chosen for.
    """

    before: str
    after: str
    steps: int
    prior: str
    actual_before: str | None
    actual_after: str | None
    tester: str
    criterion: str
    qubits: int
    two_qubit_gates: int
    backend: str
    noisy: bool
    layout: tuple[int, ...] | None
    change_points: tuple[int, ...]
    weights: Array
    predicted: Array
    predicted_actual: Array | None
    overall: float
    bounds: Bounds
    decoding: Decoding
    model: RecordModel | None
    max_wrong: float | None = None
    waiting: Waiting = UNSCHEDULED
    predicted_device: Array | None = None
    device_method: str | None = None
    device_confidence: float | None = None
    device_wrong: float | None = None

    @property
    def within(self) -> int:
        """How many uses an answer may be off, and still be a success."""
        return self.bounds.within


def make_plan(compiled: CompiledTester, points: tuple[int, ...], confidence: float | None) -> Plan:
    """`confidence` is the calibrated decoder's threshold, or None for the plain decoder."""
    tester, problem = compiled.tester, compiled.tester.problem
    model = None if confidence is None else record_model(compiled)
    rates, limits = tester.designed_rates, tester.limits
    _check_promises(tester)
    before, after = compiled.actual
    swapped = before is not problem.before or after is not problem.after
    on_device = predict_on_device(compiled, points, confidence)
    return Plan(
        before=problem.before.label,
        after=problem.after.label,
        steps=problem.steps,
        prior=problem.prior_label,
        actual_before=None if before is problem.before else before.label,
        actual_after=None if after is problem.after else after.label,
        tester=tester.kind,
        criterion=tester.criterion,
        qubits=len(compiled.qubits),
        two_qubit_gates=compiled.two_qubit_gates,
        backend=compiled.device.name,
        noisy=compiled.device.noisy,
        layout=None if compiled.device.backend is None else compiled.qubits,
        change_points=points,
        weights=problem.prior[list(points)],
        predicted=_rows(rates, points),
        predicted_actual=_rows(tester.rates(before=before, after=after), points)
        if swapped
        else None,
        overall=tester.success,
        bounds=limits,
        decoding=tester.decoding,
        model=model,
        max_wrong=tester.max_wrong,
        # Without a device's durations nothing waits, so nothing was protected.
        waiting=UNSCHEDULED if compiled.device.timing is None else compiled.waiting,
        predicted_device=None if on_device is None else on_device.rows,
        device_method=None if on_device is None else on_device.method,
        device_confidence=confidence,
        device_wrong=tester.request.on(compiled.device.name).device_wrong,
    )


def _check_promises(tester: Tester) -> None:
    """Refuse a tester whose own operations contradict the bound or its criterion."""
    limits = tester.limits
    ceiling = limits.upper * (1 + OPTIMUM_TOLERANCE) + _PREDICTION_ROUNDING
    if limits.optimum is not None:
        ceiling = min(ceiling, limits.optimum + OPTIMUM_TOLERANCE)
    if tester.success > ceiling:
        raise NumericalError(
            f"the tester's predicted success {tester.success:.7g} exceeds the limit {ceiling:.7g}"
        )
    wrong = float(tester.problem.prior @ tester.designed_rates.wrong)
    if wrong > (allowed := tester.request.criterion.wrong_allowed) + _PREDICTION_ROUNDING:
        raise NumericalError(f"the tester is wrong with the chance {wrong:.7g}, over {allowed:g}")


def chosen_change_points(problem: Problem, given: Iterable[int] | None) -> tuple[int, ...]:
    """The user's change points in rising order, or all of them, or for large N a spread."""
    steps = problem.steps
    if given is None:
        points = set(range(steps + 1)) if steps < ALL_CHANGE_POINTS else _spread(problem)
    elif isinstance(given, str) or not np.iterable(given):
        raise InputError(f"change points: expected a list of whole numbers, got {shown(given)}")
    else:
        points = {whole_number(point, "change point", 0, steps) for point in given}
    most = MAX_CONFUSION_ENTRIES // (steps + 2)
    if not 0 < len(points) <= most:
        raise InputError(f"change points: expected between 1 and {most:,}, got {len(points):,}")
    return tuple(sorted(points))


def _spread(problem: Problem) -> set[int]:
    """Both ends, the likeliest point, and evenly spaced ones that are odd and even in turn."""
    steps, inner = problem.steps, np.arange(1, SPREAD - 3)
    spaced = inner * steps // (SPREAD - 3) // 2 * 2 + inner % 2
    return {0, 1, steps - 1, steps, int(np.argmax(problem.prior)), *spaced.tolist()}


def _rows(rates: Rates, points: tuple[int, ...]) -> Array:
    return np.column_stack([rates.success, rates.wrong, rates.inconclusive])[list(points)]
