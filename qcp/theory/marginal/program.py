"""The dual program of the marginal bound, and its certificate: docs/theory/marginal.md.

Each marginal earns a reward for right answers, and under a budget pays a penalty for wrong ones.
Two neighbouring marginals agree on their *overlap*, the uses that they have in common. So for any
Hermitian multipliers Y, the first may pay Σ tr(Y X') over the elements X' of the overlap, and the
second receive it. Each element X of a marginal then earns tr(R X) for some matrix R.

What one marginal can earn is bounded by a Hermitian matrix W for each sector. In a closed sector,
W ⪰ R on the support of each element. In an open one, W ⊗ 1 ⪰ Σ Φ†(W'), summed over the sectors of
the next use, where Φ is `use_map`. The marginal then earns at most the W of the empty path.

The solver's matrices are raised until they obey all of this, so its error only loosens the bound.
The products of the Kraus operators are rounded too. For nearly equal channels the matrices are
large and magnify that, so the bound is also raised in proportion to their largest entry.
"""

from collections import Counter
from collections.abc import Hashable, Mapping
from functools import partial
from types import MappingProxyType
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from qcp.common.arrays import Array, dagger
from qcp.common.subspaces import positive_part
from qcp.errors import NumericalError
from qcp.theory.exact.sectors import Sector
from qcp.theory.marginal.shape import Element, MarginalShape
from qcp.theory.one_use.symmetry import ZERO
from qcp.theory.solvers.affine import Affine, total
from qcp.theory.solvers.backends import EIGHT_DIGITS, Solver
from qcp.theory.solvers.conic import Backend
from qcp.theory.solvers.first_order import by_scs
from qcp.theory.solvers.program import Program, work

# With fewer iterations of SCS, a bound is too rough to beat one from fewer uses: if the conditions
# are balanced as below, and if they are not. Beyond the last number little is gained.
_LEAST_BALANCED, _LEAST_PLAIN, _MOST_ITERATIONS = 250, 1_200, 4_000
# Nearly parallel paths slow SCS down. So it gets each condition between two factors G^(1/3), for
# the sector's typical Gram matrix G. The power 1/2 would make the dual as uneven as 0 leaves the
# primal. Eigenvalues of G count as at least this share of the largest. The factors make the
# conditions dense, so they are left out where that would take too long.
_BALANCING_POWER, _LEAST_EIGENVALUE = 1 / 3, 1e-4

_Key = TypeVar("_Key")


class Payment(NamedTuple):
    """The multipliers Y of one overlap: `scale` times the unknown matrices that `label` names."""

    label: Hashable
    scale: float


class Marginal(NamedTuple):
    """One marginal, which may stand for those at many places of the sequence.

    Attributes:
        weights: For each of its change points, the prior weight that this marginal accounts for.
        earlier: For its overlap with the marginal before it, if there is one.
        later: For its overlap with the marginal after it, if there is one.
    """

    shape: MarginalShape
    weights: tuple[float, ...]
    earlier: Payment | None = None
    later: Payment | None = None


class Chain(NamedTuple):
    """The marginals of a sequence.

    Attributes:
        counts: For each marginal, the factor with which it enters the sum.
        overlap: The shape of their overlaps. Each marginal has that shape, or one use more.
    """

    counts: Mapping[Marginal, float]
    overlap: MarginalShape


class Certificate(NamedTuple):
    """No tester has Σ reward × success above `ceiling`. Only `certify` gives the duals too.

    Attributes:
        rewards: One for each weight of the chain that is not 0, marginal by marginal. It
            includes the marginal's count.
        penalty: λ, the loss for a wrong answer.
        multipliers: The matrix Y for each label and each element of an overlap.
        limits: For each marginal, the matrix W of each sector.
    """

    ceiling: float
    rewards: Array
    penalty: float = 0.0
    multipliers: Mapping[tuple[Hashable, Element], Array] = MappingProxyType({})
    limits: Mapping[Marginal, dict[Sector, Array]] = MappingProxyType({})


