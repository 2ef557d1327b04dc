"""The attainable pairs of one-use successes, between an inner and an outer polygon.

Every solve adds a corner to the inner polygon and a side to the outer one. They are refined only
where a bound looks, so a few dozen solves do the work of a thousand evenly spread ones.

A pair (p, q) holds the successes on before and on after. One solve maximises
(1 − prior) p + prior q, where `prior` is the prior probability of after, and proves a *ceiling* on
that sum.
"""

import copy
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import partial

import numpy as np

from qcp.common.arrays import Array
from qcp.errors import InputError, NumericalError
from qcp.problem.problem import Problem
from qcp.theory.criteria import Criterion
from qcp.theory.one_use.extremes import Extreme, OneUse, unitary_extreme
from qcp.theory.one_use.kraus_basis import KrausBasis, kraus_basis
from qcp.theory.unitary.spectrum import half_angle

# How close the polygons are brought. A bound errs by at most twice this. Long chains can look at
# the whole curve, and the number of solves goes as the inverse square root.
_TOLERANCE, _LONG_TOLERANCE, LONG_STEPS = 1e-7, 4e-7, 100
# Weak noise keeps four digits of its small successes, down to what the solver resolves.
_RELATIVE_TOLERANCE = 1e-4
_FINEST_TOLERANCE = 1e-9
# A new direction keeps this share of its interval away from the ends, so that intervals shrink.
_MARGIN = 1e-3
# Far more solves than the finest tolerance needs.
_MAX_EXTREMES = 20_000
# The polygon's two outer sides are drawn on to here, past any pair that is asked about.
_FAR_OUTSIDE = -3
# Time and memory are linear in N: several seconds and 400 MB here, for an uneven prior.
MAX_BOUND_STEPS = 100_000


