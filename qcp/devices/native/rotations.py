"""Feed-forward for a chip that can condition only the rotation `r`, and only on the value 1.

Every condition of a tester can be put in that form, so such a chip runs them all. A conditional
gate on two qubits then costs two unconditional ones.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.synthesis import OneQubitEulerDecomposer

from qcp.devices.timing.protection import product
from qcp.gates.skeleton import Op, Skeleton

# The name under which a `Target` marks such a chip, beside `if_else`.
CONDITIONAL_ROTATION = "if_rotation"
_QUARTER = math.pi / 2


def with_simple_conditions(skeleton: Skeleton) -> Skeleton:
    """The same operations, with conditions only on one-qubit gates and on the value 1."""
    written: set[int | None] = set()

    def simple(op: Op) -> Iterator[Op]:
        written.add(op.bit)
        if op.when is None:
            yield op
        elif op.when[0] not in written:
            # A bit is 0 until its first reading, and the chip cannot ask for it.
            yield from [] if op.when[1] else [op._replace(when=None)]
        elif len(op.qubits) == 2:
            for part in _around_two_cz(op):
                yield from simple(part)
        elif op.when[1]:
            yield op
        else:
            yield op._replace(when=None)
            yield _inverse(op)._replace(when=(op.when[0], 1))

    blocks = (tuple(new for op in block for new in simple(op)) for block in skeleton.blocks)
    return replace(skeleton, blocks=tuple(blocks))


def in_rotations(part: CircuitInstruction) -> CircuitInstruction:
    """A conditional of one-qubit gates as at most two `r` on each qubit. All else stays.

    A chip's `rz` only turns the frame of later pulses, so it cannot depend on a bit.
    """
    if not part.is_control_flow():
        return part
    (gates,) = part.operation.blocks
    body: QuantumCircuit = gates.copy_empty_like()
    for qubit in gates.qubits:
        matrix = product([gate for gate in gates.data if gate.qubits == (qubit,)])
        body.compose(OneQubitEulerDecomposer("RR")(matrix), [qubit], inplace=True)
    return part.replace(operation=part.operation.replace_blocks([body]))


def _around_two_cz(op: Op) -> list[Op]:
    """A conditional CX or CZ as conditional rotations, and fixed gates that otherwise cancel.

    Up to a phase CX = (Rz(π/2) ⊗ Rx(π/2)) exp(iπ/4 Z ⊗ X), and the last factor is Rx(−π/2) on the
    target between two CZ. A CZ is a CX between Ry(π/2) and its inverse on the target.
    """
    control, target = op.qubits
    cx = [
        Op("cz", op.qubits),
        Op("rx", (target,), (-_QUARTER,), when=op.when),
        Op("cz", op.qubits),
        Op("rx", (target,), (_QUARTER,), when=op.when),
        Op("rz", (control,), (_QUARTER,), when=op.when),
    ]
    turn = Op("ry", (target,), (_QUARTER,))
    return cx if op.name == "cx" else [turn, *cx, _inverse(turn)]


def _inverse(op: Op) -> Op:
    """Of x, a rotation or u."""
    if op.name == "u":
        theta, phi, lam = op.params
        return op._replace(params=(-theta, -lam, -phi))
    return op._replace(params=tuple(-angle for angle in op.params))
