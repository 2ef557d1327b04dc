"""The change-point problem."""

import numpy as np

from qcp.arrays import Array
from qcp.problem.channel import Channel
from qcp.problem.convert import as_channel


class Problem:
    """A device is used `steps` times: k uses apply `before`, the rest apply `after`."""

    def __init__(self, before: object, after: object, steps: int, prior: object = None) -> None:
        self.before: Channel = as_channel(before, "before")
        self.after: Channel = as_channel(after, "after")
        self.steps: int = steps
        self.minimax: bool = isinstance(prior, str) and prior == "minimax"
        self.prior_label: str = prior if isinstance(prior, str) else "uniform"
        weights = np.ones(steps + 1) if prior is None or isinstance(prior, str) else np.array(prior)
        self.prior: Array = weights / weights.sum()

    @property
    def is_unitary(self) -> bool:
        return self.before.is_unitary and self.after.is_unitary
