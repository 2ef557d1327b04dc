"""The search for the fewest CZ gates that meet a goal. See docs/theory/gates.md.

Work is counted from the sizes of the matrices and never by a clock, and the random starts have a
fixed seed. So the same blocks in the same order always get the same gates.
"""

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import count

import numpy as np

from qcp.common.arrays import nearest_isometry
from qcp.gates.cz_circuit import CzCircuit, Pairs
from qcp.gates.descent import descend, leap
from qcp.gates.goal import Goal

# The unit of work is one step on a small block, about half a millisecond. That is mostly Python's
# overhead, and this much arithmetic takes as long.
_OPERATIONS_A_STEP = 3e6
# The usual work reaches every block on four qubits. The quick one reaches those on three, and thin
# ones on four.
USUAL_WORK, QUICK_WORK = 4_000, 400
# A search is not begun unless it can afford this many steps, which is enough for a start or two.
_STEPS_A_START = 60
# With steps up to this work, adapting a known circuit takes about as long as a decomposition.
_SMALL_STEP = 2
# The work after which no further start is made with one number of gates.
_WORK_A_COUNT = 40
# With this many gates, a failed start costs too much for the few that it might save.
_LONG = 32
# A descent can stall for no better reason than that a Kraus operator has a norm below this.
_WEAK_NORM = 0.03
# How often a random arrangement moves on to the next coupler.
_MOVING_ON = 0.7


class Fitter:
    """Fits the blocks of one circuit, with a bounded amount of searching for all of them.

    A block starts from the circuit of the last one of its shape, which mostly takes a few steps.
    Once the work is spent only that is tried, and only for small blocks. So the blocks that are
    played most should come first.

    Args:
        work: After this much no search is begun, and a search makes no further start.
        patience: With the number of gates that should suffice, and again with each one more, the
            starts are multiplied by this. Above 1, a start also leaps where its descent stalls.
    """

    def __init__(self, work: float = USUAL_WORK, patience: int = 1) -> None:
        self._work, self._patience, self._spent = work, patience, 0.0
        self._latest: dict[Hashable, CzCircuit] = {}
        self._hopeless: set[Hashable] = set()

    def fit(self, goal: Goal, couplers: Pairs, most: int) -> CzCircuit | None:
        """A circuit of at most `most` CZ gates on the couplers, or None if none is found."""
        largest_step = self._work / _STEPS_A_START if self._spent < self._work else _SMALL_STEP
        # For a wide block, even counting the equations would take gigabytes.
        if _work_a_step(goal, gates=0) > largest_step:
            return None
        kind = goal.shape, couplers
        step = _work_a_step(goal, min(_needed(goal), most))
        if step > largest_step or (kind, most) in self._hopeless:
            return None
        # No circuit comes nearer to the goal than the goal is to an isometry.
        goal = replace(goal, image=nearest_isometry(goal.image))
        latest, found = self._latest.get(kind), None
        if latest is not None and len(latest.pairs) <= most:
            found, work = _fitted(goal, latest, may_leap=False)
            self._spent += work
        if found is None and self._spent < self._work:
            found, work = _search(goal, couplers, most, self._work, self._patience)
            self._spent += work
        if found is not None:
            self._latest[kind] = found
        elif latest is None or len(latest.pairs) > most:
            self._hopeless.add((kind, most))
        return found


@lru_cache(maxsize=256)
def _search(
    goal: Goal, couplers: Pairs, most: int, work: float, patience: int
) -> tuple[CzCircuit | None, float]:
    """The shortest circuit found, and the work spent.

    It begins where the parameters just outnumber the equations. It adds gates until a fit
    succeeds, or else drops them until one fails, as a block with a symmetry needs fewer.
    """
    rng, needed, spent = np.random.default_rng(0), _needed(goal), 0.0

    def with_gates(gates: int) -> CzCircuit | None:
        nonlocal spent
        eagerness = patience ** min(max(gates - needed + 1, 0), 2)
        limit = min(spent + eagerness * _WORK_A_COUNT, work)
        found, arrangements = None, _arranged(couplers, gates, rng)
        while found is None and spent < limit:
            start = CzCircuit.random(goal.width, next(arrangements), rng)
            found, cost = _fitted(goal, start, may_leap=eagerness > 1)
            spent += cost
        return found

    # A long circuit converges much sooner with a few gates to spare.
    spare = needed // 16
    stride, first = 1 + spare, min(needed + spare, most)
    if (best := with_gates(first)) is None:
        longer = map(with_gates, range(first + stride, most + 1, stride))
        return next(filter(None, longer), None), spent
    while 0 < len(best.pairs) < _LONG and (shorter := with_gates(max(len(best.pairs) - stride, 0))):
        best = shorter
    return best, spent


def _needed(goal: Goal) -> int:
    """About how many gates a block with no symmetry needs.

    Each CZ brings four parameters, and each qubit about one that the goal does not leave free.
    """
    return math.ceil((goal.equations - goal.width) / 4)


def _arranged(couplers: Pairs, gates: int, rng: np.random.Generator) -> Iterator[Pairs]:
    """Places for the gates: the couplers in turn, as in a brick wall, or partly at random."""
    wall = couplers[::2] + couplers[1::2]
    for attempt in count():
        is_regular = attempt < 2 or attempt % 3 == 0
        moves = rng.random(gates) < (1 if is_regular else _MOVING_ON)
        yield tuple(wall[place % len(wall)] for place in attempt + np.cumsum(moves))


def _fitted(goal: Goal, start: CzCircuit, *, may_leap: bool) -> tuple[CzCircuit | None, float]:
    """The circuit with its free gates fitted, or None if that fails, and the work spent."""
    end, steps = descend(goal, start)
    if may_leap and not end.is_exact and max(end.error, goal.weakest) < _WEAK_NORM:
        end, leaps = leap(goal, end.circuit)
        steps += leaps
    # The copy leaves the matrices of all layers behind, which the cache should not hold.
    found = replace(end.circuit) if end.is_exact else None
    return found, steps * _work_a_step(goal, len(start.pairs))


def _work_a_step(goal: Goal, gates: int) -> float:
    """The overhead, and the arithmetic of the layers, the Jacobian and the normal equations."""
    levels, turns, entries = len(goal.image), 3 * goal.width + 4 * gates, 2 * goal.image.size
    operations = 16 * gates * levels**3 + turns * (16 * levels + turns) * entries + turns**3 / 3
    return 1 + operations / _OPERATIONS_A_STEP
