"""A tester's own operations, with the N slots left open."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple


class Op(NamedTuple):
    """One plain operation: rx, ry, rz, u, x, cx, cz, measure or reset.

    A measurement writes to the classical `bit`. A gate with `when=(bit, value)` acts only if that
    classical bit holds that value. These tuples are far lighter than Qiskit's instructions.
    """

    name: str
    qubits: tuple[int, ...]
    params: tuple[float, ...] = ()
    bit: int | None = None
    when: tuple[int, int] | None = None


Block = tuple[Op, ...]


@dataclass(frozen=True)
class Skeleton:
    """N + 1 blocks of operations. Use n of the device sits between blocks n − 1 and n.

    The device acts on the first `slot_qubits` qubits. Every qubit starts in |0⟩.
    """

    qubits: int
    bits: int
    slot_qubits: int
    blocks: tuple[Block, ...]

    @property
    def steps(self) -> int:
        return len(self.blocks) - 1


def entangling_gates(ops: Iterable[Op]) -> int:
    """How many of the operations act on two qubits."""
    return sum(len(op.qubits) > 1 for op in ops)
