"""What the two circuits of a variational strategy share: the record, the decoding and the rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qcp.common.arrays import Array
from qcp.decoding import Decoding, Likelihood, Relabelled
from qcp.gates.skeleton import Block, Op, Skeleton
from qcp.simulation.predict import Rates, checked_rows
from qcp.testers.circuit import TesterCircuit
from qcp.testers.local_circuits.with_errors import coin_toss
from qcp.theory.variational.sequence import VariationalStrategy


class Record:
    """Where a strategy's readings go.

    There is one bit for a coin, if it answers only in a share of the shots, and then a bit for each
    qubit of each reading.

    Attributes:
        toss: The operations of that coin, or none.
        bits: The width of the record.
    """

    def __init__(self, strategy: VariationalStrategy[Any], read: Sequence[int]) -> None:
        self._read, self._readings = read, len(strategy.answers) - 1
        self._coins = int(strategy.share < 1)
        self.toss = coin_toss(strategy.share, read[0], bit=0) if self._coins else ()
        self.bits = self._coins + self._readings * len(read)

    def reading(self, number: int) -> Block:
        """The measurements of a reading, and unless it is the last, the resets."""
        pairs = enumerate(self._read, self._coins + number * len(self._read))
        measurements = tuple(Op("measure", (qubit,), bit=bit) for bit, qubit in pairs)
        return measurements if number == self._readings - 1 else measurements + resets(self._read)


class VariationalCircuit(TesterCircuit):
    """A strategy's gates, with its rule and its rates.

    Attributes:
        performed: The strategy as the gates perform it.
        memory: The qubits besides the device's that hold something during a use.
        input_state: The density matrix on memory ⊗ input at the start of the first block.
        kraus: Array (reading, memory ⊗ input, memory ⊗ output): what is done between two blocks.
        gates: The entangling gates that this takes.
        between: The unitary that comes before each use.
    """

    memory: int
    input_state: Array
    kraus: Array
    gates: int
    between: Array

    def __init__(
        self, performed: VariationalStrategy[Any], skeleton: Skeleton, levels: tuple[int, int]
    ) -> None:
        """`levels` are those of a slot's output and input that the strategy knows."""
        self.performed, self._levels = performed, levels
        super().__init__(skeleton, self._decoding(skeleton.bits), ["memory"] * self.memory)

    def rates(self, before: Array, after: Array, within: int) -> Rates:
        answers = self.performed.rates(self._unpadded(before), self._unpadded(after), within)
        return Rates(*self._with_inconclusive(answers).T)

    def confusion_rows(self, before: Array, after: Array, change_points: Sequence[int]) -> Array:
        channels = self._unpadded(before), self._unpadded(after)
        return self._with_inconclusive(self.performed.confusion_rows(*channels, change_points))

    def _unpadded(self, kraus: Array) -> Array:
        """A slot's Kraus operators without the spare levels, which this tester never feeds."""
        outputs, inputs = self._levels
        return kraus[:, :outputs, :inputs]

    def _with_inconclusive(self, answers: Array) -> Array:
        """Add the last column. If it always answers that is 0, and the rows have to add up to 1."""
        always = self.performed.instrument.rule.always_answers and self.performed.share == 1
        inconclusive = np.zeros(len(answers)) if always else 1 - answers.sum(axis=1)
        return checked_rows(np.column_stack([answers, inconclusive]))

    def _decoding(self, bits: int) -> Decoding:
        strategy, rule = self.performed, self.performed.instrument.rule
        likelihood = Likelihood(
            bits,
            scores=(rule.scores,),
            offsets=tuple(strategy.offsets.tolist()) if strategy.offsets.any() else (),
            margins=(None, rule.margins) if strategy.share < 1 else (rule.margins,),
            depth=rule.depth,
        )
        if np.array_equal(strategy.answers, range(strategy.steps + 1)):
            return likelihood
        return Relabelled.of(likelihood, strategy.answers)


def resets(qubits: Sequence[int]) -> Block:
    return tuple(Op("reset", (qubit,)) for qubit in qubits)
