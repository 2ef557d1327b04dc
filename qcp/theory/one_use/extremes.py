"""Tell before from after in one use: the best weighted sum of the two successes.

With p the success on before and q the success on after, the attainable pairs form a convex region.
If after has the prior probability `prior`, the average success is (1 − prior) p + prior q, and the
functions here find the extreme point at which that is largest. A *ceiling* is a proven upper bound
on it. See docs/theory/bounds.md#one-point-is-a-semidefinite-program.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qcp.common.arrays import Array, dagger
from qcp.common.subspaces import complement, positive_part
from qcp.errors import InputError, NumericalError
from qcp.theory.criteria import Criterion
from qcp.theory.one_use.kraus_basis import AFTER, BEFORE, KrausBasis, orthonormalised
from qcp.theory.solvers.affine import Affine, total
from qcp.theory.solvers.conic import Solution
from qcp.theory.solvers.program import Program, work
from qcp.theory.unitary.spectrum import overlap

# The bounds need about a hundred solves, so this keeps them to a few minutes at worst.
_MAX_SOLVE_SECONDS = 3.0
# A solve whose attained value and ceiling are further apart cannot give bounds to 1e-6.
_MAX_SOLVE_GAP = 2e-7


@dataclass(frozen=True, eq=False)
class Extreme:
    """A pair (before, after) that is attained, and a line that no pair crosses.

    Attributes:
        prior: The prior probability of after, for which the pair is the best.
        ceiling: No pair has a larger (1 − prior) p + prior q.
        probe: The input's density matrix, to be purified. None for two unitaries.
    """

    prior: float
    before: float
    after: float
    ceiling: float
    probe: Array | None = None

    def score(self, prior: float) -> float:
        """The pair's average success, if after has the probability `prior`."""
        return (1 - prior) * self.before + prior * self.after


def unitary_extreme(theta: float, criterion: Criterion, prior: float) -> Extreme:
    """The extreme point for two unitaries, whose outputs are pure states of overlap t = cos θ.

    Unambiguous tests have (1 − p)(1 − q) ≥ t² (docs/theory/unitaries.md#one-use). Those that may
    be wrong end on Helstrom's curve p = cos²φ, q = sin²(φ + θ), for angles φ from 0 to π/2 − θ.
    """
    t, most = overlap(theta), math.sin(theta) ** 2
    if not criterion.never_wrong:
        turn = math.atan2(prior * math.sin(2 * theta), 1 - prior - prior * math.cos(2 * theta)) / 2
        angle = math.pi / 2 - theta if prior == 1 else turn
        p, q = math.cos(angle) ** 2, math.sin(angle + theta) ** 2
    elif t == 0:
        p = q = 1.0
    elif prior <= t * t * (1 - prior):
        p, q = most, 0.0
    elif 1 - prior <= t * t * prior:
        p, q = 0.0, most
    else:
        ratio = math.sqrt(prior / (1 - prior))
        p, q = 1 - t * ratio, 1 - t / ratio
    return Extreme(prior, p, q, (1 - prior) * p + prior * q)


@dataclass(frozen=True, eq=False)
class PayoffOptimum:
    """The test with the largest Σ payoffs[c, a] P(a | c), over the true channel c and the answer a.

    Attributes:
        probabilities: Its P(a | c), as an array (2, 2). What a row lacks of 1 is inconclusive.
        ceiling: No test has a larger sum.
        probe: The input's density matrix, to be purified.
    """

    probabilities: Array
    ceiling: float
    probe: Array


@dataclass(frozen=True, eq=False)
class _Answer:
    """The answer that names one channel, within one group of Kraus operators.

    Attributes:
        support: An orthonormal basis of where its effect may lie.
        states: In that basis, the output of before and of after.
    """

    channel: int
    support: Array
    states: Array
    effect: Affine

    def gain(self, payoffs: Array) -> Array:
        """The matrix whose trace with the effect is this answer's part of the mean payoff."""
        return np.tensordot(payoffs[:, self.channel], self.states, 1)


@dataclass(frozen=True, eq=False)
class _Group:
    """The part of the program for one group of Kraus operators.

    Attributes:
        products: For each input block, L_i†L_j on it, in the orthonormal basis.
        gram: G(ρ).
        answers: The answers that can be given within the group.
        cone: The number of the constraint G(ρ) ⪰ Y_before + Y_after.
    """

    products: list[Array]
    gram: Affine
    answers: list[_Answer]
    cone: int


