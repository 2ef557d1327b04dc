"""A noisy circuit as a `RecordModel`: cut into segments that each end at a reading.

The model is a hidden Markov model of the measured bits. It needs one matrix for each segment, each
value of its bit, and each of the two *variants* of the circuit: before the change, and after it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array, qubits_for
from qcp.decoding import Decoding
from qcp.gates.skeleton import Block, Op
from qcp.simulation.branches import COORDINATES, live_counts
from qcp.simulation.noisy import NoisyCircuit, matrix_work, most_live
from qcp.simulation.record_model import NO_BIT, RecordModel
from qcp.simulation.stages import Stage, StageInstrument, noisy_stages
from qcp.simulation.transfer import MAX_TRANSFER_QUBITS, TooWideError, trace_vector

# 400 MB.
MAX_MODEL_FLOATS = 50_000_000


@dataclass(frozen=True)
class _Verbatim(Decoding):
    """A decoding whose candidate is the last bit, so that a stage sorts its operators by it."""

    def step(self, state: int, bit: int, value: int) -> tuple[int, int]:
        return state, int(value)

    def fits(self, steps: int) -> bool:
        return True


class _Segments(NamedTuple):
    """One variant of a circuit, cut into segments.

    Attributes:
        ops: The operations of each segment.
        bits: The bit that each segment reads, or `NO_BIT`.
        uses: For each use, the segment that holds it.
    """

    ops: list[Block]
    bits: list[int]
    uses: list[int]


def model_of(circuit: NoisyCircuit, prior: Array) -> RecordModel:
    """The hidden Markov model of a circuit's records.

    Raises:
        TooWideError: If it is too large to hold.
    """
    before, after = map(_cut, circuit.variants)
    _check_width([before.ops, after.ops])
    read = [bit for bit in before.bits if bit != NO_BIT]
    # The last stage of a chain keeps no state, so an empty one is added and then left out.
    variants = [[*_renumber_bits(each.ops, read), ()] for each in (before, after)]
    stages = noisy_stages(variants, _Verbatim(len(read)))[:-1]
    distinct = {stage: index for index, stage in enumerate(dict.fromkeys(stages))}
    # The hidden state holds the coordinates of the live qubits once for each classical case.
    instruments = [stage.instruments[0] for stage in distinct]
    dimension = max(each.cases * each.operators.shape[1] for each in instruments)
    _check_memory(len(distinct), dimension)
    transitions = [
        [_transition_matrices(stage, instrument, dimension) for instrument in stage.instruments]
        for stage in distinct
    ]
    return RecordModel(
        prior=prior,
        start=np.eye(1, dimension)[0],
        transitions=np.array(transitions),
        order=np.array([distinct[stage] for stage in stages]),
        bits=np.array(before.bits),
        switches=np.array([*before.uses, len(stages)]),
    )


def _check_width(variants: list[list[Block]]) -> None:
    """Refuse segments whose matrices would be too large, before any of them is built."""
    if np.isinf(matrix_work(variants)):
        raise TooWideError(
            f"would have to follow {most_live(variants)} qubits at a time, counting a noisy slot's "
            "environment and those that swaps pass through, and in general it can follow "
            f"{MAX_TRANSFER_QUBITS}"
        )
    live = max(at_start for blocks in variants for at_start, _ in live_counts(blocks))
    _check_memory(len(set(zip(*variants, strict=True))), COORDINATES**live)


def _check_memory(segments: int, dimension: int) -> None:
    """Each distinct segment has four matrices: for two variants, and two values of its bit."""
    if 4 * segments * dimension**2 > MAX_MODEL_FLOATS:
        raise TooWideError(
            f"would need {segments:,} different matrices of size {dimension:,}, too many"
        )


def _cut(blocks: Sequence[Block]) -> _Segments:
    """Cut blocks, each of which but the first begins with a use, after every final reading.

    A reading whose bit is written again later is not final. A segment holds at most one use, so a
    block with no final reading may end a segment too.
    """
    last_write = {op.bit: (n, i) for n, block in enumerate(blocks) for i, op in enumerate(block)}
    found = _Segments(ops=[], bits=[], uses=[])
    open_ops: list[Op] = []

    def close(bit: int) -> None:
        """End the open segment, which reads `bit`."""
        found.ops.append(tuple(open_ops))
        found.bits.append(bit)
        open_ops.clear()

    for n, block in enumerate(blocks):
        if n > 0:
            found.uses.append(len(found.ops))
        for index, op in enumerate(block):
            open_ops.append(op)
            if op.bit is not None and last_write[op.bit] == (n, index):
                close(op.bit)
        if n > 0 and found.uses[-1] == len(found.ops):
            # No reading has ended the segment that holds this block's use.
            close(NO_BIT)
    return found


def _renumber_bits(segments: list[Block], read: list[int]) -> list[Block]:
    """The same segments with the bits numbered in the order in which they are `read`."""
    number = {bit: index for index, bit in enumerate(read)}

    def renumber(op: Op) -> Op:
        # A bit that is tested and never written gets a spare number, and stays 0.
        when = None if op.when is None else (number.get(op.when[0], len(read)), op.when[1])
        return op._replace(bit=None if op.bit is None else number[op.bit], when=when)

    return [tuple(map(renumber, segment)) for segment in segments]


def _transition_matrices(stage: Stage, instrument: StageInstrument, dimension: int) -> Array:
    """A segment's matrices, indexed [value of its bit, new state, old state].

    A state lists the coordinates of every case, with the trace of the whole in place of the first
    one. It is padded with zeros to `dimension`.
    """
    _, rows, columns = instrument.operators.shape
    old_cases, new_cases = instrument.endings.shape[1], instrument.cases
    # The candidate is the value of the bit. A segment that reads none has `KEEP`, or `NO_ANSWER` if
    # it is the first, and counts as reading 0.
    values = np.array([1 if each == 1 else 0 for each in stage.candidates])[instrument.updates]
    parts = np.zeros((2, new_cases, rows, old_cases, columns))
    for index, operator in enumerate(instrument.operators):
        parts[values[index], instrument.targets[index], :, instrument.sources[index]] += operator
    matrices = parts.reshape(2, new_cases * rows, old_cases * columns)
    # Change the basis, first of the new state and then of the old, to have the trace as entry 0.
    matrices[:, 0] = _trace_row(new_cases, rows) @ matrices
    matrices[:, :, 1:] -= matrices[:, :, :1] * _trace_row(old_cases, columns)[1:]
    padding = (0, 0), (0, dimension - matrices.shape[1]), (0, dimension - matrices.shape[2])
    return np.pad(matrices, padding)


def _trace_row(cases: int, coordinates: int) -> Array:
    """The row that gives the total trace of a state with so many coordinates in each case."""
    return np.tile(trace_vector(qubits_for(math.isqrt(coordinates))), cases)
