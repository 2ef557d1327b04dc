"""The exact rates of likelihood decoding, in time linear in the number of uses.

Each outcome has a whole-number score x, and change point k has the total T_k = w_k + x_1 + … + x_k,
with an offset w_k. Its *excess* over the earlier ones, u_k = T_k − max_{j<k} T_j, is a Lindley (or
CUSUM) statistic: u_k = min(u_{k−1}, 0) + x_k + w_k − w_{k−1}.

The rule names k if its total exceeds all earlier ones by the margin a, and all later ones by b. The
first condition depends on the uses up to k alone, and the second on those after k. So their
probabilities multiply, and the second is the first for the walk read backwards. See "The rates of
the likelihood rule" in docs/theory/local.md.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import islice
from typing import Any

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.with_errors.distributions import (
    EMPTY,
    NEGLIGIBLE_PROBABILITY,
    Distribution,
    Increment,
)
from qcp.theory.with_errors.sparre_andersen import has_a_shortcut, stays_ahead

# The margins (a, b). These name the last of the highest totals, so they always answer.
Margins = tuple[int, int]
ALWAYS: Margins = (0, 1)
# The offset of a change point that is never to be named: far below any sum of scores.
EXCLUDED = -(2**36)
# Change point 0 has no earlier rival, so its excess is above any margin.
_UNRIVALLED = Distribution.at(2**60)
# Uses between two checks of whether a distribution has become stationary.
_CHECK_EVERY = 8
# The exponents θ that are tried in Doob's inequality, times the largest score. Any is valid.
_RATES = np.geomspace(1e-5, 1e2, 30)

# The distributions that are carried from use to use together.
_State = tuple[Distribution, ...]


@dataclass(frozen=True, eq=False)
class Walk:
    """Totals with the offsets w_0..w_N, in which use n + 1 adds `increments[order[n]]`."""

    increments: Sequence[Increment]
    order: Array
    offsets: Array

    def backwards(self) -> "Walk":
        """The walk whose excesses over earlier totals are this one's over later ones."""
        negated = [increment.negated() for increment in self.increments]
        return Walk(negated, self.order[::-1], self.offsets[::-1])

    def switched(self, other: "Walk", change_point: int) -> "Walk":
        """This walk for the first `change_point` uses, and `other` for the rest."""
        changed = np.arange(len(self.order)) >= change_point
        order = np.where(changed, other.order + len(self.increments), self.order)
        return Walk([*self.increments, *other.increments], order, self.offsets)

    def excesses(self) -> Iterator[_State]:
        """The excess of each change point 0..N, less the values too low ever to get back to 0."""
        return self._states(lambda n, excess: (self._next(excess, n, drop=True),), (_UNRIVALLED,))

    def probabilities_of_excess(self, margin: int) -> Array:
        """For each change point, the probability that its excess is at least `margin`."""
        is_homogeneous = len(self.increments) == 1 and np.ptp(self.offsets) == 0
        if is_homogeneous and margin in (0, 1) and has_a_shortcut(self.increments[0]):
            return stays_ahead(self.increments[0], len(self.order), margin)
        return tabulated(lambda excess: excess.at_least(margin), self.excesses())

    def excesses_with_earlier_change(self, changed: "Walk", prior: Array) -> Iterator[_State]:
        """For each k its excess, and Σ_{j<k} η_j times that if `changed` takes over after j."""

        def advance(n: int, excess: Distribution, earlier: Distribution) -> _State:
            earlier = earlier.capped() + excess.capped() * prior[n]
            return self._next(excess, n, drop=True), changed._next(earlier, n, drop=True)

        return self._states(advance, (_UNRIVALLED, EMPTY), varying=prior[:-1])

    def excesses_with_rival(self, margins: Margins, *, reverse: bool = False) -> Iterator[_State]:
        """For each k its excess, and the part of it in which an earlier j has both margins so far.

        In reverse the states are computed twice, from √N checkpoints, so that few are held.
        """

        def advance(n: int, excess: Distribution, rival: Distribution) -> _State:
            new_rival = Distribution.at(0, excess.at_least(margins[0]))
            rival = rival.at_most(-margins[1]) + new_rival
            return self._next(excess, n), self._next(rival, n)

        states = self._states(advance, (_UNRIVALLED, EMPTY))
        if not reverse:
            yield from states
            return
        stride = math.isqrt(len(self.order)) + 1
        checkpoints = list(islice(states, 0, None, stride))
        while checkpoints:
            checkpoint = checkpoints.pop()
            following = self._states(advance, checkpoint, len(checkpoints) * stride)
            yield from reversed(list(islice(following, stride)))

    def excess_after_change(self, changed: "Walk", reach: int, margin: int) -> Array:
        """For each of the `candidates` j, the probability that its excess is at least `margin`.

        Column d is for `changed` taking over after the change point j − d, up to d = `reach`. The
        rise T_j − T_i is followed back from i = j, for as long as it keeps the margin.
        """
        found, wanted = [], set(self.candidates.tolist())
        recent: deque[Distribution] = deque(maxlen=reach + 1)
        states = self._states(lambda n, excess: (self._next(excess, n),), (_UNRIVALLED,))
        for point, (newest,) in enumerate(states):
            recent.appendleft(newest)
            if point not in wanted:
                continue
            found.append(probabilities := np.zeros(reach + 1))
            rise = Distribution.at(0)
            for back, excess in enumerate(recent):
                if back:
                    n = point - back
                    rise = rise.moved(changed.increments[changed.order[n]], self._shifts[n], margin)
                if rise is EMPTY:
                    break
                probabilities[back] = rise.probabilities @ excess.at_least_each(
                    margin - rise.values
                )
        return np.array(found)

    @property
    def candidates(self) -> Array:
        """The change points that can be named."""
        return np.flatnonzero(self.offsets != EXCLUDED)

    def _next(self, excess: Distribution, n: int, *, drop: bool = False) -> Distribution:
        """Lindley's recursion over use n + 1."""
        floor = self._floors[n] if drop else -np.inf
        return excess.capped().moved(self.increments[self.order[n]], self._shifts[n], floor)

    def _states(
        self,
        advance: Callable[..., _State],
        state: _State,
        start: int = 0,
        varying: Array | None = None,
    ) -> Iterator[_State]:
        """`state` and its successors. A stationary one is repeated while the uses stay alike.

        `advance(n, *state)` is the state after use n + 1. It may also depend on `varying[n]`.
        """
        yield state
        stationary = False
        for n in range(start, len(self.order)):
            same_weight = varying is None or varying[n] == varying[n - 1]
            alike = self._like_the_last[n] and same_weight
            if not (stationary and alike):
                old, state = state, advance(n, *state)
                due = alike and n > start and n % _CHECK_EVERY == 0
                stationary = due and all(map(Distribution.equals, old, state))
            yield state

    @cached_property
    def _shifts(self) -> list[int]:
        return list(np.diff(self.offsets).tolist())

    @cached_property
    def _like_the_last(self) -> list[bool]:
        return [False, *((np.diff(self.order) == 0) & (np.diff(self._shifts) == 0)).tolist()]

    @cached_property
    def _floors(self) -> Array:
        """After each use, the excess from below which a return to 0 has a negligible probability.

        The later scores x add up to d or more at some time with a probability of at most
        exp(−θd) Π max(1, E exp(θx)), for any θ > 0. This is Doob's inequality.
        """
        largest = max(1, *(int(np.abs(part.scores).max()) for part in self.increments))
        rates = _RATES / largest
        growth = [
            np.logaddexp.reduce(rates[:, None] * part.scores + np.log(part.probabilities), axis=1)
            for part in self.increments
        ]
        # These have the axes (use, exponent).
        each = np.maximum(growth, 0)[self.order]
        later = np.cumsum(each[::-1], axis=0)[::-1] - each
        reach = ((later - math.log(NEGLIGIBLE_PROBABILITY)) / rates).min(axis=1)
        # The highest offset of all, not of the later ones, keeps alike uses' floors from falling.
        return self.offsets[1:] - self.offsets.max() - reach


