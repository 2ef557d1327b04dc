"""The cycles of the unambiguous tester, whose first raised flag is its answer.

A *cycle* is one use with the gates around it, and a *flag* is a qubit that is read after it. They
are derived in docs/theory/gates.md.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qcp.common.arrays import Array
from qcp.gates.matrices import NEGLIGIBLE_ANGLE
from qcp.gates.skeleton import Block, Op
from qcp.testers.unitary.angles import (
    cycle_angles,
    filter_angle,
    memory_angle,
    midpoint,
    probe_latitude,
)
from qcp.testers.unitary.plane import Plane

# The gates before a slot, and those after it.
_Halves = tuple[Block, Block]


def unambiguous_blocks(
    exponents: Array, plane: Plane, flags: Sequence[int], reads: int
) -> Iterator[Block]:
    """The N + 1 blocks of the unambiguous tester.

    It is inconclusive at the change point k with the probability exp(−exponents[k]). Use n + 1 has
    the flag `flags[n]`, which is read `reads` times.
    """
    probe = (plane.probe,)
    if plane.theta == math.pi / 2:
        cycles, end = _certain_cycles(plane.probe, flags), Op("x", probe)
    else:
        cycles = _filtered_cycles(plane, exponents, flags)
        end = Op("rx", probe, (-float(memory_angle(exponents[-1])),))

    carried: Block = ()
    for use, (first, second) in enumerate(cycles):
        yield (*carried, *first, *plane.enter)
        carried = (*plane.leave, *second, *readings(flags[use], use, reads))
    yield (*carried, end, *readings(plane.probe, len(flags), reads))


def readings(qubit: int, flag: int, reads: int) -> list[Op]:
    """Measure `qubit` into the `reads` bits of the record that belong to the flag number `flag`."""
    return [Op("measure", (qubit,), bit=flag * reads + read) for read in range(reads)]


def _certain_cycles(probe: int, flags: Sequence[int]) -> Iterator[_Halves]:
    """At overlap 0 each use is told apart by itself, and the flag only copies the result."""
    prepare, read = Op("ry", (probe,), (math.pi / 2,)), Op("rx", (probe,), (-math.pi / 2,))
    for flag in flags:
        yield (prepare,), (read, Op("cx", (probe, flag)))


def _filtered_cycles(plane: Plane, exponents: Array, flags: Sequence[int]) -> Iterator[_Halves]:
    """The cycles at an overlap above 0: a CX before each use but the first, and a CZ after it."""
    probe = (plane.probe,)
    cycle = cycle_angles(plane.theta, exponents[1:-1], exponents[2:])
    # The probe's last rotation in one cycle and its first in the next are one gate.
    between = np.append(0, cycle.probe_out) + np.append(cycle.probe_in, 0)

    yield _first_cycle(plane, exponents[0], exponents[1], flags[0], float(between[0]))
    angles = np.column_stack([cycle.flag_in, cycle.probe_turn, cycle.flag_out, between[1:]])
    for flag, (flag_in, turn, flag_out, onward) in zip(flags[1:], angles.tolist(), strict=True):
        first = (Op("ry", (flag,), (flag_in,)), Op("cx", (flag, *probe)))
        second = (
            Op("ry", probe, (turn,)),
            Op("ry", (flag,), (math.pi / 2,)),
            Op("cz", (*probe, flag)),
            *_turn(probe, onward),
            Op("ry", (flag,), (flag_out,)),
        )
        yield first, second


def _first_cycle(plane: Plane, this: Array, following: Array, flag: int, onward: float) -> _Halves:
    """No earlier change has to be carried through the first use, so one gate is enough."""
    probe = (plane.probe,)
    latitude = probe_latitude(plane.theta, this, following)
    damping = float(filter_angle(this, following))
    second = (
        Op("ry", probe, (-float(midpoint(latitude, plane.theta)),)),
        Op("rx", probe, (-float(memory_angle(this + following)),)),
        Op("ry", (flag,), (damping,)),
        Op("cz", (*probe, flag)),
        Op("rx", probe, (-float(memory_angle(following)),)),
        *_turn(probe, onward),
        Op("ry", (flag,), (-damping,)),
    )
    return (Op("ry", probe, (float(latitude),)),), second


def _turn(probe: tuple[int], angle: float) -> Block:
    """Ry(`angle`) on the probe, or no gate if the angle is rounding."""
    return (Op("ry", probe, (angle,)),) if abs(angle) > NEGLIGIBLE_ANGLE else ()
