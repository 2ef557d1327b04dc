"""What each reading is judged against: the calibration, or else a baseline that a round gave."""

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.health.judging.estimators import Estimate, Span
from qcp.drift.health.judging.memory import PartMemory
from qcp.drift.health.parts import T1, T2, limits

# The three numbers of a baseline: its value, and its lower and upper limit.
_VALUE, _LIMITS = 0, slice(1, 3)


class References:
    """The references and limits of one parameter, with an entry for each qubit that is read.

    Args:
        stated: The calibration's reference for each of them, or NaN.
        memories: One for each site. New baselines are written to them.
        qubits: Those that are read, indexed [site, place].
    """

    def __init__(
        self,
        parameter: str,
        tolerance: float,
        stated: Array,
        memories: list[PartMemory],
        qubits: Array,
    ) -> None:
        self._parameter, self._tolerance = parameter, tolerance
        self._stated, self._memories = stated, memories
        # A memory has the lower qubit first, whichever is the control.
        # These indices go either way.
        self._order = np.arange(len(qubits))[:, None], np.argsort(qubits, axis=1)
        kept = np.empty((*qubits.shape, 3))
        for own, memory in zip(kept, memories, strict=True):
            own[:] = memory.baseline.reshape(-1, 3)
        # Indexed [row, reference or lower limit or upper limit].
        self._baselines = kept[self._order].reshape(-1, 3)
        if parameter in (T1, T2):
            # A log of version 1 may hold a lifetime of 0, against which nothing could be out.
            self._baselines[self._baselines[:, _VALUE] == 0] = np.nan

    @property
    def values(self) -> Array:
        return np.where(np.isnan(self._stated), self._baselines[:, _VALUE], self._stated)

    @property
    def inner(self) -> Span:
        """The limits that a healthy part is within."""
        return self._around(self.values)

    @property
    def outer(self) -> Span:
        """The limits that a faulty part is beyond. They allow for the error of a baseline."""
        return Span(*np.where(np.isnan(self._stated), self._baselines[:, _LIMITS].T, self.inner))

    def adopt_baselines(self, estimate: Estimate) -> None:
        """The first value that is known to within its tolerance becomes the baseline."""
        value, shown, _, sure = estimate
        is_precise = shown.within(self._around(value)) & np.isfinite(value)
        if self._parameter in (T1, T2):
            is_precise &= shown.low > 0
        low = np.minimum(self._around(shown.low).low, sure.low)
        high = np.maximum(self._around(shown.high).high, sure.high)
        is_new = is_precise & np.isnan(self._baselines[:, _VALUE])
        self._baselines[is_new] = np.column_stack([value, low, high])[is_new]
        by_site = self._baselines.reshape(len(self._memories), -1, 3)[self._order]
        for memory, own in zip(self._memories, by_site, strict=True):
            memory.baseline = own.ravel()

    def _around(self, reference: Array) -> Span:
        return Span(*limits(self._parameter, reference, self._tolerance))
