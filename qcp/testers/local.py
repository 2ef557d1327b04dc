"""The local tester, whose circuit is also that of any kind whose memory gains nothing."""

from dataclasses import replace

from qcp.errors import InputError
from qcp.gates.slots import slot_qubits
from qcp.problem.problem import Problem
from qcp.testers.circuit import TesterCircuit
from qcp.testers.local_circuits.never_wrong import never_wrong_circuit
from qcp.testers.local_circuits.shared_shots import SharedShotsCircuit
from qcp.testers.local_circuits.with_errors import (
    LikelihoodCircuit,
    alarm_circuit,
    check_width,
    table_circuit,
)
from qcp.testers.request import Request
from qcp.testers.tester import Tester
from qcp.theory.bounds import Theory, theory_of
from qcp.theory.criteria import MIN_ERROR, UNAMBIGUOUS, Criterion
from qcp.theory.one_use.region import check_steps
from qcp.theory.with_errors.strategies import AlarmStrategy, LikelihoodStrategy, TableStrategy
from qcp.theory.with_errors.within import MAX_WINDOW_STEPS


class LocalTester(Tester):
    """Test every use alone, with a fresh probe and no quantum memory.

    The unambiguous tester is the paper's Bayesian strategy, with the outcomes before, after and
    inconclusive.

    A tester that may be wrong records each outcome and names the likeliest change point; under a
    budget, only if no other comes close. For minimax it may name the first alarm instead. With
    a window it names the likeliest window: given the whole record if that is short, and otherwise
    given the likeliest change point.

    Under a budget a coin may share the shots between the unambiguous tester and the one that always
    answers, where that does better.
    See docs/theory/bounds.md#the-local-tester and docs/theory/local.md.
    """

    kind = "local"
    criteria = ("unambiguous", "min-error", "max-wrong")
    takes_within = True

    def __init__(self, problem: Problem, request: Request) -> None:
        theory = theory_of(problem)
        super().__init__(problem, request, local_circuit(theory, request))


def local_success(theory: Theory, request: Request) -> float:
    """The success of `local_circuit`, without building it."""
    if request.may_share_shots:
        return theory.best_local_success(request.criterion)
    return theory.local_success(request.criterion)


def local_circuit(theory: Theory, request: Request) -> TesterCircuit:
    """The circuit of the best strategy found that tests each use alone."""
    problem = theory.problem
    check_steps(problem)
    if request.criterion.within and problem.steps > MAX_WINDOW_STEPS:
        raise InputError(
            f"steps: with a window the local tester takes at most {MAX_WINDOW_STEPS:,}, not"
            f" {problem.steps:,}"
        )
    check_width(slot_qubits(problem.before))
    criterion = request.criterion
    if not request.may_share_shots or (shared := theory.shared_shots(criterion)) is None:
        return _single_circuit(theory, criterion)
    never_wrong = _single_circuit(theory, replace(UNAMBIGUOUS, within=criterion.within))
    always_answers = _single_circuit(theory, replace(MIN_ERROR, within=criterion.within))
    return SharedShotsCircuit((never_wrong, always_answers), shared.share)


def _single_circuit(theory: Theory, criterion: Criterion) -> TesterCircuit:
    """The circuit of the best strategy that uses the same tests in every shot."""
    found, slot_width = theory.local(criterion), slot_qubits(theory.problem.before)
    if found is None:
        return never_wrong_circuit(theory, slot_width)
    match found.strategy:
        case LikelihoodStrategy() as strategy:
            return LikelihoodCircuit(strategy, slot_width)
        case AlarmStrategy() as strategy:
            return alarm_circuit(strategy, slot_width)
        case TableStrategy() as strategy:
            return table_circuit(strategy, slot_width)
