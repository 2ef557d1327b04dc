"""How long the marginals are made, and when to stop: docs/theory/marginal.md#how-long-it-takes.

The bound is found several times, each with more time and so with longer marginals. That ends once
it stops falling, or cannot catch up with a bound that is known already. All times are estimated
from the sizes of the matrices, so the result does not depend on the machine's speed.
"""

from collections.abc import Hashable, Iterator
from itertools import pairwise, takewhile

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import note
from qcp.common.progress import activity
from qcp.errors import NumericalError
from qcp.problem.problem import Problem
from qcp.theory.criteria import UNAMBIGUOUS, Criterion
from qcp.theory.marginal.chains import along_trend, by_levels, endless, roughness, whole
from qcp.theory.marginal.program import Certificate, Chain, Cost, certify
from qcp.theory.marginal.shape import MarginalShape
from qcp.theory.one_use.kraus_basis import KrausBasis
from qcp.theory.result import Bounds, with_upper

# The seconds of the last round, and each round's share of that. With four times the time the
# marginals are clearly longer, and all earlier rounds together add only a third.
SECONDS = 20.0
_ROUNDS = (1 / 64, 1 / 16, 1 / 4, 1)
# Longer marginals gain less than 1e-5 for damping. More elements take seconds only to list.
MAX_USES, _MAX_ELEMENTS = 20, 50_000
# A gap or a gain is not worth another round below both of these: outright, and as a share.
_NEGLIGIBLE, _NEGLIGIBLE_SHARE = 1e-4, 2e-3
# Nor is a gain that closes less than this share of the gap.
_LEAST_SHARE_OF_GAP = 0.01
# All later rounds together are taken to gain at most this many times what the last one did.
_MOST_TO_COME = 4
# A prior that is rougher than this is rounded to levels, and these are the numbers of them to try.
_ROUGH, _LEVELS = 0.01, (2, 3, 4, 5, 6, 8)
# Up to this many change points, each weight may also be a level of its own.
_MAX_OWN_LEVELS = 300
# The ends of a prior are cut off where they weigh less than this in all.
_NEGLIGIBLE_WEIGHT = 1e-9


