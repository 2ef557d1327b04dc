"""The gates of the testers that may be wrong. They are derived in docs/theory/errors.md.

Between uses the probe's |0⟩ means that the answer is the last flag so far, and its |1⟩ that the
answer is still to come. Under a budget, the |1⟩ of a veto qubit means that there will be none.
A real state cos x |0⟩ + sin x |1⟩ = Ry(2x)|0⟩ is called by its angle x.

A *flag* is a qubit that is read after a use, `reads` times over to catch readout errors. The
`probabilities` are arrays [change point 0..N]: of an answer that is `early`, a `success` or `late`.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.gates.skeleton import Block, Op
from qcp.testers.unitary.angles import tilt_for
from qcp.testers.unitary.first_flag import readings
from qcp.testers.unitary.plane import Plane
from qcp.theory.unitary.probabilities import AnswerProbabilities


def answering_blocks(
    probabilities: AnswerProbabilities,
    plane: Plane,
    flags: Sequence[int],
    reads: int,
    kept: float | None,
) -> Iterator[Block]:
    """The N + 1 blocks of a tester with no veto qubit, at 2 CZ a use.

    The `probabilities` have to be those of `min_error_optimum`, for which every unchanged use turns
    the probe by the whole θ. Use n + 1 has the flag `flags[n]`. If a share `kept` is given, the
    last of these is a coin that withholds the other answers.
    """
    probe, steps = plane.probe, len(flags)
    into, out = _around_use(plane, math.pi / 2)
    yield (_ry(probe, 2 * _leaving_angles(probabilities)[0]), *into)
    for flagging in _flaggings(probabilities, probe, flags, reads):
        yield (*out, *flagging, *into)
    # After the last use the probe itself says whether the answer is N, so that flag is free.
    if kept is None:
        yield (*out, *readings(flags[-1], steps - 1, reads), *readings(probe, steps, reads))
    else:
        coin = _ry(flags[-1], 2 * math.acos(math.sqrt(kept)))
        yield (*out, coin, *readings(probe, steps - 1, reads), *readings(flags[-1], steps, reads))


def vetoing_blocks(
    probabilities: AnswerProbabilities,
    plane: Plane,
    veto: int,
    flags: Sequence[int],
    reads: int,
    kept: float,
) -> Iterator[Block]:
    """The N + 1 blocks of a tester with any attainable `probabilities`, at 6 CZ a use.

    Use n + 1 has the flag `flags[n]`, except that the probe itself is read after the last. The
    last flag is needed only to withhold answers at random, if the share `kept` is below 1.
    """
    probe, steps = plane.probe, len(flags)
    leaving, withheld = _leaving_angles(probabilities), _veto_angles(probabilities)
    arriving = np.arctan2(
        np.sqrt(probabilities.success + probabilities.late), np.sqrt(probabilities.early)
    )
    turns = _turns(plane.theta, (leaving[:-1], withheld[:-1]), (arriving[1:], withheld[1:]))
    angles = np.column_stack([leaving[:-1], arriving[1:], *turns])

    carried: Block = (_ry(probe, 2 * leaving[0]), _ry(veto, 2 * withheld[0]))
    flaggings = _flaggings(probabilities, probe, flags, reads)
    # `beta` and `chi` are the probe's angles β and χ before and after an unchanged use.
    for beta, chi, line, lift, middle, tilt in angles.tolist():
        into, out = _around_use(plane, tilt)
        fold, across = _reflection(probe, veto, lift), line + math.pi / 2
        yield (
            *carried,
            *_reflection(veto, probe, beta + across, then=-2 * line),
            *fold,
            _ry(probe, -middle),
            *into,
        )
        carried = (*out, _ry(probe, middle), *fold)
        if (flagging := next(flaggings, None)) is None:
            carried += (_ry(probe, 2 * line),)
        else:
            carried += (*_reflection(veto, probe, chi + across, first=2 * line), *flagging)
    if kept < 1:
        # The flag goes up for certain after a veto, and otherwise with the probability 1 − kept.
        coin = math.acos(math.sqrt(kept))
        carried += _reflection(veto, flags[-1], coin + math.pi / 2, first=2 * coin)
        veto = flags[-1]
    yield (*carried, *readings(probe, steps - 1, reads), *readings(veto, steps, reads))


class _Turns(NamedTuple):
    """How each use turns the memory from its state u to its state v, in three dimensions.

    Attributes:
        line: γ, the probe's angle on the line where the plane of u and v has no veto.
        lift: The angle by which that plane rises into the veto.
        middle: Twice the angle from the line to midway between u and v.
        tilt: The angle ϑ of the use's axis, at which it turns by just the angle between them.
    """

    line: Array
    lift: Array
    middle: Array
    tilt: Array


def _turns(theta: float, start: tuple[Array, Array], end: tuple[Array, Array]) -> _Turns:
    """The turn of each use, from the probe's and the veto's angles before and after it."""
    # Arrays [3, use]: the amplitudes of the probe's |0⟩ and |1⟩ without veto, and that of the veto.
    u, v = (
        np.array([np.cos(nu) * np.cos(x), np.cos(nu) * np.sin(x), np.sin(nu)])
        for x, nu in (start, end)
    )
    without_veto, vetoed = v[2] * u - u[2] * v, np.array([u[2], v[2]])
    line = np.arctan2(without_veto[1], without_veto[0])
    # In the frame of that line: along it as the real part, and across it as the imaginary part.
    flat = np.array([(w[0] + 1j * w[1]) * np.exp(-1j * line) for w in (u, v)])
    lift = np.arctan2(vetoed.sum(axis=0), flat.imag.sum(axis=0))
    across = flat.imag * np.cos(lift) + vetoed * np.sin(lift)
    first, second = flat.real + 1j * across
    turn = np.angle(second / first)
    return _Turns(line, lift, 2 * np.angle(first) + turn, tilt_for(theta, turn))


def _flaggings(
    probabilities: AnswerProbabilities, probe: int, flags: Sequence[int], reads: int
) -> Iterator[Block]:
    """What follows each use but the last: with the probability sin²ξ, |1⟩ raises the flag.

    Here cos ξ = tan β / tan χ, for the probe's angle χ before this and β after it.
    That is amplitude damping, with the flag as its environment. A raised flag leaves the probe in
    |1⟩, and a reflection takes it from there to β, where an unchanged device leaves it anyway.
    The flag is then read, and reset if the next use has the same qubit for its own.
    """
    early, success, late, _ = probabilities
    damping = np.arctan2(np.sqrt(success * (early + success + late)), np.sqrt(early * late))
    angles = np.column_stack([damping, math.pi / 2 + _leaving_angles(probabilities)])[1:-1]
    for use, (xi, restart) in enumerate(angles.tolist()):
        flag = flags[use]
        gates = (*_reflection(probe, flag, xi), *_reflection(flag, probe, restart)) if xi else ()
        is_used_again = flags[use + 1] == flag
        reset = (Op("reset", (flag,)),) if is_used_again else ()
        yield (*gates, *readings(flag, use, reads), *reset)


def _leaving_angles(probabilities: AnswerProbabilities) -> Array:
    """β_n: the probe's angle after n uses, if nothing has changed."""
    return np.arctan2(
        np.sqrt(probabilities.late), np.sqrt(probabilities.early + probabilities.success)
    )


