"""The trade-off curve f of one use."""

from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from qcp.common.arrays import Array
from qcp.common.messages import require, shown
from qcp.errors import InputError
from qcp.problem.problem import Problem
from qcp.theory.criteria import as_criterion
from qcp.theory.one_use.region import region_of
from qcp.theory.unitary.spectrum import half_angle, overlap

# An argument may pass the end of the curve by this much, the accuracy of `max_before`.
_OVERSHOOT = 1e-6


class TradeOff:
    """f(p): the best success on after in one use, among the tests with the success p on before.

    Call it with a number or an array of numbers from 0 to `max_before`. For two unitaries it is a
    closed form. Otherwise each point (p, f(p)) is within 1e-6 of the true curve.

    Attributes:
        criterion: "unambiguous" or "min-error".
        max_before: The largest possible p, the paper's p̄.

    Example:
        >>> f = tradeoff(Problem("id", "rz(2*pi/3)", steps=1))
        >>> f([0, 0.5, f.max_before]).round(6).tolist()
        [0.75, 0.5, 0.0]
    """

    def __init__(self, problem: Problem, criterion: str = "unambiguous") -> None:
        require(problem, Problem, "problem")
        if isinstance(criterion, str) and criterion == "max-wrong":
            raise InputError("criterion: the trade-off curve takes 'unambiguous' or 'min-error'")
        self._criterion = as_criterion(criterion)
        self._region = region_of(problem, self._criterion)
        self._theta = None
        if problem.is_unitary:
            self._theta = half_angle(problem.before.kraus[0], problem.after.kraus[0])
        self.criterion: str = criterion
        self.max_before: float = (
            self._region.extremes[0].before if self._criterion.never_wrong else 1.0
        )

    @overload
    def __call__(self, before: float) -> float: ...
    @overload
    def __call__(self, before: ArrayLike) -> Array: ...
    def __call__(self, before: ArrayLike) -> float | Array:
        p = self._checked(before)
        after = self._refined(p) if self._theta is None else self._closed_form(self._theta, p)
        return float(after) if p.ndim == 0 else after

    def __repr__(self) -> str:
        return f"TradeOff(criterion={self.criterion!r}, max_before={self.max_before:.6f})"

    def _checked(self, before: ArrayLike) -> Array:
        """A user's values of p as an array, if they lie on the curve."""
        expected = f"expected numbers from 0 to max_before = {self.max_before:.6g}"
        try:
            p = np.asarray(before).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise InputError(f"trade-off curve: {expected}, got {shown(before)}") from None
        outside = ~((p >= -_OVERSHOOT) & (p <= self.max_before + _OVERSHOOT))
        if outside.any():
            raise InputError(f"trade-off curve: {expected}, got {p[outside].flat[0]:.6g}")
        return np.clip(p, 0, self.max_before)

    def _closed_form(self, theta: float, p: Array) -> Array:
        """f for two unitaries: Helstrom's curve, or 1 − t²/(1 − p) with no wrong answer."""
        if not self._criterion.never_wrong:
            return np.sin(np.minimum(np.arccos(np.sqrt(p)) + theta, np.pi / 2)) ** 2
        if overlap(theta) == 0:
            return np.ones_like(p)
        return (self.max_before - p) / np.maximum(1 - p, overlap(theta) ** 2)

    def _refined(self, p: Array) -> Array:
        """f for any channels: the inner polygon, once it meets the outer one at every p."""
        while True:
            xs, ys = self._region.boundary()
            if not self._region.refine(p.ravel(), np.interp(p, xs, ys).ravel()):
                break
        # The region may end in a vertical side. The solver lands anywhere on it, and f is its top.
        if len(xs) > 1 and xs[-1] - xs[-2] <= 3 * self._region.tolerance:
            xs, ys = xs[:-1], ys[:-1]
        return np.interp(p, xs, ys)


def tradeoff(problem: Problem, criterion: str = "unambiguous") -> TradeOff:
    """The curve f of one use, on which both of the paper's bounds rest.

    Among the tests that recognise before with the probability p, f(p) is the best probability of
    recognising after. For two unitaries with the overlap t, the unambiguous curve is
    f(p) = 1 − t²/(1 − p). See docs/theory/bounds.md#the-trade-off-curve.

    Args:
        problem: Only its two channels matter.
        criterion: "unambiguous" for tests that are never wrong, or "min-error" for all tests.

    Returns:
        The curve, as a function of p.

    Raises:
        InputError: For another criterion, or channels with too many Kraus operators.
        NumericalError: If the solver misses its accuracy.

    Example:
        >>> f = tradeoff(Problem("id", "amplitude_damping(0.9)", steps=1))
        >>> round(f(0), 6), round(f.max_before, 6)
        (0.9, 0.269874)
    """
    return TradeOff(problem, criterion)
