"""A problem next to the given one, in which nearly parallel Kraus operators are parallel.

Some upper bounds gain much from operators that the two channels share, and lose it all to the
smallest angle between them, as when a channel is given to nine digits. Such a bound can be found
for the nearby problem, and raised by the most that the difference can matter.
"""

from dataclasses import dataclass

import numpy as np

from qcp.channels.channel import Channel
from qcp.channels.kraus import trace_defect
from qcp.common.arrays import Array, dagger
from qcp.errors import InputError
from qcp.problem.problem import Problem
from qcp.theory.criteria import Criterion
from qcp.theory.one_use.kraus_basis import LARGEST_SHARED_ANGLE, ZERO_ANGLE
from qcp.theory.one_use.symmetry import products_of

# In restoring the trace, a combination of products that is this much smaller than others is unused.
_WEAK_PRODUCT = 1e-6


@dataclass(frozen=True, eq=False)
class Nearby:
    """That `problem`. No tester's probabilities differ between the two by more than `shift`."""

    problem: Problem
    shift: float

    def carried_over(self, limit: float, criterion: Criterion) -> float:
        """An upper bound for the given problem, from one for this. Errors have to be allowed.

        Here a tester may overspend its budget ε by the shift s. It keeps the budget again if it
        answers only in a share ε / (ε + s) of the shots.
        """
        overspent = 0.0 if criterion.always_answers else self.shift / criterion.wrong_allowed
        return limit * (1 + overspent) + self.shift


def nearby(problem: Problem) -> Nearby | None:
    """The nearby problem, or None if no operators are nearly parallel or no channel is near."""
    before, after = problem.before.kraus, problem.after.kraus
    a_span, a_factor = np.linalg.qr(before.reshape(len(before), -1).T)
    b_span, _ = np.linalg.qr(after.reshape(len(after), -1).T)
    left, sines, right = np.linalg.svd(a_span - b_span @ (dagger(b_span) @ a_span), False)
    small = (sines >= ZERO_ANGLE) & (sines <= LARGEST_SHARED_ANGLE)
    if not small.any():
        return None
    turned = (a_span - left * (sines * small) @ right) @ a_factor
    try:
        moved = Channel(_trace_preserving(turned.T.reshape(before.shape)), problem.before.label)
    except InputError:
        return None
    # The distance of two Stinespring isometries limits half the diamond distance, at each use.
    distance = float(np.linalg.norm(np.vstack(list(moved.kraus - before)), 2))
    prior = "minimax" if problem.minimax else problem.prior
    return Nearby(Problem(moved, problem.after, problem.steps, prior), problem.steps * distance)


def _trace_preserving(kraus: Array) -> Array:
    """Operators in the same span, with Σ K†K = I restored to first order if the span allows it."""
    products = products_of(kraus).reshape(len(kraus) ** 2, -1)
    change = np.linalg.lstsq(products.T, trace_defect(kraus).ravel(), rcond=_WEAK_PRODUCT)[0]
    return kraus - np.tensordot(change.reshape(len(kraus), -1), kraus, 1) / 2
