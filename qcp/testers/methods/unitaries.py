"""The methods for two unitaries: their optimum, and closed forms where that would take too long."""

import math
from dataclasses import replace

from qcp.gates.slots import slot_qubits
from qcp.testers.methods.method import FEW_SECONDS, Claim, Length, Question, Side, Tier, method
from qcp.testers.unitary.deferred import DeferredTester
from qcp.testers.unitary.gram import GramTester
from qcp.testers.unitary.online import OnlineTester
from qcp.theory.result import EQUAL_CHANNELS, Bounds
from qcp.theory.unitary.certified import most_solved_steps
from qcp.theory.unitary.endless import endless_optimum
from qcp.theory.unitary.optimum import optimum_seconds, unitary_bounds
from qcp.theory.unitary.within import closed_lower, closed_upper, is_certain

_OPTIMUM = "optimum for two unitaries"
_TOO_SLOW = "These bounds are in closed form; qcp bounds (bounds in Python) solves for the optimum."


def _are_unitary(question: Question) -> bool:
    return question.problem.is_unitary


def _seconds(question: Question) -> float:
    return optimum_seconds(question.theory.half_angle, question.problem.steps, question.criterion)


def _is_in_reach(question: Question) -> bool:
    return _are_unitary(question) and math.isfinite(_seconds(question))


def _optimum_cost(question: Question) -> Tier:
    seconds = _seconds(question)
    if seconds == 0:
        return Tier.SLIGHT
    # With no window, the online tester's design solves the same program.
    is_quick = seconds <= FEW_SECONDS or not question.criterion.within
    return Tier.SECONDS if is_quick else Tier.LONG


@method(
    _OPTIMUM,
    Side.BOTH,
    _is_in_reach,
    _optimum_cost,
    kinds=(OnlineTester, DeferredTester, GramTester),
)
def optimum(question: Question, found: Bounds) -> Claim:
    problem, theta, within = question.problem, question.theory.half_angle, question.criterion.within
    lower, upper = unitary_bounds(theta, problem.prior, problem.minimax, question.criterion)
    if not within or is_certain(theta, problem.steps, within):
        kind = _online_kind(question)
    else:
        kind = GramTester.kind if problem.steps <= GramTester.most_steps(problem) else None
    return replace(_limited(question, upper), lower=lower, kind=kind)


@method(_OPTIMUM, Side.BOTH, _are_unitary, length=Length.ENDLESS)
def limit(question: Question, found: Bounds) -> Claim:
    value = endless_optimum(question.theory.half_angle, question.criterion)
    return replace(_limited(question, value), lower=value)


@method("online tester", Side.LOWER, _are_unitary, Tier.SECONDS)
def online(question: Question, found: Bounds) -> Claim | None:
    """Its success follows from its design, with no gates."""
    if question.has_built(OnlineTester):
        return None
    problem, criterion = question.problem, question.criterion
    arguments = question.theory.half_angle, problem.prior, problem.minimax, criterion
    success = closed_lower(*arguments) if criterion.within else unitary_bounds(*arguments)[0]
    return Claim(lower=success, kind=_online_kind(question))


@method("dual certificate", Side.UPPER, _are_unitary, Tier.SECONDS)
def dual_certificate(question: Question, found: Bounds) -> Claim:
    problem, theta, criterion = question.problem, question.theory.half_angle, question.criterion
    if criterion.within:
        upper = closed_upper(theta, problem.prior, criterion)
    else:
        upper = unitary_bounds(theta, problem.prior, problem.minimax, criterion)[1]
    return _limited(question, upper)


def _optimum_was_left_out(question: Question) -> bool:
    """Whether it is out of reach, or too slow for the report of a tester."""
    if not _is_in_reach(question):
        return _are_unitary(question)
    return question.built is not None and _optimum_cost(question) > Tier.SECONDS


@method("dual certificate", Side.UPPER, _optimum_was_left_out)
def why_no_optimum(question: Question, found: Bounds) -> Claim:
    """Only a note. It is a row of its own, since the bound above is kept for every caller."""
    if _is_in_reach(question):
        return Claim(notes=(_TOO_SLOW,))
    most = most_solved_steps(question.criterion.within)
    scope = " for this window" if question.criterion.within else ""
    reach = f"The optimum is solved for only up to steps = {most:,}{scope}"
    return Claim(notes=(f"{reach}, so these bounds are in closed form.",))


def _online_kind(question: Question) -> str | None:
    problem = question.problem
    fits = problem.steps <= OnlineTester.most_steps(slot_qubits(problem.before))
    return OnlineTester.kind if fits else None


def _limited(question: Question, upper: float) -> Claim:
    return Claim(upper=upper) if question.theory.half_angle else for_equal_channels(question, upper)


def for_equal_channels(question: Question, guessing: float) -> Claim:
    """The upper bound for channels that count as equal, given the success of `guessing`."""
    criterion = question.criterion
    # On an endless sequence, only the uses of one window tell its change points from the others.
    is_endless = question.length is Length.ENDLESS
    uses = 2 * criterion.within + 1 if is_endless else question.problem.steps
    upper = question.theory.beyond_guessing(guessing, criterion, uses)
    return Claim(upper=upper, notes=(EQUAL_CHANNELS,))