class Cost(NamedTuple):
    """Estimated seconds on one core. They are fits to timings, good to a factor of about two.

    Attributes:
        assembly: To write the program down.
        clarabel: For Clarabel to solve it.
        iteration: For one iteration of SCS, with its share of the final runs.
        balancing: What the factors that balance the conditions add to an iteration.
        least_plain: The iterations that SCS needs without them.
    """

    assembly: float
    clarabel: float
    iteration: float
    balancing: float
    least_plain: int

    @staticmethod
    def of(chain: Chain) -> "Cost":
        """The sum over the chain's marginals. Every decimal below is a fitted time in seconds.

        For each matrix, `sides` holds its size, `unknowns` its real parameters, and `rows` what it
        adds to Clarabel's constraints. Each fit is a fixed time for a matrix, plus powers of these.
        """
        kraus, sums = chain.overlap.kraus, np.zeros(len(Cost._fields))
        for shape, count in Counter(marginal.shape for marginal in chain.counts).items():
            sides = np.concatenate(list(shape.sides.values()), dtype=float)
            # Clarabel takes a complex matrix as a real one of twice the size.
            rows = sides * (sides + 1) / 2 if kraus.real else sides * (2 * sides + 1)
            unknowns = rows if kraus.real else sides**2
            if len(chain.counts) == 1 and shape is chain.overlap:
                clarabel = 3 * sum(work(sizes, kraus.real)[0] for sizes in shape.sides.values())
            else:
                # The multipliers couple all the matrices of a marginal.
                clarabel = np.sum(5e-4 + 1e-6 * rows**2) + 1e-10 * rows.sum() ** 3
            # An iteration of SCS finds the eigenvalues of every matrix.
            eigenvalues = np.sum(5e-6 + 2e-7 * sides**2 + 1.4e-9 * sides**3)
            sums += count * np.array(
                Cost(
                    assembly=1.8e-3 * len(sides),
                    clarabel=clarabel,
                    iteration=eigenvalues if kraus.real else 2 * eigenvalues,
                    balancing=np.sum(1e-5 + 1.7e-8 * unknowns**2),
                    least_plain=0,
                )
            )
        # The many answers of a window slow SCS down.
        least_plain = _LEAST_PLAIN * (1 + chain.overlap.criterion.within)
        return Cost._make(sums)._replace(least_plain=least_plain)

    @property
    def least(self) -> float:
        """The time for a useful bound."""
        balanced = _LEAST_BALANCED * (self.iteration + self.balancing)
        return self.assembly + min(self.clarabel, balanced, self.least_plain * self.iteration)

    @property
    def precise(self) -> float:
        """The time for a bound by Clarabel."""
        return self.assembly + self.clarabel


def certify(chain: Chain, seconds: float, *, free_rewards: bool = False) -> Certificate:
    """The least ceiling that about `seconds` of solving find for `chain`.

    Clarabel solves to eight digits if it has the time, and SCS to about four if not. The seconds
    are estimated and not timed, so the result does not depend on the machine's speed.

    Args:
        chain: The marginals. Their weights are the rewards, unless those are free.
        seconds: The time allowed.
        free_rewards: Choose the rewards too, such that Σ reward × weight is 1. If all weights are
            1, the ceiling then bounds the worst success.

    Raises:
        NumericalError: If the solver ends without a point.
    """
    cost = Cost.of(chain)
    solving = max(seconds, cost.least) - cost.assembly
    if cost.precise <= max(seconds, cost.least):
        solver: Backend = Solver(options=EIGHT_DIGITS)
        balanced = False
    else:
        balanced = _LEAST_BALANCED * (cost.iteration + cost.balancing) <= solving
        each = cost.iteration + cost.balancing if balanced else cost.iteration
        solver = partial(by_scs, iterations=min(_MOST_ITERATIONS, round(solving / each)))
    dual = _Dual(chain, free_rewards=free_rewards, balanced=balanced)
    point = dual.mended(dual.program.maximise(dual.ceiling * -1.0, solver).point)
    ceiling, unit, *rewards = (
        number.at(point).real.item() for number in (dual.ceiling, dual.unit, *dual.rewards)
    )
    if not unit > 0:
        raise NumericalError("the solver rewarded no change point")
    rounding = ZERO * np.abs(point).max() * sum(chain.counts.values())

    def solved(unknowns: Mapping[_Key, Affine]) -> dict[_Key, Array]:
        return {key: unknown.at(point) / unit for key, unknown in unknowns.items()}

    return Certificate(
        (ceiling + rounding) / unit,
        np.array(rewards) / unit,
        dual.penalty.at(point).real.item() / unit,
        solved(dual.multipliers),
        {marginal: solved(limits) for marginal, limits in dual.limits.items()},
    )


