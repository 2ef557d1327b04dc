"""A `Plan` as JSON, and what the formats that hold one have in common."""

from contextlib import suppress
from dataclasses import MISSING, fields
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, create_model, model_validator

from qcp.channels.limits import MAX_STEPS
from qcp.decoding import AnyDecoding
from qcp.experiment.plan import PREDICTIONS, Plan
from qcp.experiment.sampling import Sample
from qcp.records.document import Document
from qcp.records.schema import Numbers, Positive, Probabilities, Probability, Stored, Whole, expect
from qcp.simulation.record_model import RecordModel
from qcp.testers.request import Request
from qcp.theory.criteria import as_criterion

# Far above any number of readings that helps, and low enough to bound a record's width.
_MOST_READS = 1000
# The stored keys that belong to the plan's request, and the names that they have there. The solver
# is never stored: its options can name files, which a record from elsewhere must not choose.
_OF_THE_REQUEST = {
    "tester": "kind",
    "memory": "memory",
    "gates": "gates",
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


# A stored plan has the fields of `Plan`, with their types and defaults. These are its other keys,
# and those that are checked more strictly, each with its type and its default (`...` for none).
_STORED_FIELDS: dict[str, Any] = {
    "steps": (Positive, Field(le=MAX_STEPS)),
    "tester": (str, ...),
    "criterion": (str, ...),
    "max_wrong": (Probability | None, None),
    "memory": (Whole | None, None),
    "gates": (Whole | None, None),
    "backend": (str, ...),
    "layout": (tuple[Whole, ...] | None, ...),
    "device_wrong": (Probability | None, None),
    "qubits": (Positive, ...),
    "two_qubit_gates": (Whole, ...),
    "change_points": (tuple[Whole, ...], ...),
    "weights": (Probabilities, ...),
    "predicted": (Probabilities, ...),
    "predicted_actual": (Probabilities | None, ...),
    "predicted_device": (Probabilities | None, None),
    "device_confidence": (Probability | None, None),
    "overall": (float, Field(alias="tester_success")),
    "decoding": (AnyDecoding, Field(discriminator="rule")),
    "model": (_RecordModelJson | None, ...),
    "sample": (_SampleJson | None, None),
    "averages": (dict[str, Probabilities], {}),
}
_PLAN_FIELDS: dict[str, Any] = {
    each.name: (each.type, ... if each.default is MISSING else each.default)
    for each in fields(Plan)
    if each.name != "request"
}
_PlanJson = create_model("_PlanJson", __base__=Stored, **_PLAN_FIELDS | _STORED_FIELDS)


def _plan(value: object) -> Plan:
    if isinstance(value, Plan):
        return value
    stored = dict(_PlanJson.model_validate(value))
    steps, rule, within = stored["steps"], stored["decoding"], stored["bounds"].within
    sized = 0 < rule.reads <= _MOST_READS and 0 < rule.bits <= (steps + 1) * _MOST_READS
    expect(sized and rule.fits(steps), "a rule for this number of uses", "decoding")
    expect(0 <= within <= MAX_STEPS, "a number of uses", "bounds.within")
    criterion = as_criterion(stored.pop("criterion"), stored.pop("max_wrong"), within)
    asked = {name: stored.pop(key) for key, name in _OF_THE_REQUEST.items()}
    if stored["model"] is not None:
        stored["model"] = stored["model"].restored(steps, rule.bits)
    if stored["sample"] is not None:
        stored["sample"] = Sample(**dict(stored["sample"]))
    return _of_fitting_sizes(Plan(request=Request(criterion, rule.reads, **asked), **stored))


def _of_fitting_sizes(plan: Plan) -> Plan:
    """The plan, whose arrays have to fit its change points."""
    points, sample = plan.change_points, plan.sample
    rising = points and points == tuple(sorted(set(points))) and points[-1] <= plan.steps
    expect(rising, "a rising list within the uses", "change_points")
    expect(plan.weights.shape == (len(points),), "of the right size", "weights")
    for key in PREDICTIONS:
        if (rows := getattr(plan, key)) is not None:
            expect(rows.shape == (len(points), 3), "of the right size", key)
            has_average = sample is None or np.shape(plan.averages.get(key, ())) == (3,)
            expect(has_average, "three probabilities", f"averages.{key}")
    if sample is not None:
        sized = sample.weights.shape == (len(points),) and sample.variance.shape == (3,)
        whole = np.isclose(sample.weights.sum(), 1) and set(sample.drawn) <= set(points)
        expect(sized and whole, "a sample of these change points", "sample")
    return plan


def _plan_json(plan: Plan) -> dict[str, Any]:
    values = plan.request.to_dict() | vars(plan)
    values |= {key: getattr(plan.request, name) for key, name in _OF_THE_REQUEST.items()}
    return {field.alias or name: values[name] for name, field in _PlanJson.model_fields.items()}


class PlanDocument(Document):
    """A run record, a job record or a manifest.

    Attributes:
        confidence: The calibrated decoder's threshold, or None for the plain decoder.
    """

    VERSION: ClassVar[int] = 5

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

        What later versions lack has defaults. Version 3 added the window, version 4 the sample of
        change points, and version 5 `gates` and `play`. Earlier readers would miss those, and give
        wrong averages or send other circuits. Until version 5, noise was always built.
        """
        # What is damaged stays as it is, for the checks to name.
        with suppress(KeyError, TypeError):
            plan = content["plan"]
            if version == 1:
                rule = "first-flag" if plan["decoding"]["table"] is None else "table"
                plan["decoding"]["rule"] = rule
                plan["bounds"]["criterion"] = plan["criterion"]
            if version == 4:
                ranks = [len(content["problem"][name]["real"]) for name in ("before", "after")]
                plan["play"] = "channel" if max(ranks) > 1 else None
        return content
