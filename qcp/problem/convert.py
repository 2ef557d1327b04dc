"""Turn whatever a user calls a channel into a `Channel`."""

import numpy as np
from qiskit.quantum_info import Operator

from qcp.problem.channel import Channel


def as_channel(value: object, name: str) -> Channel:
    """Validate `value` as a channel. Errors start with `name`, such as "after"."""
    if isinstance(value, Channel):
        return value
    if isinstance(value, list) and np.ndim(value) == 3:
        return Channel(np.array(value, dtype=complex), name)
    return Channel(Operator(value).data[None], name)
