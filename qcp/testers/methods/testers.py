"""The lower bounds for any two channels and N uses: the successes of testers."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from qcp.errors import InputError, NumericalError
from qcp.gates.slots import slot_qubits
from qcp.testers.local import LocalTester
from qcp.testers.local_circuits.with_errors import MAX_MEASURED_QUBITS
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
from qcp.testers.relay import RelayTester
from qcp.testers.request import Request
from qcp.testers.sdp import SdpTester
from qcp.testers.tester import Tester
from qcp.testers.unitary.nearest import nearest_unitary
from qcp.testers.unitary.online import OnlineTester
from qcp.theory.criteria import UNAMBIGUOUS, overall_success
from qcp.theory.result import Bounds
from qcp.theory.solvers.backends import SolverOptionError
from qcp.theory.unambiguous.bounds import NO_RELAY
from qcp.theory.unambiguous.relay.late_alarms import late_alarm_success
from qcp.theory.unambiguous.relay.pure_states import are_pure_states
from qcp.theory.unitary.spectrum import half_angle
from qcp.theory.with_errors.within import MAX_WINDOW_STEPS

# The seconds for each use on one core, without and with a window, from timings of weakly noisy
# gates. The local tester has to be searched for, and the online one has to be predicted.
_LOCAL_SECONDS = {"unambiguous": (3e-5, 1e-4), "min-error": (8e-5, 2e-3), "max-wrong": (4e-4, 1e-2)}
_ONLINE_SECONDS = {"min-error": (4e-4, 2e-3), "max-wrong": (2e-3, 8e-3)}
# The estimated seconds that may be spent on late alarms.
_LATE_ALARM_SECONDS = 10.0


def of_kind(kind: type[Tester]) -> Method:
    """The row for a kind of tester that `tight` is to count, by its `attainable` success."""

    def find(question: Question, found: Bounds) -> Claim | None:
        return _claim_of(kind, question)

    def takes(question: Question) -> bool:
        return kind.takes(question.criterion)

    return Method(f"{kind.kind} tester", Side.LOWER, takes, Tier.SEARCH, find, kinds=(kind,))


def _claim_of(kind: type[Tester], question: Question) -> Claim | None:
    """The success of a kind, or None if it is too large or does not take the channels."""
    request = Request(question.criterion, solver=question.solver)
    try:
        return Claim(lower=kind.attainable(question.problem, request), kind=kind.kind)
    except SolverOptionError:
        # The user has to mend this.
        raise
    except InputError:
        return None


def _kind_if_it_fits(kind: type[Tester], question: Question, *, surely: bool) -> str | None:
    """The kind's name, unless it is too wide. Where that is not sure, only building it tells."""
    if question.length is Length.ENDLESS:
        return None
    if not surely and not question.has_built(kind):
        build: Callable[..., Tester] = kind
        try:
            build(question.problem, Request(question.criterion))
        except (InputError, NumericalError):
            return None
    return kind.kind


def _has_local(question: Question) -> bool:
    return not question.criterion.within or question.problem.steps <= MAX_WINDOW_STEPS


def _takes_seconds(question: Question, per_use: Mapping[str, tuple[float, float]]) -> bool:
    plain, with_window = per_use[question.criterion.name]
    seconds = question.problem.steps * (with_window if question.criterion.within else plain)
    return seconds <= FEW_SECONDS


def _local_cost(question: Question) -> Tier:
    if question.problem.is_unitary:
        # It matters only where their optimum is out of reach.
        return Tier.SEARCH
    # The paper's strategy comes with its upper bound.
    is_paid = question.criterion == UNAMBIGUOUS or question.has_built(LocalTester)
    return Tier.SLIGHT if is_paid or _takes_seconds(question, _LOCAL_SECONDS) else Tier.LONG


def _local_kind(question: Question) -> str | None:
    # A probe's reference is no larger than the device.
    surely = 2 * slot_qubits(question.problem.before) <= MAX_MEASURED_QUBITS
    return _kind_if_it_fits(LocalTester, question, surely=surely)


def _one_window_holds_all(question: Question) -> bool:
    return 2 * question.criterion.within >= question.problem.steps


@method("guessing", Side.LOWER, _one_window_holds_all)
def guessing(question: Question, found: Bounds) -> Claim:
    return Claim(lower=1.0, kind=_local_kind(question) if _has_local(question) else None)


@method("local tester", Side.LOWER, _has_local, _local_cost, kinds=(LocalTester,))
def local(question: Question, found: Bounds) -> Claim | None:
    if question.problem.is_unitary:
        return _claim_of(LocalTester, question)
    success = question.theory.local_success(question.criterion)
    return Claim(lower=success, kind=_local_kind(question))


