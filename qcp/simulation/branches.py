"""Operations as a quantum instrument: what they do to the qubits, for each way the bits can fall.

A qubit whose value is known is left out of the matrices: before its first gate, after a reset and
after a reading. So their size does not grow with N for testers that use flags.

Plain gates act on amplitudes, and give Kraus operators. Noisy ones act on the coordinates of a
density matrix, and give one transfer matrix. In both forms a qubit is a digit of the row index,
whose first value stands for |0⟩ and whose last for |1⟩.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array, dagger
from qcp.gates.matrices import apply_gate, gate_matrix
from qcp.gates.skeleton import Block, Op
from qcp.simulation.transfer import TRANSFER, matrix_of, trace_vector

# The number of values of a qubit's digit, in the two forms.
AMPLITUDES, COORDINATES = 2, 4
# An operator with no entry above this holds only the rounding of entries near 1.
_NO_ENTRY = 1e-15
_COLLAPSES = ("measure", "reset")


class Branch(NamedTuple):
    """What has happened to the qubits, given the readings so far.

    Attributes:
        live: The qubits in the matrices, the lowest digit of an index first.
        ones: The other qubits that are in |1⟩. The rest are in |0⟩.
        raised: The classical bits that hold 1.
        operators: Array (operators, live qubits, inputs).
        base: `AMPLITUDES` or `COORDINATES`.
    """

    live: tuple[int, ...]
    ones: frozenset[int]
    raised: frozenset[int]
    operators: Array
    base: int

    def including(self, qubits: Iterable[int]) -> "Branch":
        """The same with these qubits in the matrices."""
        live, ones, raised, operators, base = self
        for qubit in qubits:
            if qubit not in live:
                count, rows, columns = operators.shape
                grown = np.zeros((count, base, rows, columns), operators.dtype)
                grown[:, -1 if qubit in ones else 0] = operators
                operators = grown.reshape(count, -1, columns)
                live, ones = (*live, qubit), ones - {qubit}
        return Branch(live, ones, raised, operators, base)

    def ordered(self, order: tuple[int, ...]) -> Array:
        """The operators on the qubits `order`, which include the live ones."""
        whole = self.including(order)
        if whole.live == order:
            return whole.operators
        axes = [len(order) - whole.live.index(qubit) for qubit in reversed(order)]
        split = whole.operators.reshape(len(self.operators), *[self.base] * len(order), -1)
        return split.transpose(0, *axes, -1).reshape(whole.operators.shape)

    def transferred(self, matrix: Array, qubits: tuple[int, ...]) -> "Branch":
        """After a transfer matrix on these qubits, which become the highest digits."""
        whole = self.including(qubits)
        order = (*(qubit for qubit in whole.live if qubit not in qubits), *qubits)
        moved = matrix @ whole.ordered(order).reshape(len(matrix), -1)
        return whole._replace(live=order, operators=moved.reshape(whole.operators.shape))

    def element(self) -> Array:
        """The POVM element of this branch on the input, as a matrix or a column of coordinates."""
        if self.base == AMPLITUDES:
            return (dagger(self.operators) @ self.operators).sum(axis=0)
        return (trace_vector(len(self.live)) @ self.operators).T


def branches(ops: Iterable[Op], found: list[Branch]) -> list[Branch]:
    """Every way from these branches through `ops`."""
    for op in ops:
        if op.name in _COLLAPSES:
            found = merged(part for branch in found for part in _read(branch, op))
        else:
            found = [_gate(branch, op) if _acts(branch, op) else branch for branch in found]
    return found


def merged(parts: Iterable[Branch]) -> list[Branch]:
    """One branch for those that nothing classical tells apart any more."""
    found: dict[object, Branch] = {}
    for part in parts:
        if (twin := found.get(part[:3])) is not None:
            part = part._replace(operators=combined([twin.operators, part.operators], part.base))
        found[part[:3]] = part
    return list(found.values())


def combined(parts: Sequence[Array], base: int) -> Array:
    """The operators of the sum of several maps, no more than one of them has entries."""
    operators = np.concatenate(parts)
    if base == COORDINATES:
        return operators.sum(axis=0, keepdims=True)
    if len(operators) <= operators[0].size:
        return operators
    triangle = np.asarray(np.linalg.qr(operators.reshape(len(operators), -1), mode="r"))
    return triangle.reshape(-1, *operators.shape[1:])


def widths(blocks: Iterable[Block]) -> Iterator[tuple[int, int]]:
    """For each block, the number of live qubits at its start, and the most within it."""
    live: set[int] = set()
    for block in blocks:
        first = most = len(live)
        for op in block:
            if op.name not in _COLLAPSES:
                live.update(op.qubits)
                most = max(most, len(live))
            elif op.when is None:
                live.difference_update(op.qubits)
        yield first, most


def _acts(branch: Branch, op: Op) -> bool:
    return op.when is None or (op.when[0] in branch.raised) == op.when[1]


def _gate(branch: Branch, op: Op) -> Branch:
    if op.name == TRANSFER:
        return branch.transferred(matrix_of(op), op.qubits)
    live, ones, raised, kraus, base = branch.including(op.qubits)
    *controls, target = map(live.index, op.qubits)
    moved = apply_gate(kraus, gate_matrix(op.name, *op.params), target, [(c, 1) for c in controls])
    return Branch(live, ones, raised, moved, base)


def _read(branch: Branch, op: Op) -> Iterator[Branch]:
    """A reset, which leaves |0⟩, or a measurement. A noisy one states how 0 and 1 are misread."""
    if not _acts(branch, op):
        yield branch
        return
    (qubit,), (live, ones, raised, _, base) = op.qubits, branch
    live, ones = tuple(other for other in live if other != qubit), ones - {qubit}
    for value, part in _projections(branch, qubit):
        if op.bit is None:
            yield Branch(live, ones, raised, part, base)
            continue
        left = ones | {qubit} if value else ones
        records = raised - {op.bit}, raised | {op.bit}
        if misread := op.params[value] if op.params else 0:
            yield Branch(live, left, records[1 - value], misread * part, base)
            part = (1 - misread) * part
        yield Branch(live, left, records[value], part, base)


def _projections(branch: Branch, qubit: int) -> Iterator[tuple[int, Array]]:
    """Each value that a qubit can have, with the operators on the other live qubits."""
    if qubit not in branch.live:
        yield int(qubit in branch.ones), branch.operators
        return
    (count, rows, columns), base = branch.operators.shape, branch.base
    digits = branch.operators.reshape(count, -1, base, columns * base ** branch.live.index(qubit))
    for value, digit in enumerate((0, -1)):
        part = digits[:, :, digit].reshape(count, rows // base, columns)
        possible = np.abs(part).max(axis=(1, 2)) > _NO_ENTRY
        if possible.any():
            yield value, part[possible]