class Region:
    """The two polygons, and the means to refine them.

    Attributes:
        extremes: All solves so far, by rising prior: from the best on before to the best on after.
        tolerance: The distance between the polygons that counts as none.
    """

    def __init__(self, solve: Callable[[float], Extreme], steps: int = 1) -> None:
        self._solve = solve
        self.extremes = [solve(0.0), solve(0.5), solve(1.0)]
        self._priors = [0.0, 0.5, 1.0]
        scale = max(extreme.ceiling for extreme in self.extremes)
        widest = _TOLERANCE if steps <= LONG_STEPS else _LONG_TOLERANCE
        self.tolerance = min(widest, max(_FINEST_TOLERANCE, _RELATIVE_TOLERANCE * scale))

    def copy(self) -> "Region":
        """The same polygons, to be refined without changing these."""
        other = copy.copy(self)
        other.extremes, other._priors = list(self.extremes), list(self._priors)
        return other

    def best(self, prior: float, slack: float = 1) -> tuple[Extreme, float]:
        """An attained pair, and how far it may be from the best in this direction.

        That is at most `slack` times the tolerance.
        """
        while True:
            i = min(bisect_right(self._priors, prior), len(self._priors) - 1) - 1
            left, right = self.extremes[i], self.extremes[i + 1]
            found = left if left.score(prior) >= right.score(prior) else right
            gap = self._ceiling(i, prior) - found.score(prior)
            if gap <= slack * self.tolerance or not self._split(i):
                return found, gap

    def solved(self, prior: float) -> Extreme:
        """The best pair in exactly this direction."""
        i = bisect_left(self._priors, prior)
        if self._priors[i] != prior:
            self._insert(i, prior)
        return self.extremes[i]

    def corners(self) -> tuple[Array, Array]:
        """The successes on before and on after, at the corners of the inner polygon."""
        pairs = np.array([(extreme.before, extreme.after) for extreme in self.extremes])
        return pairs[:, 0], pairs[:, 1]

    def sides(self) -> tuple[Array, Array]:
        """The priors and ceilings of the outer polygon."""
        return np.array(self._priors), np.array([extreme.ceiling for extreme in self.extremes])

    def boundary(self) -> tuple[Array, Array]:
        """The inner polygon's corners that no other corner beats twice, by rising `before`."""
        before, after = self.corners()
        kept = _undominated(before, after)
        return before[kept], after[kept]

    def probes(self, pairs: Array, dimension: int) -> list[Array]:
        """For each pair in the inner polygon, an input that attains it: a mix of two corners'."""
        before, after = self.corners()
        kept = _undominated(before, after)
        inputs = [self.extremes[i].probe for i in kept]
        corners = [np.eye(dimension) / dimension if probe is None else probe for probe in inputs]
        places = np.interp(pairs[:, 1], after[kept[::-1]], np.arange(len(kept))[::-1])
        return [
            (1 - place % 1) * corners[math.floor(place)] + place % 1 * corners[math.ceil(place)]
            for place in places
        ]

    def excess(self, before: Array, after: Array) -> Array:
        """By how much both successes must drop for a pair to be inside the inner polygon."""
        p, q = self.boundary()
        p = np.concatenate([[_FAR_OUTSIDE], p, p[-1:]])
        q = np.concatenate([q[:1], q, [_FAR_OUTSIDE]])
        return before - np.interp(before - after, p - q, p)

    def equal_success(self) -> float:
        """The largest p for which the pair (p, p) is inside the inner polygon."""
        return -float(self.excess(np.zeros(1), np.zeros(1))[0])

    def _locate(self, before: Array, after: Array) -> Array:
        """For each pair, the i such that its diagonal passes between corners i and i + 1."""
        p, q = self.corners()
        found = np.searchsorted(np.maximum.accumulate(q - p), after - before) - 1
        return np.clip(found, 0, len(p) - 2)

    def refine(self, before: Array, after: Array) -> bool:
        """Solve once more beside each pair. False if the polygons already meet at all of them."""
        intervals = np.unique(self._locate(before, after))[::-1]
        return sum(self._split(int(i)) for i in intervals) > 0

    def refine_diagonal(self) -> None:
        """Make the polygons meet where the two successes are equal, as minimax needs."""
        while self.refine(np.zeros(1), np.zeros(1)):
            pass

    def _ceiling(self, i: int, prior: float) -> float:
        """A ceiling between solves i and i + 1. The best score is convex, so their chord is one."""
        left, right = self.extremes[i], self.extremes[i + 1]
        share = (prior - left.prior) / (right.prior - left.prior)
        return left.ceiling + share * (right.ceiling - left.ceiling)

    def _split(self, i: int) -> bool:
        """Solve normal to the chord from corner i to the next, if that can help."""
        left, right = self.extremes[i], self.extremes[i + 1]
        lost, gained = left.before - right.before, right.after - left.after
        normal = lost / (lost + gained) if lost + gained > 0 else left.prior
        normal = min(max(normal, left.prior), right.prior)
        gap = self._ceiling(i, normal) - max(left.score(normal), right.score(normal))
        noise = max(end.ceiling - end.score(end.prior) for end in (left, right))
        if gap <= max(self.tolerance, noise + self.tolerance / 2):
            return False
        if len(self.extremes) >= _MAX_EXTREMES:
            raise NumericalError("the trade-off curve did not converge")
        margin = _MARGIN * (right.prior - left.prior)
        prior = min(max(normal, left.prior + margin), right.prior - margin)
        self._insert(i + 1, prior)
        return True

    def _insert(self, i: int, prior: float) -> None:
        """Solve for `prior`, and make that solve number i."""
        self.extremes.insert(i, self._solve(prior))
        self._priors.insert(i, prior)


def _undominated(before: Array, after: Array) -> Array:
    """The numbers of the pairs that no other beats on both counts, by rising `before`."""
    order = np.lexsort((-after, -before))
    record = np.maximum.accumulate(after[order])
    return order[np.diff(record, prepend=-1.0) > 0][::-1]


def region_of(problem: Problem, criterion: Criterion, kraus: KrausBasis | None = None) -> Region:
    """The region of `problem`. Pass its Kraus basis if that is at hand."""
    if criterion.has_budget:
        raise criterion.unsupported("the trade-off curve of one use")
    if problem.is_unitary:
        theta = half_angle(problem.before.kraus[0], problem.after.kraus[0])
        return Region(partial(unitary_extreme, theta, criterion), problem.steps)
    kraus = kraus or kraus_basis(problem)
    if criterion.never_wrong and kraus.weights.all():
        # Each channel can do all that the other can, so neither is ever recognised.
        return Region(partial(Extreme, before=0.0, after=0.0, ceiling=0.0))
    return Region(OneUse(kraus, criterion), problem.steps)


def check_steps(problem: Problem) -> None:
    """Refuse more than `MAX_BOUND_STEPS` uses."""
    if problem.steps > MAX_BOUND_STEPS:
        raise InputError(
            f"steps: the bounds from one use, and the local tester, take at most"
            f" {MAX_BOUND_STEPS:,}, not {problem.steps:,}; the bounds hardly move beyond that, so"
            f" ask for {MAX_BOUND_STEPS:,}"
        )
