"""The change-point problem."""

import numpy as np

from qcp.arrays import Array
from qcp.errors import InputError
from qcp.problem.channel import Channel
from qcp.problem.convert import as_channel, is_bare_identity
from qcp.problem.limits import MAX_STEPS
from qcp.problem.numbers import whole_number
from qcp.problem.text.arithmetic import parse_number


class Problem:
    """A device is used `steps` times: k uses apply `before`, the rest apply `after`."""

    def __init__(self, before: object, after: object, steps: object, prior: object = None) -> None:
        self.steps: int = whole_number(steps, "steps", 1, MAX_STEPS)
        like = as_channel(after, "after") if is_bare_identity(before) else None
        self.before: Channel = as_channel(before, "before", like)
        self.after: Channel = as_channel(after, "after", self.before)
        self.minimax: bool = isinstance(prior, str) and prior == "minimax"
        self.prior_label: str = "uniform" if prior is None else "custom"
        weights = np.ones(self.steps + 1)
        if isinstance(prior, str):
            self.prior_label = prior
            if prior.startswith("geometric"):
                rate = parse_number(prior[9:]).real
                weights = (1 - rate) ** np.arange(self.steps + 1)
                weights[:-1] *= rate
            elif prior not in ("uniform", "minimax"):
                weights = np.array([parse_number(x).real for x in prior.split(",")])
        elif prior is not None:
            weights = np.array(prior, dtype=float)
        if weights.shape != (self.steps + 1,) or weights.min() < 0 or not weights.sum() > 0:
            raise InputError(f"prior: expected {self.steps + 1} weights, none negative")
        self.prior: Array = weights / weights.sum()

    @property
    def is_unitary(self) -> bool:
        return self.before.is_unitary and self.after.is_unitary
