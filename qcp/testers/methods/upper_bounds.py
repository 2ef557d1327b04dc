"""The upper bounds for channels that are not both unitary.

The limit of long sequences is below the optimum of every finite N. So a bound for N uses may have
`Length.ANY`, and does unless another row gives its limit directly.
"""

import math

from qcp.common.arrays import Array
from qcp.testers.methods.loop import upper_alone
from qcp.testers.methods.method import (
    FEW_SECONDS,
    Claim,
    Length,
    Method,
    Question,
    Side,
    Tier,
    method,
)
from qcp.testers.methods.testers import is_the_papers_case, relay_cost
from qcp.testers.methods.unitaries import for_equal_channels
from qcp.theory.bounds import theory_of
from qcp.theory.criteria import UNAMBIGUOUS
from qcp.theory.marginal.bound import is_worth_narrowing
from qcp.theory.marginal.chains import roughness
from qcp.theory.marginal.one_use import half_diamond_distance, one_use_bound
from qcp.theory.one_use.nearby import nearby
from qcp.theory.result import Bounds, resolution
from qcp.theory.unambiguous.cuts import cut_bound
from qcp.theory.unambiguous.relay.pure_states import are_pure_states
from qcp.theory.unitary.endless import endless_optimum
from qcp.theory.unitary.optimum import certified_upper, optimum_seconds
from qcp.theory.unitary.within import closed_upper
from qcp.theory.with_errors.budget_bounds import odds_bound, one_use_budget_bound
from qcp.theory.with_errors.min_error import NEGLIGIBLE_GAIN
from qcp.theory.with_errors.mixture import observer_bound
from qcp.theory.with_errors.records import likeliest_windows
from qcp.theory.with_errors.scores import Effort
from qcp.theory.with_errors.window_bounds import chains, repeated

# Up to this N (w + 1), the observer's success takes a few seconds at most, for any prior.
_QUICK_OBSERVER = 1_000
# The observer's records are listed if there are at most this many.
_MAX_RECORDS = 20_000
# Rounding can make an impossible record this likely, so an observer is always allowed this budget.
_LEAST_BUDGET = 1e-14
# The outcomes of a whole window of uses are far apart, so a coarse lattice resolves them.
_WINDOW_EFFORT = Effort(0, 2_000, 2_000)
# Up to this `roughness` a prior is uniform or geometric, and the marginal bound beats the cuts.
_REGULAR = 1e-9

_ONE_USE, _FIDELITY, _MIXTURE = "one-use marginal bound", "fidelity chain", "classical mixture"


def _is_noisy(question: Question) -> bool:
    return not question.problem.is_unitary


def _are_equal(question: Question) -> bool:
    return _is_noisy(question) and question.theory.kraus.equal_channels


def _allows_a_miss(question: Question) -> bool:
    """Whether the channels differ, and a tester may name another use than that of the change."""
    return question.criterion != UNAMBIGUOUS and _is_noisy(question) and not _are_equal(question)


def _has_window(question: Question) -> bool:
    return _allows_a_miss(question) and question.criterion.within > 0


def _has_no_window(question: Question) -> bool:
    return _allows_a_miss(question) and not question.criterion.within


def _has_budget_alone(question: Question) -> bool:
    return _has_no_window(question) and question.criterion.has_budget


def _is_above(found: Bounds, floor: float) -> bool:
    """Whether a bound that cannot come out below `floor` could be of use."""
    return found.upper - floor > NEGLIGIBLE_GAIN * found.upper


@method("guessing", Side.UPPER, _are_equal, length=Length.ANY)
def guessing(question: Question, found: Bounds) -> Claim:
    limit = closed_upper(0, question.problem.prior, question.criterion)
    if question.length is Length.ENDLESS:
        limit = 0.0
    return for_equal_channels(question, limit)


@method("Theorem 1", Side.UPPER, is_the_papers_case, length=Length.ANY)
def theorem_1(question: Question, found: Bounds) -> Claim:
    known = question.theory.never_wrong
    return Claim(upper=known.theorem_1, notes=known.notes)


