"""A `Plan` as JSON, and what the formats that hold one have in common."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from qcp.channels.limits import MAX_STEPS
from qcp.decoding import AnyDecoding
from qcp.devices.waiting import UNSCHEDULED, Waiting
from qcp.experiment.plan import Plan
from qcp.records.document import Document
from qcp.records.schema import Numbers, Positive, Probabilities, Probability, Stored, Whole, expect
from qcp.simulation.record_model import RecordModel
from qcp.theory.result import Bounds

# Far above any number of readings that helps, and low enough to bound a record's width.
_MOST_READS = 1000
# The arrays of a plan that have a row for each change point, and the shape of that row.
_BY_CHANGE_POINT = {
    "weights": (),
    "predicted": (3,),
    "predicted_actual": (3,),
    "predicted_device": (3,),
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


class _PlanJson(Stored):
    """The stored fields of `Plan`, by their names there.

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

    def restored(self) -> Plan:
        points, rule, steps = self.change_points, self.decoding, self.steps
        rising = points and points == tuple(sorted(set(points))) and points[-1] <= steps
        expect(rising, "a rising list within the uses", "change_points")
        for key, row in _BY_CHANGE_POINT.items():
            rows = getattr(self, key)
            expect(rows is None or rows.shape == (len(points), *row), "of the right size", key)
        sized = 0 < rule.reads <= _MOST_READS and 0 < rule.bits <= (steps + 1) * _MOST_READS
        expect(sized and rule.fits(steps), "a rule for this number of uses", "decoding")
        expect(0 <= self.bounds.within <= MAX_STEPS, "a number of uses", "bounds.within")
        fields: dict[str, Any] = dict(self)
        fields["model"] = self.model and self.model.restored(steps, rule.bits)
        return Plan(**fields)


def _plan(value: object) -> Plan:
    return value if isinstance(value, Plan) else _PlanJson.model_validate(value).restored()


def _plan_json(plan: Plan) -> dict[str, Any]:
    fields = _PlanJson.model_fields.items()
    return {field.alias or name: getattr(plan, name) for name, field in fields}


class PlanDocument(Document):
    """A run record, a job record or a manifest.

    Attributes:
        confidence: The calibrated decoder's threshold, or None for the plain decoder.
    """

    VERSION: ClassVar[int] = 3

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

        What version 2 lacks has defaults. It could not hold a window, which its readers would miss.
        """
        if version == 2:
            return content
        # What is damaged stays as it is, for the checks to name.
        with suppress(KeyError, TypeError):
            plan = content["plan"]
            rule = "first-flag" if plan["decoding"]["table"] is None else "table"
            plan["decoding"]["rule"] = rule
            plan["bounds"]["criterion"] = plan["criterion"]
        return content


def narrowed(plan: Plan, points: Sequence[int]) -> Plan:
    """The plan for some of its change points, given in rising order."""
    rows = np.searchsorted(plan.change_points, points)
    arrays = {key: getattr(plan, key) for key in _BY_CHANGE_POINT}
    kept = {key: array[rows] for key, array in arrays.items() if array is not None}
    return replace(plan, change_points=tuple(points), **kept)
