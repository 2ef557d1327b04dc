"""The design of the tester that is never more than w off: docs/theory/within.md#never-wrong.

The uses come in blocks, with a checkpoint at each end and an answer for each checkpoint. There an
unchanged device has left the memory in cos φ |none⟩ + sin φ |answer⟩, so sin²φ is the success.
That φ is what *angle* means in this file. In a block the memory moves on an arc from one
checkpoint's answer to that of the next.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice, pairwise

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.criteria import overall
from qcp.theory.unitary.endless import endless_success
from qcp.theory.unitary.spectrum import PHASE_TOLERANCE, chord_of

# How many angles and first checkpoints are tried, and at how many uses of a block the success is
# looked at meanwhile.
_ANGLES, _STARTS, _SAMPLES = 24, 8, 48
# No more placements are tried once they have this many blocks in all, which takes a few seconds.
_MAX_TRIED_BLOCKS = 200_000
# The highest angle is this share of what one block can turn, so that rounding leaves it within
# reach of the angle 0.
_HIGHEST_ANGLE = 1 - 1e-9
# Halving an interval this often leaves no digit of a float open.
_HALVINGS = 64


@dataclass(frozen=True, eq=False)
class Arcs:
    """A tester for `steps` uses at the half angle `theta`.

    Attributes:
        checkpoints: The numbers of uses at which the blocks begin and end.
        angles: φ at each checkpoint.
    """

    theta: float
    steps: int
    checkpoints: Array
    angles: Array

    @property
    def is_certain(self) -> bool:
        """Whether it always answers. The memory then never has a part of |none⟩."""
        return bool(self.angles.min() == math.pi / 2)

    @property
    def answers(self) -> Array:
        """For each checkpoint, the middle of the change points that can give its answer."""
        earliest = np.append(0, self.checkpoints[:-1] + 1)
        latest = np.append(self.checkpoints[1:] - 1, self.steps)
        return (earliest + latest) // 2

    def ends(self) -> tuple[Array, Array]:
        """The angle after each number of uses up to the first checkpoint, and from the last on."""
        head = _rising(self.theta, self.angles[0], self.checkpoints[0])[::-1]
        return head, _rising(self.theta, self.angles[-1], self.steps - self.checkpoints[-1])

    def paths(self) -> list[Array]:
        """For each block, the amplitudes of none, the old answer and the new one: [use 0..m, 3]."""
        path = cache(lambda m, old, new: _arc(self.theta, m, old, new, np.arange(m + 1))[0])
        return list(map(path, np.diff(self.checkpoints), self.angles[:-1], self.angles[1:]))

    def success(self, prior: Array, minimax: bool) -> float:
        """The average over the prior, or for minimax the worst."""
        if self.is_certain:
            return 1.0
        head, tail = (np.sin(angles) ** 2 for angles in self.ends())
        middle = [(path[1:, 1:] ** 2).sum(axis=1) for path in self.paths()]
        return overall(np.concatenate([head, *middle, tail[1:]]), prior, minimax)


def best_arcs(theta: float, prior: Array, minimax: bool, within: int) -> Arcs:
    """The best of some placements of the blocks, each with its best angles.

    It has at least `endless_success`, and at most one block for every w + 1 uses.
    """
    steps = len(prior) - 1
    if steps <= 2 * within:
        return Arcs(theta, steps, np.array([0]), np.array([math.pi / 2]))
    if theta == 0:
        return Arcs(theta, steps, np.array([0]), np.array([0.0]))
    placements = list(islice(_placements(steps, within), 1 + _MAX_TRIED_BLOCKS * within // steps))
    widest = max(placements, key=lambda checkpoints: np.diff(checkpoints).min())
    if (longest := widest[1] - widest[0]) * theta >= math.pi / 2 - PHASE_TOLERANCE:
        return Arcs(theta, steps, widest, np.full(len(widest), math.pi / 2))
    choice = _AngleChoice(theta, within, longest)
    scored = (choice.best(checkpoints, prior, minimax) for checkpoints in placements)
    return max(scored, key=lambda pair: pair[0])[1]


def evenly_spaced(first: int, last: int, most: int) -> list[int]:
    """Whole numbers from `first` to `last`, evenly spaced: all of them, or `most`."""
    return sorted(set(np.linspace(first, last, most).round().astype(int).tolist()))


def _placements(steps: int, within: int) -> Iterator[Array]:
    """Placements of the checkpoints, with at least two uses in a block.

    An answer is given between the checkpoints on either side of its own, or up to an end, and
    those change points have to fit into one window. So only a single block can exceed w + 1 uses.
    """
    width, length = 2 * within + 1, within + 1
    if steps <= 4 * within:
        yield np.array([steps - width, width])
    for first in reversed(evenly_spaced(0, within, _STARTS)):
        checkpoints = np.arange(first, steps + 1, length)
        yield checkpoints
        # The ends gain most if they are long, so one block is shortened to leave w uses at the end.
        excess = checkpoints[-1] - (steps - within)
        if 0 < excess < within:
            for short in evenly_spaced(1, len(checkpoints) - 1, 3):
                yield np.concatenate([checkpoints[:short], checkpoints[short:] - excess])


class _AngleChoice:
    """Dynamic programming over a grid of angles, which has that of an endless sequence."""

    def __init__(self, theta: float, within: int, longest: int) -> None:
        steady = math.asin(math.sqrt(endless_success(theta, within)))
        grid = np.linspace(0, longest * theta * _HIGHEST_ANGLE, _ANGLES)
        self._theta, self._angles, self._block = theta, np.append(grid, steady), cache(self._table)

    def best(self, checkpoints: Array, prior: Array, minimax: bool) -> tuple[float, Arcs]:
        """The estimated success with the best angles at these checkpoints, and that tester."""
        steps, first, last = len(prior) - 1, checkpoints[0], checkpoints[-1]
        join = np.minimum if minimax else np.add

        def figure(successes: Array, weights: Array) -> Array:
            """What some change points, along the last axis, contribute to the overall success."""
            return successes.min(axis=-1, initial=1) if minimax else successes @ weights

        head = np.sin(_rising(self._theta, self._angles, first)) ** 2
        tail = np.sin(_rising(self._theta, self._angles, steps - last)[:, 1:]) ** 2
        # For each angle at the current checkpoint, the best figure of the change points up to it.
        values, previous = figure(head, prior[first::-1]), []
        for start, end in pairwise(checkpoints.tolist()):
            possible, samples, successes = self._block(end - start)
            gains = np.full(possible.shape, -np.inf)
            gains[possible] = figure(
                successes, np.add.reduceat(prior[start + 1 : end + 1], samples)
            )
            totals = join(values[:, None], gains)
            previous.append(totals.argmax(axis=0))
            values = totals.max(axis=0)
        values = join(values, figure(tail, prior[last + 1 :]))
        chosen = [values.argmax()]
        for best_before in reversed(previous):
            chosen.append(best_before[chosen[-1]])
        return values.max(), Arcs(self._theta, steps, checkpoints, self._angles[chosen[::-1]])

    def _table(self, length: int) -> tuple[Array, Array, Array]:
        """What a block of `length` uses can do.

        Returns:
            A mask [old angle, new angle] of the pairs that it can join, the first use of each of
            its sampled stretches, and the successes at their ends, as an array [pair, stretch].
        """
        old, new = np.meshgrid(self._angles, self._angles, indexing="ij")
        chords = np.hypot(np.cos(old) - np.cos(new), np.hypot(np.sin(old), np.sin(new)))
        possible = (chords > 0) & (chords <= chord_of(length * self._theta))
        samples = np.array(evenly_spaced(0, length, _SAMPLES + 1))
        paths = _arc(self._theta, length, old[possible], new[possible], samples[1:])
        return possible, samples[:-1], (paths[..., 1:] ** 2).sum(axis=2)


def _rising(theta: float, angles: Array, uses: int) -> Array:
    """The angles 0 to `uses` uses towards an end, where each use adds θ, up to certainty."""
    return np.minimum(np.add.outer(angles, theta * np.arange(uses + 1)), math.pi / 2)


def _arc(theta: float, length: int, old: Array, new: Array, uses: Array) -> Array:
    """Array [pair of angles, use, 3]: points of a circle that joins the two in `length` moves of θ.

    Each move is a rotation by α about the circle's axis, so the chord of all m moves is
    sin(mα/2) / sin(α/2) times that of one. The arc bulges away from |none⟩.
    """
    start = np.column_stack([np.cos(old), np.sin(old), 0 * old])
    end = np.column_stack([np.cos(new), 0 * new, np.sin(new)])
    chords = np.linalg.norm(end - start, axis=1, keepdims=True)
    low, high = np.full_like(chords, theta), np.full_like(chords, 2 * math.pi / length)
    for _ in range(_HALVINGS):  # Bisection for α.
        alpha = (low + high) / 2
        overshoots = np.sin(length * alpha / 2) * chord_of(theta) > np.sin(alpha / 2) * chords
        low, high = np.where(overshoots, alpha, low), np.where(overshoots, high, alpha)
    radius, turned = math.sin(theta / 2) / np.sin(alpha / 2), (uses - length / 2) * alpha
    height = np.sqrt(np.maximum(1 - radius**2, 0))
    # The real part lies along the middle of the chord, and the imaginary part along the bulge.
    bent = height + 1j * radius * np.cos(turned)
    bent /= height + 1j * radius * np.cos(length * alpha / 2)
    middle, along = (start + end) / 2, (end - start) / chords
    frame = np.stack([middle, np.cross(along, middle), along], axis=1)
    return np.stack([bent.real, bent.imag, radius * np.sin(turned)], axis=2) @ frame
