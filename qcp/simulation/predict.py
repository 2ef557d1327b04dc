"""Exact outcome probabilities, by sending density matrices through a tester's stages.

Stage n follows use n, which applies `before` exactly when n ≤ k for the change point k. So all
change points share the states before their change, which one pass carries forward, and the POVM
elements after it, which one pass carries backward.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qcp.common.arrays import Array, dagger
from qcp.decoding import NO_ANSWER
from qcp.errors import NumericalError
from qcp.simulation.branches import AMPLITUDES
from qcp.simulation.stages import CACHED_BLOCKS, Instrument, Stage

# Outcomes are summed apart from each other, so their total checks the whole evaluation.
_TOTAL_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Rates:
    """For each change point 0..N, the chance of the right answer, a wrong one, and none.

    Attributes:
        success, wrong, inconclusive: Arrays of N + 1 chances, which add up to 1.

    Example:
        >>> import qcp
        >>> found = qcp.design(qcp.Problem("id", "rz(2*pi/3)", steps=1)).rates()
        >>> found.success.round(6).tolist(), found.inconclusive.round(6).tolist()
        ([0.5, 0.5], [0.5, 0.5])
    """

    success: Array
    wrong: Array
    inconclusive: Array


def confusion_rows(
    stages: Sequence[Stage], before: Array, after: Array, change_points: Sequence[int]
) -> Array:
    """The rows of the confusion matrix for distinct `change_points`, in rising order."""
    chain, points = _Chain(stages, before, after), np.array(change_points)
    rows = np.zeros((len(points), len(stages) + 1))
    everywhere = np.zeros_like(points), np.full(len(points), len(stages) - 1)
    for which, names, probabilities in chain.named(points, *everywhere):
        rows[which[:, None], names] += probabilities
    return checked_rows(rows)


def rates(
    stages: Sequence[Stage], before: Array | None, after: Array | None, within: int = 0
) -> Rates:
    """The rates, if an answer at most `within` from the change point is a success.

    That takes linear time if each change point can be named only near its own use. Noisy stages
    hold their uses, and take None for both channels.
    """
    chain, points = _Chain(stages, before, after), np.arange(len(stages))
    success = np.zeros(len(points))
    for which, names, probabilities in chain.named(points, *_naming_stages(stages, within)):
        right = (abs(which[:, None] - names) <= within) & (names != NO_ANSWER)
        success[which] += (probabilities * right).sum(axis=1)
    answered, inconclusive = chain.answered_or_not().T
    return Rates(*checked_rows(np.column_stack([success, answered - success, inconclusive])).T)


def split_rows(rows: Array, change_points: Sequence[int], within: int = 0) -> Array:
    """Confusion rows, of chances or counts, as columns of success, wrong and inconclusive."""
    answers = rows[:, :-1]
    right = abs(np.arange(answers.shape[1]) - np.asarray(change_points)[:, None]) <= within
    success, wrong = (answers * right).sum(axis=1), (answers * ~right).sum(axis=1)
    return np.column_stack([success, wrong, rows[:, -1]])


def _naming_stages(stages: Sequence[Stage], within: int) -> tuple[Array, Array]:
    """For each change point, the first and the last stage that can give a right answer."""
    first, last = [len(stages)] * len(stages), [-1] * len(stages)
    for n, stage in enumerate(stages):
        for name in stage.names:
            if name >= 0:
                first[name], last[name] = min(first[name], n), n
    reach = min(within, len(stages))
    padded = np.pad([first, last], ((0, 0), (reach, reach)), mode="edge")
    firsts, lasts = sliding_window_view(padded, 2 * reach + 1, axis=1)
    return firsts.min(axis=1), lasts.max(axis=1)


def checked_rows(rows: Array) -> Array:
    """Rows of chances, each of which has to add up to 1, less their rounding below 0."""
    error = max(np.abs(rows.sum(axis=1) - 1).max(), -rows.min())
    if not error < _TOTAL_TOLERANCE:
        raise NumericalError(f"the tester's outcome probabilities miss a total of 1 by {error:.1e}")
    return np.clip(rows, 0, 1)


class _Step:
    """One use and then a block. States and POVM elements are (…, case, ·, ·).

    A noisy block holds its use, and acts on a column of coordinates from the left only.
    """

    def __init__(self, block: Instrument, channel: Array | None) -> None:
        self._left, self.endings, copies = block.operators, block.endings, 1
        if channel is not None:
            use, copies = _widened(channel, self._left.shape[2]), len(channel)
            self._left = (self._left[:, None] @ use).reshape(-1, *self._left.shape[1:])
            self.endings = (dagger(use) @ self.endings[:, :, None] @ use).sum(axis=2)
        self._adjoint, self._both_sides = dagger(self._left), block.base == AMPLITUDES
        effects, cases = self.endings.shape[:2]
        self._sources, self._targets, kinds = (
            part.repeat(copies) for part in (block.sources, block.targets, block.effects)
        )
        self._onward = _sums(kinds * block.cases + self._targets, effects * block.cases)
        self._back = _sums(kinds * cases + self._sources, effects * cases)

    def forward(self, states: Array) -> Array:
        """For a stack of states, those that go on after each effect, as the second index."""
        moved = self._left @ states.take(self._sources, axis=1)
        return self._gathered(self._onward, moved @ self._adjoint if self._both_sides else moved)

    def backward(self, elements: Array) -> Array:
        """For a stack of later POVM elements, those of each effect followed by them."""
        moved = self._adjoint @ elements.take(self._targets, axis=1)
        return self._gathered(self._back, moved @ self._left if self._both_sides else moved)

    def _gathered(self, sums: Array, moved: Array) -> Array:
        stack, count, rows, columns = moved.shape
        shape = stack, len(self.endings), len(sums) // len(self.endings), rows, columns
        return (sums @ moved.reshape(stack, count, rows * columns)).reshape(shape)


class _Chain:
    """The shared passes over all stages.

    Attributes:
        states: Before stage n, if no use has changed: its parts with an answer as the candidate,
            and with none.
        ended: The chances that the decoding has by then ended with an answer, and with none.
        fates: After stage n, if all later uses have changed: the POVM elements of the candidate
            being kept to the end, and being replaced by a last one that is an answer, or none.
    """

    def __init__(self, stages: Sequence[Stage], before: Array | None, after: Array | None) -> None:
        channels = {"before": before, "after": after, "none": None}
        step = lru_cache(CACHED_BLOCKS)(lambda block, which: _Step(block, channels[which]))
        self._names = [np.array(stage.names[1:], dtype=int) for stage in stages]
        self._before = lambda n: step(stages[n].instruments[0], "before" if n else "none")
        self._after = lambda n: step(stages[n].instruments[-1], "after")
        shapes = [(len(s.names), (*s.names, NO_ANSWER).index(NO_ANSWER)) for s in stages]

        self.states: list[Array] = [np.array([0j, 1]).reshape(2, 1, 1, 1)]
        self.ended: list[Array] = [np.zeros(2)]
        for n, shape in enumerate(shapes):
            old, state, mixing = self._before(n), self.states[-1], _candidates(*shape)
            moved = old.forward(state)
            self.ended.append(self.ended[-1] + mixing @ _traces(state, old.endings).ravel())
            self.states.append(
                (mixing @ moved.reshape(2 * shape[0], -1)).reshape(moved[:, 0].shape)
            )

        self.fates: list[Array] = [np.zeros((3, *self.states[-1].shape[1:]), dtype=complex)]
        for n in range(len(stages) - 1, 0, -1):
            moved = self._after(n).backward(self.fates[-1])
            moved[0] += self._after(n).endings
            mixed = _fates(*shapes[n]) @ moved.reshape(3 * shapes[n][0], -1)
            self.fates.append(mixed.reshape(moved[:, 0].shape))
        self.fates.reverse()

    def answered_or_not(self) -> Array:
        """For each change point, the chances of some answer and of none."""
        later = np.array(list(map(_traces, self.states[1:], self.fates)))
        return np.array(self.ended[1:]) + later[:, :, 0] + later[:, :, 1:].sum(axis=1)

    def named(self, points: Array, first: Array, last: Array) -> Iterator[tuple[Array, ...]]:
        """The chances that a stage sets the final candidate, for the stages `first` to `last`.

        Yields:
            Indices into `points`, a stage's candidates, and the chance for each such pair.
        """
        rows = {point: row for row, point in enumerate(points.tolist())}
        yield from self._named_after_change(rows, last)
        yield from self._named_before_change(rows, first)

    def _named_after_change(self, rows: dict[int, int], last: Array) -> Iterator[tuple[Array, ...]]:
        """Carries forward the state of each change point, from its first changed use on."""
        which, states = np.zeros(0, dtype=int), np.zeros(0)
        for n in range(1, len(self._names)):
            row = rows.get(n - 1)
            if row is not None and last[row] >= n:
                fresh = self.states[n].sum(axis=0, keepdims=True)
                states = np.concatenate([states, fresh]) if len(which) else fresh
                which = np.append(which, row)
            if len(which):
                step = self._after(n)
                elements = step.backward(self.fates[n][:1])[0, 1:] + step.endings[1:]
                yield which, self._names[n], _traces(states, elements)
                going = last[which] > n
                which = which[going]
                if len(which):
                    states = step.forward(states[going]).sum(axis=1)

    def _named_before_change(
        self, rows: dict[int, int], first: Array
    ) -> Iterator[tuple[Array, ...]]:
        """Carries backward, for each change point, the POVM element of keeping the candidate."""
        which, kept = np.zeros(0, dtype=int), np.zeros(0)
        for n in reversed(range(len(self._names))):
            row = rows.get(n)
            if row is not None and first[row] <= n:
                kept = np.vstack([kept, self.fates[n][:1]]) if len(which) else self.fates[n][:1]
                which = np.append(which, row)
            if len(which):
                step = self._before(n)
                elements = step.backward(kept) + step.endings
                state = self.states[n].sum(axis=0).conj().ravel()
                probabilities = elements[:, 1:].reshape(len(which), -1, len(state)) @ state
                yield which, self._names[n], probabilities.real
                going = first[which] < n
                which, kept = which[going], elements[going, 0]


def _widened(channel: Array, size: int) -> Array:
    """The channel on the lowest of the live qubits."""
    copies, side = size // channel.shape[1], channel.shape[1]
    wide = np.eye(copies)[:, None, :, None] * channel[:, None, :, None, :]
    return wide.reshape(-1, copies * side, copies * side)


def _sums(groups: Array, count: int) -> Array:
    """The matrix that adds up the members of each group."""
    return (np.arange(count)[:, None] == groups).astype(complex)


def _traces(states: Array, elements: Array) -> Array:
    """tr(E ρ), summed over the cases, for each state and each POVM element."""
    size = states[0].size
    return (states.reshape(-1, size) @ elements.reshape(-1, size).conj().T).real


@lru_cache(CACHED_BLOCKS)
def _candidates(effects: int, none: int) -> Array:
    """From (answer or none, effect) to answer or none. The effect `none` clears the candidate."""
    mixing = np.zeros((2, 2, effects))
    mixing[:, :, 0] = np.eye(2)
    for effect in range(1, effects):
        mixing[int(effect == none), :, effect] = 1
    return mixing.reshape(2, -1)


@lru_cache(CACHED_BLOCKS)
def _fates(effects: int, none: int) -> Array:
    """From (later fate, effect) to the fate: kept, replaced by an answer, or replaced by none."""
    mixing = np.zeros((3, 3, effects))
    mixing[0, 0, 0] = mixing[1, 1] = mixing[2, 2] = 1
    for effect in range(1, effects):
        mixing[1 + (effect == none), 0, effect] = 1
    return mixing.reshape(3, -1)
