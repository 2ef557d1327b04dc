"""The bounds on testers that may be wrong, for any two channels: docs/theory/noisy-errors.md."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

from qcp.common.arrays import Array
from qcp.theory.criteria import MIN_ERROR, Criterion
from qcp.theory.marginal.one_use import half_diamond_distance, one_use_bound
from qcp.theory.one_use.candidates import candidates
from qcp.theory.one_use.extremes import OneUse
from qcp.theory.one_use.region import check_steps
from qcp.theory.one_use.single_use import SingleUse
from qcp.theory.result import EQUAL_CHANNELS, Bounds, checked_bounds, with_upper
from qcp.theory.unambiguous.paper.upper_bound import upper_bound
from qcp.theory.unitary.endless import endless_optimum
from qcp.theory.unitary.optimum import certified_upper
from qcp.theory.unitary.within import closed_upper
from qcp.theory.with_errors.budget_bounds import odds_bound, one_use_budget_bound
from qcp.theory.with_errors.fidelity import fidelity_angle
from qcp.theory.with_errors.max_wrong import max_wrong_strategy
from qcp.theory.with_errors.min_error import NEGLIGIBLE_GAIN, min_error_strategy
from qcp.theory.with_errors.mixture import mixture_probabilities, observer_bound
from qcp.theory.with_errors.records import likeliest_windows
from qcp.theory.with_errors.scores import Effort, separation
from qcp.theory.with_errors.strategies import Attained
from qcp.theory.with_errors.window_bounds import chains, repeated

# With more Kraus operators, a test that may abstain takes about a thousand entangling gates a use.
_MAX_SEARCHED_OPERATORS = 8
# The observer's records are listed if there are at most this many.
_MAX_RECORDS = 20_000
# Rounding can make an impossible record this likely, so an observer is always allowed this budget.
_LEAST_BUDGET = 1e-14
# The outcomes of a whole window of uses are far apart, so a coarse lattice resolves them.
_WINDOW_EFFORT = Effort(0, 2_000, 2_000)

_ONE_USE = "one-use marginal bound"


class _Limit(NamedTuple):
    """An upper bound that is yet to be found, and a value below which it cannot come out."""

    method: str
    find: Callable[[], float]
    floor: float = 0.0


class MayBeWrong:
    """What is known of testers that may be wrong. What does not depend on a budget is found once.

    Attributes:
        tests: The projective one-use tests that are worth repeating.
        always: The best strategy found that tests each use alone and always answers.
    """

    def __init__(self, use: SingleUse) -> None:
        check_steps(use.problem)
        self._problem, self._use = use.problem, use
        self._region = use.new_region(MIN_ERROR)
        self.tests = candidates(use.pair, self._region)
        self.always = min_error_strategy(use.problem, use.pair, self._region, self.tests)
        # Theorem 1 allows every change point the equal successes that one use attains.
        self._theorem_1_floor = max(self.always.success, self._region.equal_success())

    def keeping(self, budget: float) -> Attained:
        """The best strategy found that tests each use alone and keeps this budget."""
        # A test that shows all that the observer of the mixture sees cannot be improved.
        hidden = separation(self._mixture) - max(
            separation(test.probabilities) for test in self.tests
        )
        few = len(self._use.kraus.operators) <= _MAX_SEARCHED_OPERATORS
        program = self._program if hidden > NEGLIGIBLE_GAIN and few else None
        pair = self._use.pair
        return max_wrong_strategy(self._problem, budget, self.always, self.tests, pair, program)

    def bounds(
        self, criterion: Criterion, local: float, *, tight: bool, endless: bool = False
    ) -> Bounds:
        """The success `local` of the local tester, and the least of the upper bounds.

        Args:
            criterion: What the testers are judged by.
            local: That success.
            tight: Whether to try the bounds that take seconds.
            endless: Bound an endless uniform sequence, in place of the problem's.
        """
        equal = self._use.kraus.equal_channels
        notes = (EQUAL_CHANNELS,) if equal else ()
        methods = "local tester", "certainty"
        found = checked_bounds(local, 1.0, criterion, notes=notes, methods=methods)
        if equal:
            return with_upper(found, closed_upper(0, self._problem.prior, criterion), "guessing")
        listed = self._window_limits if criterion.within else self._limits
        limits = list(listed(criterion, tight=tight))
        if endless:
            limits += self._endless_limits(criterion)
        elif tight:
            limits.append(_Limit("fidelity chain", lambda: self._fidelity_chain(criterion)))
        if not criterion.within:
            limits.append(_Limit("Theorem 1", lambda: self.theorem_1, self._theorem_1_floor))
        for limit in limits:
            if found.upper - max(limit.floor, local) > NEGLIGIBLE_GAIN * found.upper:
                found = with_upper(found, limit.find(), limit.method)
        return found

    def _limits(self, criterion: Criterion, *, tight: bool) -> Iterator[_Limit]:
        """Upper bounds on naming the change point itself, the quicker first."""
        prior, budget = self._problem.prior, criterion.wrong_allowed
        yield _Limit(_ONE_USE, lambda: one_use_bound(self._region, prior))
        if criterion.has_budget:
            yield _Limit("odds", lambda: odds_bound(self._mixture, prior, budget))
            yield _Limit(_ONE_USE, lambda: one_use_budget_bound(self._program, prior, budget))
        if tight:
            yield _Limit("classical mixture", lambda: self._observer, self.always.success)

    def _window_limits(self, criterion: Criterion, *, tight: bool) -> Iterator[_Limit]:
        """Likewise on naming a window, for which the bounds of one use do not hold."""
        prior, spacing = self._problem.prior, 2 * criterion.within + 1
        budget = max(criterion.wrong_allowed, _LEAST_BUDGET)
        block = repeated(self._mixture, spacing)

        def by_records() -> float:
            return float(prior @ likeliest_windows(self._mixture, prior, criterion, budget)[2])

        def by_residues() -> float:
            parts = chains(prior, spacing)
            return sum(observer_bound(block, part, _WINDOW_EFFORT) for part in parts)

        if criterion.never_wrong and self._use.kraus.weights.all():
            yield _Limit("equal supports", lambda: 0.0)
        yield _Limit("fidelity chain", lambda: closed_upper(self._angle, prior, criterion))
        if self._mixture.shape[1] ** self._problem.steps <= _MAX_RECORDS:
            yield _Limit("classical mixture", by_records)
        if not criterion.always_answers:
            yield _Limit("odds", lambda: odds_bound(block, prior, budget, spacing))
        if tight:
            yield _Limit("classical mixture", by_residues)

    def _endless_limits(self, criterion: Criterion) -> Iterator[_Limit]:
        """The bounds that have a closed form on an endless sequence."""
        yield _Limit("fidelity chain", lambda: endless_optimum(self._angle, criterion))
        if not criterion.within:
            yield _Limit(_ONE_USE, lambda: half_diamond_distance(self._region))

    def _fidelity_chain(self, criterion: Criterion) -> float:
        return certified_upper(self._angle, self._problem.prior, self._problem.minimax, criterion)

    @cached_property
    def _program(self) -> OneUse:
        return OneUse(self._use.kraus, MIN_ERROR)

    @cached_property
    def _mixture(self) -> Array:
        return mixture_probabilities(self._use.kraus)

    @cached_property
    def _angle(self) -> float:
        return fidelity_angle(self._use.kraus)

    @cached_property
    def _observer(self) -> float:
        return observer_bound(self._mixture, self._problem.prior)

    @cached_property
    def theorem_1(self) -> float:
        return upper_bound(self._region, self._problem.prior, minimax=self._problem.minimax)
