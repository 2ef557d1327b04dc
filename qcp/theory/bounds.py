"""What is known of a problem: the limits on any tester, and the strategies that approach them."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from qcp.common.arrays import Array
from qcp.common.progress import activity
from qcp.problem.problem import Problem
from qcp.theory.criteria import MIN_ERROR, UNAMBIGUOUS, Criterion, overall_success
from qcp.theory.exact.gram_program import Optimum, estimated_seconds, solve_exactly
from qcp.theory.marginal.bound import MarginalBound
from qcp.theory.one_use.kraus_basis import KrausBasis
from qcp.theory.one_use.single_use import SingleUse
from qcp.theory.result import (
    LOOSE_BOUNDS,
    TRY_TIGHT,
    Bounds,
    checked_bounds,
    with_hint,
    with_lower,
    with_optimum,
    with_upper,
)
from qcp.theory.solvers.backends import Solver
from qcp.theory.unambiguous.bounds import NeverWrong
from qcp.theory.unambiguous.relay.pure_states import are_pure_states
from qcp.theory.unitary.optimum import unitary_bounds
from qcp.theory.with_errors.bounds import MayBeWrong
from qcp.theory.with_errors.min_error import NEGLIGIBLE_GAIN
from qcp.theory.with_errors.shared_shots import SharedShots
from qcp.theory.with_errors.square_root import square_root_bounds
from qcp.theory.with_errors.strategies import Attained, best_of
from qcp.theory.with_errors.within import MAX_WINDOW_STEPS, never_wrong_window, window_strategies

# Up to this length the fidelity chain and the mixture take a few seconds at most, for any prior.
_QUICK_STEPS = 1_000
# An optimum that the bounds have settled is still solved for, if that takes at most these seconds.
_CONFIRM = 5.0

_Part = TypeVar("_Part")


def _once(method: Callable[..., _Part]) -> Callable[..., _Part]:
    """Keep a method's results in its own `Theory`, so that they go when that does."""

    @wraps(method)
    def kept(theory: "Theory", *args: Hashable, **keywords: Hashable) -> _Part:
        key = method.__name__, args, *keywords.items()
        if key not in theory.parts:
            theory.parts[key] = method(theory, *args, **keywords)
        return theory.parts[key]

    return kept