@method("Theorem 1", Side.UPPER, _has_no_window, Tier.SECONDS, Length.ANY)
def theorem_1_with_errors(question: Question, found: Bounds) -> Claim | None:
    known = question.theory.may_be_wrong
    return Claim(upper=known.theorem_1) if _is_above(found, known.theorem_1_floor) else None


@method(_ONE_USE, Side.UPPER, _has_no_window)
def one_use(question: Question, found: Bounds) -> Claim:
    return Claim(upper=one_use_bound(question.theory.may_be_wrong.region, question.problem.prior))


@method(_ONE_USE, Side.UPPER, _has_no_window, length=Length.ENDLESS)
def one_use_limit(question: Question, found: Bounds) -> Claim:
    return Claim(upper=half_diamond_distance(question.theory.may_be_wrong.region))


@method(_ONE_USE, Side.UPPER, _has_budget_alone, Tier.SECONDS, Length.ANY)
def one_use_under_budget(question: Question, found: Bounds) -> Claim:
    program, budget = question.theory.may_be_wrong.program, question.criterion.wrong_allowed
    return Claim(upper=one_use_budget_bound(program, question.problem.prior, budget))


def _have_equal_supports(question: Question) -> bool:
    is_certain = _has_window(question) and question.criterion.never_wrong
    return is_certain and bool(question.theory.kraus.weights.all())


@method("equal supports", Side.UPPER, _have_equal_supports, length=Length.ANY)
def equal_supports(question: Question, found: Bounds) -> Claim:
    return Claim(upper=0.0)


@method(_FIDELITY, Side.UPPER, _has_window, length=Length.ANY)
def fidelity_in_closed_form(question: Question, found: Bounds) -> Claim:
    angle = question.theory.may_be_wrong.angle
    return Claim(upper=closed_upper(angle, question.problem.prior, question.criterion))


@method(_FIDELITY, Side.UPPER, _allows_a_miss, length=Length.ENDLESS)
def fidelity_limit(question: Question, found: Bounds) -> Claim:
    return Claim(upper=endless_optimum(question.theory.may_be_wrong.angle, question.criterion))


def _fidelity_seconds(question: Question) -> float:
    angle = question.theory.may_be_wrong.angle
    return optimum_seconds(angle, question.problem.steps, question.criterion)


def _has_fidelity_chain(question: Question) -> bool:
    """With a window and too many uses, the closed form is all that there is."""
    return _has_no_window(question) or (
        _has_window(question) and math.isfinite(_fidelity_seconds(question))
    )


def _fidelity_cost(question: Question) -> Tier:
    seconds = _fidelity_seconds(question)
    if seconds == 0:
        return Tier.SLIGHT
    return Tier.SECONDS if seconds <= FEW_SECONDS else Tier.SEARCH


@method(_FIDELITY, Side.UPPER, _has_fidelity_chain, _fidelity_cost)
def fidelity_chain(question: Question, found: Bounds) -> Claim:
    problem, angle = question.problem, question.theory.may_be_wrong.angle
    return Claim(upper=certified_upper(angle, problem.prior, problem.minimax, question.criterion))


def _observer_budget(question: Question) -> float:
    budget = question.criterion.wrong_allowed
    return max(budget, _LEAST_BUDGET) if question.criterion.within else budget


def _window_of_outcomes(question: Question) -> tuple[Array, int]:
    """The probabilities of what the observer sees of the 2w + 1 uses of a window, and 2w + 1."""
    mixture, uses = question.theory.may_be_wrong.mixture, 2 * question.criterion.within + 1
    return mixture if uses == 1 else repeated(mixture, uses), uses


def _limits_wrong_answers(question: Question) -> bool:
    return _allows_a_miss(question) and not question.criterion.always_answers


@method("odds", Side.UPPER, _limits_wrong_answers, Tier.SECONDS, Length.ANY)
def odds(question: Question, found: Bounds) -> Claim:
    outcomes, spacing = _window_of_outcomes(question)
    budget = _observer_budget(question)
    return Claim(upper=odds_bound(outcomes, question.problem.prior, budget, spacing))


