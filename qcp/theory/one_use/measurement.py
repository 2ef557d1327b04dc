"""The best measurement for states that are known as vectors.

Testers build their measurements from the states that their circuits really make. An unambiguous
effect is confined to the complement of what the other answers can produce, and under a budget of
wrong answers the effects are scaled down until they keep it. So an error of the solver costs
success, and never breaks the criterion.
"""

from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array, dagger, nearest_isometry
from qcp.common.subspaces import complement, root, span
from qcp.theory.criteria import Criterion
from qcp.theory.solvers.affine import Affine, total
from qcp.theory.solvers.program import Program

# Eigenvalues of an effect below this are the solver's zeros. Dropping one moves amplitudes by half
# as much, so the probability of a wrong answer is its square.
_ZERO_EFFECT = 5e-8
# This share of a budget is left unspent, for the rounding in the gates.
_BUDGET_RESERVE = 1e-8
# A budget this large is well resolved by a solver as it stands.
_AMPLE_BUDGET = 1e-2


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Under hypothesis k the state is Σ_x weights[x, k] |v_x⟩⟨v_x|, over the columns v_x."""

    vectors: Array
    weights: Array


class _Effect(NamedTuple):
    """The effect S X S† of one answer on one ensemble: S is the `support`, and X ⪰ 0 is unknown."""

    ensemble: Ensemble
    answer: int
    support: Array
    unknown: Affine

    def probability(self, weights: Array) -> Affine:
        """That of the answer, on the ensemble's vectors mixed with these weights."""
        seen = dagger(self.support) @ self.ensemble.vectors
        return self.unknown.trace(seen * weights @ dagger(seen))

    def wrong(self, prior: Array, within: int) -> Affine:
        """The probability that the answer is given, and is more than `within` off."""
        others = weights_of_others(self.ensemble.weights, prior, self.answer, within)
        return self.probability(others)


def best_measurements(
    ensembles: list[Ensemble],
    criterion: Criterion,
    *,
    prior: Array | None = None,
    targets: Array | None = None,
) -> tuple[list[list[Array]], Array]:
    """Measure the orthogonal parts of a state, each given in a basis of its own span.

    The goal is the least margin by which the successes pass `targets`, or without those the average
    success under `prior`. A hypothesis whose target is −∞ is never named. A budget of wrong answers
    is averaged over `prior`, or without one over equally likely hypotheses.

    Returns:
        For each ensemble, rows R_k with effects R_k†R_k, for the hypotheses and then for
        inconclusive. Stacked, they are an isometry. Also the success of each hypothesis.
    """
    goals = prior if targets is None else targets
    assert goals is not None
    count, wanted = len(goals), np.isfinite(goals)
    average = np.full(count, 1 / count) if prior is None else prior
    right = criterion.right_for(np.arange(count), count)
    answers = [a for a in criterion.answers(count - 1) if right[a, wanted].any()]

    program = Program(real=not any(np.iscomplexobj(part.vectors) for part in ensembles))
    effects = [_add_effects(program, part, answers, criterion, average) for part in ensembles]
    successes: list[list[Affine]] = [[] for _ in goals]
    for effect in chain(*effects):
        for k in np.flatnonzero(right[effect.answer]):
            successes[k].append(effect.probability(effect.ensemble.weights[:, k]))
    if criterion.has_budget:
        errors = [effect.wrong(average, criterion.within) for effect in chain(*effects)]
        require_budget(program, errors, criterion.wrong_allowed)

    point = np.ones(1)  # The constant alone, for a program with no unknowns.
    if any(effects):
        point = program.maximise(_goal(program, successes, goals, targets is not None)).point
    found = [_rows_at(point, *pair, count) for pair in zip(ensembles, effects, strict=True)]
    found = _within_budget(ensembles, found, criterion, average)
    return found, (_confusion(ensembles, found) * right).sum(axis=1)


def _add_effects(
    program: Program, ensemble: Ensemble, answers: list[int], criterion: Criterion, prior: Array
) -> list[_Effect]:
    """Add an effect for each answer that the ensemble can give, and bound their sum by 1."""
    effects = [
        _Effect(ensemble, answer, support, program.unknown(support.shape[1]))
        for answer in answers
        if (support := _support(ensemble, answer, criterion, prior)).size
    ]
    if effects:
        taken = [effect.unknown.embedded(effect.support) * -1.0 for effect in effects]
        program.require_positive(total([Affine.constant(np.eye(len(ensemble.vectors))), *taken]))
    return effects


