"""From the solver's rough answer to a tester that exists, and a bound that is proven.

A *table* holds the probabilities of an early answer, of each right one, of a late one and of none,
for each change point. A tester attains it if none of its `distances` exceeds the squared *chord*,
c = 2 sin(θ/2).
"""

import math
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import note
from qcp.common.progress import activity
from qcp.theory.criteria import overall
from qcp.theory.result import ACCURACY, resolution
from qcp.theory.unitary.certificate import dual_bound
from qcp.theory.unitary.cone_program import solve_cone_program
from qcp.theory.unitary.endless import endless_success
from qcp.theory.unitary.probabilities import EARLY, INCONCLUSIVE, LATE, RIGHT, distances
from qcp.theory.unitary.spectrum import chord_of

# The most entries of a table that is solved for, N(2w + 4). Each takes about 5 kB.
MAX_SOLVED_PROBABILITIES = 200_000
# The seconds for each entry of a narrow table, and the width at which that has doubled. They are a
# fit to timings, good to a factor of about two.
_SECONDS_PER_ENTRY, _DOUBLING_WIDTH = 4e-5, 48
# The program is solved again, in better units, until the duality gap is below both of these:
# outright, and as a share of the success. The uniform prior needs one solution, a sparse one three.
_GAP, _RELATIVE_GAP = ACCURACY / 10, 1e-6
# One for each solution. A large one swamps a tiny drift, and a small one can fail on a wide window.
_REGULARISATIONS = 1e-9, 1e-12, 1e-10, 1e-12, 1e-8
# Below this half angle the solver's dual point may be too rough to prove the optimum.
_LEAST_RESOLVED = 1e-8
# The shares of a strictly feasible tester that are tried in turn to make a solution feasible.
_SHARES = np.geomspace(1e-13, 1, 44)


class CertifiedTable(NamedTuple):
    """A table that a tester attains, its success, and one that none exceeds."""

    table: Array
    lower: float
    upper: float


def most_solved_steps(within: int) -> int:
    """The most uses whose table, for this window, is small enough for the solver."""
    return MAX_SOLVED_PROBABILITIES // (2 * within + 4)


def is_solvable(steps: int, within: int) -> bool:
    return steps <= most_solved_steps(within)


def solving_seconds(steps: int, within: int) -> float:
    """Roughly how long `certified_table` takes on one core, or infinity if it is not solvable."""
    if not is_solvable(steps, within):
        return math.inf
    width = 2 * within + 4
    return steps * width * _SECONDS_PER_ENTRY * (1 + (width / _DOUBLING_WIDTH) ** 2)


def is_tight(lower: float, upper: float) -> bool:
    """Whether solving once more would gain nothing that shows."""
    return upper - lower < min(_GAP, _RELATIVE_GAP * upper)


def endless_table(theta: float, count: int, budget: float, within: int = 0) -> Array:
    """A table in which each answer near the change point has the probability c²/2 + c√W.

    Here c is the chord and W the budget, of which no more than 1 − sin θ is of use. With no window
    that is the optimum of an endless sequence. A window takes what the budget leaves, at most.
    """
    chord, wrong, width = chord_of(theta), min(budget, 1 - math.sin(theta)), 2 * within + 1
    each = min(chord**2 / 2 + chord * math.sqrt(wrong), (1 - wrong) / width)
    column = [wrong / 2, *[each] * width, wrong / 2, max(1 - width * each - wrong, 0)]
    return np.outer(column, np.ones(count))


@activity("Solving for the optimum")
def certified_table(
    theta: float, prior: Array, minimax: bool, budget: float, within: int, known: float = 1.0
) -> CertifiedTable:
    """The optimum at a half angle θ > 0, from both sides. `known` is an upper bound on it."""
    # A tester for half the angle and half the budget keeps every constraint with room to spare.
    chord, inside = chord_of(theta), endless_table(theta / 2, len(prior), budget / 2, within)
    best, lower, upper = inside, 0.0, known
    units = _first_guess(theta, prior, budget, within)
    # The solver measures each probability in a unit near its size, which the last solution gives.
    # The floor under those units starts at a tenth of the guess, and falls tenfold each time.
    least_units = units / 10
    least_units[[EARLY, LATE]] = budget / 2 / 10
    for regularisation in _REGULARISATIONS:
        solution = solve_cone_program(chord, prior, minimax, budget, units, regularisation)
        if solution is None:
            continue
        rough, dual = solution
        table = _repaired(rough, inside, chord, prior, budget)
        if (success := overall(table[RIGHT].sum(axis=0), prior, minimax)) > lower:
            best, lower = table, success
        upper = min(upper, dual_bound(chord, prior, budget, dual))
        if is_tight(lower, upper):
            break
        units, least_units = np.maximum(rough, least_units), least_units / 10
    if upper - lower > resolution(upper) and theta < _LEAST_RESOLVED:
        # The optimum never falls as the angle grows.
        upper = certified_table(_LEAST_RESOLVED, prior, minimax, budget, within, upper).upper
    if upper - lower > resolution(upper):
        note(
            f"the solver stopped {upper - lower:.1e} short of proving the optimum; both bounds hold"
        )
    return CertifiedTable(best, lower, upper)


def _repaired(rough: Array, inside: Array, chord: float, prior: Array, budget: float) -> Array:
    """`rough`, mixed with just enough of the tester `inside` to keep every constraint."""
    for share in _SHARES:
        table = (1 - share) * rough + share * inside
        if distances(table).max() <= chord**2 and prior @ (table[EARLY] + table[LATE]) <= budget:
            return table
    return inside


def _first_guess(theta: float, prior: Array, budget: float, within: int) -> Array:
    """A table with the rough size of each optimal probability, or 0 if the criterion forbids it."""
    chord, width = chord_of(theta), 2 * within + 1
    guessed = budget * prior.max() if within else 0
    each = endless_success(theta, within) / width + chord * math.sqrt(budget) + guessed
    units = np.full((width + 3, len(prior)), min(each, 1 / width))
    units[[EARLY, LATE]] = _guess_at_wrong(chord, prior, budget) if budget else 0
    units[INCONCLUSIVE] = 1 if budget < 1 else 0
    return units


def _guess_at_wrong(chord: float, prior: Array, budget: float) -> Array:
    """Each change point's probability of a wrong answer, if all spend equal parts of the budget.

    A change point of little weight could then afford any, but the root of a probability moves by
    no more than the chord from one change point to the next.
    """
    roots = np.sqrt(budget / np.maximum(len(prior) * prior, budget))
    ramp = chord * np.arange(len(prior))
    from_left = np.minimum.accumulate(roots - ramp) + ramp
    from_right = np.minimum.accumulate((roots + ramp)[::-1])[::-1] - ramp
    return np.maximum(np.minimum(from_left, from_right) ** 2, budget / len(prior))
