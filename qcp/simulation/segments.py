"""A noisy circuit as a `RecordModel`: cut into segments that each end at a reading."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qcp.common.arrays import Array
from qcp.decoding import Decoding
from qcp.gates.skeleton import Block, Op
from qcp.simulation.branches import widths
from qcp.simulation.noisy import NoisyCircuit, matrix_work, most_live
from qcp.simulation.record_model import NO_BIT, RecordModel
from qcp.simulation.stages import Instrument, Stage, noisy_stages
from qcp.simulation.transfer import MAX_TRANSFER_QUBITS, TooWideError, trace_vector

# 400 MB.
MAX_MODEL_FLOATS = 50_000_000


@dataclass(frozen=True)
class _Verbatim(Decoding):
    """Names the value of each bit, so that a stage sorts its ways by the bit that it reads."""

    def step(self, state: int, bit: int, value: int) -> tuple[int, int]:
        return state, int(value)

    def fits(self, steps: int) -> bool:
        return True


def model_of(circuit: NoisyCircuit, prior: Array) -> RecordModel:
    """The hidden Markov model of a circuit's records.

    Raises:
        TooWideError: If it is too large to hold.
    """
    (before, bits, switches), (after, _, _) = map(_segments, circuit.variants)
    if np.isinf(matrix_work([before, after])):
        width = most_live([before, after])
        raise TooWideError(
            f"would have to follow {width} qubits at a time, counting a noisy slot's environment "
            f"and those that swaps pass through, and in general it can follow {MAX_TRANSFER_QUBITS}"
        )
    live = max(first for blocks in (before, after) for first, _ in widths(blocks))
    _check_size(len(set(zip(before, after, strict=True))), 4**live)
    read = [bit for bit in bits if bit != NO_BIT]
    # After one more stage, in which every way ends, all of the real ones go on.
    variants = [[*_numbered(segments, read), ()] for segments in (before, after)]
    stages = noisy_stages(variants, _Verbatim(len(read)))[:-1]
    distinct = {stage: index for index, stage in enumerate(dict.fromkeys(stages))}
    size = max(
        stage.instruments[0].cases * stage.instruments[0].operators.shape[1] for stage in distinct
    )
    _check_size(len(distinct), size)
    return RecordModel(
        prior=prior,
        start=np.eye(1, size)[0],
        transitions=np.array(
            [[_matrices(s, each, size) for each in s.instruments] for s in distinct]
        ),
        order=np.array([distinct[stage] for stage in stages]),
        bits=np.array(bits),
        switches=np.array([*switches, len(stages)]),
    )


def _check_size(segments: int, size: int) -> None:
    if 4 * segments * size**2 > MAX_MODEL_FLOATS:
        raise TooWideError(f"would need {segments:,} different matrices of size {size:,}, too many")


def _segments(blocks: Sequence[Block]) -> tuple[list[Block], list[int], list[int]]:
    """The segments, the bit that each reads or `NO_BIT`, and the segment of each use.

    A segment holds at most one use. A reading whose bit is written again later does not end one.
    """
    final = {op.bit: (n, i) for n, block in enumerate(blocks) for i, op in enumerate(block)}
    segments: list[Block] = []
    bits: list[int] = []
    uses: list[int] = []
    ops: list[Op] = []

    def close(bit: int) -> None:
        segments.append(tuple(ops))
        bits.append(bit)
        ops.clear()

    for n, block in enumerate([*blocks, ()]):
        if uses and uses[-1] == len(segments):
            close(NO_BIT)
        if 0 < n < len(blocks):
            uses.append(len(segments))
        for index, op in enumerate(block):
            ops.append(op)
            if op.bit is not None and final[op.bit] == (n, index):
                close(op.bit)
    return segments, bits, uses


def _numbered(segments: list[Block], read: list[int]) -> list[Block]:
    """The same with the bits numbered in the order in which they are read."""
    number = {bit: index for index, bit in enumerate(read)}

    def renumbered(op: Op) -> Op:
        # A bit that is tested and never written stays 0.
        when = op.when and (number.get(op.when[0], len(read)), op.when[1])
        return op._replace(bit=None if op.bit is None else number[op.bit], when=when)

    return [tuple(map(renumbered, segment)) for segment in segments]


def _matrices(stage: Stage, instrument: Instrument, size: int) -> Array:
    """The matrices [bit read, new, old] on all cases' coordinates, the first being the trace."""
    _, rows, columns = instrument.operators.shape
    sources = instrument.endings.shape[1]
    parts = np.zeros((2, instrument.cases, rows, sources, columns))
    values = np.maximum(stage.names, 0)[instrument.effects]
    ways = zip(values, instrument.targets, instrument.sources, instrument.operators, strict=True)
    for value, target, source, operator in ways:
        parts[value, target, :, source] += operator
    matrices = parts.reshape(2, instrument.cases * rows, sources * columns)
    matrices[:, 0] = _traces(instrument.cases, rows) @ matrices
    matrices[:, :, 1:] -= matrices[:, :, :1] * _traces(sources, columns)[1:]
    return np.pad(matrices, ((0, 0), (0, size - matrices.shape[1]), (0, size - matrices.shape[2])))


def _traces(cases: int, coordinates: int) -> Array:
    return np.tile(trace_vector(coordinates.bit_length() // 2), cases)
