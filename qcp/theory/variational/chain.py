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

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from qcp.common.arrays import Array
from qcp.theory.variational.coordinates import coordinates
from qcp.theory.variational.instrument import RepeatedInstrument, ScoreRule

ALL, ANSWERING = 0, 1
# The index, in a state or a value, of the records whose candidate is the latest total.
JUST_NAMED = ANSWERING, 0


def initial_state(instrument: RepeatedInstrument) -> Array:
    """Before any reading, the only total is the candidate."""
    density = instrument.input_state
    state = np.zeros((2, instrument.rule.depth + 1, density.size))
    state[:, 0] = coordinates(density)
    return state


def final_value(instrument: RepeatedInstrument) -> Array:
    """After the last reading, the value of giving any answer."""
    identity = np.eye(len(instrument.input_state))
    value = np.zeros((2, instrument.rule.depth + 1, identity.size))
    value[ANSWERING] = coordinates(identity)
    return value


def _excesses(rule: ScoreRule, shift: int = 0) -> Array:
    """Array (deficit, distinct score): how far the new total exceeds all earlier ones."""
    return rule.distinct_scores + shift - np.arange(rule.depth + 1)[:, None]


def next_deficits(rule: ScoreRule, shift: int = 0) -> Array:
    """Array (deficit, distinct score): Lindley's recursion, up to the rule's depth."""
    return np.clip(-_excesses(rule, shift), 0, rule.depth)


class ChainStep:
    """One use of the device, and the reading after it.

    Args:
        rule: The decoding.
        transfer: As `RepeatedInstrument.after_use` gives it.
        shift: What the prior adds to the score of this reading.
    """

    def __init__(self, rule: ScoreRule, transfer: Array, shift: int = 0) -> None:
        self._size = len(transfer)
        self._transfer = transfer.reshape(self._size, -1)
        self._routes, self._routes_back = _routes(rule, shift)

    def forward(self, state: Array) -> Array:
        by_score = state.reshape(-1, self._size) @ self._transfer
        return np.reshape(self._routes @ by_score.reshape(-1, self._size), state.shape)

    def backward(self, value: Array) -> Array:
        """The adjoint of `forward`: the value before this step."""
        return (self._by_score(value) @ self._transfer.T).reshape(value.shape)

    def gradient(self, state: Array, value: Array) -> Array:
        """The gradient of ⟨forward(state), value⟩ in the transfer matrices, set side by side."""
        return state.reshape(-1, self._size).T @ self._by_score(value)

    def _by_score(self, value: Array) -> Array:
        """Array (track and deficit, score and coordinate): the value that each score leads to."""
        reached = self._routes_back @ value.reshape(-1, self._size)
        return np.reshape(reached, (-1, self._transfer.shape[1]))


@lru_cache(maxsize=256)
def _routes(rule: ScoreRule, shift: int) -> tuple[csr_array, csr_array]:
    """The 0-1 matrix from (track, deficit, score) to (track, deficit), and its transpose."""
    earlier_margin, later_margin = rule.margins
    following = next_deficits(rule, shift)
    deficit, score = np.indices(following.shape)
    routes = np.zeros((2, rule.depth + 1, 2, *following.shape))
    routes[ALL, following, ALL, deficit, score] = 1
    routes[ANSWERING, following, ANSWERING, deficit, score] = following >= later_margin
    routes[*JUST_NAMED, ALL] = _excesses(rule, shift) >= earlier_margin
    matrix = routes.reshape(2 * (rule.depth + 1), -1)
    return csr_array(matrix), csr_array(matrix.T)
