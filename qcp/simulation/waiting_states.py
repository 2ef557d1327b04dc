"""The states that a skeleton's qubits may be in as it runs on an ideal device."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.decoding import Decoding
from qcp.gates.skeleton import Op
from qcp.simulation.branches import COORDINATES, Branch, branches
from qcp.simulation.transfer import trace_vector, transfer_matrix

# The name of an `Op` that does nothing, and marks where its qubit's state is wanted.
WAIT = "wait"
# A density matrix on this many qubits still costs less for each gate than translating the gate.
MAX_FOLLOWED_QUBITS = 6
# Only a choice of frame rests on these states, so the least likely cases can be left out.
_MOST_CASES, _LEAST_SHARE = 32, 1e-12
# From a qubit's coordinates to its trace and its Bloch vector.
_BLOCH = np.array([[1, 0, 0, 1], [0, 2**0.5, 0, 0], [0, 0, 2**0.5, 0], [1, 0, 0, -1]])

# For the decoding's state and the 1s that it has not read: a column of coordinates if the device
# has not changed, and one if it has.
_Cases = dict[tuple[Hashable, frozenset[int]], Array]


class Moments(NamedTuple):
    """The means of n and of n nᵀ over the Bloch vectors n that a qubit may have."""

    mean: Array
    square: Array


# What is assumed of a qubit whose state is not followed.
UNKNOWN_STATE = Moments(np.zeros(3), np.zeros((3, 3)))


class Expectation(NamedTuple):
    """What is expected of a run.

    Attributes:
        before, after: The Kraus operators of a use, on the whole slot.
        prior: The weights of the change points.
        decoding: The rule that reads the bits, if one does. A shot whose answer it has settled no
            longer counts.
    """

    before: Array
    after: Array
    prior: Array
    decoding: Decoding | None


def waiting_states(
    blocks: Sequence[Sequence[Op]], width: int, expected: Expectation
) -> Iterator[Moments]:
    """The moments at each `WAIT` in blocks of transfer matrices, on `width` qubits."""
    last_use: dict[int, tuple[int, int]] = {}
    for n, block in enumerate(blocks):
        last_use |= {bit: (n, index) for index, op in enumerate(block) for bit in _bits(op)}
    states, unread = _RunningStates(width, expected), 0
    bits = max(last_use, default=-1) + 1
    for n, block in enumerate(blocks):
        if n:
            states.use(n - 1)
        for index, op in enumerate(block):
            if op.name == WAIT:
                yield states.moments(op.qubits[0])
                continue
            states.apply(op)
            while unread < bits and last_use.get(unread, (0, 0)) <= (n, index):
                states.read(unread)
                unread += 1


class _RunningStates:
    """The cases whose answer is still open, weighted by the prior."""

    def __init__(self, width: int, expected: Expectation) -> None:
        self._qubits, self._decoding = tuple(range(width)), expected.decoding
        self._uses = transfer_matrix(expected.before), transfer_matrix(expected.after)
        tails = np.cumsum(expected.prior[::-1])[::-1]
        self._hazards = np.divide(expected.prior, tails, out=np.ones(len(tails)), where=tails > 0)
        ground = np.zeros((COORDINATES**width, 2))
        ground[0, 0] = 1
        self._cases: _Cases = {(self._decoding and self._decoding.start[0], frozenset()): ground}
        self._pending: list[Op] = []

    def apply(self, op: Op) -> None:
        self._pending.append(op)

    def use(self, index: int) -> None:
        """Pass through a slot, at which an unchanged device may change."""
        hazard, (before, after) = self._hazards[index], self._uses
        for case, columns in self._current().items():
            unchanged, changed = columns.T.reshape(2, -1, len(before))
            moved = (1 - hazard) * unchanged @ before.T, (changed + hazard * unchanged) @ after.T
            self._cases[case] = np.reshape(moved, (2, -1)).T

    def read(self, bit: int) -> None:
        """Let the decoding read a bit that is final, and drop the cases that it settles."""
        going = []
        for (state, raised), columns in self._current().items():
            if self._decoding is not None:
                state, _ = self._decoding.step(state, bit, int(bit in raised))
                if state is None:
                    continue
            going.append(((state, raised - {bit}), columns))
        self._keep(going)

    def moments(self, qubit: int) -> Moments:
        if not self._current():
            return UNKNOWN_STATE
        columns = np.hstack(list(self._cases.values()))
        below, above = trace_vector(qubit), trace_vector(len(self._qubits) - 1 - qubit)
        reduced = below @ (above @ columns.reshape(len(above), -1)).reshape(4, len(below), -1)
        weighted = _BLOCH @ reduced
        weighted = weighted[:, weighted[0] > _LEAST_SHARE * weighted[0].sum()]
        shares, vectors = weighted[0] / weighted[0].sum(), weighted[1:] / weighted[0]
        return Moments(vectors @ shares, (vectors * shares) @ vectors.T)

    def _current(self) -> _Cases:
        """The cases after the operations that have been given."""
        ops, self._pending = self._pending, []
        if ops:
            self._keep(
                ((state, branch.raised), branch.ordered(self._qubits)[0])
                for (state, raised), columns in self._cases.items()
                for branch in branches(
                    ops, [Branch(self._qubits, frozenset(), raised, columns[None], COORDINATES)]
                )
            )
        return self._cases

    def _keep(self, cases: Iterable[tuple[tuple[Hashable, frozenset[int]], Array]]) -> None:
        merged: _Cases = {}
        for case, columns in cases:
            merged[case] = merged.get(case, 0) + columns
        trace = trace_vector(len(self._qubits))
        weights = {case: (trace @ columns).sum() for case, columns in merged.items()}
        total = sum(weights.values())
        kept = sorted(weights, key=weights.__getitem__, reverse=True)[:_MOST_CASES]
        self._cases = {c: merged[c] / total for c in kept if weights[c] > _LEAST_SHARE * total}


def _bits(op: Op) -> list[int]:
    """The bits that an operation writes or tests."""
    return [bit for bit in (op.bit, op.when and op.when[0]) if bit is not None]