class OneUse:
    """The semidefinite program G(ρ) ⪰ Y_before + Y_after, in an orthonormal basis of the operators.

    G(ρ)_ij = tr(L_i†L_j ρ) for the input ρ and the Kraus operators L, and Y_c is the effect of the
    answer c on the outputs of those operators.

    In that basis G(I) = I. So a solution that misses the constraints by ε is made exactly feasible
    by adding εI, on the primal and the dual side alike, and neither result rests on the solver.
    """

    def __init__(self, kraus: KrausBasis, criterion: Criterion) -> None:
        self._kraus = kraus
        self._check_size(criterion)
        self._program = Program(kraus.real)
        self._inputs = [self._program.unknown(block.shape[1]) for block in kraus.blocks]
        mass = total([part.trace(np.eye(part.size)) for part in self._inputs])
        self._program.require_zero(mass - Affine.number(1))
        self._groups = [self._group(operators, criterion) for operators in kraus.groups]
        answers = [answer for group in self._groups for answer in group.answers]
        # The matrix P(a | c), with a row for each true channel c and a column for each answer a.
        entries = sparse.eye_array(4, format="csr")
        self._probabilities = total(
            [Affine.constant(np.zeros((2, 2)))]
            + [
                answer.effect.trace(answer.states[c]).mapped(entries[:, [2 * c + answer.channel]])
                for answer in answers
                for c in (BEFORE, AFTER)
            ]
        )

    def __call__(self, prior: float) -> Extreme:
        """The test with the best average success, if after has the probability `prior`."""
        best = self.best_for_payoffs(np.diag([1 - prior, prior]))
        before, after = best.probabilities.diagonal().tolist()
        found = Extreme(prior, before, after, best.ceiling, best.probe)
        if not (gap := abs(found.ceiling - found.score(prior))) <= _MAX_SOLVE_GAP:
            raise NumericalError(
                f"the one-use problem was solved to {gap:.1e}, and not to {_MAX_SOLVE_GAP:g}"
            )
        return found

    def best_for_payoffs(self, payoffs: Array) -> PayoffOptimum:
        """The best test for payoffs[true channel, answer]: gains if right, and losses if wrong."""
        solution = self._program.maximise(self._probabilities.trace(payoffs.T))
        probabilities, probe = self._attained(solution)
        return PayoffOptimum(probabilities, self._ceiling(solution, payoffs), probe)

    def _check_size(self, criterion: Criterion) -> None:
        """Refuse a program whose estimated time for one solve is too long."""
        kraus = self._kraus
        seconds, width = work([block.shape[1] for block in kraus.blocks], kraus.real)
        for operators in kraus.groups:
            own = (kraus.weights[operators] == 0).sum(axis=0)
            sizes = [*(own if criterion.never_wrong else [len(operators)] * 2), len(operators)]
            seconds += work(sizes, kraus.real, width)[0]
        if seconds > _MAX_SOLVE_SECONDS:
            raise InputError(
                f"{len(kraus.operators)} independent Kraus operators on an input of dimension"
                f" {kraus.operators.shape[2]} are too many for the trade-off curve; any"
                " pair on two qubits works, so keep only the qubits on which the channels differ"
            )

    def _group(self, operators: Array, criterion: Criterion) -> _Group:
        """Add the unknowns and the constraint for the Kraus operators with these numbers."""
        kraus = self._kraus
        triangle, products = orthonormalised(kraus, operators)
        maps = [sparse.csr_array(part.reshape(len(operators) ** 2, -1)) for part in products]
        gram = total([part.mapped(m) for part, m in zip(self._inputs, maps, strict=True)])

        weights, answers = kraus.weights[operators], []
        for channel in (BEFORE, AFTER):
            own = weights[:, 1 - channel] == 0
            support = complement(triangle[:, ~own]) if criterion.never_wrong else np.eye(len(own))
            if support.size and weights[:, channel].any():
                seen = dagger(support) @ triangle * np.sqrt(weights.T[:, None])
                effect = self._program.unknown(support.shape[1])
                answers.append(_Answer(channel, support, seen @ dagger(seen), effect))
        rest = total([gram] + [a.effect.embedded(a.support) * -1.0 for a in answers])
        return _Group(products, gram, answers, self._program.require_positive(rest))

    def _attained(self, solution: Solution) -> tuple[Array, Array]:
        """P(a | c) and the input of a test that exists: the solver's, made exactly feasible."""
        inputs = [positive_part(part.at(solution.point)) for part in self._inputs]
        probabilities, shortfall = np.zeros((2, 2)), 0.0
        for group in self._groups:
            rest = sum(np.tensordot(p, m, 2) for p, m in zip(group.products, inputs, strict=True))
            for answer in group.answers:
                effect = positive_part(answer.effect.at(solution.point))
                probabilities[:, answer.channel] += np.tensordot(answer.states.conj(), effect).real
                rest = rest - answer.support @ effect @ dagger(answer.support)
            shortfall = max(shortfall, -np.linalg.eigvalsh(rest)[0])
        probe = sum(
            np.einsum("iac,ba,jbc->ij", block, part + shortfall * np.eye(len(part)), block.conj())
            / block.shape[2]
            for block, part in zip(self._kraus.blocks, inputs, strict=True)
        )
        mass = np.trace(probe).real
        return np.clip(probabilities / mass, 0, 1), probe / mass

    def _ceiling(self, solution: Solution, payoffs: Array) -> float:
        """A mean payoff that no test exceeds: the solver's dual point, made exactly feasible."""
        duals = [np.zeros((part.size, part.size), dtype=complex) for part in self._inputs]
        for group in self._groups:
            if not group.answers:
                continue
            dual = positive_part(self._program.multiplier(solution, group.cone))
            shortfall = 0.0
            for answer in group.answers:
                margin = dagger(answer.support) @ dual @ answer.support - answer.gain(payoffs)
                shortfall = max(shortfall, -np.linalg.eigvalsh(margin)[0])
            dual = dual + shortfall * np.eye(len(dual))
            for on_block, product in zip(duals, group.products, strict=True):
                on_block += np.tensordot(dual.T, product, 2)
        ceiling = max(float(np.linalg.eigvalsh(on_block)[-1]) for on_block in duals)
        # No test gains more than by always being right, with the answers that it can give at all.
        named = {answer.channel for group in self._groups for answer in group.answers}
        return min(ceiling, float(sum(payoffs[channel, channel] for channel in named)))
