"""What the bounds on testers that may be wrong share: docs/theory/noisy-errors.md."""

from functools import cached_property

from qcp.common.arrays import Array
from qcp.theory.criteria import MIN_ERROR
from qcp.theory.one_use.candidates import candidates
from qcp.theory.one_use.extremes import OneUse
from qcp.theory.one_use.region import check_steps
from qcp.theory.one_use.single_use import SingleUse
from qcp.theory.unambiguous.paper.upper_bound import upper_bound
from qcp.theory.with_errors.fidelity import fidelity_angle
from qcp.theory.with_errors.max_wrong import max_wrong_strategy
from qcp.theory.with_errors.min_error import NEGLIGIBLE_GAIN, min_error_strategy
from qcp.theory.with_errors.mixture import mixture_probabilities, observer_bound
from qcp.theory.with_errors.scores import separation
from qcp.theory.with_errors.square_root import square_root_bounds
from qcp.theory.with_errors.strategies import Attained

# With more Kraus operators, a test that may abstain takes about a thousand entangling gates a use.
_MAX_SEARCHED_OPERATORS = 8


class MayBeWrong:
    """What is known of testers that may be wrong. What does not depend on a budget is found once.

    Attributes:
        region: The pairs of successes of one use, for a test that always answers.
        tests: The projective one-use tests that are worth repeating.
        always: The best strategy found that tests each use alone and always answers.
        theorem_1_floor: A value below which Theorem 1 cannot come out.
    """

    def __init__(self, use: SingleUse) -> None:
        check_steps(use.problem)
        self._problem, self._use = use.problem, use
        self.region = use.new_region(MIN_ERROR)
        self.tests = candidates(use.pair, self.region)
        self.always = min_error_strategy(use.problem, use.pair, self.region, self.tests)
        # Theorem 1 allows every change point the equal successes that one use attains.
        self.theorem_1_floor = max(self.always.success, self.region.equal_success())

    def keeping(self, budget: float) -> Attained:
        """The best strategy found that tests each use alone and keeps this budget."""
        # A test that shows all that the observer of the mixture sees cannot be improved.
        hidden = separation(self.mixture) - max(
            separation(test.probabilities) for test in self.tests
        )
        few = len(self._use.kraus.operators) <= _MAX_SEARCHED_OPERATORS
        program = self.program if hidden > NEGLIGIBLE_GAIN and few else None
        pair = self._use.pair
        return max_wrong_strategy(self._problem, budget, self.always, self.tests, pair, program)

    @cached_property
    def program(self) -> OneUse:
        return OneUse(self._use.kraus, MIN_ERROR)

    @cached_property
    def mixture(self) -> Array:
        return mixture_probabilities(self._use.kraus)

    @cached_property
    def angle(self) -> float:
        """The half angle of two unitaries that have the channels' least fidelity."""
        return fidelity_angle(self._use.kraus)

    @cached_property
    def observer(self) -> float:
        return observer_bound(self.mixture, self._problem.prior)

    @cached_property
    def theorem_1(self) -> float:
        return upper_bound(self.region, self._problem.prior, minimax=self._problem.minimax)

    @cached_property
    def square_root(self) -> tuple[float, float]:
        """For two pure states: the square-root measurement's success, and its certificate."""
        return square_root_bounds(self._problem)
