"""Operations as a quantum instrument: what they do to the qubits, for each outcome of the readings.

A qubit whose value is known is left out of the matrices: before its first gate, after a reset and
after a reading. The others are called *live*. So the matrices do not grow with N for testers that
measure a fresh qubit after each use.

There are two representations. Plain gates act on amplitudes, and give Kraus operators. Noisy ones
act on the four coordinates that each qubit has in a density matrix (see `transfer`), and give one
transfer matrix. In both, each live qubit is a digit of the row index, in base 2 or in base 4. The
digit's first value stands for |0⟩ and its last for |1⟩.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array, dagger
from qcp.gates.matrices import apply_gate, gate_matrix
from qcp.gates.skeleton import Block, Op
from qcp.simulation.transfer import TRANSFER, matrix_of, trace_vector

# The two representations, each named by the base of a qubit's digit.
AMPLITUDES, COORDINATES = 2, 4
# An operator with no entry above this holds only the rounding of entries near 1.
_NO_ENTRY = 1e-15
_COLLAPSES = ("measure", "reset")


class Branch(NamedTuple):
    """What has happened to the qubits, for one outcome of the readings so far.

    Attributes:
        live: The qubits in the matrices, the lowest digit of the row index first.
        excited: The other qubits that are in |1⟩. The rest are in |0⟩.
        set_bits: The classical bits that hold 1.
        operators: The map from the input to the live qubits, indexed [operator, row, input]: Kraus
            operators, or a single transfer matrix. It is not normalised, so that it also holds the
            probability of the outcome.
        base: `AMPLITUDES` or `COORDINATES`.
    """

    live: tuple[int, ...]
    excited: frozenset[int]
    set_bits: frozenset[int]
    operators: Array
    base: int

    def including(self, qubits: Iterable[int]) -> "Branch":
        """The same branch with these qubits live too. Each new one becomes the highest digit."""
        live, excited, operators = self.live, self.excited, self.operators
        for qubit in qubits:
            if qubit not in live:
                count, rows, columns = operators.shape
                grown = np.zeros((count, self.base, rows, columns), operators.dtype)
                grown[:, -1 if qubit in excited else 0] = operators
                operators = grown.reshape(count, -1, columns)
                live, excited = (*live, qubit), excited - {qubit}
        return Branch(live, excited, self.set_bits, operators, self.base)

    def operators_on(self, order: tuple[int, ...]) -> Array:
        """The operators with the qubits `order` as their digits, which include the live ones."""
        whole = self.including(order)
        if whole.live == order:
            return whole.operators
        # Indexed [operator, highest digit, …, lowest digit, input].
        digits = whole.operators.reshape(len(self.operators), *[self.base] * len(order), -1)
        axes = [len(order) - whole.live.index(qubit) for qubit in reversed(order)]
        return digits.transpose(0, *axes, -1).reshape(whole.operators.shape)

    def after_transfer(self, matrix: Array, qubits: tuple[int, ...]) -> "Branch":
        """The branch after a transfer matrix on these qubits, which become the highest digits."""
        whole = self.including(qubits)
        order = (*(qubit for qubit in whole.live if qubit not in qubits), *qubits)
        moved = matrix @ whole.operators_on(order).reshape(len(matrix), -1)
        return whole._replace(live=order, operators=moved.reshape(whole.operators.shape))

    def povm_element(self) -> Array:
        """The POVM element of this outcome on the input, as a matrix or a column of coordinates."""
        if self.base == AMPLITUDES:
            return (dagger(self.operators) @ self.operators).sum(axis=0)
        return (trace_vector(len(self.live)) @ self.operators).T


def branches(ops: Iterable[Op], found: list[Branch]) -> list[Branch]:
    """The branches that the ones `found` so far become through `ops`. A reading splits each."""
    for op in ops:
        if op.name in _COLLAPSES:
            found = merge_branches(part for branch in found for part in _collapse(branch, op))
        else:
            found = [_after_gate(branch, op) if _acts(branch, op) else branch for branch in found]
    return found


def merge_branches(parts: Iterable[Branch]) -> list[Branch]:
    """Add up the branches that nothing classical tells apart any more."""
    found: dict[object, Branch] = {}
    for part in parts:
        classical = part.live, part.excited, part.set_bits
        if (twin := found.get(classical)) is not None:
            part = part._replace(operators=sum_of_maps([twin.operators, part.operators], part.base))
        found[classical] = part
    return list(found.values())


def sum_of_maps(maps: Sequence[Array], base: int) -> Array:
    """The operators of the sum of several maps, each indexed [operator, row, input]."""
    operators = np.concatenate(maps)
    if base == COORDINATES:
        return operators.sum(axis=0, keepdims=True)
    if len(operators) <= operators[0].size:
        return operators
    # No map needs more Kraus operators than one has entries. Mixing them by a unitary leaves the
    # map as it is, and the Q of a QR decomposition is a unitary that makes the surplus ones zero.
    triangle = np.asarray(np.linalg.qr(operators.reshape(len(operators), -1), mode="r"))
    return triangle.reshape(-1, *operators.shape[1:])


def live_counts(blocks: Iterable[Block]) -> Iterator[tuple[int, int]]:
    """For each block, the number of live qubits at its start, and the most within it."""
    live: set[int] = set()
    for block in blocks:
        at_start = most = len(live)
        for op in block:
            if op.name not in _COLLAPSES:
                live.update(op.qubits)
                most = max(most, len(live))
            elif op.when is None:
                live.difference_update(op.qubits)
        yield at_start, most


def _acts(branch: Branch, op: Op) -> bool:
    """Whether the operation's classical condition, if it has one, holds in this branch."""
    # `when` is a bit, and the value that it has to hold.
    return op.when is None or (op.when[0] in branch.set_bits) == op.when[1]


