"""The change-point problem."""

from typing import Any, NoReturn

from qcp.channels.channel import Channel
from qcp.channels.limits import MAX_STEPS
from qcp.common.arrays import Array
from qcp.common.numbers import is_infinite, whole_number
from qcp.errors import InputError
from qcp.problem.prior import as_prior
from qcp.reading.convert import as_pair


class Problem:
    """A device is used `steps` times: the first k uses apply `before`, the rest apply `after`.

    The change point k is in 0..steps, and k = steps means no change. A problem is immutable.

    Args:
        before: A Qiskit gate, circuit, operator, channel or state, an Aer error, a Pauli-Lindblad
            model, a unitary array, a list of Kraus operators, a path, or text such as
            "rz(pi/3) then bit_flip(0.1)".
        after: The same, of equal dimensions. A bare "id" takes those of the other channel.
        steps: How often the device is used.
        prior: "uniform" (the default), "minimax", "geometric(r)", steps + 1 weights, or their file.

    Returns:
        The validated problem, to pass to ``bounds``, ``design`` or ``run``.

    Raises:
        InputError: For input that is not valid, is ambiguous, or is over a limit. Input that is
            used with a caveat, such as a rounded matrix, gives a ``QcpWarning``.

    Attributes:
        before: The ``Channel`` before the change.
        after: The ``Channel`` after the change.
        steps: The number of uses.
        prior: The probability of each change point, read-only. Uniform for minimax.
        minimax: Whether the worst change point counts, in place of the average.
        prior_label: What to call the prior in a report.

    Example:
        >>> import qcp
        >>> problem = qcp.Problem("id", "cp(pi/3)", steps=3, prior=[2, 1, 1, 0])
        >>> problem
        Problem(before='id', after='cp(pi/3)', steps=3, prior='custom')
        >>> problem.before.input_dimension, problem.prior.tolist()
        (4, [0.5, 0.25, 0.25, 0.0])
    """

    before: Channel
    after: Channel
    steps: int
    prior: Array
    minimax: bool
    prior_label: str

    def __init__(
        self, before: object, after: object, steps: int | str, prior: object = None
    ) -> None:
        if is_infinite(steps):
            raise InputError(
                "steps: a problem has a finite number of uses; for the limit of long sequences,"
                " use qcp bounds --steps inf, or qcp.asymptotic_bounds"
            )
        count = whole_number(steps, "steps", 1, MAX_STEPS)
        first, second = as_pair(before, after)
        weights, label, minimax = as_prior(prior, count)
        self.__setstate__(
            {
                "before": first,
                "after": second,
                "steps": count,
                "prior": weights,
                "minimax": minimax,
                "prior_label": label,
            }
        )

    @property
    def is_unitary(self) -> bool:
        """Whether both channels are unitary."""
        return self.before.is_unitary and self.after.is_unitary

    def __repr__(self) -> str:
        return (
            f"Problem(before={self.before.label!r}, after={self.after.label!r},"
            f" steps={self.steps}, prior={self.prior_label!r})"
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling forgets that an array was read-only.
        state["prior"].setflags(write=False)
        self.__dict__.update(state)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a Problem cannot be changed; make a new one with another {name}")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a Problem cannot be changed")
