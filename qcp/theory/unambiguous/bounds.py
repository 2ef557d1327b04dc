"""The bounds on unambiguous testers, for two channels that are not both unitary."""

import math
from dataclasses import replace
from functools import cached_property, partial

from qcp.errors import InputError, NumericalError
from qcp.theory.criteria import UNAMBIGUOUS, overall_success
from qcp.theory.marginal.bound import MarginalBound, is_worth_narrowing
from qcp.theory.marginal.chains import roughness
from qcp.theory.one_use.extremes import unitary_extreme
from qcp.theory.one_use.kraus_basis import AFTER, BEFORE, KrausBasis
from qcp.theory.one_use.region import Region, check_steps
from qcp.theory.one_use.single_use import SingleUse
from qcp.theory.result import (
    EQUAL_CHANNELS,
    Bounds,
    checked_bounds,
    resolution,
    with_lower,
    with_upper,
)
from qcp.theory.unambiguous.cuts import cut_bound
from qcp.theory.unambiguous.paper.lower_bound import bayesian_strategy
from qcp.theory.unambiguous.paper.upper_bound import upper_bound
from qcp.theory.unambiguous.relay.late_alarms import late_alarm_success
from qcp.theory.unambiguous.relay.pure_states import (
    PureOptimum,
    StatePair,
    are_pure_states,
    pure_optimum,
    pure_strategy,
)
from qcp.theory.unambiguous.relay.strategy import (
    RelayStrategy,
    best_overlap,
    relay_strategy,
    seconds_per_move,
)

_TRY_MIN_ERROR = (
    "A tester that may be wrong still learns something: add --criterion min-error or --max-wrong"
    ' 0.01 (criterion="min-error" or max_wrong=0.01 in Python).'
)
# A success below this, in one use, is worth a note.
_NEARLY_NOTHING = 1e-4
# The seconds that `tight` may spend on late alarms.
_LATE_ALARM_SECONDS = 10.0
# Up to this `roughness` a prior is uniform or geometric, and the marginal bound beats the cuts.
_REGULAR = 1e-9
# A relay whose moves take longer than this to solve would take many minutes in all.
_MAX_STEP_SECONDS = 0.5
_NO_RELAY = "these channels have too many Kraus operators for the relay"