def _after_gate(branch: Branch, op: Op) -> Branch:
    """The branch after a noisy operation, or a plain gate whose last qubit is its target."""
    if op.name == TRANSFER:
        return branch.after_transfer(matrix_of(op), op.qubits)
    whole = branch.including(op.qubits)
    *controls, target = map(whole.live.index, op.qubits)
    matrix = gate_matrix(op.name, *op.params)
    moved = apply_gate(whole.operators, matrix, target, [(digit, 1) for digit in controls])
    return Branch(whole.live, whole.excited, whole.set_bits, moved, whole.base)


def _collapse(branch: Branch, op: Op) -> Iterator[Branch]:
    """The branches after a reset or a measurement, whose qubit is then no longer live.

    The `params` of a noisy measurement are the probabilities that a 0 and that a 1 is misread.
    """
    if not _acts(branch, op):
        yield branch
        return
    (qubit,) = op.qubits
    live = tuple(other for other in branch.live if other != qubit)
    others_excited = branch.excited - {qubit}
    for value, part in _projections(branch, qubit):
        if op.bit is None:
            # A reset records nothing, and leaves |0⟩ whatever the value was.
            yield Branch(live, others_excited, branch.set_bits, part, branch.base)
            continue
        excited = others_excited | {qubit} if value else others_excited
        bits_if_read = {0: branch.set_bits - {op.bit}, 1: branch.set_bits | {op.bit}}
        misread = op.params[value] if op.params else 0
        if misread:
            yield Branch(live, excited, bits_if_read[1 - value], misread * part, branch.base)
            part = (1 - misread) * part
        yield Branch(live, excited, bits_if_read[value], part, branch.base)


def _projections(branch: Branch, qubit: int) -> Iterator[tuple[int, Array]]:
    """Each value, 0 or 1, that a qubit can have, with the operators on the other live qubits."""
    if qubit not in branch.live:
        yield int(qubit in branch.excited), branch.operators
        return
    count, rows, columns = branch.operators.shape
    base = branch.base
    # Indexed [operator, higher digits, this qubit's digit, lower digits and input].
    digits = branch.operators.reshape(count, -1, base, columns * base ** branch.live.index(qubit))
    for value, digit in ((0, 0), (1, base - 1)):
        part = digits[:, :, digit].reshape(count, rows // base, columns)
        is_nonzero = np.abs(part).max(axis=(1, 2)) > _NO_ENTRY
        if is_nonzero.any():
            yield value, part[is_nonzero]
