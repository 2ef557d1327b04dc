"""The states that a skeleton's qubits may be in as it runs on an ideal device.

A qubit that waits is protected best in a basis that suits its state, which is why they are wanted.
States are vectors of the coordinates that `transfer` defines.
"""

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

# A case is what is known classically: the decoding's state, and the 1s that it has not yet read.
_Case = tuple[Hashable, frozenset[int]]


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
    # For each bit, the block and the place in it of the last operation that writes or tests it.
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
            # The decoding reads the bits in order, each once the circuit is done with it.
            while unread < bits and last_use.get(unread, (0, 0)) <= (n, index):
                states.read(unread)
                unread += 1


class _RunningStates:
    """The state of the qubits in each case whose answer is still open, averaged over the prior.

    A case's state is indexed [coordinate, part]. Part 0 is for a device that has not changed yet,
    and part 1 for one that has. The traces of all parts of all cases add up to 1.
    """

    def __init__(self, width: int, expected: Expectation) -> None:
        self._qubits, self._decoding = tuple(range(width)), expected.decoding
        self._before, self._after = map(transfer_matrix, (expected.before, expected.after))
        # The hazard of k is the probability that the change point is k, given that it is no less.
        tails = np.cumsum(expected.prior[::-1])[::-1]
        self._hazards = np.divide(expected.prior, tails, out=np.ones(len(tails)), where=tails > 0)
        ground = np.zeros((COORDINATES**width, 2))
        ground[0, 0] = 1
        start = None if self._decoding is None else self._decoding.start[0]
        self._cases: dict[_Case, Array] = {(start, frozenset()): ground}
        self._pending: list[Op] = []

    def apply(self, op: Op) -> None:
        """Queue an operation. Many are applied at once when a state is next needed."""
        self._pending.append(op)

    def use(self, index: int) -> None:
        """Pass through the use that follows `index` others. An unchanged device may change here."""
        hazard = self._hazards[index]
        for case, parts in self._current().items():
            # Each is indexed [coordinate of the other qubits, coordinate of the use's qubits].
            unchanged, changed = parts.T.reshape(2, -1, len(self._before))
            still_unchanged = (1 - hazard) * unchanged @ self._before.T
            now_changed = (changed + hazard * unchanged) @ self._after.T
            self._cases[case] = np.reshape((still_unchanged, now_changed), (2, -1)).T

    def read(self, bit: int) -> None:
        """Let the decoding read a bit that is final, and drop the cases whose answer it settles."""
        still_open = []
        for (state, set_bits), parts in self._current().items():
            if self._decoding is not None:
                state, _ = self._decoding.step(state, bit, int(bit in set_bits))
                if state is None:
                    continue
            still_open.append(((state, set_bits - {bit}), parts))
        self._keep(still_open)

    def moments(self, qubit: int) -> Moments:
        """The moments of one qubit's Bloch vector, over all parts of all cases."""
        if not self._current():
            return UNKNOWN_STATE
        parts = np.hstack(list(self._cases.values()))
        # Trace out the qubits above this one and then those below, to leave [coordinate, part].
        below, above = trace_vector(qubit), trace_vector(len(self._qubits) - 1 - qubit)
        reduced = below @ (above @ parts.reshape(len(above), -1)).reshape(4, len(below), -1)
        # Row 0 is each part's probability, and the others are its Bloch vector times that.
        weighted = _BLOCH @ reduced
        weighted = weighted[:, weighted[0] > _LEAST_SHARE * weighted[0].sum()]
        shares, vectors = weighted[0] / weighted[0].sum(), weighted[1:] / weighted[0]
        return Moments(vectors @ shares, (vectors * shares) @ vectors.T)

    def _current(self) -> dict[_Case, Array]:
        """The cases after the queued operations, whose readings may split them."""
        ops, self._pending = self._pending, []
        if ops:
            self._keep(
                ((state, branch.set_bits), branch.operators_on(self._qubits)[0])
                for (state, set_bits), parts in self._cases.items()
                for branch in branches(
                    ops, [Branch(self._qubits, frozenset(), set_bits, parts[None], COORDINATES)]
                )
            )
        return self._cases

    def _keep(self, cases: Iterable[tuple[_Case, Array]]) -> None:
        """Make these the cases: add up equal ones, normalise, and keep only the likeliest."""
        merged: dict[_Case, Array] = {}
        for case, parts in cases:
            merged[case] = merged.get(case, 0) + parts
        trace = trace_vector(len(self._qubits))
        weights = {case: (trace @ parts).sum() for case, parts in merged.items()}
        total = sum(weights.values())
        likeliest = sorted(weights, key=weights.__getitem__, reverse=True)[:_MOST_CASES]
        self._cases = {
            case: merged[case] / total for case in likeliest if weights[case] > _LEAST_SHARE * total
        }


def _bits(op: Op) -> list[int]:
    """The bits that an operation writes or tests."""
    tested = None if op.when is None else op.when[0]
    return [bit for bit in (op.bit, tested) if bit is not None]