class MarginalBound:
    """The marginal bound for two channels under one criterion.

    Attributes:
        seconds: The time for the longest program.
    """

    def __init__(self, kraus: KrausBasis, criterion: Criterion) -> None:
        self._kraus, self._criterion, self.seconds = kraus, criterion, SECONDS
        self._shapes: list[MarginalShape] = []
        self._solved: dict[Hashable, Certificate] = {}

    def shapes(self, most_uses: int = MAX_USES) -> Iterator[MarginalShape]:
        """The shapes of 1, 2, ... uses, for as long as one marginal can be solved in time."""
        sectors = 1
        for uses in range(1, min(most_uses, MAX_USES) + 1):
            answers = uses + 2 * self._criterion.within + 2
            if sectors * len(self._kraus.groups) * answers > _MAX_ELEMENTS:
                return
            if uses > len(self._shapes):
                self._shapes.append(MarginalShape(self._kraus, uses, self._criterion))
            shape = self._shapes[uses - 1]
            if not self.fits(whole(shape, np.ones(uses + 1))):
                return
            sectors = len(shape.children)
            yield shape

    def is_exact(self, steps: int) -> bool:
        """Whether one marginal can hold all the uses, so that the bound is the optimum."""
        return steps <= MAX_USES and len(list(self.shapes(steps))) == steps

    def tightened(self, found: Bounds, problem: Problem) -> Bounds:
        """The bounds of `problem`, with this bound as the upper one if it is lower."""
        if found.optimum is not None:
            return found
        prior, cut_off = _trimmed(problem.prior)
        steps = len(prior) - 1
        if self.is_exact(steps):
            chains = [whole(self._shapes[steps - 1], prior)]
        elif (
            self._criterion == UNAMBIGUOUS
            and steps >= _MAX_OWN_LEVELS
            and roughness(prior) > _ROUGH
        ):
            # Few levels of short marginals lose to the cut bound.
            chains = []
        else:
            pairs = pairwise(self.shapes(steps)) if is_worth_narrowing(found) else ()
            chains = [c for overlap, shape in pairs for c in self._chains(shape, overlap, prior)]
        return self._in_rounds(found, chains, minimax=problem.minimax, cut_off=cut_off)

    def tightened_when_endless(self, found: Bounds) -> Bounds:
        """Likewise for an endless uniform sequence."""
        pairs = pairwise(self.shapes()) if is_worth_narrowing(found) else ()
        return self._in_rounds(found, [endless(shape, overlap) for overlap, shape in pairs])

    @activity("Finding the marginal bound")
    def _in_rounds(
        self, found: Bounds, chains: list[Chain], *, minimax: bool = False, cut_off: float = 0.0
    ) -> Bounds:
        """`found`, tightened round by round for as long as that pays."""
        best = np.inf
        for _, certificate in self.rounds(chains, minimax=minimax):
            ceiling = certificate.ceiling + cut_off
            found = with_upper(found, ceiling, "marginal bound")
            gain, best = abs(best - ceiling), min(best, ceiling)
            is_hopeless = best - _MOST_TO_COME * gain > found.upper
            least_gain = max(_negligible(found), _LEAST_SHARE_OF_GAP * (found.upper - found.lower))
            if gain < least_gain or is_hopeless or not is_worth_narrowing(found):
                break
        return found

    def rounds(self, chains: list[Chain], *, minimax: bool) -> Iterator[tuple[Chain, Certificate]]:
        """For each round, the last of the `chains` that fits into it, solved. None comes twice."""
        costs, solved = [Cost.of(chain) for chain in chains], -1
        for share in _ROUNDS:
            # SCS is too rough to tell how fast the bound falls, so it has only the last round.
            needs = [cost.least if share == 1 else cost.precise for cost in costs]
            seconds = share * self.seconds
            chosen = max((i for i, need in enumerate(needs) if need <= seconds), default=-1)
            if chosen <= solved:
                continue
            key = tuple(chains[chosen].counts.items()), seconds, minimax
            try:
                if key not in self._solved:
                    self._solved[key] = certify(chains[chosen], seconds, free_rewards=minimax)
            except NumericalError as error:
                note(f"the upper bound holds, but leaves out a marginal bound: {error}")
                continue
            solved = chosen
            yield chains[chosen], self._solved[key]

    def _chains(
        self, shape: MarginalShape, overlap: MarginalShape, prior: Array
    ) -> Iterator[Chain]:
        """The chains of this shape that may be solved in time, from the coarsest to the finest."""
        if roughness(prior) <= _ROUGH:
            yield along_trend(shape, overlap, prior)
            return
        # More levels gain more than more uses, whose patterns also couple too densely to solve.
        if shape.uses == 2:
            rounded = (by_levels(shape, overlap, prior, n) for n in _LEVELS if n < len(prior))
            yield from takewhile(self.fits, rounded)
        if len(prior) <= _MAX_OWN_LEVELS:
            yield by_levels(shape, overlap, prior, len(prior))

    def fits(self, chain: Chain) -> bool:
        """Whether the last round has the time for it."""
        return Cost.of(chain).least <= self.seconds


def is_worth_narrowing(found: Bounds) -> bool:
    return found.optimum is None and found.upper - found.lower > _negligible(found)


def _negligible(found: Bounds) -> float:
    return min(_NEGLIGIBLE, _NEGLIGIBLE_SHARE * found.upper)


def _trimmed(prior: Array) -> tuple[Array, float]:
    """The run of change points that holds nearly all the weight, and the weight that it leaves out.

    A tester is also one for the uses within that run. Some change points are kept on either side,
    because even one of no weight limits a tester that is never wrong.
    """
    first = int(np.searchsorted(np.cumsum(prior), _NEGLIGIBLE_WEIGHT))
    from_end = int(np.searchsorted(np.cumsum(prior[::-1]), _NEGLIGIBLE_WEIGHT))
    start, stop = max(first - MAX_USES, 0), len(prior) - max(from_end - MAX_USES, 0)
    return prior[start:stop], float(prior[:start].sum() + prior[stop:].sum())
