"""Exact outcome probabilities, by sending density matrices through a tester's stages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qcp.arrays import Array, dagger
from qcp.errors import NumericalError
from qcp.testers.stages import Instrument, Stage

# Outcomes are summed apart from each other, so their total checks the whole evaluation.
TOTAL_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Rates:
    """For each change point 0..N, the chance of the right answer, a wrong one, and none."""

    success: Array
    wrong: Array
    inconclusive: Array


def confusion_rows(
    stages: Sequence[Stage], before: Array, after: Array, change_points: Sequence[int]
) -> Array:
    """The rows of the confusion matrix for distinct `change_points`, in rising order."""
    steps = len(stages) - 1
    with_before, with_after = _preceded_by(before), _preceded_by(after)
    rows = np.zeros((len(change_points), steps + 2))
    unchanged = _forward(stages[0].instrument, np.ones((1, 1, 1)))
    changed = unchanged[:0]
    for use, stage in enumerate(stages[1:]):
        if len(changed) < len(change_points) and change_points[len(changed)] == use:
            changed = np.concatenate([changed, unchanged])
        old, new = with_before(stage.instrument), with_after(stage.instrument)
        for column, answer in enumerate(stage.answers):
            rows[: len(changed), answer] += _chances(new.effects[column], changed)[:, 0]
            rows[len(changed) :, answer] += _chances(old.effects[column], unchanged)[:, 0]
        changed, unchanged = _forward(new, changed), _forward(old, unchanged)
    rows[: len(changed), -1] = np.trace(changed, axis1=1, axis2=2).real
    rows[len(changed) :, -1] = np.trace(unchanged[0]).real
    return _checked(rows)


def flag_rates(stages: Sequence[Stage], before: Array, after: Array) -> Rates:
    """Rates in linear time, for a tester that can answer k only right after use k + 1.

    All change points share the state before the change, which one pass carries forward, and the
    meaning of the state after it, which another pass carries backward.
    """
    steps = len(stages) - 1
    with_before, with_after = _preceded_by(before), _preceded_by(after)
    rates = np.zeros((steps + 1, 3))
    states, early = [_forward(stages[0].instrument, np.ones((1, 1, 1)))], 0.0
    for use, stage in enumerate(stages[1:], start=1):
        old = with_before(stage.instrument)
        for answer, chance in zip(stage.answers, _chances(old.effects, states[-1])[0], strict=True):
            if answer == steps:
                rates[steps, 0] += chance
            else:
                early += chance
        rates[use, 1] = early
        states.append(_forward(old, states[-1]))

    last = states.pop()[0]
    rates[steps, 2] = np.trace(last).real
    # The POVM elements of "some answer is still to come" and "none is".
    fates = np.array([0 * last, np.eye(len(last))])
    for point in range(steps - 1, -1, -1):
        stage, state = stages[point + 1], states.pop()
        new = with_after(stage.instrument)
        fates = (dagger(new.kraus) @ fates[:, None] @ new.kraus).sum(axis=1)
        rates[point, 1:] += _chances(fates, state)[0]
        for answer, chance in zip(stage.answers, _chances(new.effects, state)[0], strict=True):
            rates[point, int(answer != point)] += chance
        fates[0] += new.effects.sum(axis=0)
    return Rates(*_checked(rates).T)


def split_rows(rows: Array, change_points: Sequence[int]) -> Array:
    """Confusion rows, of chances or counts, as columns of success, wrong and inconclusive."""
    right = np.arange(rows.shape[1] - 1) == np.asarray(change_points)[:, None]
    answers = rows[:, :-1]
    return np.column_stack([answers[right], np.where(right, 0, answers).sum(axis=1), rows[:, -1]])


def _preceded_by(channel: Array) -> Callable[[Instrument], Instrument]:
    """A function that puts one use of `channel` in front of an instrument."""

    @lru_cache(maxsize=8)
    def widened(size: int) -> Array:
        return np.kron(np.eye(size // channel.shape[1]), channel)

    @lru_cache(maxsize=8)
    def preceded(block: Instrument) -> Instrument:
        use = widened(block.kraus.shape[2])
        kraus = np.concatenate(block.kraus[:, None] @ use)
        return Instrument(kraus, (dagger(use) @ block.effects[:, None] @ use).sum(axis=1))

    return preceded


def _forward(instrument: Instrument, states: Array) -> Array:
    return (instrument.kraus @ states[:, None] @ dagger(instrument.kraus)).sum(axis=1)


def _chances(effects: Array, states: Array) -> Array:
    """tr(E ρ) for each state and each effect."""
    size = states.shape[-1] ** 2
    return (states.reshape(-1, size) @ effects.reshape(-1, size).conj().T).real


def _checked(rows: Array) -> Array:
    error = np.abs(rows.sum(axis=1) - 1).max()
    if not error < TOTAL_TOLERANCE:
        raise NumericalError(f"the tester's outcome probabilities miss a total of 1 by {error:.1e}")
    return np.clip(rows, 0, 1)