def _veto_angles(probabilities: AnswerProbabilities) -> Array:
    """ν_n: the veto qubit's angle after n uses, if nothing has changed."""
    return np.arctan2(
        np.sqrt(probabilities.inconclusive), np.sqrt(probabilities.success + probabilities.wrong)
    )


def _around_use(plane: Plane, tilt: float) -> tuple[Block, Block]:
    """The gates before and after a slot, which undo `after` and leave `before` a rotation by 2θ.

    Its axis is `tilt` away from z, towards y. At π/2 it adds θ to the angle of every real state.
    """
    into = Op("u", (plane.probe,), (tilt, 0.0, -math.pi / 2))
    out = Op("u", (plane.probe,), (-tilt, math.pi / 2, -plane.theta))
    return (into, *plane.enter), (*plane.leave, out)


def _reflection(
    control: int, target: int, total: float, first: float = 0, then: float = 0
) -> Block:
    """If `control` is 1, take the angle x of `target` to `total` − x, with one CZ.

    The gates Ry(`first`) before it and Ry(`then`) after it on `target` are merged into its own.
    """
    return _ry(target, first - total), Op("cz", (control, target)), _ry(target, total + then)


def _ry(qubit: int, angle: float) -> Op:
    return Op("ry", (qubit,), (float(angle),))
