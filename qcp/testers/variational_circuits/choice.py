"""Which searches a request calls for, and which of their results or `local` gets the circuit."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from qcp.common.messages import note
from qcp.common.text import counted
from qcp.errors import InputError
from qcp.gates.skeleton import Skeleton
from qcp.gates.slots import slot_qubits
from qcp.problem.problem import Problem
from qcp.testers.circuit import TesterCircuit
from qcp.testers.local import local_circuit, local_success
from qcp.testers.methods.loop import quick_upper
from qcp.testers.request import Request
from qcp.testers.variational_circuits.cycle import CycleCircuit
from qcp.testers.variational_circuits.isometry import IsometryCircuit
from qcp.theory.bounds import Theory
from qcp.theory.criteria import Criterion
from qcp.theory.one_use.region import check_steps
from qcp.theory.variational.cycles.cycle import Cycle
from qcp.theory.variational.cycles.device import DeviceModel
from qcp.theory.variational.cycles.stages import MAX_SLOT_QUBITS, CycleSearch, takes_cycles
from qcp.theory.variational.endless import endless_sequence, endless_success
from qcp.theory.variational.fitting import Fitted, fitted_strategies, sequence_of
from qcp.theory.variational.isometry.stages import MAX_KEPT_QUBITS, IsometrySearch
from qcp.theory.variational.search import CLOSED_GAP, LEAST_GAIN, Search
from qcp.theory.with_errors.max_wrong import spendable
from qcp.theory.with_errors.strategies import LikelihoodStrategy

# The limit on gates for a window or a device, if the user gives none, and if `auto` tries it.
USUAL_GATES, _QUICK_GATES = 6, 2
# The share of the starts and of the evaluations that `auto` spends on cycles.
_QUICK_EFFORT = 0.6
# Left to choose, qcp keeps this many qubits, the device's included. Training an isometry then takes
# under a minute, and with one qubit fewer it takes seconds.
_USUAL_KEPT_QUBITS = 3
# The levels of the memory and the device's input together, up to which an isometry is quick.
QUICK_LEVELS = 4
# An isometry on d levels with four readings has about 7d² parameters, and a CZ brings four. One is
# tried if the limit on gates is at least this many times d².
_GATES_A_LEVEL_SQUARED = 1.5
# The share of the budget that is left for the gates' difference from the trained matrices.
_GATE_RESERVE = 1e-7


def best_circuit(theory: Theory, request: Request) -> TesterCircuit:
    """The most successful on an ideal device that keeps the limit on gates. It may be `local`'s."""
    local = cache(lambda: local_circuit(theory, request))
    _check(theory.problem, request)
    if _local_suffices(theory, request) and keeps_the_limit(local(), request):
        return local()
    for fitted in sorted(trained_strategies(theory, request), key=lambda each: -each.success):
        beats_local = fitted.success > local_success(theory, request) * (1 + LEAST_GAIN)
        if not beats_local and keeps_the_limit(local(), request):
            return local()
        if keeps_the_limit(circuit := _circuit(fitted, theory.problem), request):
            is_near = fitted.success >= local_success(theory, request) * (1 - CLOSED_GAP)
            if not beats_local and not is_near:
                note_that_local_wins(local(), request)
            return circuit
    return _required_local(theory, request)


def best_success(theory: Theory, request: Request) -> float:
    """That of `best_circuit` for a request with no limit on gates, without building it."""
    _check(theory.problem, request)
    local = local_success(theory, request)
    if _local_suffices(theory, request):
        return local
    successes = (fitted.success for fitted in trained_strategies(theory, request))
    return max((each for each in successes if each > local * (1 + LEAST_GAIN)), default=local)


def device_circuit(theory: Theory, request: Request, device: DeviceModel) -> TesterCircuit:
    """The best cycle under a device's noise, or `local`'s circuit if there is no cycle to try."""
    _check(theory.problem, request)
    search, budget = _cycle_search(theory, request, device), _budget(request.criterion)
    if not search.stages or budget == 0 or device.wrong <= 0:
        return _required_local(theory, request)
    return CycleCircuit(fitted_strategies(theory.problem, search, budget, 1.0, device)[-1].strategy)


def success_when_endless(problem: Problem, criterion: Criterion, upper_bound: float) -> float:
    """A lower bound for the problem's channels on an endless uniform sequence. It may be 0."""
    sequence, memory = endless_sequence(problem, criterion.within), _usual_memory(problem)
    search: Search[Any, Any]
    if criterion.within and takes_cycles(problem.before.kraus):
        search = CycleSearch(sequence, USUAL_GATES, memory)
    elif not criterion.within and slot_qubits(problem.before) <= _USUAL_KEPT_QUBITS:
        search = IsometrySearch(sequence, memory)
    else:
        return 0.0
    budget = _budget(criterion)
    return endless_success(search, budget, upper_bound) if search.stages and budget != 0 else 0.0


def most_gates(request: Request) -> int:
    """The limit for a cycle."""
    if request.gates is not None:
        return request.gates
    return _QUICK_GATES if _is_unasked(request) else USUAL_GATES


def most_memory(problem: Problem, request: Request) -> int:
    """The most qubits of memory for an isometry. `auto` stays with what trains in seconds."""
    if request.memory is not None:
        return request.memory
    usual = _usual_memory(problem)
    is_slow = problem.before.input_dimension << usual > QUICK_LEVELS
    return max(usual - 1, 0) if _is_unasked(request) and is_slow else usual


