"""The lower bounds on the limit of long sequences, and that limit for two pure states."""

from dataclasses import replace

from qcp.testers.methods import testers
from qcp.testers.methods.method import Claim, Length, Method, Question, Side, Tier, method
from qcp.testers.variational import VariationalTester
from qcp.theory import asymptotic
from qcp.theory.result import Bounds
from qcp.theory.unambiguous.relay.pure_states import StatePair, are_pure_states
from qcp.theory.variational.search import CLOSED_GAP


def _has_block(question: Question) -> bool:
    """Whether the problem is a long block that can be repeated. Two unitaries are given none."""
    return not question.problem.is_unitary


def renewed(finite: Method) -> Method:
    """The row for a tester that is never wrong, when it is repeated block after block."""

    def takes(question: Question) -> bool:
        return _has_block(question) and question.criterion.never_wrong and finite.takes(question)

    def find(question: Question, found: Bounds) -> Claim | None:
        claim = finite.find(question, found)
        if claim is None or claim.lower is None:
            return claim
        within = question.criterion.within
        return Claim(lower=asymptotic.renewed(question.theory, claim.lower, within))

    return replace(finite, takes=takes, find=find, length=Length.ENDLESS, kinds=())


def _has_published_limit(question: Question) -> bool:
    criterion = question.criterion
    if criterion.within or criterion.has_budget or not are_pure_states(question.problem):
        return False
    return not question.theory.kraus.equal_channels


def _published_limit(question: Question) -> float:
    return asymptotic.pure_limit(StatePair.of(question.problem), question.criterion)


@method("optimum for two pure states", Side.BOTH, _has_published_limit, length=Length.ENDLESS)
def pure_states(question: Question, found: Bounds) -> Claim:
    limit = _published_limit(question)
    return Claim(limit, limit)


@method(
    "square-root measurement", Side.LOWER, testers.pure_states_always_answer, length=Length.ENDLESS
)
def square_root_measurement(question: Question, found: Bounds) -> Claim:
    return Claim(lower=_published_limit(question))


def _always_answers(question: Question) -> bool:
    return _has_block(question) and question.criterion.always_answers


def _may_be_wrong(question: Question) -> bool:
    return _has_block(question) and not question.criterion.never_wrong


@method("local tester", Side.LOWER, _always_answers, length=Length.ENDLESS)
def first_proof(question: Question, found: Bounds) -> Claim:
    return Claim(lower=asymptotic.first_proof(question.theory, question.criterion.within))


@method("local tester", Side.LOWER, _may_be_wrong, Tier.SECONDS, Length.ENDLESS)
def guarded_blocks(question: Question, found: Bounds) -> Claim:
    return Claim(lower=asymptotic.with_guards(question.theory, question.criterion))


@method("variational tester", Side.LOWER, _may_be_wrong, Tier.SEARCH, Length.ENDLESS)
def variational(question: Question, found: Bounds) -> Claim | None:
    if found.lower >= found.upper * (1 - CLOSED_GAP):
        return None
    problem, criterion = question.problem, question.criterion
    return Claim(lower=VariationalTester.attainable_when_endless(problem, criterion, found.upper))
