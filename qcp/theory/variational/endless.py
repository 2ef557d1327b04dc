"""A lower bound on the endless success: docs/theory/variational.md#the-endless-sequence.

The tester runs on stretches of random length, whose rates `GeometricRates` gives. Between two
stretches come *guards*: uses of a fixed test, whose outcomes tell in which stretch the change lies.
"""

from typing import Any

import numpy as np

from qcp.channels.kraus import trace_defect
from qcp.common.arrays import Array, dagger
from qcp.problem.problem import Problem
from qcp.theory.variational.fitting import Judged, spending_the_budget
from qcp.theory.variational.geometric import GeometricRates, GeometricSequence, MeanRates
from qcp.theory.variational.instrument import Instrument
from qcp.theory.variational.search import Search
from qcp.theory.variational.training import Loss, Trained

# The mean number of uses on each side of the change, in a stretch.
_LENGTH = 1e8
# The depth times the coordinates of a state, up to which that is evaluated: 280 MB.
_MOST_UNKNOWNS = 4_096
# What rounding may add to a probability at each use, or take from a fidelity.
_ROUNDING = 4e-15
# The numbers of guards that are tried.
_GUARDS = np.unique(np.geomspace(1, 1e18, 1_000).round())


def endless_sequence(problem: Problem, within: int) -> GeometricSequence:
    return GeometricSequence(problem.before.kraus, problem.after.kraus, _LENGTH, _LENGTH, within)


def endless_success(search: Search[Any, Any], budget: float | None, upper_bound: float) -> float:
    """The success of the best instrument that a search on an `endless_sequence` finds."""
    *_, (trained, loss) = search.finalists(Loss(budget), upper_bound)

    def judged(trained: Trained[Any]) -> MeanRates:
        affordable = _MOST_UNKNOWNS // len(trained.instrument.first_state)
        depth = min(search.real_depth(trained.instrument, _LENGTH), affordable)
        return guarded_rates(search.sequence, trained.instrument.with_depth(depth))

    return spending_the_budget(
        search, Judged(trained, judged(trained), budget), loss, judged
    ).success


def guarded_rates(sequence: GeometricSequence, instrument: Instrument) -> MeanRates:
    """At least this success on the endless sequence, and at most these wrong answers.

    With the Bhattacharyya coefficient B of the guards' test, g guards name another stretch with a
    probability of at most 2 B^g / (1 − B^g). Then the answer counts as wrong, and so it does if the
    change lies among the guards, or among the blocks that a stretch adds near its change.
    """
    model = GeometricRates(sequence, instrument)
    success, wrong = model.evaluate(instrument, instrument.transfers(model.blocks))
    length, channels = sequence.mean_before + sequence.mean_after, (sequence.before, sequence.after)
    drift = length * (_ROUNDING + max(np.linalg.norm(trace_defect(each), 2) for each in channels))

    uncovered = _GUARDS + model.near_steps * instrument.rule.block
    powers = min(_choi_fidelity(*channels) + _ROUNDING, 1.0) ** _GUARDS
    # From B^g = 1/3 on, the sum is no limit at all.
    found = np.maximum(1 - 3 * powers, 0) / np.maximum(1 - powers, _ROUNDING)
    intact = float(np.max(length / (length + uncovered) * found))
    return MeanRates(intact * max(success * (1 - drift), 0), wrong * (1 + drift) + 1 - intact)


def _choi_fidelity(before: Array, after: Array) -> float:
    """The Bhattacharyya coefficient of the best measurement of the two Choi states."""
    first, second = (kraus.reshape(len(kraus), -1) for kraus in (before, after))
    return float(np.linalg.norm(first @ dagger(second), "nuc") / before.shape[2])
