"""The gates of the testers with a window, which flag blocks of uses: docs/theory/within.md.

A *checkpoint* is the end of such a block. If the probe is in exp(iφZ)|+⟩ there, the success is
sin²φ. That φ is what *angle* means in this file, apart from those that give an axis.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from qcp.common.arrays import Array
from qcp.gates.skeleton import Block, Op
from qcp.testers.unitary.angles import tilt_for
from qcp.testers.unitary.first_flag import readings
from qcp.testers.unitary.plane import Plane
from qcp.theory.unitary.arcs import Arcs


def spaced_out(
    blocks: Iterable[Block], plane: Plane, checkpoints: Array, steps: int
) -> list[Block]:
    """A tester's gates with the uses between two checkpoints in each of its slots.

    Before the first checkpoint and after the last, the probe waits in a basis state.
    """
    gates = [(*plane.leave, *plane.enter)] * (steps + 1)
    gates[0], gates[-1] = plane.enter, plane.leave
    for index, (uses, block) in enumerate(zip(checkpoints.tolist(), blocks, strict=True)):
        leave = plane.leave if index == 0 and uses > 0 else ()
        enter = plane.enter if index == len(checkpoints) - 1 and uses < steps else ()
        gates[uses] = (*leave, *block, *enter)
    return gates


def arc_blocks(arcs: Arcs, plane: Plane, flags: Sequence[int], reads: int) -> Iterator[Block]:
    """The N + 1 blocks of gates of a tester that is never wrong, with one flag for each arc.

    At the angle φ the probe is in exp(iφZ)|+⟩. Along an arc it shares a Bell state with the flag,
    on which it has had the unitary a + ib Z + ic X, for the amplitudes of none, the old answer and
    the new one. So every move of θ is one use about some axis, and needs no entangling gate.
    """
    probe, (head, tail) = plane.probe, arcs.ends()
    # The axes of some uses, and the gates that follow the last of them.
    parts: list[tuple[Array, Block]] = [(_turning(plane.theta, head), ())]
    if arcs.is_certain:
        # The probe turns from the old answer to |+⟩, which then stands for the new one.
        length = np.diff(arcs.checkpoints).max(initial=0)
        axes = _turning(
            plane.theta, np.maximum(math.pi / 2 - plane.theta * np.arange(length + 1), 0)
        )
        for index, flag in enumerate(flags):
            copy = (_hadamard(probe), Op("cx", (probe, flag)), _prepared(probe, math.pi / 2))
            parts.append((axes, (*copy, *readings(flag, index, reads))))
    else:
        for index, (flag, path) in enumerate(zip(flags, arcs.paths(), strict=True)):
            link = Op("cx", (probe, flag))
            parity = (_hadamard(probe), _hadamard(flag), link, *readings(flag, index, reads))
            parts += [(np.zeros(0), (link,)), (_bell_axes(path), parity)]
    parts.append(
        (_turning(plane.theta, tail), (_hadamard(probe), *readings(probe, len(flags), reads)))
    )

    carried: Block = (_prepared(probe, head[0]),)
    for axes, gates in parts:
        for polar, azimuth in axes.tolist():
            yield (*carried, Op("u", (probe,), (-polar, 0.0, -azimuth)), *plane.enter)
            carried = (*plane.leave, Op("u", (probe,), (polar, azimuth, -plane.theta)))
        carried += gates
    yield carried


def _turning(theta: float, angles: Array) -> Array:
    """The axes, as polar angle and azimuth, about which uses take the probe through these angles.

    For a turn of less than θ the axis is tilted towards the middle of the two states.
    """
    turns = np.diff(angles)
    return np.column_stack([math.pi / 2 - tilt_for(theta, turns), -(angles[:-1] + angles[1:])])


def _bell_axes(path: Array) -> Array:
    """The axis of U′U† for each two unitaries U and U′ that follow each other on a path.

    A row (a, b, c) of `path` stands for a + ib Z + ic X, so this is a product of quaternions. The
    result is an array [use, 2] of polar angle and azimuth.
    """
    scalar, vector = path[:, :1], path[:, 1:] @ [[0, 0, 1], [1, 0, 0]]
    axes = scalar[:-1] * vector[1:] - scalar[1:] * vector[:-1] + np.cross(vector[1:], vector[:-1])
    x, y, z = axes.T
    return np.column_stack([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])


def _prepared(qubit: int, angle: float) -> Op:
    """The gate that takes |0⟩ to exp(iφZ)|+⟩, for φ = `angle`."""
    return Op("u", (qubit,), (math.pi / 2, -2 * float(angle), 0.0))


def _hadamard(qubit: int) -> Op:
    return Op("u", (qubit,), (math.pi / 2, 0.0, math.pi))
