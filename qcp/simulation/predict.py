"""Exact outcome probabilities, by sending density matrices through a tester's stages.

Stage n follows use n, which applies `before` exactly when n ≤ k for the change point k. So all
change points share the states before their change, which one pass carries forward, and the POVM
elements after it, which one pass carries backward.

The decoding holds a *candidate* answer, which each stage either keeps (update 0) or replaces (any
other update). So the probability of an answer is that of some stage setting it, and of all later
ones keeping it. A *case* is a classical state between two stages, as `stages` explains.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qcp.common.arrays import Array, dagger
from qcp.decoding import KEEP, NO_ANSWER
from qcp.errors import NumericalError
from qcp.simulation.branches import AMPLITUDES
from qcp.simulation.stages import CACHED_BLOCKS, Stage, StageInstrument

# Outcomes are summed apart from each other, so their total checks the whole evaluation.
_TOTAL_TOLERANCE = 1e-8
# What may become of the present candidate: it is kept to the end, or it is replaced and the last
# replacement is an answer, or is no answer.
_KEPT, _LATER_ANSWER, _LATER_NO_ANSWER = range(3)


@dataclass(frozen=True, eq=False)
class Rates:
    """For each change point 0..N, the probability of the right answer, a wrong one, and none.

    Attributes:
        success, wrong, inconclusive: Arrays of N + 1 probabilities, which add up to 1.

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
    """The confusion matrix for distinct `change_points` in rising order, as [change point, answer].

    `before` and `after` are the Kraus operators of one use. The last column is that of no answer.
    """
    chain, points = _Chain(stages, before, after), np.array(change_points)
    rows = np.zeros((len(points), len(stages) + 1))
    first, last = np.zeros_like(points), np.full(len(points), len(stages) - 1)
    for indices, candidates, probabilities in chain.final_candidates(points, first, last):
        # `NO_ANSWER` is −1, which is the last column.
        rows[indices[:, None], candidates] += probabilities
    return checked_rows(rows)


def rates(
    stages: Sequence[Stage], before: Array | None, after: Array | None, within: int = 0
) -> Rates:
    """The rates, if an answer at most `within` from the change point is a success.

    That takes linear time if each change point can be named only near its own use. Noisy stages
    hold their uses, and take None for the Kraus operators `before` and `after`.
    """
    chain, points = _Chain(stages, before, after), np.arange(len(stages))
    first, last = _stages_with_right_answers(stages, within)
    success = np.zeros(len(points))
    for indices, candidates, probabilities in chain.final_candidates(points, first, last):
        is_right = (abs(indices[:, None] - candidates) <= within) & (candidates != NO_ANSWER)
        success[indices] += (probabilities * is_right).sum(axis=1)
    answered, inconclusive = chain.answered_or_not().T
    return Rates(*checked_rows(np.column_stack([success, answered - success, inconclusive])).T)


def split_rows(rows: Array, change_points: Sequence[int], within: int = 0) -> Array:
    """Confusion rows, of probabilities or counts, as columns of success, wrong and inconclusive."""
    answers = rows[:, :-1]
    is_right = abs(np.arange(answers.shape[1]) - np.asarray(change_points)[:, None]) <= within
    success, wrong = (answers * is_right).sum(axis=1), (answers * ~is_right).sum(axis=1)
    return np.column_stack([success, wrong, rows[:, -1]])


def _stages_with_right_answers(stages: Sequence[Stage], within: int) -> tuple[Array, Array]:
    """For each change point, the first and the last stage that can set a right answer."""
    # For each answer, the first and the last stage that can set it. If none can, first > last.
    first, last = [len(stages)] * len(stages), [-1] * len(stages)
    for n, stage in enumerate(stages):
        for answer in stage.candidates:
            if answer not in (KEEP, NO_ANSWER):
                first[answer], last[answer] = min(first[answer], n), n
    reach = min(within, len(stages))
    padded = np.pad([first, last], ((0, 0), (reach, reach)), mode="edge")
    # Each is indexed [change point, answer in its window].
    firsts, lasts = sliding_window_view(padded, 2 * reach + 1, axis=1)
    return firsts.min(axis=1), lasts.max(axis=1)


def checked_rows(rows: Array) -> Array:
    """Check that each row is a probability distribution, and remove its rounding beyond 0 and 1."""
    error = max(np.abs(rows.sum(axis=1) - 1).max(), -rows.min())
    if not error < _TOTAL_TOLERANCE:
        raise NumericalError(f"the tester's outcome probabilities miss a total of 1 by {error:.1e}")
    return np.clip(rows, 0, 1)


