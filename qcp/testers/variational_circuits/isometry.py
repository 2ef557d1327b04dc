"""A trained isometry as gates, and what those gates really do.

From the lowest, the qubits are the device's, the memory, and fresh ones that are read and reset.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qcp.common.arrays import Array, qubits_for
from qcp.gates.fitting import Fitter
from qcp.gates.matrices import apply_ops
from qcp.gates.skeleton import Block, Skeleton, entangling_gates
from qcp.gates.synthesis import synthesize
from qcp.testers.variational_circuits.circuit import Record, VariationalCircuit, resets
from qcp.theory.variational.isometry.instrument import Isometry
from qcp.theory.variational.sequence import VariationalStrategy

# The fit then reaches an isometry from three qubits to six, in seconds. Tests lower it.
FIT_WORK = 80_000


@dataclass(frozen=True, eq=False)
class _Dilated:
    """Kraus operators as an isometry into fresh qubits, which then spell the operator's index.

    Attributes:
        gates: The isometry's.
        fresh: Those qubits.
        kraus: The operators as the gates perform them, filled up to a power of two.
    """

    gates: Block
    fresh: range
    kraus: Array


@dataclass(frozen=True, eq=False)
class _Register:
    """Synthesizes on qubits of which the first `kept` go on, and all others are fresh."""

    kept: int
    fitter: Fitter

    def dilated(
        self, kraus: Array, rows: Array, columns: Array, scores: Sequence[int] = (), qubits: int = 0
    ) -> _Dilated:
        """The gates may mix operators of equal score, which changes nothing and saves gates.

        Args:
            kraus: The operators.
            rows, columns: The levels that their indices stand for.
            scores: One for each value of the fresh qubits. Without any, those are discarded.
            qubits: How many of the kept ones take part, if not all.
        """
        qubits, fresh = qubits or self.kept, range(self.kept, self.kept + qubits_for(len(kraus)))
        wires, levels = [*range(qubits), *fresh], 1 << qubits
        used = np.zeros((1 << len(fresh), levels, len(columns)), dtype=complex)
        used[: len(kraus), rows] = kraus
        by_value, labels = (
            np.arange(len(used) * levels).reshape(-1, levels),
            scores or [0] * len(used),
        )
        outcomes = [by_value[np.equal(labels, label)] for label in sorted(set(labels))]
        source = np.eye(1 << qubits_for(columns.max() + 1))[:, columns]
        gates = synthesize(
            np.concatenate(used), wires, source=source, outcomes=outcomes, fitter=self.fitter
        )
        performed = apply_ops(gates, wires, np.eye(1 << len(wires))[:, columns])
        return _Dilated(tuple(gates), fresh, performed.reshape(used.shape)[:, rows])


class IsometryCircuit(VariationalCircuit):
    """The circuit of a strategy whose instrument is an `Isometry`, for `slot_width` qubits.

    Each matrix of `performed` is computed back from its gates.
    """

    def __init__(self, strategy: VariationalStrategy[Isometry], slot_width: int) -> None:
        trained, (_, outputs, inputs) = strategy.instrument, strategy.stand_in.shape
        register = _Register(slot_width + trained.memory, Fitter(FIT_WORK))
        memory_levels = np.arange(1 << trained.memory)[:, None] << slot_width
        input_levels = (memory_levels + np.arange(inputs)).ravel()
        output_levels = (memory_levels + np.arange(outputs)).ravel()

        unused = (1 << qubits_for(len(trained.kraus))) - len(trained.kraus)
        rule = replace(trained.rule, scores=trained.rule.scores + (0,) * unused)
        reading = register.dilated(trained.kraus, input_levels, output_levels, rule.scores)
        start = register.dilated(trained.start[:, :, None], input_levels, np.arange(1))
        instrument = replace(trained, start=start.kraus[:, :, 0], kraus=reading.kraus, rule=rule)
        performed, stand_in = replace(strategy, instrument=instrument), Block()
        if rule.delay:
            levels = np.arange(outputs), np.arange(inputs)
            channel = register.dilated(strategy.stand_in, *levels, qubits=slot_width)
            stand_in = channel.gates + resets(channel.fresh)
            performed = replace(performed, stand_in=channel.kraus)

        self.memory, self.gates = trained.memory, entangling_gates(reading.gates)
        self.input_state, self.kraus = instrument.input_state, instrument.kraus
        self.between = np.eye(inputs)
        skeleton = _skeleton(performed, start, reading, stand_in, slot_width)
        super().__init__(performed, skeleton, (outputs, inputs))


def _skeleton(
    strategy: VariationalStrategy[Isometry],
    start: _Dilated,
    reading: _Dilated,
    stand_in: Block,
    slot_width: int,
) -> Skeleton:
    record = Record(strategy, reading.fresh)
    rounds = [reading.gates + record.reading(n) for n in range(len(strategy.answers) - 1)]
    blocks = [record.toss + start.gates + resets(start.fresh), *rounds[: strategy.steps]]
    for delayed in rounds[strategy.steps :]:
        blocks[-1] += stand_in + delayed
    ops = (op for block in (*blocks[:2], blocks[-1]) for op in block)
    qubits = 1 + max(qubit for op in ops for qubit in op.qubits)
    return Skeleton(qubits, record.bits, slot_width, tuple(blocks))
