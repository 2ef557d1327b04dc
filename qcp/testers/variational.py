"""The variational tester: one trained isometry after each use, for any two channels."""

from dataclasses import replace

from qcp.common.arrays import Array
from qcp.errors import InputError, NumericalError
from qcp.gates.skeleton import entangling_gates
from qcp.gates.slots import slot_qubits
from qcp.problem.problem import Problem
from qcp.testers.local import local_circuit
from qcp.testers.request import Request
from qcp.testers.sdp import SdpTester
from qcp.testers.tester import Tester
from qcp.testers.variational_circuit import VariationalCircuit
from qcp.theory.bounds import Theory, theory_of
from qcp.theory.criteria import Criterion
from qcp.theory.one_use.region import check_steps
from qcp.theory.result import Bounds, with_lower
from qcp.theory.variational.fitting import Fitted, endless_success, fitted_strategy, sequence_of
from qcp.theory.variational.search import CLOSED_GAP, LEAST_GAIN, MAX_KEPT_QUBITS, InstrumentSearch
from qcp.theory.with_errors.max_wrong import spendable

# Left to choose, qcp keeps this many qubits, the device's included. Training then takes under a
# minute, and with one qubit fewer it takes seconds.
_USUAL_KEPT_QUBITS = 3
# What `auto` accepts: the levels of the memory and the device's input together, and the uses.
_QUICK_LEVELS, _QUICK_STEPS = 4, 2_000
# The share of the budget that is left for the gates' difference from the trained matrices.
_GATE_RESERVE = 1e-7


class VariationalTester(Tester):
    """Apply one trained isometry after each use, read a score from it, and name the highest total.

    The isometry takes the memory and the device's output to the qubits that are read, the memory,
    and the device's next input. If training does not beat `local`, the circuits are those of
    `local`, and the attributes below are None. See docs/theory/variational.md.

    In each matrix the device is the last factor, so a use is `np.kron(np.eye(2**memory), K)`.

    Attributes:
        memory: The qubits that it keeps besides the device's. A memory that gains nothing is left
            out, so they can be fewer than were asked for.
        input_state: The density matrix, on memory ⊗ input, that the first use receives.
        instrument: Array (reading, memory ⊗ input, memory ⊗ output): the Kraus operator of each
            reading. `np.concatenate(instrument)` is the isometry.
        scores: The whole-number score of each reading.
        margins: By how much the named total has to exceed all earlier ones, and all later ones.
        offsets: What the prior adds to each total, from the one before any reading to the last.
        depth: No total counts as more than this far below an earlier one.
        share: The share of the shots in which it may answer, which a coin picks. It is mostly 1.
        delay: The total after k + `delay` readings stands for the change point k. After the last
            use, the tester applies the channel `after` itself for that many more readings.
        gates_per_use: The isometry's entangling gates.

    Example:
        >>> import qcp
        >>> problem = qcp.Problem("id", "amplitude_damping(0.9)", steps=50)
        >>> tester = qcp.design(problem, "variational", max_wrong=0.01, memory=1)
        >>> tester.success >= qcp.design(problem, "local", max_wrong=0.01).success
        True
    """

    kind = "variational"
    criteria = ("min-error", "max-wrong")
    takes_memory = True
    # It has ten or more times the gates of `local`.
    least_gain = 0.05

    memory: int | None = None
    input_state: Array | None = None
    instrument: Array | None = None
    scores: tuple[int, ...] | None = None
    margins: tuple[int, int] | None = None
    offsets: Array | None = None
    depth: int | None = None
    share: float | None = None
    delay: int | None = None
    gates_per_use: int | None = None

    @classmethod
    def suits(cls, problem: Problem, request: Request) -> bool:
        """Whether it trains in seconds, and no optimal tester is as quick."""
        levels = problem.before.input_dimension << _memory(problem, request)
        quick = slot_qubits(problem.before) == 1 and levels <= _QUICK_LEVELS
        if not quick or problem.steps > _QUICK_STEPS or problem.is_unitary:
            return False
        return not (request.automatic and SdpTester.suits(problem, request))

    @classmethod
    def attainable(cls, problem: Problem, request: Request) -> float:
        """The success that it gets with the most memory that qcp chooses."""
        theory, named = theory_of(problem), replace(request, kind=cls.kind)
        fitted = _better_than_local(theory, named)
        return theory.local_success(request.criterion) if fitted is None else fitted.success

    @classmethod
    def counted_when_endless(cls, found: Bounds, problem: Problem, criterion: Criterion) -> Bounds:
        """Like `counted_in`, for the problem's channels on an endless uniform sequence.

        :meta private:
        """
        budget, memory = _budget(criterion), _usual_memory(problem)
        if criterion.within or budget == 0 or found.lower >= found.upper * (1 - CLOSED_GAP):
            return found
        if slot_qubits(problem.before) > _USUAL_KEPT_QUBITS:
            return found
        success = endless_success(problem, budget, memory, found.upper)
        return with_lower(found, success, f"{cls.kind} tester")

    def __init__(self, problem: Problem, request: Request) -> None:
        theory = theory_of(problem)
        if (fitted := _better_than_local(theory, request)) is None:
            super().__init__(problem, request, local_circuit(theory, request))
            return
        always_answers = request.criterion.always_answers
        circuit = VariationalCircuit(fitted.strategy, slot_qubits(problem.before), always_answers)
        super().__init__(problem, request, circuit)
        strategy = circuit.performed
        instrument, rule = strategy.instrument, strategy.instrument.rule
        self.memory, self.input_state = instrument.memory, instrument.input_state
        self.instrument, self.scores = instrument.kraus, rule.scores
        self.margins, self.depth, self.delay = rule.margins, rule.depth, rule.delay
        self.share, self.offsets = strategy.share, strategy.offsets
        self.gates_per_use = entangling_gates(circuit.isometry_gates)
        wrong = float(problem.prior @ self.designed_rates.wrong)
        if self.max_wrong is not None and wrong > self.max_wrong:
            raise NumericalError(
                f"the variational tester's gates are wrong in {wrong:.12g} of the shots, which is"
                f" above the budget of {self.max_wrong:g}; use the local tester"
            )


