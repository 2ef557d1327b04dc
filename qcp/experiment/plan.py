"""Everything that is known about an experiment before its first shot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qcp.common.arrays import Array
from qcp.decoding import Decoding
from qcp.devices.waiting import UNSCHEDULED, Waiting
from qcp.errors import NumericalError
from qcp.experiment.advice import weaknesses
from qcp.experiment.calibrate import record_model
from qcp.experiment.compile import CompiledTester
from qcp.experiment.forecast.forecast import Forecast
from qcp.experiment.on_device import average_on_device, predict_on_device
from qcp.experiment.sampling import ALL_CHANGE_POINTS, Sample, drawn_sample
from qcp.simulation.predict import Rates
from qcp.simulation.record_model import RecordModel
from qcp.testers.caveats import with_prior_note
from qcp.testers.request import Play, Request
from qcp.testers.tester import Tester
from qcp.theory.result import Bounds

# The accuracy of the least accurate tester, which comes from a solver.
OPTIMUM_TOLERANCE = 1e-5
# The rounding that a prediction gathers over a million uses.
_PREDICTION_ROUNDING = 1e-8
# The fields of a plan that are arrays [change point that is run, outcome], if they are not None.
PREDICTIONS = ("predicted", "predicted_actual", "predicted_device")


@dataclass(frozen=True, eq=False)
class Plan:
    """What is needed to judge counts, with no tester and no device at hand.

    An *outcome* axis has the three entries success, wrong and inconclusive.

    Attributes:
        before, after, prior: Labels of the problem's channels and prior.
        actual_before, actual_after: Labels of other channels that the slots hold, if they do.
        request: The tester's request as it was met: with the kind that was built, the backend that
            it runs on, and all of its physical qubits if the backend has any.
        qubits: The width of a circuit.
        change_points: Those that are run, in rising order.
        weights: The prior at each of them.
        predicted: [change point, outcome] On an ideal device with the channels of the design.
        predicted_actual: The same with the actual channels, if they differ, and else with the
            bare gates if those are played where there is no noise.
        overall: The predicted success over all change points, which `bounds` limit.
        model: What the calibrated decoder needs, if it was asked for.
        waiting: How waiting qubits were protected, and their simulated detuning.
        predicted_device: Like `predicted` under the backend's noise, if it states any.
        device_method: How that was found: "exact", or what kind of estimate it is.
        device_confidence: The threshold of the decoder that it is for, or None for plain.
        sample: If qcp drew the change points, how they stand for all the others.
        averages: With a sample, the true average [outcome] over the prior of each of the
            `PREDICTIONS` that the plan has, under its name.
        notes: Sentences on where the tester is weak, and on what would help.
        play: What the slots hold of noisy channels. None if there is no noise.
        total_two_qubit_gates: Those of the largest circuit, with its slots. Older plans have None.
        forecast: What was told before the circuits were exported or submitted.
    """

    before: str
    after: str
    steps: int
    prior: str
    actual_before: str | None
    actual_after: str | None
    request: Request
    qubits: int
    two_qubit_gates: int
    noisy: bool
    change_points: tuple[int, ...]
    weights: Array
    predicted: Array
    predicted_actual: Array | None
    overall: float
    bounds: Bounds
    decoding: Decoding
    model: RecordModel | None
    waiting: Waiting = UNSCHEDULED
    predicted_device: Array | None = None
    device_method: str | None = None
    device_confidence: float | None = None
    sample: Sample | None = None
    averages: Mapping[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    play: Play | None = None
    total_two_qubit_gates: int | None = None
    forecast: Forecast | None = None

    @property
    def tester(self) -> str:
        """The tester's kind."""
        return self.request.kind

    @property
    def backend(self) -> str:
        """The backend's name."""
        return str(self.request.backend)

    @property
    def within(self) -> int:
        """How many uses an answer may be off, and still be a success."""
        return self.request.criterion.within

    @property
    def lacks_noise(self) -> bool:
        """Whether `predicted_actual` is for the design's own gates, played without their noise."""
        as_designed = self.actual_before is None and self.actual_after is None
        return as_designed and self.predicted_actual is not None

    def narrowed(self, points: Sequence[int]) -> "Plan":
        """The plan for some of its change points, in rising order. Part of a sample is none."""
        if tuple(points) == self.change_points:
            return self
        rows = np.searchsorted(self.change_points, points)
        arrays = {name: getattr(self, name) for name in ("weights", *PREDICTIONS)}
        kept = {name: array[rows] for name, array in arrays.items() if array is not None}
        return replace(self, change_points=tuple(points), sample=None, averages={}, **kept)