def tabulated(function: Callable[..., Any], states: Iterable[_State]) -> Array:
    """`function(*state)` for each state, computed once for a run of the same state."""
    values: list[Any] = []
    last = None
    for state in states:
        values.append(values[-1] if state == last else function(*state))
        last = state
    return np.array(values)


def probabilities_of_naming(earlier: Walk, later: Walk, margins: Margins) -> Array:
    """For each k, the probability of naming it if its uses follow `earlier`, the rest `later`."""
    ahead_of_later = later.backwards().probabilities_of_excess(margins[1])[::-1]
    return earlier.probabilities_of_excess(margins[0]) * ahead_of_later


def probabilities_of_misnaming(before: Walk, after: Walk, margins: Margins) -> Array:
    """For each true change point, the probability that another one is named.

    With the true one's excesses u over earlier and v over later totals, the best earlier one
    exceeds it by −u and the later ones by v − u. The best later one is the mirror image.
    """

    def wins(rival: Distribution, other_side: Distribution, margin: int) -> float:
        rival = rival.at_most(-margin)
        return float(rival.probabilities @ other_side.at_least_each(rival.values + margin))

    def misnamed(
        u: Distribution, earlier: Distribution, v: Distribution, later: Distribution
    ) -> float:
        return wins(earlier, v, margins[1]) + wins(later, u, margins[0])

    left = before.excesses_with_rival(margins)
    right = after.backwards().excesses_with_rival((margins[1], margins[0]), reverse=True)
    return tabulated(misnamed, map(tuple.__add__, left, right))


class NearMisses:
    """How often a change point is named although the true one is another, up to 2w away.

    Attributes:
        points: The change points that can be named.
        truths: For each of them, the true change points from 2w before it to 2w after it.
    """

    def __init__(self, before: Walk, after: Walk, within: int) -> None:
        self._steps = len(before.order)
        self.within = min(within, self._steps)
        reach = 2 * self.within
        self.points = before.candidates
        self.truths = self.points[:, None] + np.arange(-reach, reach + 1)
        self._left = cache(partial(before.excess_after_change, after, reach))
        self._right = cache(
            partial(after.backwards().excess_after_change, before.backwards(), reach)
        )

    def probabilities(self, margins: Margins) -> Array:
        """The probability that each of `points` is named, under each of its `truths`."""
        # Column d is for a true change point d before the named one, or for `right` d after it.
        left, right = self._left(margins[0]), self._right(margins[1])[::-1]
        return np.hstack([left[:, :0:-1] * right[:, :1], left[:, :1] * right])

    def successes(self, margins: Margins, answers: Array) -> Array:
        """The success at each change point, if naming j stands for `answers[j]`, at most w away."""
        right = np.abs(self.truths - answers[self.points, None]) <= self.within
        truths = self.truths[right].clip(0, self._steps)
        return np.bincount(truths, self.probabilities(margins)[right], self._steps + 1)