def keeps_the_limit(circuit: TesterCircuit, request: Request) -> bool:
    return request.gates is None or gates_between_readings(circuit.skeleton) <= request.gates


def gates_between_readings(skeleton: Skeleton) -> int:
    """The most entangling gates that come one after another with no measurement among them."""
    most = run = 0
    for block in skeleton.blocks:
        for op in block:
            run = 0 if op.name == "measure" else run + (len(op.qubits) > 1)
            most = max(most, run)
    return most


def note_that_local_wins(local: TesterCircuit, request: Request) -> None:
    needed = counted(gates_between_readings(local.skeleton), "entangling gate")
    note(
        f"gates: no tester with {request.gates} was found that is as good as the local tester,"
        f" which has {needed} between two readings"
    )


def trained_strategies(theory: Theory, request: Request) -> Iterator[Fitted]:
    """The results of each search that the request calls for. A `Theory` makes each only once."""
    problem, criterion = theory.problem, request.criterion
    if (budget := _budget(criterion)) == 0:
        return
    searches: dict[object, Search[Any, Any]] = {}
    if request.gates is not None or criterion.within:
        key = most_gates(request), request.memory, _is_unasked(request)
        searches[key] = _cycle_search(theory, request, None)
    for memory in _isometry_memories(problem, request):
        searches[memory] = IsometrySearch(sequence_of(problem), memory)
    for settings, search in searches.items():
        if not search.stages:
            continue
        if (part := ("variational", criterion, settings)) not in theory.parts:
            theory.parts[part] = fitted_strategies(problem, search, budget, _upper(theory, request))
        yield from theory.parts[part]


def _isometry_memories(problem: Problem, request: Request) -> list[int]:
    """With a limit on gates, each size that might keep it. A higher limit then only adds some."""
    most = most_memory(problem, request)
    if request.criterion.within:
        return []
    if request.gates is None:
        return [most]
    levels = {memory: 1 << slot_qubits(problem.before) + memory for memory in range(1, most + 1)}
    return [m for m, size in levels.items() if _GATES_A_LEVEL_SQUARED * size**2 <= request.gates]


def _cycle_search(theory: Theory, request: Request, device: DeviceModel | None) -> CycleSearch:
    problem, criterion = theory.problem, request.criterion
    local = theory.local(criterion) if criterion.has_budget else None
    start = local.strategy if local and isinstance(local.strategy, LikelihoodStrategy) else None
    memory = _usual_memory(problem) if request.memory is None else request.memory
    sequence, effort = sequence_of(problem, criterion.within), 1.0
    if _is_unasked(request):
        effort = _QUICK_EFFORT
    return CycleSearch(
        sequence, most_gates(request), memory, start, device, effort, delays=not problem.minimax
    )


def _circuit(fitted: Fitted, problem: Problem) -> TesterCircuit:
    if isinstance(fitted.strategy.instrument, Cycle):
        return CycleCircuit(fitted.strategy)
    return IsometryCircuit(fitted.strategy, slot_qubits(problem.before))


def _required_local(theory: Theory, request: Request) -> TesterCircuit:
    """`local`'s circuit, where nothing could be trained."""
    if keeps_the_limit(circuit := local_circuit(theory, request), request):
        return circuit
    raise InputError(
        f"gates: no tester with at most {request.gates} was found; the local tester has"
        f" {gates_between_readings(circuit.skeleton)} between two readings"
    )


def _local_suffices(theory: Theory, request: Request) -> bool:
    return local_success(theory, request) >= _upper(theory, request) * (1 - CLOSED_GAP)


def _upper(theory: Theory, request: Request) -> float:
    """With a window the quick bounds take seconds, and are seldom close to any tester."""
    return 1.0 if request.criterion.within else quick_upper(theory.problem, request.criterion)


def _is_unasked(request: Request) -> bool:
    return request.automatic and not request.sizes


def _budget(criterion: Criterion) -> float | None:
    """The wrong answers that the trained matrices may give, or None for minimum error."""
    if criterion.always_answers:
        return None
    return spendable(criterion.wrong_allowed) * (1 - _GATE_RESERVE)


def _usual_memory(problem: Problem) -> int:
    return max(_USUAL_KEPT_QUBITS - slot_qubits(problem.before), 0)


def _check(problem: Problem, request: Request) -> None:
    check_steps(problem)
    slot_width, memory = slot_qubits(problem.before), most_memory(problem, request)
    if (request.gates is not None or request.criterion.within) and not takes_cycles(
        problem.before.kraus
    ):
        raise InputError(
            "with gates or a window, the variational tester takes a device of at most"
            f" {MAX_SLOT_QUBITS} qubits, whose input is all of their levels or nothing; use the"
            " local tester"
        )
    if slot_width > MAX_KEPT_QUBITS or not IsometrySearch(sequence_of(problem), memory).stages:
        raise InputError(
            f"the variational tester has no room for a device of {slot_width} qubits; keep only the"
            " qubits on which the two channels differ, or use the local tester"
        )
    if slot_width + memory > MAX_KEPT_QUBITS:
        raise InputError(
            f"memory: the variational tester keeps at most {MAX_KEPT_QUBITS} qubits, and the device"
            f" takes {slot_width}; expected at most {MAX_KEPT_QUBITS - slot_width}, got {memory}"
        )
