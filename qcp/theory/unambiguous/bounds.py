"""What the bounds on unambiguous testers share, for two channels that are not both unitary."""

import math
from functools import cached_property, partial

from qcp.errors import InputError
from qcp.theory.criteria import UNAMBIGUOUS, overall_success
from qcp.theory.one_use.extremes import unitary_extreme
from qcp.theory.one_use.kraus_basis import AFTER, BEFORE, KrausBasis
from qcp.theory.one_use.region import Region, check_steps
from qcp.theory.one_use.single_use import SingleUse
from qcp.theory.result import EQUAL_CHANNELS, resolution
from qcp.theory.unambiguous.paper.lower_bound import bayesian_strategy
from qcp.theory.unambiguous.paper.upper_bound import upper_bound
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
# A relay whose moves take longer than this to solve would take many minutes in all.
_MAX_STEP_SECONDS = 0.5
NO_RELAY = "these channels have too many Kraus operators for the relay"


class NeverWrong:
    """What is known of the best tester that never names another change point than the true one.

    Attributes:
        strategy: The paper's Bayesian strategy.
        successes: Its success at each change point.
        region: The one-use region, as far as that strategy has refined it.
        refined: The same, as far as Theorem 1 has refined it.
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
        self.refined = self.region.copy()

    @cached_property
    def theorem_1(self) -> float:
        return upper_bound(self.refined, self._problem.prior, minimax=self._problem.minimax)

    @property
    def notes(self) -> tuple[str, ...]:
        """Why little or nothing can be named with certainty, if that is so."""
        kraus, extremes = self._use.kraus, self.region.extremes
        if kraus.equal_channels:
            return (EQUAL_CHANNELS,)
        return _why_little(kraus, extremes[0].ceiling, extremes[-1].ceiling)

    @cached_property
    def relay(self) -> RelayStrategy | None:
        """The best relay found, or None if it is no better than the Bayesian strategy.

        Raises:
            InputError: If the channels are too large for its programs.
        """
        problem, upper = self._problem, min(self.theorem_1, 1.0)
        to_beat = overall_success(problem, self.successes) + resolution(upper)
        if upper <= to_beat:
            return None
        if self.pure:
            found = pure_strategy(problem, self.pure_optimum.z)
        elif self.relay_fits:
            found = relay_strategy(problem, self._use.kraus, self.overlap)
        else:
            raise InputError(f"{NO_RELAY}; use the local tester")
        return found if overall_success(problem, found.successes) > to_beat else None

    @cached_property
    def pure_optimum(self) -> PureOptimum:
        return pure_optimum(self._problem)

    @cached_property
    def overlap(self) -> float:
        """That of the two states of a relay's memory."""
        return best_overlap(self._problem, self._use.kraus)

    @property
    def relay_fits(self) -> bool:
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
