"""The rates that are trained, and their gradient: on a sequence of random length.

The numbers of blocks before and after the change are independent and geometric. With equal means,
that is the uniform prior, averaged over N. One evaluation takes the same time at any length, and
sees what goes wrong only once in N uses. See "The objective" in docs/theory/variational.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.variational.chain import (
    ALL,
    ChainStep,
    Link,
    final_value,
    initial_state,
    naming,
    states_along,
)
from qcp.theory.variational.instrument import Blocks, Instrument, ScoreRule, unmixed
from qcp.theory.variational.resolvent import Resolvent

# The first two mixtures: the blocks that lie wholly on one side of the change.
_BEFORE, _AFTER = 0, 1


class MeanRates(NamedTuple):
    """The probabilities of a right answer and of a wrong one, averaged over change points."""

    success: float
    wrong: float


@dataclass(frozen=True, eq=False)
class GeometricSequence:
    """The two channels' Kraus operators, the mean number of uses of each, and the window."""

    before: Array
    after: Array
    mean_before: float
    mean_after: float
    within: int = 0


class _Position(NamedTuple):
    """The places of the change inside its block for which the same totals are right.

    The rates are linear in that block's transfer, so one mixture serves all of these places.

    Attributes:
        share: Their share of the block.
        mixtures: That of each step near the change.
        first, last: The right totals are those after this many of those steps.
    """

    share: float
    mixtures: list[int]
    first: int
    last: int


class _Passage(NamedTuple):
    """A way through the steps near the change. It counts the right answers, or else all."""

    share: float
    is_right: bool
    links: list[Link]
    states: list[Array]


class GeometricRates:
    """Evaluates instruments that differ from `like` only in their matrices and their scores.

    Args:
        sequence: The channels and the lengths.
        like: An instrument of the shape that will be evaluated.
        escape: At the largest deficit after the change, the least probability that the sequence
            ends at each block. That lets a shallow rule stand in for a deep one, whose deficit
            would go on rising.

    Attributes:
        blocks: Those whose transfers `evaluate` takes.
        near_steps: How many blocks near the change are there for certain, and followed one by one.
    """

    def __init__(self, sequence: GeometricSequence, like: Instrument, escape: float = 0.0) -> None:
        rule, size = like.rule, len(like.first_state)
        mixtures, self._places = _places(rule, sequence.within)
        self.blocks = Blocks(sequence.before, sequence.after, mixtures)
        self.near_steps = len(self._places[0].mixtures)
        go_on_before, go_on_after = (
            np.full(rule.depth + 1, mean / (mean + rule.block))
            for mean in (sequence.mean_before, sequence.mean_after)
        )
        go_on_after[-1] = min(go_on_after[-1], 1 - escape)
        self._before = Resolvent(rule, size, go_on_before)
        self._after = Resolvent(rule, size, go_on_after)
        self._change_probability = 1 - go_on_before[0]
        self._at_the_end = (1 - self._after.go_on) * final_value(like)

    def evaluate(self, instrument: Instrument, transfers: Array) -> MeanRates:
        """The rates. The other methods refer to the instrument that was evaluated last."""
        rule = instrument.rule
        self._shape = transfers.shape
        self._before.factorise(rule, transfers[_BEFORE])
        self._after.factorise(rule, transfers[_AFTER])
        mixed = (ChainStep(rule, transfer) for transfer in transfers[_AFTER + 1 :])
        self._steps = [self._before.step, self._after.step, *mixed]
        self._near_state = self._before.visits(self._change_probability * initial_state(instrument))
        self._answer_value = self._after.values(self._at_the_end)

        self._passages: list[_Passage] = []
        for place in self._places:
            steps = [self._steps[mixture] for mixture in place.mixtures]
            self._follow(place.share, naming(steps, place.first, place.last), is_right=True)
            if not rule.always_answers:
                self._follow(place.share, [*steps], is_right=False)
        success = self._probability(is_right=True)
        answered = 1.0 if rule.always_answers else self._probability(is_right=False)
        return MeanRates(success, answered - success)

    def gradient(self, by_success: float, by_wrong: float) -> tuple[Array, Array]:
        """The gradient of by_success × success + by_wrong × wrong, in transfers and `first_state`.

        A resolvent R = (1 − qM)^(−1) changes by R q dM R. So each channel's part pairs the visits
        up to a step with the value after that step.
        """
        before, after = self._before, self._after
        mixtures, size, *_ = self._shape
        by_transfers = np.zeros(self._shape).reshape(mixtures, size, -1)
        last_state, near_value = np.zeros((2, *self._near_state.shape))
        for share, is_right, links, states in self._passages:
            weight = share * (by_success - by_wrong if is_right else by_wrong)
            last_state += weight * states[-1]
            value = weight * self._answer_value
            for link, state in zip(links[::-1], states[-2::-1], strict=True):
                if isinstance(link, ChainStep):
                    by_transfers[self._steps.index(link)] += link.gradient(state, value)
                value = link.backward(value)
            near_value += value
        visits = after.go_on * after.visits(last_state)
        by_transfers[_AFTER] += after.step.gradient(visits, self._answer_value)
        value = before.values(near_value)
        by_transfers[_BEFORE] += before.step.gradient(before.go_on * self._near_state, value)
        return by_transfers.reshape(self._shape), self._change_probability * value[:, 0].sum(axis=0)

    def steady_state(self) -> Array:
        """The coordinates of the kept qubits as the change comes near."""
        return self._near_state[ALL].sum(axis=0)

    def _follow(self, share: float, links: list[Link], *, is_right: bool) -> None:
        states = states_along(links, self._near_state)
        self._passages.append(_Passage(share, is_right, links, states))

    def _probability(self, *, is_right: bool) -> float:
        counted = (each for each in self._passages if each.is_right == is_right)
        return sum(
            each.share * float(np.vdot(each.states[-1], self._answer_value)) for each in counted
        )


def _places(rule: ScoreRule, within: int) -> tuple[Array, list[_Position]]:
    """The mixtures of `Blocks`, and the at most three places.

    Let r of the n uses of a block come before the change. The total e steps after that block's
    start is right if |e n − delay − r| ≤ w.
    """
    block, befores = rule.block, np.arange(rule.block)
    firsts = -((within - rule.delay - befores) // block)
    lasts = (within + rule.delay + befores) // block
    earlier = max(-int(firsts.min()), 0)
    later = max(int(lasts.max()), int(block > 1))
    mixtures, places = [*unmixed(block)], []
    for first, last in sorted(set(zip(firsts.tolist(), lasts.tolist(), strict=True))):
        alike = (firsts == first) & (lasts == last)
        own = _AFTER
        if alike[1:].any():
            own = len(mixtures)
            mixtures.append(np.append(alike / alike.sum(), 0))
        steps = [_BEFORE] * earlier + [own, *[_AFTER] * later][:later]
        places.append(_Position(float(alike.mean()), steps, earlier + first, earlier + last))
    return np.array(mixtures), places