def _better_than_local(theory: Theory, request: Request) -> Fitted | None:
    """The trained strategy, unless `local` does as well. It is trained once for each `Theory`."""
    problem, criterion = theory.problem, request.criterion
    check_steps(problem)
    memory, budget = _memory(problem, request), _budget(criterion)
    _check_register(problem, memory)
    local, upper = theory.local_success(criterion), theory.quick_bounds(criterion).upper
    if budget == 0 or local >= upper * (1 - CLOSED_GAP):
        return None
    if (key := ("variational", criterion, memory)) not in theory.parts:
        theory.parts[key] = fitted_strategy(problem, budget, memory, upper)
    fitted: Fitted = theory.parts[key]
    return fitted if fitted.success > local * (1 + LEAST_GAIN) else None


def _budget(criterion: Criterion) -> float | None:
    """The wrong answers that the trained matrices may give, or None for minimum error."""
    if criterion.always_answers:
        return None
    return spendable(criterion.wrong_allowed) * (1 - _GATE_RESERVE)


def _memory(problem: Problem, request: Request) -> int:
    """The most qubits of memory that are tried. `auto` stays with what trains in seconds."""
    if request.memory is not None:
        return request.memory
    usual = _usual_memory(problem)
    is_slow = problem.before.input_dimension << usual > _QUICK_LEVELS
    return max(usual - 1, 0) if request.automatic and is_slow else usual


def _usual_memory(problem: Problem) -> int:
    return max(_USUAL_KEPT_QUBITS - slot_qubits(problem.before), 0)


def _check_register(problem: Problem, memory: int) -> None:
    slot_width = slot_qubits(problem.before)
    if slot_width > MAX_KEPT_QUBITS or not InstrumentSearch(sequence_of(problem), memory).stages:
        raise InputError(
            f"the variational tester has no room for a device of {slot_width} qubits; keep only the"
            " qubits on which the two channels differ, or use the local tester"
        )
    if slot_width + memory > MAX_KEPT_QUBITS:
        raise InputError(
            f"memory: the variational tester keeps at most {MAX_KEPT_QUBITS} qubits, and the device"
            f" takes {slot_width}; expected at most {MAX_KEPT_QUBITS - slot_width}, got {memory}"
        )
