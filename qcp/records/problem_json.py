"""A `Problem` as JSON: its numbers, so that a record does not depend on the files it came from."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator

from qcp.channels.channel import Channel
from qcp.channels.limits import MAX_STEPS
from qcp.problem.problem import Problem
from qcp.records.schema import Numbers, Positive, Probabilities, Stored, expect

# Stored numbers are exact, so this allows only for another machine's rounding.
SAME_NUMBER = 1e-12
# Kraus operators were trace preserving to rounding when they were stored.
_TRACE_ERROR = 1e-9


class _ChannelJson(Stored):
    label: str
    real: Numbers
    imag: Numbers

    def restored(self, key: str) -> Channel:
        what = "a channel's Kraus operators"
        expect(self.real.ndim == 3 and self.real.shape == self.imag.shape, what, key)
        kraus = self.real + 1j * self.imag
        stack = kraus.reshape(-1, size := kraus.shape[2])
        # No entry of a channel is above 1, and a huge one would overflow in the next check.
        expect(len(stack) >= size and np.abs(stack).max() <= 2, what, key)
        expect(np.abs(stack.conj().T @ stack - np.eye(size)).max() <= _TRACE_ERROR, what, key)
        return Channel(kraus, self.label)


class _PriorJson(Stored):
    label: str
    minimax: bool
    weights: Probabilities | None


class _ProblemJson(Stored):
    before: _ChannelJson
    after: _ChannelJson
    steps: Positive = Field(le=MAX_STEPS)
    prior: _PriorJson


def _problem(value: object) -> Problem:
    """Its channels are matrices, whether or not they first came as gates."""
    if isinstance(value, Problem):
        return value
    stored = _ProblemJson.model_validate(value)
    prior = "minimax" if stored.prior.minimax else stored.prior.weights
    before, after = stored.before.restored("before"), stored.after.restored("after")
    problem = Problem(before, after, stored.steps, prior)
    # The weights come back as numbers, but keep the name that they were given by.
    problem.__setstate__(vars(problem) | {"prior_label": stored.prior.label})
    return problem


def _problem_json(problem: Problem) -> dict[str, Any]:
    before, after = (
        {"label": channel.label, "real": channel.kraus.real, "imag": channel.kraus.imag}
        for channel in (problem.before, problem.after)
    )
    weights = problem.prior if np.ptp(problem.prior) else None
    prior = {"label": problem.prior_label, "minimax": problem.minimax, "weights": weights}
    return {"before": before, "after": after, "steps": problem.steps, "prior": prior}


StoredProblem = Annotated[Problem, PlainValidator(_problem), PlainSerializer(_problem_json)]


def difference(first: Problem, second: Problem) -> str | None:
    """The name of a part in which two problems differ, if they do."""
    if first.steps != second.steps:
        return "steps"
    for name in ("before", "after"):
        one, other = getattr(first, name).kraus, getattr(second, name).kraus
        if one.shape != other.shape or np.abs(one - other).max() > SAME_NUMBER:
            return name
    if first.minimax != second.minimax or np.abs(first.prior - second.prior).max() > SAME_NUMBER:
        return "prior"
    return None
