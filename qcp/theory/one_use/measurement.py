"""The best measurement for states that are known as vectors.

Testers build their measurements from the states that their circuits really make. An unambiguous
effect is confined to the complement of what the other answers can produce, and under a budget of
wrong answers the effects are scaled down until they keep it. So an error of the solver costs
success, and never breaks the criterion.
"""

from dataclasses import dataclass

import numpy as np

from qcp.common.arrays import Array, dagger, nearest_isometry
from qcp.common.subspaces import complement, root, span
from qcp.theory.criteria import Criterion
from qcp.theory.solvers.affine import Affine, total
from qcp.theory.solvers.program import Program

# Eigenvalues of an effect below this are the solver's zeros. Dropping one moves amplitudes by half
# as much, so the chance of a wrong answer is its square.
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
    count, wanted = len(goals), np.flatnonzero(np.isfinite(goals)).tolist()
    average = np.full(count, 1 / count) if prior is None else prior
    right = criterion.right_for(np.arange(count), count)
    answers = [a for a in criterion.answers(count - 1) if right[a, wanted].any()]

    program = Program(real=not any(np.iscomplexobj(part.vectors) for part in ensembles))
    successes: list[list[Affine]] = [[] for _ in goals]
    errors: list[Affine] = []
    unknowns: list[dict[int, tuple[Array, Affine]]] = [{} for _ in ensembles]
    for ensemble, effects in zip(ensembles, unknowns, strict=True):
        rest = [Affine.constant(np.eye(len(ensemble.vectors)))]
        for answer in answers:
            support = _support(ensemble, answer, criterion, average)
            if not support.size:
                continue
            effect, seen = program.unknown(support.shape[1]), dagger(support) @ ensemble.vectors
            for k in np.flatnonzero(right[answer]):
                successes[k].append(effect.trace(seen * ensemble.weights[:, k] @ dagger(seen)))
            if criterion.max_wrong is not None:
                others = weights_of_others(ensemble.weights, average, answer, criterion.within)
                errors.append(effect.trace(seen * others @ dagger(seen)))
            rest.append(effect.embedded(support) * -1.0)
            effects[answer] = support, effect
        if effects:
            program.require_positive(total(rest))
    if criterion.max_wrong is not None:
        require_budget(program, errors, criterion.max_wrong)

    point = np.ones(1)
    if any(unknowns):
        if targets is not None:
            goal = program.least([total(successes[k]) - Affine.number(goals[k]) for k in wanted])
        else:
            goal = total([total(successes[k]) * goals[k] for k in wanted])
        point = program.maximise(goal).point

    found = []
    for ensemble, effects in zip(ensembles, unknowns, strict=True):
        rows = [np.zeros((0, len(ensemble.vectors)))] * count
        for answer, (support, effect) in effects.items():
            rows[answer] = root(effect.at(point), _ZERO_EFFECT / 10) @ dagger(support)
        found.append(_completed(rows))
    if criterion.max_wrong is not None:
        wrong = average @ (_confusion(ensembles, found) * ~right).sum(axis=1)
        if wrong > (allowed := criterion.max_wrong * (1 - _BUDGET_RESERVE)):
            found = [_answering(rows, float(allowed / wrong)) for rows in found]
    return found, (_confusion(ensembles, found) * right).sum(axis=1)


def weights_of_others(weights: Array, prior: Array, answer: int, within: int = 0) -> Array:
    """For each path x, its weight when `answer` is wrong: Σ η_k weights[x, k] over those k."""
    points = np.arange(weights.shape[1])
    return weights @ (prior[points] * (np.abs(points - answer) > within))


def require_budget(program: Program, errors: list[Affine], budget: float) -> None:
    """Add Σ errors ≤ budget.

    Success grows as the square root of a small budget, so the inequality is divided by that root.
    A violation that the solver tolerates then moves the success by no more than its own size.
    """
    spare = Affine.number(budget) - total(errors)
    program.require_positive(spare * budget**-0.5)


def _confusion(ensembles: list[Ensemble], measurements: list[list[Array]]) -> Array:
    """The chance of each answer (column) under each hypothesis (row)."""
    probabilities = [
        [(np.abs(rows @ part.vectors) ** 2).sum(axis=0) @ part.weights for rows in answers[:-1]]
        for part, answers in zip(ensembles, measurements, strict=True)
    ]
    return np.sum(probabilities, axis=0).T


def _answering(rows: list[Array], share: float) -> list[Array]:
    """The measurement that keeps each answer with the chance `share`, and else is inconclusive."""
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
    if criterion.max_wrong is None:
        return np.eye(len(ensemble.vectors))
    others = ensemble.vectors * weights_of_others(ensemble.weights, prior, answer, criterion.within)
    values, vectors = np.linalg.eigh(others @ dagger(ensemble.vectors))
    return vectors / np.sqrt(1 + np.maximum(values, 0) * _AMPLE_BUDGET / criterion.max_wrong)


def _completed(rows: list[Array]) -> list[Array]:
    """Scale the answers until they fit, and add the rows for inconclusive."""
    stack = np.vstack(rows)
    if not stack.size:
        return [*rows, np.eye(stack.shape[1])]
    stack = stack / max(1.0, np.linalg.norm(stack, 2))
    rest = root(np.eye(stack.shape[1]) - dagger(stack) @ stack, _ZERO_EFFECT)
    isometry = nearest_isometry(np.vstack([stack, rest]))
    return np.split(isometry, np.cumsum([len(part) for part in rows]))
