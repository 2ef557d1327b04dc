"""One shot of a monitor as a skeleton, with the gate under test in every slot.

A skeleton is a list of blocks of plain gates, with an open slot for one use between each two.
"""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field
from qiskit import QuantumCircuit

from qcp.devices.compiled import CompiledSkeleton
from qcp.devices.device import Device
from qcp.devices.waiting import PROTECTED, Waiting
from qcp.gates.skeleton import Block, Op, Skeleton
from qcp.reading.convert import as_pair
from qcp.records.schema import Stored, Whole

# Four lengths cover a twentyfold range of drifts, and their 16 keys are few enough to learn.
MAX_BURSTS = 4
# The most uses in one burst. Four such bursts are about what a device's controller holds.
MAX_LENGTH = 10_000
# The plain gates of a skeleton, with their numbers of qubits and of angles.
_PLAIN = {"rx": (1, 1), "ry": (1, 1), "rz": (1, 1), "u": (1, 3), "x": (1, 0)}
_PLAIN |= {"cx": (2, 0), "cz": (2, 0)}


class Burst(Stored):
    """Gates that prepare a probe, `length` uses, and a measurement that gives one bit.

    Attributes:
        prepare: The gates that make the probe from |0…0⟩.
        between: The gates that follow every use.
        finish: The gates that turn the measurement into a reading of `qubit`.
    """

    length: Annotated[int, Field(strict=True, ge=1, le=MAX_LENGTH)]
    prepare: Block
    between: Block
    finish: Block
    qubit: Whole

    def fits(self, qubits: int) -> bool:
        """Whether stored fields make plain gates on that many qubits."""
        ops = (*self.prepare, *self.between, *self.finish)
        return self.qubit < qubits and all(_is_plain_gate(op, qubits) for op in ops)


def _is_plain_gate(op: Op, qubits: int) -> bool:
    """Whether it is a known gate, on distinct qubits among that many, with no classical bit."""
    is_placed = len(set(op.qubits)) == len(op.qubits) and set(op.qubits) <= set(range(qubits))
    is_known = _PLAIN.get(op.name) == (len(op.qubits), len(op.params))
    return is_known and is_placed and op.bit is None and op.when is None


def burst_blocks(bursts: Sequence[Burst], qubits: int) -> list[Block]:
    """What stands around the slots: the bursts, with resets between. Burst b writes bit b."""
    blocks: list[Block] = [()]
    resets = tuple(Op("reset", (qubit,)) for qubit in range(qubits))
    for bit, burst in enumerate(bursts):
        blocks[-1] += (*(resets if bit else ()), *burst.prepare)
        blocks += [burst.between] * burst.length
        blocks[-1] += (*burst.finish, Op("measure", (burst.qubit,), bit=bit))
    return blocks


def compiled_shot(
    gate: QuantumCircuit,
    blocks: Sequence[Block],
    device: Device,
    layout: Sequence[int] | None,
    waiting: Waiting = PROTECTED,
) -> CompiledSkeleton:
    """The blocks laid out on a device, with `gate` as the use in every slot."""
    bits = sum(op.name == "measure" for block in blocks for op in block)
    skeleton = Skeleton(gate.num_qubits, bits, gate.num_qubits, tuple(blocks))
    return CompiledSkeleton(skeleton, device, as_pair(gate, gate), layout, waiting)