class Theory:
    """What is known of one problem. Each part is found when it is first needed, and only once.

    Get it from `theory_of`, so that the bounds and every tester of the problem share it.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.use = problem, SingleUse(problem)
        self.parts: dict[Hashable, Any] = {}

    @property
    def kraus(self) -> KrausBasis:
        return self.use.kraus

    @cached_property
    def never_wrong(self) -> NeverWrong:
        return NeverWrong(self.use)

    @cached_property
    def may_be_wrong(self) -> MayBeWrong:
        return MayBeWrong(self.use)

    @_once
    def local(self, criterion: Criterion) -> Attained | None:
        """The best strategy found that tests each use alone. None stands for the paper's."""
        # Under a small budget the successes, and what counts as a gain, are small too.
        least_gain = NEGLIGIBLE_GAIN * (criterion.wrong_allowed if criterion.has_budget else 1)
        found = [each for each in self._local_strategies(criterion) if each is not None]
        best = best_of(found, least_gain) if found else None
        if best is None or criterion.always_answers:
            return best
        return best if best.success > self.local_success(UNAMBIGUOUS) + least_gain else None

    def local_successes(self, criterion: Criterion) -> Array:
        found = self.local(criterion)
        return self.never_wrong.successes if found is None else found.successes

    def local_success(self, criterion: Criterion) -> float:
        return overall_success(self.problem, self.local_successes(criterion))

    @_once
    def shared_shots(self, criterion: Criterion) -> SharedShots | None:
        """Two local testers that share the shots, if that keeps a budget better than one does."""
        if not criterion.has_budget:
            return None
        budget, within = criterion.wrong_allowed, criterion.within
        always = self.local_successes(replace(MIN_ERROR, within=within))
        never = self.local_successes(replace(UNAMBIGUOUS, within=within))
        shared = SharedShots.of(self.problem, budget, always, never)
        gains = shared.success > self.local_success(criterion) + NEGLIGIBLE_GAIN * budget
        return shared if gains else None

    def best_local_success(self, criterion: Criterion) -> float:
        """The success of the `local` tester: of one strategy, or of two that share the shots."""
        shared = self.shared_shots(criterion)
        return self.local_success(criterion) if shared is None else shared.success

    @_once
    @activity("Finding the bounds")
    def bounds(self, criterion: Criterion, *, tight: bool) -> Bounds:
        """The bounds that need neither an exact solution nor a circuit."""
        if self.problem.is_unitary:
            return unitary_bounds(self.problem, criterion)
        if criterion == UNAMBIGUOUS:
            known = self.never_wrong
            return known.tight() if tight else with_hint(known.paper, TRY_TIGHT)
        found = self._with_errors(criterion, tight=tight)
        if not tight:
            return with_hint(found, LOOSE_BOUNDS)
        # A relay keeps every budget and window, and under a small one it can be the best known.
        is_open = not criterion.always_answers and found.optimum is None
        if is_open and self.never_wrong.paper.upper > found.lower:
            found = self.never_wrong.with_relays(found)
        return MarginalBound(self.kraus, criterion).tightened(found, self.problem)

    def quick_bounds(self, criterion: Criterion) -> Bounds:
        """The bounds to set beside a tester: as tight as a few seconds allow."""
        if self.tight_is_quick(criterion):
            return self._with_errors(criterion, tight=True)
        return self.bounds(criterion, tight=False)

    def tight_is_quick(self, criterion: Criterion) -> bool:
        """Whether `quick_bounds` add the fidelity chain and the mixture to the default ones."""
        short = self.problem.steps * (criterion.within + 1) <= _QUICK_STEPS
        return short and not self.problem.is_unitary and not criterion.never_wrong

    def exact(self, criterion: Criterion, solver: Solver) -> Optimum:
        if (key := _exact_key(criterion, solver)) not in self.parts:
            self.parts[key] = solve_exactly(self.problem, self.kraus, criterion, solver)
        return self.parts[key]

    def is_solved(self, criterion: Criterion, solver: Solver) -> bool:
        return _exact_key(criterion, solver) in self.parts

    def exact_without_program(self, found: Bounds, criterion: Criterion) -> Bounds | None:
        """`found` with the optimum and its duality gap, or None if that takes the exact program."""
        if self.problem.is_unitary and criterion.never_wrong:
            return found
        if criterion == UNAMBIGUOUS and self.never_wrong.pure:
            best = self.never_wrong.pure_optimum
            gap = abs(best.ceiling - best.attained)
            return with_optimum(found, best.attained, gap, gap)
        if found.optimum is not None and (found.upper == 0 or self._slow_to_confirm(criterion)):
            # The optimum is known already, and the bounds certify it as a duality gap would.
            gap = 0.0 if self.kraus.equal_channels else found.upper - found.lower
            return replace(found, gap=gap)
        return None

    def _slow_to_confirm(self, criterion: Criterion) -> bool:
        return estimated_seconds(self.kraus, self.problem.steps, criterion, _CONFIRM) > _CONFIRM

    def _local_strategies(self, criterion: Criterion) -> Iterator[Attained | None]:
        problem = self.problem
        if not criterion.within:
            if criterion.has_budget:
                yield self.may_be_wrong.keeping(criterion.wrong_allowed)
            elif criterion.always_answers:
                yield self.may_be_wrong.always
            return
        # A strategy for no window serves too, and so does one for no budget.
        yield (plain := self.local(replace(criterion, within=0)))
        if problem.steps > MAX_WINDOW_STEPS:
            return
        if criterion.never_wrong:
            region = self.never_wrong.region.copy()
            yield never_wrong_window(problem, criterion, self.use.pair, region)
            return
        if criterion.has_budget:
            yield self.local(replace(UNAMBIGUOUS, within=criterion.within))
        yield from window_strategies(problem, criterion, self.may_be_wrong.tests, plain)

    @_once
    @activity("Finding the bounds")
    def _with_errors(self, criterion: Criterion, *, tight: bool) -> Bounds:
        """The bounds on a tester that may name another change point than the true one."""
        if 2 * criterion.within >= self.problem.steps:
            return checked_bounds(1.0, 1.0, criterion, methods=("guessing", "certainty"))
        found = self.may_be_wrong.bounds(criterion, self.local_success(criterion), tight=tight)
        if (shared := self.shared_shots(criterion)) is not None:
            found = with_lower(found, shared.success, "two local testers")
        is_open = tight and found.optimum is None
        if is_open and criterion.always_answers and are_pure_states(self.problem):
            lower, upper = square_root_bounds(self.problem)
            found = with_lower(found, lower, "square-root measurement")
            if not criterion.within:
                found = with_upper(found, upper, "square-root certificate")
        return found


def _exact_key(criterion: Criterion, solver: Solver) -> Hashable:
    """A solver's options need not be hashable, so their text stands for them."""
    return "exact", criterion, repr(vars(solver))


_IN_USE: WeakValueDictionary[Problem, Theory] = WeakValueDictionary()


def theory_of(problem: Problem) -> Theory:
    """The theory of `problem`: one object for as long as a tester or anything else holds it."""
    return _IN_USE.setdefault(problem, Theory(problem))
