"""The paper's lower bound: test each use alone, and remember only the last outcome.

After the outcome "before", use n is tested with the pair (p_n, f(p_n)), and "after" raises the
alarm. After any other outcome no alarm can be trusted, so the test is the one best at recognising
before, with the probability p̄. Here f is the trade-off curve. See the paper's appendix on Bayesian
updating, and docs/theory/bounds.md#the-lower-bound for any prior.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.one_use.region import LONG_STEPS, Region

# The multiples of the polygons' tolerance that one use may fall short by, in the order tried. Most
# uses fall short by far less, so on a long sequence a coarse polygon is often enough in the sum.
_SLACKS = (12, 8, 6, 4, 3, 2, 1)


@dataclass(frozen=True, eq=False)
class BayesianStrategy:
    """A local strategy.

    Attributes:
        pairs: Array (steps, 2): the probabilities of recognising before and after at each use,
            when the last outcome was "before".
        recovery: The probability of recognising before otherwise.
    """

    pairs: Array
    recovery: float

    def successes(self) -> Array:
        """The success at each change point."""
        armed = [1.0]
        for before in self.pairs[:, 0].tolist():
            armed.append(self.recovery + armed[-1] * (before - self.recovery))
        return np.array(armed) * np.append(self.pairs[:, 1], 1)


def bayesian_strategy(region: Region, prior: Array, *, minimax: bool = False) -> BayesianStrategy:
    """The best such strategy on the inner polygon, by dynamic programming from the last use.

    For the prior η, let D_n be the success gained if the outcome of use n is "before". Then
    D_N = η_N and D_{n−1} = max_p [η_{n−1} f(p) + D_n p] − p̄ D_n, and the best p is p_n.
    """
    if minimax:
        return _minimax_strategy(region, len(prior) - 1)
    recovery = region.extremes[0].before
    for slack in _SLACKS if len(prior) > LONG_STEPS else (1,):
        # `advantage` is D_n, the paper's A_n − B_n.
        advantage, pairs, shortfall = float(prior[-1]), [], 0.0
        for weight in prior[-2::-1].tolist():
            both = weight + advantage
            chosen, gap = region.best(weight / both if both else 0.5, slack)
            shortfall += gap * both
            advantage = max(0.0, weight * chosen.after + advantage * (chosen.before - recovery))
            pairs.append((chosen.before, chosen.after))
        if shortfall <= 2 * region.tolerance:
            break
    return BayesianStrategy(np.array(pairs[::-1]), recovery)


def _minimax_strategy(region: Region, steps: int) -> BayesianStrategy:
    """The strategy with the best worst success, by bisection on that success s.

    If the last outcome is "before" with the probability a, a use takes the test with f(p) = s/a.
    That gives its change point exactly s, and leaves the largest p for the later ones.
    """
    low, precision = 0.0, 1e-3
    while True:
        before, after = (side[::-1].tolist() for side in region.boundary())
        high = float(region.sides()[1].min())
        while high - low > precision:
            middle = (low + high) / 2
            low, high = (middle, high) if _greedy(before, after, steps, middle) else (low, middle)
        # The polygon may have changed since `low` was reached, by a solver's error at most.
        while not (found := _greedy(before, after, steps, low)):
            low = max(0.0, low - region.tolerance / 10)
        pairs = np.array(found + found[-1:] * (steps - len(found)))
        if not region.refine(*pairs.T) and precision <= region.tolerance / 4:
            return BayesianStrategy(pairs, before[0])
        precision = max(precision / 4, region.tolerance / 4)


def _greedy(
    before: list[float], after: list[float], steps: int, worst: float
) -> list[tuple[float, float]]:
    """The pairs that give every change point the success `worst`, or none if it is out of reach.

    `after` rises along the polygon. The list ends early if its last pair repeats for ever.
    """
    armed, pairs = 1.0, []
    for _ in range(steps):
        if worst > armed * after[-1]:
            return []
        need = min(worst / armed, after[-1]) if worst else 0.0
        i = bisect_left(after, need)
        share = (after[i] - need) / (after[i] - after[i - 1]) if i else 0.0
        probability = before[i] + share * (before[i - 1] - before[i])
        pairs.append((probability, max(need, after[0])))
        armed, previous = before[0] + armed * (probability - before[0]), armed
        if armed == previous:
            break
    return pairs if armed >= worst else []