def _has_few_records(question: Question) -> bool:
    if not _has_window(question):
        return False
    return question.theory.may_be_wrong.mixture.shape[1] ** question.problem.steps <= _MAX_RECORDS


@method(_MIXTURE, Side.UPPER, _has_few_records)
def observer_of_each_record(question: Question, found: Bounds) -> Claim:
    mixture, prior = question.theory.may_be_wrong.mixture, question.problem.prior
    *_, successes = likeliest_windows(
        mixture, prior, question.criterion, _observer_budget(question)
    )
    return Claim(upper=float(prior @ successes))


def _observer_cost(question: Question) -> Tier:
    is_short = question.problem.steps * (question.criterion.within + 1) <= _QUICK_OBSERVER
    return Tier.SECONDS if is_short else Tier.SEARCH


@method(_MIXTURE, Side.UPPER, _has_no_window, _observer_cost, Length.ANY)
def observer(question: Question, found: Bounds) -> Claim | None:
    known = question.theory.may_be_wrong
    return Claim(upper=known.observer) if _is_above(found, known.always.success) else None


@method(_MIXTURE, Side.UPPER, _has_window, _observer_cost, Length.ANY)
def observer_of_residues(question: Question, found: Bounds) -> Claim:
    outcomes, spacing = _window_of_outcomes(question)
    parts = chains(question.problem.prior, spacing)
    return Claim(upper=sum(observer_bound(outcomes, part, _WINDOW_EFFORT) for part in parts))


def _are_pure_with_errors(question: Question) -> bool:
    """The optimum for minimum error limits a tester with a budget too."""
    return _has_no_window(question) and are_pure_states(question.problem)


@method("square-root certificate", Side.UPPER, _are_pure_with_errors, Tier.SECONDS)
def square_root_certificate(question: Question, found: Bounds) -> Claim:
    return Claim(upper=question.theory.may_be_wrong.square_root[1])


def _are_pure_and_never_wrong(question: Question) -> bool:
    return is_the_papers_case(question) and question.theory.never_wrong.pure


@method("optimum for two pure states", Side.BOTH, _are_pure_and_never_wrong, relay_cost)
def pure_states(question: Question, found: Bounds) -> Claim:
    best = question.theory.never_wrong.pure_optimum
    # The relay's circuit keeps its place as the lower bound if it is as good but for rounding.
    is_attained = best.ceiling - found.lower <= resolution(best.ceiling)
    return Claim(None if is_attained else best.attained, best.ceiling)


@method("marginal bound", Side.UPPER, _is_noisy, Tier.SEARCH, Length.ANY)
def marginal(question: Question, found: Bounds) -> Claim:
    marginals = question.theory.marginals(question.criterion)
    if question.length is Length.ENDLESS:
        return Claim(upper=marginals.tightened_when_endless(found).upper)
    return Claim(upper=marginals.tightened(found, question.problem).upper)


def nearby_channels(allowed: Tier) -> Method:
    """The row for the best bound of that cost on channels a hair away, plus what the hair adds."""

    def takes(question: Question) -> bool:
        if question.is_stand_in or question.criterion.never_wrong:
            return False
        return _allows_a_miss(question)

    def find(question: Question, found: Bounds) -> Claim | None:
        if (near := nearby(question.problem)) is None:
            return None
        stand_in = Question(theory_of(near.problem), question.criterion, is_stand_in=True)
        upper = upper_alone(stand_in, allowed).upper
        return Claim(upper=near.carried_over(upper, question.criterion))

    return Method("nearby channels", Side.UPPER, takes, allowed, find, Length.ANY)


def _has_irregular_prior(question: Question) -> bool:
    problem = question.problem
    return is_the_papers_case(question) and (problem.minimax or roughness(problem.prior) > _REGULAR)


@method("cut bound", Side.UPPER, _has_irregular_prior, Tier.SEARCH)
def cuts(question: Question, found: Bounds) -> Claim | None:
    theory = question.theory
    marginals = theory.marginals(UNAMBIGUOUS)
    if not is_worth_narrowing(found) or marginals.is_exact(theory.problem.steps):
        return None
    return Claim(upper=cut_bound(theory.problem, marginals, theory.never_wrong.refined.copy()))
