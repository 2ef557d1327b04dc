"""A variational strategy as gates and a decoding, and what those gates really do.

From the lowest, the qubits are the device's, the memory, and fresh ones that are read and reset.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qcp.common.arrays import Array, complete_to_unitary, qubits_for
from qcp.decoding import Decoding, Likelihood, Relabelled
from qcp.gates.matrices import apply_ops
from qcp.gates.skeleton import Block, Op, Skeleton
from qcp.gates.synthesis import synthesize
from qcp.simulation.predict import Rates, checked_rows
from qcp.testers.circuit import TesterCircuit
from qcp.testers.local_circuits.with_errors import coin_toss
from qcp.theory.variational.sequence import VariationalStrategy


@dataclass(frozen=True, eq=False)
class _Dilated:
    """Kraus operators as an isometry into fresh qubits, which then spell the operator's index.

    Attributes:
        gates: The isometry's.
        fresh: Those qubits.
        kraus: The operators as the gates perform them, filled up to a power of two with zeros.
    """

    gates: Block
    fresh: range
    kraus: Array

    @classmethod
    def of(
        cls, kraus: Array, qubits: range, fresh: range, rows: Array, columns: Array
    ) -> "_Dilated":
        """`rows` and `columns` are the levels of `qubits` that the operators' indices stand for."""
        fresh = fresh[: qubits_for(len(kraus))]
        wires, levels = [*qubits, *fresh], 1 << len(qubits)
        used = np.zeros((1 << len(fresh), levels, len(columns)), dtype=complex)
        used[: len(kraus), rows] = kraus
        # The levels that never occur may go anywhere.
        inputs = 1 << qubits_for(columns.max() + 1)
        order = np.argsort([*columns, *np.setdiff1d(range(inputs), columns)])
        gates = synthesize(complete_to_unitary(np.concatenate(used))[:, order], wires)
        performed = apply_ops(gates, wires, np.eye(1 << len(wires))[:, columns])
        return cls(tuple(gates), fresh, performed.reshape(used.shape)[:, rows])

    @property
    def resets(self) -> Block:
        return tuple(Op("reset", (qubit,)) for qubit in self.fresh)

    def readings(self, first_bit: int) -> Block:
        pairs = enumerate(self.fresh, first_bit)
        return tuple(Op("measure", (qubit,), bit=bit) for bit, qubit in pairs)


class VariationalCircuit(TesterCircuit):
    """The circuit of a strategy, for a device on `slot_width` qubits.

    The record has one bit for a coin, if the strategy answers only in a share of the shots, and
    then the same number of bits for each reading.

    Attributes:
        performed: The strategy, with each matrix computed back from its gates.
        isometry_gates: The gates that follow each use.
    """

    def __init__(
        self, strategy: VariationalStrategy, slot_width: int, always_answers: bool
    ) -> None:
        instrument, self._always_answers = strategy.instrument, always_answers
        _, outputs, inputs = strategy.stand_in.shape
        self._levels = outputs, inputs
        kept = range(slot_width + instrument.memory)
        # No operation needs more fresh qubits than it has operators.
        most = max(len(instrument.kraus), len(strategy.stand_in))
        fresh = range(len(kept), len(kept) + qubits_for(most))
        memory_levels = np.arange(1 << instrument.memory)[:, None] << slot_width
        input_levels = (memory_levels + np.arange(inputs)).ravel()
        output_levels = (memory_levels + np.arange(outputs)).ravel()

        start = _Dilated.of(instrument.start[:, :, None], kept, fresh, input_levels, np.arange(1))
        reading = _Dilated.of(instrument.kraus, kept, fresh, input_levels, output_levels)
        unused = len(reading.kraus) - len(instrument.kraus)
        rule = replace(instrument.rule, scores=instrument.rule.scores + (0,) * unused)
        instrument = replace(instrument, start=start.kraus[:, :, 0], kraus=reading.kraus, rule=rule)
        self.performed = replace(strategy, instrument=instrument)
        self.isometry_gates = reading.gates

        stand_in: Block = ()
        if rule.delay:
            levels = np.arange(outputs), np.arange(inputs)
            channel = _Dilated.of(strategy.stand_in, range(slot_width), fresh, *levels)
            stand_in = channel.gates + channel.resets
            self.performed = replace(self.performed, stand_in=channel.kraus)
        skeleton = self._skeleton(start, reading, stand_in, slot_width)
        super().__init__(skeleton, self._decoding(skeleton.bits), ["memory"] * instrument.memory)

    def rates(self, before: Array, after: Array, within: int) -> Rates:
        answers = self.performed.rates(self._unpadded(before), self._unpadded(after))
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
        inconclusive = np.zeros(len(answers)) if self._always_answers else 1 - answers.sum(axis=1)
        return checked_rows(np.column_stack([answers, inconclusive]))

    def _skeleton(
        self, start: _Dilated, reading: _Dilated, stand_in: Block, slot_width: int
    ) -> Skeleton:
        strategy, toss, coins = self.performed, Block(), 0
        if strategy.share < 1:
            toss, coins = coin_toss(strategy.share, reading.fresh[0], bit=0), 1
        readings, width = len(strategy.offsets) - 1, len(reading.fresh)
        rounds = [reading.gates + reading.readings(coins + n * width) for n in range(readings)]
        rounds[:-1] = [each + reading.resets for each in rounds[:-1]]
        uses = readings - strategy.instrument.rule.delay
        blocks = [toss + start.gates + start.resets, *rounds[:uses]]
        for delayed in rounds[uses:]:
            blocks[-1] += stand_in + delayed
        qubits = 1 + max(
            qubit for block in (*blocks[:2], blocks[-1]) for op in block for qubit in op.qubits
        )
        return Skeleton(qubits, coins + readings * width, slot_width, tuple(blocks))

    def _decoding(self, bits: int) -> Decoding:
        strategy, rule = self.performed, self.performed.instrument.rule
        likelihood = Likelihood(
            bits,
            scores=(rule.scores,),
            offsets=tuple(strategy.offsets.tolist()) if strategy.offsets.any() else (),
            margins=(None, rule.margins) if strategy.share < 1 else (rule.margins,),
            depth=rule.depth,
        )
        return Relabelled.of(likelihood, strategy.answers) if rule.delay else likelihood
