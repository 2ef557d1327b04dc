"""The one loop behind every bound. Its callers differ only in the cost that they allow."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from qcp.common.messages import note
from qcp.common.progress import activity
from qcp.errors import NumericalError
from qcp.problem.problem import Problem
from qcp.testers.methods.method import Claim, Method, Question, Side, Tier
from qcp.theory.bounds import theory_of
from qcp.theory.criteria import MIN_ERROR, Criterion
from qcp.theory.exact.gram_program import Optimum
from qcp.theory.result import (
    Bounds,
    checked_bounds,
    with_hint,
    with_lower,
    with_optimum,
    with_upper,
)
from qcp.theory.unitary.spectrum import overlap
from qcp.theory.with_errors.max_wrong import spendable

if TYPE_CHECKING:
    from qcp.testers.tester import Tester

# A tester's predicted success differs by this much from the one that its design aims at.
_PREDICTION_ROUNDING = 1e-10


@activity("Finding the bounds")
def best_bounds(question: Question, allowed: Tier) -> Bounds:
    """The best bounds from the methods that cost no more than is `allowed`."""
    found = _through_the_table(question, allowed, set(Side))
    if question.built is not None:
        found = _with_built(found, question.built)
    return found if allowed == Tier.SEARCH else with_hint(found)


def upper_alone(question: Question, allowed: Tier) -> Bounds:
    """Likewise, without the search for testers."""
    return _through_the_table(question, allowed, {Side.UPPER, Side.BOTH})


def quick_bounds(problem: Problem, criterion: Criterion) -> Bounds:
    """The bounds that come in seconds."""
    return best_bounds(Question(theory_of(problem), criterion), Tier.SECONDS)


def quick_upper(problem: Problem, criterion: Criterion) -> float:
    """The upper one of those alone."""
    return upper_alone(Question(theory_of(problem), criterion), Tier.SECONDS).upper


def counted(success: float, designed_for: Criterion, judged_by: Criterion) -> float:
    """What a tester's success counts for under a criterion that has it among its `rivals`.

    An answer in a narrow window is also in a wide one, and a small budget keeps a large one. A
    tester that always answers is wrong with a probability of at most 1 − `success`. If that is over
    the budget, it answers in only a share of the shots.
    """
    if not (designed_for.always_answers and judged_by.has_budget):
        return success
    budget, wrong = spendable(judged_by.wrong_allowed), 1 - success
    return success if wrong <= budget else success * budget / wrong


def _through_the_table(question: Question, allowed: Tier, sides: set[Side]) -> Bounds:
    """Try each method in its turn, until the optimum is known."""
    # The table lists the testers, which ask this module for their limits.
    from qcp.testers.methods.table import METHODS

    found = _nothing_known(question)
    for method in METHODS:
        for asked in _questions_for(method, question) if method.side in sides else ():
            if found.optimum is not None:
                return found
            found = _with_method(found, method, asked, question, allowed)
    return found


def _nothing_known(question: Question) -> Bounds:
    t = overlap(question.theory.half_angle) if question.problem.is_unitary else None
    return checked_bounds(0, 1, question.criterion, overlap=t, methods=("guessing", "certainty"))


def _questions_for(method: Method, question: Question) -> Iterator[Question]:
    """The question itself, and for a tester also those whose testers count for it."""
    yield question
    if method.side is Side.LOWER:
        for rival in question.criterion.rivals():
            yield replace(question, criterion=rival)


def _is_hopeless(asked: Question, question: Question, found: Bounds) -> bool:
    """Whether even the best tester for a rival criterion could not raise the lower bound."""
    rival = asked.criterion
    # The bounds that use a budget would cost more than they save.
    loosened = replace(MIN_ERROR, within=rival.within) if rival.has_budget else rival
    ceiling = upper_alone(replace(asked, criterion=loosened), Tier.SLIGHT).upper
    return counted(ceiling, rival, question.criterion) <= found.lower


def _with_method(
    found: Bounds, method: Method, asked: Question, question: Question, allowed: Tier
) -> Bounds:
    """The bounds after one method has been `asked` the question itself, or that of a rival."""
    if not method.applies_to(asked) or (cost := method.cost_of(asked)) > allowed:
        return found
    is_rival = asked is not question
    if is_rival and cost > Tier.SLIGHT and _is_hopeless(asked, question, found):
        return found
    kept, key = asked.theory.parts, (method, asked.criterion, asked.length)
    try:
        claim = kept.get(key) or method.find(asked, _nothing_known(asked) if is_rival else found)
    except NumericalError as error:
        # The bounds hold without one more tester, but all methods rest on the programs for one use.
        if method.side is not Side.LOWER or (cost == Tier.SLIGHT and not is_rival):
            raise
        note(f"the lower bound leaves out the {method.name}: {error}")
        return found
    if cost < Tier.SEARCH:
        kept[key] = claim
    return found if claim is None else _with_claim(found, method.name, claim, asked, question)


def _with_claim(
    found: Bounds, name: str, claim: Claim, asked: Question, question: Question
) -> Bounds:
    """The bounds with what one method found, which was `asked` about a rival criterion or not."""
    if claim.lower is not None:
        success = counted(claim.lower, asked.criterion, question.criterion)
        # No kind of tester withholds the answers of another.
        has_circuit = claim.kind is not None and success == claim.lower
        design = {"kind": claim.kind, **asked.criterion.arguments} if has_circuit else None
        found = with_lower(found, success, name, design)
    if asked is not question:
        return found
    found = replace(found, notes=tuple(dict.fromkeys([*found.notes, *claim.notes])))
    if claim.upper is not None:
        found = with_upper(found, claim.upper, name)
    return _with_solution(found, claim.solved)


def _with_built(found: Bounds, tester: "Tester") -> Bounds:
    """The bounds with the success that a tester's own gates have."""
    # Where the bounds have met, a prediction's rounding may pass them. A plan checks by how much.
    if found.optimum is None or found.lower + _PREDICTION_ROUNDING < tester.success <= found.upper:
        found = with_lower(found, tester.success, f"{tester.kind} tester", tester.arguments)
    return _with_solution(found, tester.solved)


def _with_solution(found: Bounds, best: Optimum | None) -> Bounds:
    return found if best is None else with_optimum(found, best.value, best.gap, best.error)