def make_plan(
    compiled: CompiledTester,
    points: tuple[int, ...] | None,
    confidence: float | None,
    seed: int = 0,
) -> Plan:
    """The plan for a compiled tester.

    Args:
        compiled: The tester on its device.
        points: The change points to run. None stands for all, or for a sample if they are many.
        confidence: The calibrated decoder's threshold, or None for the plain decoder.
        seed: What a sample is drawn with.
    """
    tester, problem, device = compiled.tester, compiled.tester.problem, compiled.device
    model = None if confidence is None else record_model(compiled)
    _check_promises(tester)
    ideal, sample = as_rows(tester.designed_rates), None
    if points is None and problem.steps >= ALL_CHANGE_POINTS:
        points, sample = drawn_sample(problem.prior, ideal, seed)
    run = list(points or range(problem.steps + 1))

    before, after = compiled.stated_actual
    actual, averages = None, {"predicted": problem.prior @ ideal}
    if (rows := _rows_if_applied(compiled)) is not None:
        actual, averages["predicted_actual"] = rows[run], problem.prior @ rows
    on_device = predict_on_device(compiled, run, confidence)
    if on_device is not None and sample is not None:
        averages["predicted_device"] = average_on_device(compiled, on_device, confidence)

    layout = None if device.backend is None else compiled.qubits
    return Plan(
        before=problem.before.label,
        after=problem.after.label,
        steps=problem.steps,
        prior=problem.prior_label,
        actual_before=None if before is problem.before else before.label,
        actual_after=None if after is problem.after else after.label,
        request=replace(tester.request.on(device.name), kind=tester.kind, qubits=layout),
        qubits=len(compiled.qubits),
        two_qubit_gates=compiled.two_qubit_gates,
        noisy=device.noisy,
        change_points=tuple(run),
        weights=problem.prior[run],
        predicted=ideal[run],
        predicted_actual=actual,
        overall=tester.success,
        bounds=with_prior_note(tester.limits, problem, tester.request.criterion),
        decoding=tester.decoding,
        model=model,
        # Without a device's durations nothing waits, so nothing was protected.
        waiting=UNSCHEDULED if device.timing is None else compiled.waiting,
        predicted_device=None if on_device is None else on_device.rows[run],
        device_method=None if on_device is None else on_device.method,
        device_confidence=confidence,
        sample=sample,
        averages={} if sample is None else averages,
        notes=weaknesses(tester, noisy=device.noisy),
        play=compiled.play,
        total_two_qubit_gates=compiled.total_two_qubit_gates,
    )


def _rows_if_applied(compiled: CompiledTester) -> Array | None:
    """The ideal prediction for what the slots really apply, if not the problem's channels.

    A noisy device is expected to bring the stated noise to bare gates, and no other does.
    """
    tester = compiled.tester
    before, after = compiled.stated_actual if compiled.device.noisy else compiled.actual
    if before is tester.problem.before and after is tester.problem.after:
        return None
    return as_rows(tester.rates(before=before, after=after))


def as_rows(rates: Rates) -> Array:
    """The rates as an array [change point, outcome]."""
    return np.column_stack([rates.success, rates.wrong, rates.inconclusive])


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
        raise NumericalError(
            f"the tester is wrong with the probability {wrong:.7g}, over {allowed:g}"
        )
