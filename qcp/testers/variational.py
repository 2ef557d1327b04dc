"""The variational tester: one trained instrument after each block of uses, for any two channels."""

from dataclasses import replace

from qcp.common.arrays import Array
from qcp.errors import NumericalError
from qcp.gates.slots import slot_qubits
from qcp.problem.problem import Problem
from qcp.testers.circuit import TesterCircuit
from qcp.testers.request import Request
from qcp.testers.sdp import SdpTester
from qcp.testers.tester import Tester
from qcp.testers.variational_circuits.choice import (
    QUICK_LEVELS,
    best_circuit,
    best_success,
    most_memory,
    success_when_endless,
)
from qcp.testers.variational_circuits.circuit import VariationalCircuit
from qcp.theory.bounds import theory_of
from qcp.theory.criteria import Criterion
from qcp.theory.result import DesignArguments
from qcp.theory.variational.cycles.stages import takes_cycles

# The uses up to which `auto` tries it, and with a window, the uses over the window's width.
_QUICK_STEPS = 2_000
# What `auto` asks a tester of few gates to gain, as a share of the success.
_FEW_GATES_GAIN = 0.005


class VariationalTester(Tester):
    """Repeat one trained instrument, read a score from it each time, and name the highest total.

    The instrument follows each block of uses. It takes the memory and the device's output to the
    qubits that are read, the memory, and the device's next input. With `gates`, a window or a noisy
    backend its gates are trained directly, and otherwise it is a free isometry. If training does
    not beat `local`, the circuits are those of `local`, and the attributes below are None. See
    docs/theory/variational.md.

    In each matrix the device is the last factor, so a use is `np.kron(np.eye(2**memory), K)`.

    Attributes:
        memory: The qubits that it keeps besides the device's. A memory that gains nothing is left
            out, so they can be fewer than were asked for.
        block: The uses between two readings. Without a window it is 1.
        skipped: The uses before the first block. About as many may follow the last one.
        between: The unitary that is applied to the device's input before each use of a block.
        input_state: The density matrix, on memory ⊗ input, that the first block receives.
        instrument: Array (reading, memory ⊗ input, memory ⊗ output): the Kraus operator of each
            reading. `np.concatenate(instrument)` is an isometry.
        scores: The whole-number score of each reading.
        margins: By how much the named total has to exceed all earlier ones, and all later ones.
        offsets: What the prior adds to each total, from the one before any reading to the last.
        answers: The change point that each total stands for.
        depth: No total counts as more than this far below an earlier one.
        share: The share of the shots in which it may answer, which a coin picks. It is mostly 1.
        delay: The uses by which the readings lag. After the last use, a tester with a free isometry
            applies the channel `after` itself for that many more readings.
        gates: The instrument's entangling gates.
        gates_per_use: Those, divided by `block`.

    Example:
        >>> import qcp
        >>> problem = qcp.Problem("id", "amplitude_damping(0.9)", steps=50)
        >>> tester = qcp.design(problem, "variational", max_wrong=0.01, memory=1)
        >>> tester.success >= qcp.design(problem, "local", max_wrong=0.01).success
        True
    """

    kind = "variational"
    criteria = ("min-error", "max-wrong")
    takes_within = True
    takes_memory = True
    # An isometry has several times the gates of `local`.
    least_gain = 0.05

    memory: int | None = None
    block: int | None = None
    skipped: int | None = None
    between: Array | None = None
    input_state: Array | None = None
    instrument: Array | None = None
    scores: tuple[int, ...] | None = None
    margins: tuple[int, int] | None = None
    offsets: Array | None = None
    answers: Array | None = None
    depth: int | None = None
    share: float | None = None
    delay: int | None = None
    gates: int | None = None
    gates_per_use: float | None = None

    @classmethod
    def suits(cls, problem: Problem, request: Request) -> bool:
        """Whether it trains in seconds, and no optimal tester is as quick."""
        within = request.criterion.within
        if within:
            quick = takes_cycles(problem.before.kraus)
        else:
            levels = problem.before.input_dimension << most_memory(problem, request)
            quick = slot_qubits(problem.before) == 1 and levels <= QUICK_LEVELS
        if not quick or problem.steps > _QUICK_STEPS * (within + 1) or problem.is_unitary:
            return False
        return not (request.automatic and SdpTester.suits(problem, request))

    @classmethod
    def least_gain_for(cls, request: Request) -> float:
        """`least_gain`, or less if the request keeps its gates few.

        :meta private:
        """
        return _FEW_GATES_GAIN if request.criterion.within else cls.least_gain

    @classmethod
    def attainable(cls, problem: Problem, request: Request) -> float:
        """The success that it gets with the most memory, and the gates, that qcp chooses."""
        return best_success(theory_of(problem), replace(request, kind=cls.kind))

    @classmethod
    def attainable_when_endless(cls, problem: Problem, criterion: Criterion, upper: float) -> float:
        """Like `attainable`, for the problem's channels on an endless uniform sequence.

        :meta private:
        """
        return success_when_endless(problem, criterion, upper)

    @property
    def arguments(self) -> DesignArguments | None:
        """Its training depends on the device, and is shorter if `auto` asked for it.

        :meta private:
        """
        named = super().arguments
        if named is None or self._is_for_a_device:
            return None
        return named | {"kind": self.request.kind}

    def __init__(
        self, problem: Problem, request: Request, core: TesterCircuit | None = None
    ) -> None:
        """Without a `core` that was chosen for a device, it takes the best for an ideal one."""
        theory, self._is_for_a_device = theory_of(problem), core is not None
        super().__init__(problem, request, core := core or best_circuit(theory, request))
        if not isinstance(core, VariationalCircuit):
            return
        strategy, rule = core.performed, core.performed.instrument.rule
        self.memory, self.input_state, self.instrument = core.memory, core.input_state, core.kraus
        self.block, self.skipped, self.between = rule.block, strategy.skipped, core.between
        self.scores, self.margins = rule.scores, rule.margins
        self.depth, self.delay = rule.depth, rule.delay
        self.share, self.offsets, self.answers = strategy.share, strategy.offsets, strategy.answers
        self.gates = core.gates
        self.gates_per_use = core.gates if rule.block == 1 else core.gates / rule.block
        wrong = float(problem.prior @ self.designed_rates.wrong)
        if self.max_wrong is not None and wrong > self.max_wrong:
            raise NumericalError(
                f"the variational tester's gates are wrong in {wrong:.12g} of the shots, which is"
                f" above the budget of {self.max_wrong:g}; use the local tester"
            )
