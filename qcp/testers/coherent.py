"""What the gram and sdp testers share: unitaries between the uses, and one final measurement."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qcp.common.arrays import Array, dagger
from qcp.decoding import Table
from qcp.gates.matrices import apply_ops
from qcp.gates.naimark import Dilation, measurement, naimark
from qcp.gates.skeleton import Block, Skeleton
from qcp.gates.slots import slot_qubits
from qcp.problem.problem import Problem
from qcp.testers.circuit import TesterCircuit
from qcp.testers.request import Request
from qcp.testers.tester import Tester


class CoherentTester(Tester):
    """An input state, a unitary before each later use, and one measurement at the end.

    These act on the *register*: the device's qubits, which are the lowest bits of an index, and the
    memory. So a Kraus operator K of one use acts as `np.kron(np.eye(…), K)`, once it is padded with
    zeros to whole qubits. The matrices are computed from the gates that the circuits contain.
    """

    def __init__(
        self,
        problem: Problem,
        request: Request,
        blocks: Sequence[Block],
        povm: Array,
        povm_qubits: Sequence[int],
    ) -> None:
        """Add the measurement to the N + 1 `blocks` of gates.

        Args:
            problem: The problem that the blocks were designed for.
            request: What was asked of the tester.
            blocks: The gates before each use, and those between the last use and the measurement.
            povm: Array [answer, row, column], for the answers 0..N and then inconclusive.
            povm_qubits: The qubit of each bit of its indices. They reach the top of the register.
        """
        slot = slot_qubits(problem.before)
        self._register = max(slot, max(povm_qubits) + 1)
        if request.criterion.always_answers:
            self._measurement = _naming_a_guess(povm, guess=int(np.argmax(problem.prior)))
        else:
            self._measurement = naimark(povm)
        qubits = self._register + self._measurement.qubits - len(povm_qubits)
        self._measured = [*povm_qubits, *range(self._register, qubits)]
        last = (*blocks[-1], *measurement(self._measurement, self._measured))
        skeleton = Skeleton(qubits, len(self._measured), slot, (*blocks[:-1], last))
        decoding = Table.of_outcomes(self._measurement.outcomes, problem.steps)
        roles = ["memory"] * (self._register - slot)
        super().__init__(problem, request, TesterCircuit(skeleton, decoding, roles))

    @cached_property
    def input_state(self) -> Array:
        """The state vector of the register before the first use."""
        return self._block_matrix(0, self._register)[:, 0]

    @cached_property
    def unitaries(self) -> dict[int, Array]:
        """D^(n) for n = 2..N, which acts on the register just before use n."""
        steps = self.problem.steps
        return {n: self._block_matrix(n - 1, self._register) for n in range(2, steps + 1)}

    @cached_property
    def dilation(self) -> Dilation:
        """The last measurement, as an isometry from the register to all of the circuit's qubits."""
        levels = np.arange(1 << self.qubits)
        records = sum((levels >> qubit & 1) << bit for bit, qubit in enumerate(self._measured))
        outcomes = np.array(self._measurement.outcomes)[records]
        return Dilation(self._block_matrix(-1, self.qubits), tuple(outcomes.tolist()))

    @cached_property
    def povm(self) -> Array:
        """The last measurement on the register: Π_0..Π_N, then the element for inconclusive."""
        outcomes = np.array(self.dilation.outcomes)
        rows = [self.dilation.isometry[outcomes == m] for m in range(self.problem.steps + 2)]
        return np.array([dagger(part) @ part for part in rows])

    def _block_matrix(self, index: int, qubits: int) -> Array:
        """The gates of one block, as a matrix from the register to the first `qubits` qubits."""
        gates = [op for op in self.skeleton.blocks[index] if op.bit is None]
        return apply_ops(gates, range(qubits), np.eye(1 << qubits, 1 << self._register))


def _naming_a_guess(povm: Array, guess: int) -> Dilation:
    """The dilation of `povm`, with the answer `guess` in place of "inconclusive".

    The spare levels of the dilation, which only noise can reach, name the last change point.
    """
    answers = povm[:-1].copy()
    answers[guess] += povm[-1]
    return naimark(answers)
