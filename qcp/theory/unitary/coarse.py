"""The design of the testers that may be wrong. For a window: docs/theory/within.md#errors-allowed.

There a block of m uses is taken for one use at the half angle mθ, and the rest is as with none. The
ends of the blocks are called *checkpoints*.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.criteria import MIN_ERROR, UNAMBIGUOUS, Criterion, overall
from qcp.theory.unitary.arcs import evenly_spaced
from qcp.theory.unitary.best_probabilities import best_probabilities
from qcp.theory.unitary.probabilities import AnswerProbabilities

# How many lengths of a block are tried, and then how many first checkpoints.
_LENGTHS, _STARTS = 6, 6
# How often the budget at the checkpoints is corrected for the change points between them.
_CORRECTIONS = 3
# Stands in for a probability or a weight of 0 that is divided by.
_TINY = np.finfo(float).tiny


class Design(NamedTuple):
    """What decides the circuit and the decoding of a tester that may be wrong.

    Attributes:
        probabilities: What it answers if the gates are unitary and the change is at a checkpoint.
        checkpoints: The evenly spaced numbers of uses at which it reads a flag.
        success: Its success if the gates are unitary, at least.
        answers: With a window, the change point that it names for each checkpoint.
        kept: The share of its answers that a coin lets pass, or None if the last bit of the record
            need not be able to withhold one.
        batch: The length of a silence after which its flags are ignored, if any.
    """

    probabilities: AnswerProbabilities
    checkpoints: Array
    success: float
    answers: Array | None = None
    kept: float | None = None
    batch: int | None = None

    @property
    def has_veto_qubit(self) -> bool:
        """Whether it needs a qubit of memory whose |1⟩ makes the answer inconclusive."""
        return bool(self.probabilities.inconclusive.any())


def best_coarse(theta: float, prior: Array, minimax: bool, criterion: Criterion) -> Design:
    """The best length for blocks that are centred, and then the best place for them."""
    steps, within = len(prior) - 1, criterion.within
    longest = min(steps, 2 * within + 1, math.floor(math.pi / 2 / theta) if theta else steps)

    @cache
    def placed(first: int, length: int) -> Design:
        designs = _designs(theta, prior, minimax, criterion, np.arange(first, steps + 1, length))
        return max(designs, key=lambda design: design.success)

    lengths = evenly_spaced(min(within + 1, longest), longest, _LENGTHS)
    length = max(lengths, key=lambda length: placed(steps % length // 2, length).success)
    starts = [steps % length // 2, *evenly_spaced(0, min(length - 1, steps - length), _STARTS)]
    return max((placed(first, length) for first in starts), key=lambda design: design.success)


def window_weights(prior: Array, within: int) -> Array:
    """For each answer, the weight of the change points for which it is right."""
    totals = np.cumsum(np.pad(prior, (within + 1, within)))
    return totals[2 * within + 1 :] - totals[: len(prior)]


def _designs(
    theta: float, prior: Array, minimax: bool, criterion: Criterion, checkpoints: Array
) -> Iterator[Design]:
    """Testers for these checkpoints, whose own wrong answers come ever closer to the budget."""
    steps, within, budget = len(prior) - 1, criterion.within, criterion.wrong_allowed
    useful = criterion.answers(steps)
    answers = np.clip(checkpoints, useful[0], useful[-1])
    weights = window_weights(prior, within)[answers] + _TINY

    def trial(planned: Criterion) -> tuple[Design, float]:
        """The design with this criterion at the checkpoints, and how often it would be wrong."""
        angle = (checkpoints[1] - checkpoints[0]) * theta
        probabilities, _ = best_probabilities(angle, weights / weights.sum(), minimax, planned)
        neighbours, named, answered = _between(theta, steps, checkpoints, probabilities)
        right = np.where(abs(answers[neighbours] - np.arange(steps + 1)) <= within, named, 0).sum(
            axis=0
        )
        wrong = float(prior @ (answered - right))
        kept = budget / max(wrong, budget)
        success = kept * overall(right, prior, minimax)
        design = Design(probabilities, checkpoints, success, answers, kept if kept < 1 else None)
        return design, wrong

    design, most = trial(MIN_ERROR)
    yield design
    if most <= budget:
        return
    # Blocks of over w + 1 uses give wrong answers even if there are none at the checkpoints.
    design, least = trial(UNAMBIGUOUS)
    yield design
    planned = budget - least
    for _ in range(_CORRECTIONS if least < budget else 0):
        design, wrong = trial(Criterion("max-wrong", min(planned, 1.0)))
        yield design
        if wrong <= least:
            return
        planned *= (budget - least) / (wrong - least)


def _between(
    theta: float, steps: int, checkpoints: Array, probabilities: AnswerProbabilities
) -> tuple[Array, Array, Array]:
    """What is answered when the change comes between two checkpoints.

    After i of a block's m uses, the memory is sin((m − i)θ) u + sin(iθ) v, over sin mθ. Here u and
    v are the vectors of docs/theory/errors.md#four-probabilities. Where they overlap by more than
    cos mθ, a phase between the two terms makes up for that.

    Returns:
        The numbers of the two checkpoints around each change point, and the probability that each
        is named, both as arrays [2, change point]. Then the probability of any answer.
    """
    early, success, late, inconclusive = probabilities
    points, length = np.arange(steps + 1), checkpoints[1] - checkpoints[0]
    block = np.clip((points - checkpoints[0]) // length, 0, len(checkpoints) - 2)
    done = np.clip(points - checkpoints[block], 0, length)
    u = np.sqrt([early + success, late, inconclusive])[:, block]
    v = np.sqrt([early, success + late, inconclusive])[:, block + 1]
    left, right = (
        part / length * np.sinc(part * theta / math.pi) / np.sinc(length * theta / math.pi)
        for part in (length - done, done)
    )
    in_phase = math.cos(length * theta) / np.maximum((u * v).sum(axis=0), _TINY)
    so_far, to_come, _ = (left * u) ** 2 + (right * v) ** 2 + 2 * left * right * u * v * in_phase
    old = so_far * (success / np.maximum(early + success, _TINY))[block]
    new = to_come * (success / np.maximum(success + late, _TINY))[block + 1]
    return np.array([block, block + 1]), np.array([old, new]), so_far + to_come
