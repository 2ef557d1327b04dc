"""A `Plan` as JSON, and what the formats that hold one have in common."""

from contextlib import suppress
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from qcp.channels.limits import MAX_STEPS
from qcp.decoding import AnyDecoding
from qcp.devices.waiting import UNSCHEDULED, Waiting
from qcp.experiment.plan import PREDICTIONS, Plan
from qcp.experiment.sampling import Sample
from qcp.records.document import Document
from qcp.records.schema import Numbers, Positive, Probabilities, Probability, Stored, Whole, expect
from qcp.simulation.record_model import RecordModel
from qcp.testers.request import Request
from qcp.theory.criteria import as_criterion
from qcp.theory.result import Bounds

# Far above any number of readings that helps, and low enough to bound a record's width.
_MOST_READS = 1000
# The stored keys that belong to the plan's request, and the names that they have there. The solver
# is never stored: its options can name files, which a record from elsewhere must not choose.
_OF_THE_REQUEST = {
    "tester": "kind",
    "memory": "memory",
    "backend": "backend",
    "layout": "qubits",
    "device_wrong": "device_wrong",
}


class _RecordModelJson(Stored):
    prior: Probabilities
    start: Numbers
    transitions: Numbers
    order: list[Whole]
    bits: list[int] | None = None
    switches: list[Whole] | None = None

    def restored(self, steps: int, bits: int) -> RecordModel:
        size, shape, order = self.start.size, self.transitions.shape, self.order
        expect(self.prior.shape == (steps + 1,), "one weight a change point", "model.prior")
        square = self.start.ndim == 1 and shape[1:] == (2, 2, size, size)
        expect(square, "of the size of the start", "model.transitions")
        lists = {name: np.array(value) for name, value in self if isinstance(value, list)}
        model = RecordModel(**dict(self) | lists)
        whole = bool(order) and max(order) < shape[0] and model.fits(steps, bits)
        expect(whole, "one transition for each bit", "model.order")
        return model


class _SampleJson(Stored):
    weights: Probabilities
    drawn: tuple[Whole, ...]
    variance: Probabilities

    def restored(self, points: tuple[int, ...]) -> Sample:
        whole = self.weights.shape == (len(points),) and np.isclose(self.weights.sum(), 1)
        expect(whole, "one share of the prior for each change point", "sample.weights")
        expect(set(self.drawn) <= set(points), "among the change points", "sample.drawn")
        expect(self.variance.shape == (3,), "three numbers", "sample.variance")
        return Sample(**dict(self))


class _PlanJson(Stored):
    """The stored fields of `Plan` by their names there, and those of its request.

    A field with a default is optional, and files that lack it get the default.
    """

    before: str
    after: str
    steps: Positive = Field(le=MAX_STEPS)
    prior: str
    actual_before: str | None
    actual_after: str | None
    tester: str
    criterion: str
    memory: Whole | None = None
    waiting: Waiting = UNSCHEDULED
    max_wrong: Probability | None = None
    qubits: Positive
    two_qubit_gates: Whole
    backend: str
    noisy: bool
    layout: tuple[Whole, ...] | None
    change_points: tuple[Whole, ...]
    weights: Probabilities
    predicted: Probabilities
    predicted_actual: Probabilities | None
    predicted_device: Probabilities | None = None
    device_method: str | None = None
    device_confidence: Probability | None = None
    device_wrong: Probability | None = None
    overall: float = Field(alias="tester_success")
    bounds: Bounds
    decoding: AnyDecoding = Field(discriminator="rule")
    model: _RecordModelJson | None
    sample: _SampleJson | None = None
    averages: dict[str, Probabilities] = Field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def restored(self) -> Plan:
        points, rule, steps = self.change_points, self.decoding, self.steps
        rising = points and points == tuple(sorted(set(points))) and points[-1] <= steps
        expect(rising, "a rising list within the uses", "change_points")
        expect(self.weights.shape == (len(points),), "of the right size", "weights")
        for key in PREDICTIONS:
            self._check_prediction(key)
        sized = 0 < rule.reads <= _MOST_READS and 0 < rule.bits <= (steps + 1) * _MOST_READS
        expect(sized and rule.fits(steps), "a rule for this number of uses", "decoding")
        expect(0 <= self.bounds.within <= MAX_STEPS, "a number of uses", "bounds.within")
        fields: dict[str, Any] = dict(self)
        criterion = as_criterion(
            fields.pop("criterion"), fields.pop("max_wrong"), self.bounds.within
        )
        asked = {name: fields.pop(key) for key, name in _OF_THE_REQUEST.items()}
        fields["request"] = Request(criterion, rule.reads, **asked)
        if self.model is not None:
            fields["model"] = self.model.restored(steps, rule.bits)
        if self.sample is not None:
            fields["sample"] = self.sample.restored(points)
        return Plan(**fields)

    def _check_prediction(self, key: str) -> None:
        if (rows := getattr(self, key)) is not None:
            expect(rows.shape == (len(self.change_points), 3), "of the right size", key)
            has_average = self.sample is None or np.shape(self.averages.get(key, ())) == (3,)
            expect(has_average, "three probabilities", f"averages.{key}")


def _plan(value: object) -> Plan:
    return value if isinstance(value, Plan) else _PlanJson.model_validate(value).restored()


def _plan_json(plan: Plan) -> dict[str, Any]:
    criterion = plan.request.criterion
    values = vars(plan) | {"criterion": criterion.name, "max_wrong": criterion.max_wrong}
    values |= {key: getattr(plan.request, name) for key, name in _OF_THE_REQUEST.items()}
    return {field.alias or name: values[name] for name, field in _PlanJson.model_fields.items()}


class PlanDocument(Document):
    """A run record, a job record or a manifest.

    Attributes:
        confidence: The calibrated decoder's threshold, or None for the plain decoder.
    """

    VERSION: ClassVar[int] = 4

    plan: Annotated[Plan, PlainValidator(_plan), PlainSerializer(_plan_json)]
    confidence: Probability | None

    @model_validator(mode="after")
    def _has_model(self) -> Self:
        usable = self.confidence is None or self.plan.model is not None
        expect(usable, "null, though there is no model", "confidence")
        return self

    @classmethod
    def migrated(cls, content: dict[str, Any], version: int) -> dict[str, Any]:
        """Version 1 had two unnamed rules, and stored the criterion only beside the bounds.

        What versions 2 and 3 lack has defaults. Version 3 added the window, and version 4 the
        sample of change points. Earlier readers would miss those, and give wrong averages.
        """
        if version > 1:
            return content
        # What is damaged stays as it is, for the checks to name.
        with suppress(KeyError, TypeError):
            plan = content["plan"]
            rule = "first-flag" if plan["decoding"]["table"] is None else "table"
            plan["decoding"]["rule"] = rule
            plan["bounds"]["criterion"] = plan["criterion"]
        return content