class _Condition(NamedTuple):
    """bounding ⪰ needed, where `bounding` is an unknown W, a corner of it, or W ⊗ 1.

    Attributes:
        factor: An invertible matrix C. The solver gets the condition as C (bounding − needed) C†.
        copies: The dimension of that 1, if there is one.
    """

    bounding: Affine
    needed: Affine
    factor: Array | None = None
    copies: int = 1


class _Dual:
    """The unknowns W and Y, the rewards and the penalty, and the conditions on them.

    Attributes:
        ceiling: The bound at any point that obeys the conditions, in multiples of `unit`.
    """

    def __init__(self, chain: Chain, *, free_rewards: bool, balanced: bool) -> None:
        self._overlap, self._balanced, criterion = chain.overlap, balanced, chain.overlap.criterion
        self.program, self.rewards = Program(chain.overlap.kraus.real), list[Affine]()
        self.multipliers: dict[tuple[Hashable, Element], Affine] = {}
        self.limits: dict[Marginal, dict[Sector, Affine]] = {}
        # Mending one condition can only break those that come later in this list.
        self._conditions: list[_Condition] = []
        self.penalty = self._nonnegative() if criterion.has_budget else Affine.number(0)
        earned, rewarded = [self.penalty * criterion.wrong_allowed], []
        for marginal, count in chain.counts.items():
            rewards = {
                k: self._nonnegative() if free_rewards else Affine.number(weight)
                for k, weight in enumerate(marginal.weights)
                if weight
            }
            self.rewards += [reward * count for reward in rewards.values()]
            rewarded += [reward * (count * marginal.weights[k]) for k, reward in rewards.items()]
            earned.append(self._declare(marginal, rewards, count) * count)
        self.ceiling, self.unit = (
            total(earned),
            total(rewarded) if free_rewards else Affine.number(1),
        )
        if free_rewards:
            self.program.require_zero(self.unit - Affine.number(1))

    def mended(self, point: Array) -> Array:
        """Any point, with its W raised until every condition holds.

        If W ⊗ 1 falls short by V ⪰ 0, then d tr_1(V) is added to W, for the dimension d of the 1.
        That is enough because V ⪯ d tr_1(V) ⊗ 1.
        """
        point = point.copy()
        for bounding, needed, factor, copies in self._conditions:
            excess = needed.at(point) - bounding.at(point)
            if factor is None:
                missing = positive_part(excess)
            else:
                inverse = np.linalg.inv(factor)
                missing = (
                    inverse @ positive_part(factor @ excess @ dagger(factor)) @ dagger(inverse)
                )
            # The adjoint of W ↦ bounding puts a corner in its place, and traces out the 1.
            raised = (missing.ravel().conj() @ bounding.terms).real
            point[: len(raised)] += copies * raised
        return point

    def _require(self, condition: _Condition, count: float = 1.0) -> None:
        self._conditions.append(condition)
        slack = condition.bounding - condition.needed
        if condition.factor is not None:
            slack = slack.mapped(
                sparse.csr_array(np.kron(condition.factor, condition.factor.conj()))
            )
        # SCS adds up the squares of its residuals, so this weights them as the marginals count.
        self.program.require_positive(slack * count**0.5)

    def _nonnegative(self) -> Affine:
        number = self.program.unknown(1, positive=False)
        self._require(_Condition(number, Affine.number(0)))
        return number

    def _declare(self, marginal: Marginal, rewards: dict[int, Affine], count: float) -> Affine:
        """The conditions on one marginal, from its last use back. Returns the empty path's W."""
        shape = marginal.shape
        duals = self.limits[marginal] = {
            sector: self.program.unknown(sector.size, positive=False) for sector in shape.children
        }
        for element, support in shape.supports.items():
            nothing = Affine.constant(np.zeros((len(support), len(support))))
            earned = self._rewarded(marginal, rewards, element) + self._paid(marginal, element)
            factor = self._factor(shape.typical_grams[element.sector][np.ix_(support, support)])
            corner = duals[element.sector].part(support)
            self._require(_Condition(corner, total(earned or [nothing]), factor), count)
        for sector, children in reversed(shape.children.items()):
            for product in shape.kraus.products if sector.open else ():
                inputs = product.shape[2]
                copies = np.arange(sector.size * inputs).reshape(-1, inputs).T
                spread = total([duals[sector].placed(copies.size, copy) for copy in copies])
                needed = [
                    duals[child].mapped(link.use_map(product).T.tocsr()) for child, link in children
                ]
                factor = self._factor(np.kron(shape.typical_grams[sector], np.eye(inputs)))
                self._require(_Condition(spread, total(needed), factor, inputs), count)
        return next(iter(duals.values()))

    def _factor(self, gram: Array) -> Array | None:
        """The factor that balances a condition whose primal matrix is typically `gram`."""
        if not self._balanced or len(gram) == 1 or not gram.any():
            return None
        # W meets G in Σ W[x, y] G[x, y], which is the trace of its product with the conjugate.
        values, vectors = np.linalg.eigh(gram.conj())
        shares = np.maximum(values / values[-1], _LEAST_EIGENVALUE)
        return dagger(vectors * shares**_BALANCING_POWER) * values[-1] ** (_BALANCING_POWER / 2)

    def _rewarded(
        self, marginal: Marginal, rewards: dict[int, Affine], element: Element
    ) -> list[Affine]:
        """The terms of an element's R for being right, or wrong, at each change point."""
        shape, (sector, answer), terms = marginal.shape, element, []
        for k, reward in rewards.items():
            if answer is None or k > sector.uses:
                continue
            path_weights = np.diag(sector.weights[shape.supports[element], k])
            if abs(answer - k) <= shape.criterion.within:
                terms.append(reward.times(path_weights))
            elif shape.criterion.has_budget:
                terms.append(self.penalty.times(-marginal.weights[k] * path_weights))
        return terms

    def _paid(self, marginal: Marginal, element: Element) -> list[Affine]:
        """The terms of an element's R from the earlier overlap, less those to the later one."""
        shape, terms = marginal.shape, []
        extra_uses = shape.uses - self._overlap.uses
        for multipliers, skipped, sign in (
            (marginal.earlier, 0, 1),
            (marginal.later, extra_uses, -1),
        ):
            reduction = (
                shape.reductions(self._overlap, skipped).get(element) if multipliers else None
            )
            if multipliers is None or reduction is None:
                continue
            image, adjoint = reduction
            if (key := (multipliers.label, image)) not in self.multipliers:
                side = len(self._overlap.supports[image])
                self.multipliers[key] = self.program.unknown(side, positive=False)
            terms.append(self.multipliers[key].mapped(adjoint * (sign * multipliers.scale)))
        return terms