def _may_miss_the_window(question: Question) -> bool:
    criterion = question.criterion
    is_noisy = not question.problem.is_unitary
    return is_noisy and criterion.within > 0 and not criterion.never_wrong and _has_local(question)


@method("local tester", Side.LOWER, _may_miss_the_window, _local_cost)
def local_with_near_misses(question: Question, found: Bounds) -> Claim | None:
    """If the best rule for a window is that for none, only its circuit tells its near misses."""
    theory, criterion = question.theory, question.criterion
    is_plain = theory.local(criterion) is theory.local(replace(criterion, within=0))
    if not is_plain or question.has_built(LocalTester):
        return None
    return _claim_of(LocalTester, question)


def _can_share_shots(question: Question) -> bool:
    is_noisy = not question.problem.is_unitary
    return is_noisy and question.criterion.has_budget and _has_local(question)


@method("two local testers", Side.LOWER, _can_share_shots, _local_cost)
def two_local_testers(question: Question, found: Bounds) -> Claim | None:
    shared = question.theory.shared_shots(question.criterion)
    return None if shared is None else Claim(lower=shared.success, kind=_local_kind(question))


def _are_noisy_gates(question: Question) -> bool:
    """Whether the channels are close to two different unitaries, and errors are allowed."""
    problem = question.problem
    if problem.is_unitary or question.criterion.never_wrong:
        return False
    before, after = nearest_unitary(problem.before), nearest_unitary(problem.after)
    if before is None or after is None:
        return False
    return half_angle(before.kraus[0], after.kraus[0]) > 0


def _online_cost(question: Question) -> Tier:
    return Tier.SECONDS if _takes_seconds(question, _ONLINE_SECONDS) else Tier.SEARCH


@method("online tester", Side.LOWER, _are_noisy_gates, _online_cost)
def online(question: Question, found: Bounds) -> Claim | None:
    return None if question.has_built(OnlineTester) else _claim_of(OnlineTester, question)


def pure_states_always_answer(question: Question) -> bool:
    """Whether the channels are two pure states, under minimum error with no window."""
    criterion = question.criterion
    return criterion.always_answers and not criterion.within and are_pure_states(question.problem)


@method("square-root measurement", Side.LOWER, pure_states_always_answer, Tier.SECONDS)
def square_root_measurement(question: Question, found: Bounds) -> Claim:
    return Claim(lower=question.theory.may_be_wrong.square_root[0])


def is_the_papers_case(question: Question) -> bool:
    """Whether a channel is noisy, and a tester has to name the exact use and never be wrong."""
    return question.criterion == UNAMBIGUOUS and not question.problem.is_unitary


def relay_cost(question: Question) -> Tier:
    """The design of a relay is a search, unless it has been made for the tester at hand."""
    return Tier.SLIGHT if question.has_built(RelayTester) else Tier.SEARCH


@method("relay tester", Side.LOWER, is_the_papers_case, relay_cost, kinds=(RelayTester,))
def relay(question: Question, found: Bounds) -> Claim | None:
    known, problem = question.theory.never_wrong, question.problem
    if not known.pure and not known.relay_fits:
        return Claim(notes=(f"The lower bound leaves out the relay, as {NO_RELAY}.",))
    if known.relay is None:
        return None
    success = overall_success(problem, known.relay.successes)
    surely = known.pure or slot_qubits(problem.before) == 1
    return Claim(lower=success, kind=_kind_if_it_fits(RelayTester, question, surely=surely))


def _can_alarm_late(question: Question) -> bool:
    """The programs for late alarms are larger still than the relay's. Pure states need none."""
    if not is_the_papers_case(question):
        return False
    known = question.theory.never_wrong
    return known.relay_fits and not known.pure


@method("late alarms", Side.LOWER, _can_alarm_late, Tier.SEARCH)
def late_alarms(question: Question, found: Bounds) -> Claim:
    theory = question.theory
    overlap = theory.never_wrong.overlap
    try:
        success = late_alarm_success(theory.problem, theory.kraus, overlap, _LATE_ALARM_SECONDS)
    except NumericalError as error:
        # That is usual for nearly equal channels, so it is no cause for a warning.
        return Claim(notes=(f"Late alarms are left out of the lower bound: {error}.",))
    return Claim(lower=success)


@method("sdp tester", Side.LOWER, lambda question: True, Tier.SEARCH, kinds=(SdpTester,))
def sdp(question: Question, found: Bounds) -> Claim | None:
    if (claim := _claim_of(SdpTester, question)) is None:
        return None
    return replace(claim, solved=question.theory.exact(question.criterion, question.solver))