class NeverWrong:
    """What is known of the best tester that never names another change point than the true one.

    Attributes:
        strategy: The paper's Bayesian strategy.
        successes: Its success at each change point.
        region: The one-use region, as far as that strategy has refined it.
    """

    def __init__(self, use: SingleUse) -> None:
        check_steps(problem := use.problem)
        self._problem, self._use = problem, use
        self.pure = are_pure_states(problem) and use.kraus.recognisable(BEFORE)
        if self.pure:
            # One use tells two pure states apart as it does two unitaries of the same overlap.
            pair = StatePair.of(problem)
            angle = math.atan2(pair.sine, pair.cosine)
            self.region = Region(partial(unitary_extreme, angle, UNAMBIGUOUS), problem.steps)
        else:
            self.region = use.new_region(UNAMBIGUOUS)
        self.strategy = bayesian_strategy(self.region, problem.prior, minimax=problem.minimax)
        self.successes = self.strategy.successes()
        # The upper bounds refine a copy, so that a tester does not depend on what was asked first.
        self._refined = self.region.copy()

    @cached_property
    def paper(self) -> Bounds:
        """The paper's pair: its Bayesian strategy below, and its Theorem 1 above."""
        problem, kraus, extremes = self._problem, self._use.kraus, self.region.extremes
        notes: tuple[str, ...] = (EQUAL_CHANNELS,)
        if not kraus.equal_channels:
            notes = _why_little(kraus, extremes[0].ceiling, extremes[-1].ceiling)
        lower = overall_success(problem, self.successes)
        upper = upper_bound(self._refined, problem.prior, minimax=problem.minimax)
        methods = "local tester", "Theorem 1"
        return checked_bounds(lower, upper, UNAMBIGUOUS, notes=notes, methods=methods)

    @cached_property
    def relay(self) -> RelayStrategy | None:
        """The best relay found, or None if it is no better than the Bayesian strategy.

        Raises:
            InputError: If the channels are too large for its programs.
        """
        problem = self._problem
        if self.paper.optimum is not None:
            return None
        if self.pure:
            found = pure_strategy(problem, self.pure_optimum.z)
        elif self._relay_fits:
            found = relay_strategy(problem, self._use.kraus, self._overlap)
        else:
            raise InputError(f"{_NO_RELAY}; use the local tester")
        gain = overall_success(problem, found.successes) - self.paper.lower
        return found if gain > resolution(self.paper.upper) else None

    @cached_property
    def relayed(self) -> Bounds:
        """The relay's success, and the paper's upper bound. For two pure states, the optimum."""
        found = self.paper
        if found.optimum is not None:
            return found
        if self.pure:
            found = with_lower(found, self.pure_optimum.attained, "relay tester")
            return with_upper(found, self.pure_optimum.ceiling, "optimum for two pure states")
        if not self._relay_fits:
            return replace(
                found, notes=(*found.notes, f"The lower bound is the paper's, as {_NO_RELAY}.")
            )
        if self.relay is None:
            return found
        success = overall_success(self._problem, self.relay.successes)
        return with_lower(found, success, "relay tester")

    def with_relays(self, found: Bounds) -> Bounds:
        """Bounds for any criterion, with the relay below, or one whose alarm may come late."""
        relayed = self.relayed
        found = with_lower(found, relayed.lower, relayed.lower_method)
        # The programs for late alarms are larger still than the relay's.
        if relayed.optimum is not None or found.optimum is not None or not self._relay_fits:
            return found
        try:
            return with_lower(found, self._late_alarms, "late alarms")
        except NumericalError as error:
            left_out = f"Late alarms are left out of the lower bound: {error}."
            return replace(found, notes=(*found.notes, left_out))

    def tight(self) -> Bounds:
        """The best pair known. Each method is tried only while a gap is open."""
        problem, marginals = self._problem, MarginalBound(self._use.kraus, UNAMBIGUOUS)
        found = marginals.tightened(self.relayed, problem)
        if found.optimum is not None or marginals.is_exact(problem.steps):
            return self.with_relays(found)
        if is_worth_narrowing(found):
            found = self.with_relays(found)
        is_regular = not problem.minimax and roughness(problem.prior) <= _REGULAR
        if is_regular or not is_worth_narrowing(found):
            return found
        return with_upper(found, cut_bound(problem, marginals, self._refined.copy()), "cut bound")

    @cached_property
    def pure_optimum(self) -> PureOptimum:
        return pure_optimum(self._problem)

    @cached_property
    def _overlap(self) -> float:
        return best_overlap(self._problem, self._use.kraus)

    @cached_property
    def _late_alarms(self) -> float:
        kraus = self._use.kraus
        return late_alarm_success(self._problem, kraus, self._overlap, _LATE_ALARM_SECONDS)

    @property
    def _relay_fits(self) -> bool:
        return seconds_per_move(self._use.kraus) <= _MAX_STEP_SECONDS


def _why_little(kraus: KrausBasis, best_before: float, best_after: float) -> tuple[str, ...]:
    """Say so if a tester that is never wrong can name few change points, or none."""
    before, after = kraus.recognisable(BEFORE), kraus.recognisable(AFTER)
    if not before and not after:
        reason = (
            "The Kraus operators of before and after span the same space, as with full-rank noise"
            " on both, so no outcome rules out either and every answer could be wrong."
        )
    elif not before:
        reason = (
            "Whatever before can do, after can do too, so no outcome proves that a use came before"
            " the change. Only change point 0 can be named with certainty."
        )
    elif not after:
        reason = (
            "Whatever after can do, before can do too, so no outcome proves that the change has"
            " happened. Only 'no change' can be named with certainty."
        )
    elif min(best_before, best_after) < _NEARLY_NOTHING:
        name, probability = (
            ("before", best_before) if best_before < best_after else ("after", best_after)
        )
        reason = (
            f"The supports of the two channels nearly coincide: one use proves {name} with a"
            f" probability of at most {probability:.1e}, so few change points can be named with"
            " certainty."
        )
    else:
        return ()
    return reason, _TRY_MIN_ERROR
