"""The likelihood rule and the quantum register together, as one Markov chain.

The rule remembers the *deficit*, which is the highest total so far less the latest one, and a
*candidate*: the latest total that exceeded all earlier ones by the first margin. The candidate is
dropped if a later total comes closer to it than the second margin.

A *state* of the chain is an array (track, deficit, coordinate) of unnormalised density matrices.
The track `ALL` holds every record so far, and the track `ANSWERING` those that have a candidate. As
the second margin is at least 1, the latter has the deficit 0 only if the candidate is the latest
total. A *value* is an array of the same shape, which holds POVM elements: its sum of products with
a state is a probability.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate

import numpy as np
from scipy.sparse import csr_array

from qcp.common.arrays import Array
from qcp.theory.variational.coordinates import trace_coordinates
from qcp.theory.variational.instrument import Instrument, ScoreRule

ALL, ANSWERING = 0, 1
# The index, in a state or a value, of the records whose candidate is the latest total.
JUST_NAMED = ANSWERING, 0
# Up to this size, a sparse product spends longer on its checks than a dense one takes.
_MOST_DENSE_ENTRIES = 15_000


def initial_state(instrument: Instrument) -> Array:
    """Before any reading, the only total is the candidate."""
    first = instrument.first_state
    state = np.zeros((2, instrument.rule.depth + 1, len(first)))
    state[:, 0] = first
    return state


def final_value(instrument: Instrument) -> Array:
    """After the last reading, the value of giving any answer."""
    size = len(instrument.first_state)
    value = np.zeros((2, instrument.rule.depth + 1, size))
    value[ANSWERING] = trace_coordinates(size)
    return value


def _excesses(rule: ScoreRule, shift: int = 0) -> Array:
    """Array (deficit, distinct score): how far the new total exceeds all earlier ones."""
    return rule.distinct_scores + shift - np.arange(rule.depth + 1)[:, None]


def next_deficits(rule: ScoreRule, shift: int = 0) -> Array:
    """Array (deficit, distinct score): Lindley's recursion, up to the rule's depth."""
    return np.clip(-_excesses(rule, shift), 0, rule.depth)


class ChainStep:
    """One block of uses, and the reading after it.

    Args:
        rule: The decoding.
        transfer: One mixture's part of the instrument's transfers.
        shift: What the prior adds to the score of this reading.
    """

    def __init__(self, rule: ScoreRule, transfer: Array, shift: int = 0) -> None:
        self._size = len(transfer)
        self._transfer = transfer.reshape(self._size, -1)
        self._routes, self._routes_back = _routes(rule, shift)

    def forward(self, state: Array) -> Array:
        by_score = state.reshape(-1, self._size) @ self._transfer
        return (self._routes @ by_score.reshape(-1, self._size)).reshape(state.shape)

    def backward(self, value: Array) -> Array:
        """The adjoint of `forward`: the value before this step."""
        return (self._by_score(value) @ self._transfer.T).reshape(value.shape)

    def gradient(self, state: Array, value: Array) -> Array:
        """The gradient of ⟨forward(state), value⟩ in the transfer matrices, set side by side."""
        return state.reshape(-1, self._size).T @ self._by_score(value)

    def _by_score(self, value: Array) -> Array:
        """Array (track and deficit, score and coordinate): the value that each score leads to."""
        reached = self._routes_back @ value.reshape(-1, self._size)
        return reached.reshape(-1, self._transfer.shape[1])


class Selection:
    """Keeps some of the records, and drops the others. It is its own adjoint."""

    def __init__(self, *kept: int | tuple[int, int]) -> None:
        self._kept = kept

    def forward(self, state: Array) -> Array:
        selected = np.zeros(state.shape)
        for index in self._kept:
            selected[index] = state[index]
        return selected

    backward = forward


Link = ChainStep | Selection
_NO_EARLIER_CANDIDATE, _NO_LATER_CANDIDATE = Selection(ALL, JUST_NAMED), Selection(ANSWERING)


def naming(steps: Sequence[ChainStep], first: int, last: int) -> list[Link]:
    """The steps, for those records only that name a total after `first` to `last` of them."""
    earlier, between, later = steps[:first], steps[first:last], steps[last:]
    return [*earlier, _NO_EARLIER_CANDIDATE, *between, _NO_LATER_CANDIDATE, *later]


def states_along(links: Sequence[Link], state: Array) -> list[Array]:
    """`state`, and the state after each of the links."""
    return list(accumulate(links, lambda state, link: link.forward(state), initial=state))


@lru_cache(maxsize=256)
def _routes(rule: ScoreRule, shift: int) -> tuple[Array, Array]:
    """The 0-1 matrix from (track, deficit, score) to (track, deficit), and its transpose."""
    earlier_margin, later_margin = rule.margins
    following = next_deficits(rule, shift).ravel()
    deficits, pairs = rule.depth + 1, np.arange(len(following))
    kept, named = following >= later_margin, _excesses(rule, shift).ravel() >= earlier_margin
    # From `ALL` to itself, from `ANSWERING` to itself, and from `ALL` to `JUST_NAMED`.
    targets = np.concatenate([following, deficits + following[kept], deficits + following[named]])
    sources = np.concatenate([pairs, len(pairs) + pairs[kept], pairs[named]])
    ones, shape = np.ones(len(sources)), (2 * deficits, 2 * len(pairs))
    if shape[0] * shape[1] <= _MOST_DENSE_ENTRIES:
        dense = np.zeros(shape)
        dense[targets, sources] = 1
        return dense, dense.T
    routes = csr_array((ones, (targets, sources)), shape)
    return routes, routes.T.tocsr()