def _goal(
    program: Program, successes: list[list[Affine]], goals: Array, are_targets: bool
) -> Affine:
    """The least margin of the successes over `goals`, or their average with those weights."""
    wanted = np.flatnonzero(np.isfinite(goals))
    if are_targets:
        return program.least([total(successes[k]) - Affine.number(goals[k]) for k in wanted])
    return total([total(successes[k]) * goals[k] for k in wanted])


def _rows_at(point: Array, ensemble: Ensemble, effects: list[_Effect], count: int) -> list[Array]:
    """The measurement at the solver's `point`: rows for `count` answers, and for inconclusive."""
    rows = [np.zeros((0, len(ensemble.vectors)))] * count
    for _, answer, support, unknown in effects:
        rows[answer] = root(unknown.at(point), _ZERO_EFFECT / 10) @ dagger(support)
    return _completed(rows)


def _within_budget(
    ensembles: list[Ensemble], measurements: list[list[Array]], criterion: Criterion, prior: Array
) -> list[list[Array]]:
    """The measurements, with just enough of their answers withheld to keep any budget."""
    if not criterion.has_budget:
        return measurements
    right = criterion.right_for(np.arange(len(prior)), len(prior))
    wrong = prior @ (_confusion(ensembles, measurements) * ~right).sum(axis=1)
    if wrong <= (allowed := criterion.wrong_allowed * (1 - _BUDGET_RESERVE)):
        return measurements
    return [_answering(rows, float(allowed / wrong)) for rows in measurements]


def weights_of_others(weights: Array, prior: Array, answer: int, within: int = 0) -> Array:
    """For each path x, its weight when `answer` is wrong: Σ η_k weights[x, k] over those k."""
    points = np.arange(weights.shape[1])
    return weights @ np.where(np.abs(points - answer) > within, prior[points], 0)


def require_budget(program: Program, errors: list[Affine], budget: float) -> None:
    """Add Σ errors ≤ budget.

    Success grows as the square root of a small budget, so the inequality is divided by that root.
    A violation that the solver tolerates then moves the success by no more than its own size.
    """
    spare = Affine.number(budget) - total(errors)
    program.require_positive(spare * budget**-0.5)


def _confusion(ensembles: list[Ensemble], measurements: list[list[Array]]) -> Array:
    """The probability of each answer (column) under each hypothesis (row)."""
    probabilities = [
        [(np.abs(rows @ part.vectors) ** 2).sum(axis=0) @ part.weights for rows in answers[:-1]]
        for part, answers in zip(ensembles, measurements, strict=True)
    ]
    return np.sum(probabilities, axis=0).T


def _answering(rows: list[Array], share: float) -> list[Array]:
    """The measurement that keeps each answer with the probability `share`, or gives none."""
    *answers, rest = rows
    rest = np.linalg.qr(np.vstack([rest, np.vstack(answers) * (1 - share) ** 0.5]))[1]
    return [*(part * share**0.5 for part in answers), rest]


def _support(ensemble: Ensemble, answer: int, criterion: Criterion, prior: Array) -> Array:
    """A basis S of where the effect S X S† of `answer` may lie.

    Under a budget it is short in the directions in which that would be wrong. The budget then
    limits entries of X that are of order 1, and a solver's error does not swamp even a tiny one.
    """
    possible, right = ensemble.weights > 0, criterion.right_for(answer, len(prior))
    if not possible[:, right].any():
        return np.zeros((len(ensemble.vectors), 0))
    if criterion.never_wrong:
        return complement(span(ensemble.vectors[:, possible[:, ~right].any(axis=1)]))
    if criterion.always_answers:
        return np.eye(len(ensemble.vectors))
    others = ensemble.vectors * weights_of_others(ensemble.weights, prior, answer, criterion.within)
    values, vectors = np.linalg.eigh(others @ dagger(ensemble.vectors))
    return vectors / np.sqrt(1 + np.maximum(values, 0) * _AMPLE_BUDGET / criterion.wrong_allowed)


def _completed(rows: list[Array]) -> list[Array]:
    """Scale the answers until they fit, and add the rows for inconclusive."""
    stack = np.vstack(rows)
    if not stack.size:
        return [*rows, np.eye(stack.shape[1])]
    stack = stack / max(1.0, np.linalg.norm(stack, 2))
    rest = root(np.eye(stack.shape[1]) - dagger(stack) @ stack, _ZERO_EFFECT)
    isometry = nearest_isometry(np.vstack([stack, rest]))
    return np.split(isometry, np.cumsum([len(part) for part in rows]))
