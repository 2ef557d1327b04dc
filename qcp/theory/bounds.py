"""What is known of a problem: the parts that its bounds and its testers share."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from qcp.channels.tolerances import FLOAT_NOISE
from qcp.common.arrays import Array
from qcp.problem.problem import Problem
from qcp.theory.criteria import MIN_ERROR, UNAMBIGUOUS, Criterion, overall_success
from qcp.theory.exact.gram_program import Optimum, solve_exactly
from qcp.theory.marginal.bound import MarginalBound
from qcp.theory.one_use.kraus_basis import KrausBasis
from qcp.theory.one_use.nearby import Nearby
from qcp.theory.one_use.single_use import SingleUse
from qcp.theory.solvers.backends import Solver
from qcp.theory.unambiguous.bounds import NeverWrong
from qcp.theory.unitary.spectrum import half_angle, half_arc
from qcp.theory.with_errors.bounds import MayBeWrong
from qcp.theory.with_errors.min_error import NEGLIGIBLE_GAIN
from qcp.theory.with_errors.shared_shots import SharedShots
from qcp.theory.with_errors.strategies import Attained, best_of
from qcp.theory.with_errors.within import MAX_WINDOW_STEPS, never_wrong_window, window_strategies

# Up to this N w, the tester that is never wrong is sought for every narrower window too.
_FEW_WINDOWS = 1_000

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

    def __getstate__(self) -> dict[str, Any]:
        """A tester is pickled without the kept parts, some of which hold functions."""
        return vars(self) | {"parts": {}}

    @property
    def kraus(self) -> KrausBasis:
        return self.use.kraus

    @cached_property
    def half_angle(self) -> float:
        """For two unitaries, the angle θ whose cosine is their overlap."""
        return half_angle(self.problem.before.kraus[0], self.problem.after.kraus[0])

    def beyond_guessing(self, limit: float, criterion: Criterion, uses: int) -> float:
        """An upper bound for channels that count as equal, from the `limit` for equal ones.

        What is left of their distance adds to a success at each of the `uses`, if errors are
        allowed. If they are not, it adds only its square, which is below rounding.
        """
        problem = self.problem
        if problem.is_unitary:
            distance = half_arc(problem.before.kraus[0], problem.after.kraus[0])
        else:
            distance = float(np.abs(np.diff(self.kraus.weights)).sum())
        if criterion.never_wrong or distance <= FLOAT_NOISE:
            return limit
        return Nearby(problem, uses * distance).carried_over(limit, criterion)

    @cached_property
    def never_wrong(self) -> NeverWrong:
        return NeverWrong(self.use)

    @cached_property
    def may_be_wrong(self) -> MayBeWrong:
        return MayBeWrong(self.use)

    @_once
    def local(self, criterion: Criterion) -> Attained | None:
        """The best strategy found that tests each use alone. None stands for the paper's."""
        least_gain = _least_gain(criterion)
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
        gains = shared.success > self.local_success(criterion) + _least_gain(criterion)
        return shared if gains else None

    def best_local_success(self, criterion: Criterion) -> float:
        """The success of the `local` tester: of one strategy, or of two that share the shots."""
        shared = self.shared_shots(criterion)
        return self.local_success(criterion) if shared is None else shared.success

    @_once
    def marginals(self, criterion: Criterion) -> MarginalBound:
        return MarginalBound(self.kraus, criterion)

    def exact(self, criterion: Criterion, solver: Solver) -> Optimum:
        if (key := _exact_key(criterion, solver)) not in self.parts:
            self.parts[key] = solve_exactly(self.problem, self.kraus, criterion, solver)
        return self.parts[key]

    def is_solved(self, criterion: Criterion, solver: Solver) -> bool:
        return _exact_key(criterion, solver) in self.parts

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
            within = criterion.within
            if 2 * within < problem.steps <= _FEW_WINDOWS // within:
                # Shorter blocks can fit a short sequence better.
                yield self.local(replace(criterion, within=within - 1))
            region = self.never_wrong.region.copy()
            yield never_wrong_window(problem, criterion, self.use.pair, region)
            return
        if criterion.has_budget:
            yield self.local(replace(UNAMBIGUOUS, within=criterion.within))
        yield from window_strategies(problem, criterion, self.may_be_wrong.tests, plain)


def _least_gain(criterion: Criterion) -> float:
    """Under a small budget the successes, and what counts as a gain, are small too."""
    return NEGLIGIBLE_GAIN * (criterion.wrong_allowed if criterion.has_budget else 1)


def _exact_key(criterion: Criterion, solver: Solver) -> Hashable:
    """A solver's options need not be hashable, so their text stands for them."""
    return "exact", criterion, repr(vars(solver))


_IN_USE: WeakValueDictionary[Problem, Theory] = WeakValueDictionary()


def theory_of(problem: Problem) -> Theory:
    """The theory of `problem`: one object for as long as a tester or anything else holds it."""
    return _IN_USE.setdefault(problem, Theory(problem))
