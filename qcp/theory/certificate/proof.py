"""The dual variables of a solved chain as plain matrices, and the bound that those prove.

The bound is worked out afresh from the plain matrices, so it is true whatever happened on the way
to them. See docs/theory/marginal.md#the-file.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from qcp.common.arrays import Array
from qcp.problem.problem import Problem
from qcp.theory.certificate.plain import PlainPaths, plain_basis
from qcp.theory.exact.sectors import Sector
from qcp.theory.marginal.program import Certificate, Chain, Marginal
from qcp.theory.marginal.shape import Element, MarginalShape

# Where plain paths are parallel, W needs a large part on their differences. Too little leaves the
# conditions short, and too much is lost to rounding. These sizes of it are tried in turn.
_STIFFNESSES = 10.0 ** np.arange(2, 10)
# Going back one use at most doubles that part, and some more must be left over.
_STIFFNESS_PER_USE = 2.5
# The allowance for rounding counts this many operations, beside those that grow with the matrices.
_OPERATIONS = 100


@dataclass(frozen=True, eq=False)
class PlainMarginal:
    """One kind of marginal, with the matrices W_0, W_1, ... that limit what it earns.

    Attributes:
        kind: "whole", "first", "inner" or "last".
        share: The factor with which it enters the bound.
        weights: For each of its change points, the weight that it accounts for.
        rewards: For each of them, what a right answer earns for each unit of weight.
    """

    kind: str
    share: float
    weights: Array
    rewards: Array
    limits: list[Array]


@dataclass(frozen=True, eq=False)
class Proof:
    """Plain dual variables. A matrix W meets a Gram matrix G in Σ W[x, y] G[x, y].

    Attributes:
        shapes: The plain shape of a marginal, and that of an overlap. They are one for "whole".
        multipliers: The matrix Y for each answer of an overlap.
    """

    shapes: tuple[MarginalShape, MarginalShape]
    penalty: float
    multipliers: dict[int | None, Array]
    parts: list[PlainMarginal]

    def ceiling(self) -> float:
        """The success that no tester exceeds."""
        budget = self.shapes[0].criterion.wrong_allowed
        return self.penalty * budget + sum(part.share * self._most(part) for part in self.parts)

    def _most(self, part: PlainMarginal) -> float:
        """W_0, and for each condition its shortfall times the trace of the matrix that it meets."""
        shape = self.shapes[part.kind in ("first", "last")]
        (product,), limits = shape.kraus.products, part.limits
        worst = 0.0
        for element, support in shape.supports.items():
            terms = [-limits[-1][np.ix_(support, support)], *self._earned(part, shape, element)]
            worst = max(worst, self._shortfall(terms, limits[-1]))
        most = limits[0].real.item() + (shape.uses + 1) * worst
        for n, sector in enumerate(list(shape.children)[1:], start=1):
            spread = np.kron(limits[n - 1], np.eye(product.shape[2]))
            needed = limits[n].ravel() @ sector.links[0].use_map(product)
            most += n * self._shortfall([-spread, needed.reshape(spread.shape)], limits[n])
        return float(most)

    def _earned(
        self, part: PlainMarginal, shape: MarginalShape, element: Element
    ) -> Iterator[Array]:
        """The terms of an element's R, on the paths on which it may lie."""
        support, overlap = shape.supports[element], self.shapes[1]
        if element.answer is not None:
            is_right = shape.criterion.right_for(element.answer, shape.uses + 1)
            gains = part.weights * np.where(is_right, part.rewards, -self.penalty)
            yield np.diag(element.sector.weights[support] @ gains)
        received = [(0, 1)] if part.kind in ("inner", "last") else []
        paid = [(shape.uses - overlap.uses, -1)] if part.kind in ("first", "inner") else []
        for skipped, sign in received + paid:
            if reduction := shape.reductions(overlap, skipped).get(element):
                image, adjoint = reduction
                kept = overlap.supports[image]
                multiplier = self.multipliers[image.answer][np.ix_(kept, kept)]
                yield sign * (adjoint @ multiplier.ravel()).reshape(len(support), -1)

    def _shortfall(self, terms: list[Array], source: Array) -> float:
        """How far the sum of `terms` is from negative, with the manual's allowance for rounding."""
        operators = self.shapes[0].kraus.operators
        size = 1 + self.penalty + sum(np.linalg.norm(each) for each in (*terms, source))
        operations = _OPERATIONS + len(terms[0]) + operators.size
        allowance = np.finfo(float).eps * operations * 2 * operators.shape[2] * size
        return float(max(np.linalg.eigvalsh(sum(terms))[-1], 0) + allowance)


def plain_proof(problem: Problem, chain: Chain, solved: Certificate) -> tuple[Proof, float]:
    """The proof for a chain that is whole, endless or of a uniform prior, and its ceiling."""
    paths = cache(partial(PlainPaths, problem))
    longest = max((marginal.shape for marginal in chain.counts), key=lambda shape: shape.uses)
    overlap, uses = chain.overlap, longest.uses
    plain = cache(partial(MarginalShape, plain_basis(problem), criterion=overlap.criterion))
    multipliers = {}
    if overlap.uses < uses:
        for _, answer in plain(overlap.uses).supports:
            matrices = _multipliers_of(answer, overlap, solved)
            multipliers[answer] = paths(overlap, overlap.uses).spread(matrices)

    parts, rewards = [], iter(solved.rewards)
    for marginal, count in chain.counts.items():
        shape = marginal.shape
        weights = np.pad(marginal.weights, (0, shape.uses + 1 - len(marginal.weights)))
        each = np.array([next(rewards) / (count * weight) if weight else 1 for weight in weights])
        limits = [paths(shape, n).spread(solved.limits[marginal]) for n in range(shape.uses + 1)]
        parts.append(PlainMarginal(_kind(marginal), count, weights, each, limits))
    proof = Proof((plain(uses), plain(overlap.uses)), solved.penalty, multipliers, parts)

    redundant = [paths(longest, n).redundant for n in range(uses + 1)]
    if redundant[-1] is None:
        return proof, proof.ceiling()
    return _stiffened(proof, redundant)


def _kind(marginal: Marginal) -> str:
    if marginal.earlier is None:
        return "whole" if marginal.later is None else "first"
    return "last" if marginal.later is None else "inner"


def _multipliers_of(
    answer: int | None, overlap: MarginalShape, solved: Certificate
) -> dict[Sector, Array]:
    """An answer's Y in each sector, with zeros for the paths on which the answer may not lie."""
    found = {}
    for (_, element), matrix in solved.multipliers.items():
        if element.answer == answer:
            placing = np.eye(element.sector.size)[:, overlap.supports[element]]
            found[element.sector] = placing @ matrix @ placing.T
    return found


def _stiffened(proof: Proof, redundant: list[Array | None]) -> tuple[Proof, float]:
    """The proof with the best multiple of the projector `redundant[n]` added to each W_n."""

    def with_stiffness(part: PlainMarginal, stiffness: float) -> PlainMarginal:
        sizes = stiffness * _STIFFNESS_PER_USE ** np.arange(len(part.limits))[::-1]
        limits = [
            limit if projector is None else limit + size * projector
            for limit, size, projector in zip(part.limits, sizes, redundant, strict=False)
        ]
        return replace(part, limits=limits)

    best = proof, np.inf
    for stiffness in _STIFFNESSES:
        tried = replace(proof, parts=[with_stiffness(part, stiffness) for part in proof.parts])
        if (ceiling := tried.ceiling()) >= best[1]:
            break
        best = tried, ceiling
    return best
