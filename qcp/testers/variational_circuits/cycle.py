"""A trained cycle as a skeleton. Its gates are the trained ones, so nothing is synthesized."""

import numpy as np

from qcp.common.arrays import phase_free_distance
from qcp.errors import NumericalError
from qcp.gates.cz_circuit import CzCircuit
from qcp.gates.matrices import GateList, apply_ops
from qcp.gates.skeleton import Block, Skeleton
from qcp.gates.synthesis import SYNTHESIS_TOLERANCE
from qcp.testers.variational_circuits.circuit import Record, VariationalCircuit, resets
from qcp.theory.variational.cycles.cycle import Cycle
from qcp.theory.variational.sequence import VariationalStrategy


class CycleCircuit(VariationalCircuit):
    """The circuit of a strategy whose instrument is a `Cycle`."""

    def __init__(self, strategy: VariationalStrategy[Cycle]) -> None:
        cycle, shape = strategy.instrument, strategy.instrument.shape
        _, outputs, inputs = strategy.stand_in.shape
        probes = cycle.preparing_isometry
        output_levels = np.add.outer(np.arange(1 << shape.memory) << shape.slot, range(outputs))
        self.memory, self.gates, self.between = shape.memory, shape.gates, cycle.between.matrix
        self.input_state = np.outer(probes[:, 0], probes[:, 0].conj())
        self.kraus = probes @ cycle.analysing_kraus[:, :, output_levels.ravel()]
        if not shape.is_fed:
            self.between = np.eye(1)
        super().__init__(strategy, _skeleton(strategy), (1 << shape.slot, inputs))


def _skeleton(strategy: VariationalStrategy[Cycle]) -> Skeleton:
    cycle, shape = strategy.instrument, strategy.instrument.shape
    record, slot = Record(strategy, shape.read), range(shape.slot)
    between, analysis = _ops(cycle.between, slot), _ops(cycle.analysis, range(shape.width))
    merged = GateList()
    merged.extend(_ops(cycle.preparation, shape.prepared) + between)
    preparation = tuple(merged.finish())

    blocks: list[Block] = [record.toss, *[()] * strategy.skipped]
    if strategy.skipped:
        blocks[-1] += resets(slot)
    for number in range(strategy.blocks):
        blocks[-1] += preparation
        blocks += [between] * (cycle.rule.block - 1)
        blocks.append(analysis + record.reading(number))
    blocks += [()] * (strategy.steps + 1 - len(blocks))
    return Skeleton(shape.width, record.bits, shape.slot, tuple(blocks))


def _ops(circuit: CzCircuit, qubits: range) -> Block:
    """Plain gates, checked against the matrix from which the rates come."""
    ops = tuple(circuit.ops(qubits))
    error = phase_free_distance(apply_ops(ops, qubits, np.eye(1 << len(qubits))), circuit.matrix)
    if not error < SYNTHESIS_TOLERANCE:
        raise NumericalError(f"the variational tester's gates miss their matrix by {error:.1e}")
    return ops