class _Step:
    """One use and then a block, as a map on states and as its adjoint on POVM elements.

    Kraus operators act on a density matrix from both sides. A noisy block acts on a column of
    coordinates, and from the left only.

    Args:
        block: The instrument of the block.
        channel: The Kraus operators of the use, or None if there is none or the block holds it.

    Attributes:
        endings: The POVM elements, before the use, of the answer becoming final in this block.
            They are indexed [update, case, row, column].
    """

    def __init__(self, block: StageInstrument, channel: Array | None) -> None:
        self._operators, self.endings, copies = block.operators, block.endings, 1
        if channel is not None:
            use, copies = _with_identity(channel, block.operators.shape[2]), len(channel)
            # Each operator of the block, after each Kraus operator of the use.
            products = block.operators[:, None] @ use
            self._operators = products.reshape(-1, *block.operators.shape[1:])
            self.endings = (dagger(use) @ block.endings[:, :, None] @ use).sum(axis=2)
        self._adjoints, self._both_sides = dagger(self._operators), block.base == AMPLITUDES
        self._sources, self._targets, updates = (
            labels.repeat(copies) for labels in (block.sources, block.targets, block.updates)
        )
        count, old_cases = self.endings.shape[:2]
        self._by_target = _summing(updates * block.cases + self._targets, count * block.cases)
        self._by_source = _summing(updates * old_cases + self._sources, count * old_cases)

    def forward(self, states: Array) -> Array:
        """From states [state, case, row, column] to those after the step, split by the update.

        The result is indexed [state, update, case, row, column], and leaves out the `endings`.
        """
        moved = self._operators @ states.take(self._sources, axis=1)
        return self._add_up(self._by_target, moved @ self._adjoints if self._both_sides else moved)

    def backward(self, elements: Array) -> Array:
        """From POVM elements after the step to those before it, indexed as for `forward`."""
        moved = self._adjoints @ elements.take(self._targets, axis=1)
        return self._add_up(self._by_source, moved @ self._operators if self._both_sides else moved)

    def _add_up(self, summing: Array, terms: Array) -> Array:
        """Sum terms [stack, operator, row, column] into [stack, update, case, row, column]."""
        stack, operators, rows, columns = terms.shape
        updates = len(self.endings)
        sums = summing @ terms.reshape(stack, operators, rows * columns)
        return sums.reshape(stack, updates, len(summing) // updates, rows, columns)


class _Chain:
    """The two passes over all stages that every change point shares.

    Attributes:
        states: For each n, the state before stage n if no use has changed. It is indexed
            [the candidate is an answer or is none, case, row, column].
        ended: For each n, the probabilities that the decoding has by then ended with an answer,
            and with none.
        futures: For each n, the POVM after stage n if all later uses have changed. Its outcome is
            what becomes of the candidate: `_KEPT`, `_LATER_ANSWER` or `_LATER_NO_ANSWER`. It is
            indexed [outcome, case, row, column].
    """

    def __init__(self, stages: Sequence[Stage], before: Array | None, after: Array | None) -> None:
        channels = {"before": before, "after": after, "no use": None}
        self._stages = stages
        self._step = lru_cache(CACHED_BLOCKS)(lambda block, use: _Step(block, channels[use]))
        # For each stage, the candidates that it can set, which are those of the updates from 1 on.
        self._new_candidates = [np.array(stage.candidates[1:], dtype=int) for stage in stages]
        # For each stage and update, whether it leaves the decoding without an answer.
        clears = [tuple([each == NO_ANSWER for each in stage.candidates]) for stage in stages]

        # At the start no qubit is live, so a state is one number, and the candidate is none.
        self.states: list[Array] = [np.array([0j, 1]).reshape(2, 1, 1, 1)]
        self.ended: list[Array] = [np.zeros(2)]
        for n in range(len(stages)):
            step, state, mixing = self._unchanged(n), self.states[-1], _forward_mixing(clears[n])
            self.ended.append(self.ended[-1] + mixing @ _traces(state, step.endings).ravel())
            self.states.append(_mix(mixing, step.forward(state)))

        # Nothing goes on after the last stage, so its POVM is zero.
        self.futures: list[Array] = [np.zeros((3, *self.states[-1].shape[1:]), dtype=complex)]
        for n in range(len(stages) - 1, 0, -1):
            step = self._changed(n)
            elements = step.backward(self.futures[-1])
            elements[_KEPT] += step.endings
            self.futures.append(_mix(_backward_mixing(clears[n]), elements))
        self.futures.reverse()

    def _unchanged(self, n: int) -> _Step:
        """Use n as it is before the change, and block n. No use comes before block 0."""
        return self._step(self._stages[n].instruments[0], "before" if n else "no use")

    def _changed(self, n: int) -> _Step:
        """Use n as it is after the change, and block n."""
        return self._step(self._stages[n].instruments[-1], "after")

    def answered_or_not(self) -> Array:
        """The probabilities of some answer and of none, indexed [change point, answer or none]."""
        # Indexed [change point, the candidate there is an answer or none, what becomes of it].
        joint = np.array(list(map(_traces, self.states[1:], self.futures)))
        replaced = joint[:, :, [_LATER_ANSWER, _LATER_NO_ANSWER]].sum(axis=1)
        return np.array(self.ended[1:]) + joint[:, :, _KEPT] + replaced

    def final_candidates(
        self, points: Array, first: Array, last: Array
    ) -> Iterator[tuple[Array, ...]]:
        """The probabilities that a stage sets a candidate which is then kept to the end.

        Args:
            points: The change points.
            first, last: For each of them, the first and the last stage of interest.

        Yields:
            For one stage at a time: indices into `points`, the candidates that the stage can set,
            and their probabilities, indexed [index, candidate].
        """
        index_of = {point: index for index, point in enumerate(points.tolist())}
        yield from self._set_after_change(index_of, last)
        yield from self._set_before_change(index_of, first)

    def _set_after_change(
        self, index_of: dict[int, int], last: Array
    ) -> Iterator[tuple[Array, ...]]:
        """The stages n > k. Each change point k has a state, which is carried forward from k."""
        # The change points that are being carried, and their states [index, case, row, column].
        indices, states = np.zeros(0, dtype=int), np.zeros(0)
        for n in range(1, len(self._stages)):
            joining = index_of.get(n - 1)
            if joining is not None and last[joining] >= n:
                state = self.states[n].sum(axis=0, keepdims=True)
                states = np.concatenate([states, state]) if len(indices) else state
                indices = np.append(indices, joining)
            if len(indices):
                step = self._changed(n)
                # For each update, the POVM element of making it and then keeping the candidate.
                elements = step.backward(self.futures[n][_KEPT, None])[0] + step.endings
                yield indices, self._new_candidates[n], _traces(states, elements[1:])
                goes_on = last[indices] > n
                indices = indices[goes_on]
                if len(indices):
                    states = step.forward(states[goes_on]).sum(axis=1)

    def _set_before_change(
        self, index_of: dict[int, int], first: Array
    ) -> Iterator[tuple[Array, ...]]:
        """The stages n ≤ k. Each change point k has a POVM element, carried backward from k."""
        # The change points that are being carried, and for each the POVM element of keeping the
        # candidate to the end, indexed [index, case, row, column].
        indices, kept = np.zeros(0, dtype=int), np.zeros(0)
        for n in reversed(range(len(self._stages))):
            joining = index_of.get(n)
            if joining is not None and first[joining] <= n:
                element = self.futures[n][_KEPT, None]
                kept = np.vstack([kept, element]) if len(indices) else element
                indices = np.append(indices, joining)
            if len(indices):
                step = self._unchanged(n)
                # Indexed [index, update, case, row, column].
                elements = step.backward(kept) + step.endings
                state = self.states[n].sum(axis=0).conj().ravel()
                probabilities = elements[:, 1:].reshape(len(indices), -1, len(state)) @ state
                yield indices, self._new_candidates[n], probabilities.real
                goes_on = first[indices] < n
                indices, kept = indices[goes_on], elements[goes_on, 0]


def _with_identity(channel: Array, dimension: int) -> Array:
    """1 ⊗ K in that dimension for each Kraus operator K, which so acts on the lowest qubits."""
    rest = dimension // channel.shape[1]
    wide = np.eye(rest)[:, None, :, None] * channel[:, None, :, None, :]
    return wide.reshape(-1, dimension, dimension)


def _summing(groups: Array, count: int) -> Array:
    """The matrix [group, member] that adds up each of `count` groups, from each member's group."""
    return (np.arange(count)[:, None] == groups).astype(complex)


def _traces(states: Array, elements: Array) -> Array:
    """tr(E ρ), summed over the cases, indexed [state, POVM element]."""
    entries = states[0].size
    return (states.reshape(-1, entries) @ elements.reshape(-1, entries).conj().T).real


def _mix(mixing: Array, parts: Array) -> Array:
    """Apply a matrix [new label, (label, update)] to parts [label, update, case, row, column]."""
    return (mixing @ parts.reshape(mixing.shape[1], -1)).reshape(parts[:, 0].shape)


@lru_cache(CACHED_BLOCKS)
def _forward_mixing(clears: tuple[bool, ...]) -> Array:
    """Whether the candidate is an answer (0) or none (1) after a stage, as a matrix for `_mix`.

    `clears` says for each update whether it sets no answer.
    """
    mixing = np.zeros((2, 2, len(clears)))  # [after the stage, before it, update]
    mixing[:, :, 0] = np.eye(2)
    for update in range(1, len(clears)):
        mixing[1 if clears[update] else 0, :, update] = 1
    return mixing.reshape(2, -1)


@lru_cache(CACHED_BLOCKS)
def _backward_mixing(clears: tuple[bool, ...]) -> Array:
    """What becomes of the candidate from before a stage, as a matrix for `_mix`.

    `clears` says for each update whether it sets no answer.
    """
    mixing = np.zeros((3, 3, len(clears)))  # [from before the stage, from after it, update]
    # A later replacement decides, whatever this stage does.
    mixing[_LATER_ANSWER, _LATER_ANSWER] = mixing[_LATER_NO_ANSWER, _LATER_NO_ANSWER] = 1
    mixing[_KEPT, _KEPT, 0] = 1
    for update in range(1, len(clears)):
        mixing[_LATER_NO_ANSWER if clears[update] else _LATER_ANSWER, _KEPT, update] = 1
    return mixing.reshape(3, -1)
