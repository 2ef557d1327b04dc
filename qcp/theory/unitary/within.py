"""The optimum for two unitaries when an answer may be w uses off: docs/theory/within.md."""

import math

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.criteria import Criterion, overall
from qcp.theory.unitary.arcs import best_arcs
from qcp.theory.unitary.certificate import dual_bound, endless_multipliers
from qcp.theory.unitary.certified import certified_table, is_solvable
from qcp.theory.unitary.coarse import best_coarse, window_weights
from qcp.theory.unitary.min_error import min_error_optimum
from qcp.theory.unitary.probabilities import confusion_of
from qcp.theory.unitary.spectrum import PHASE_TOLERANCE, chord_of


def within_bounds(
    theta: float, prior: Array, minimax: bool, criterion: Criterion
) -> tuple[float, float]:
    """A success that a tester attains, and one that none exceeds. They meet if `is_solvable`.

    >>> found = within_bounds(0.3, np.full(16, 1 / 16), False, Criterion("unambiguous", within=2))
    >>> print(*np.round(found, 6))
    0.490913 0.490913
    """
    steps, within, budget = len(prior) - 1, criterion.within, criterion.wrong_allowed
    if is_certain(theta, steps, within):
        return 1.0, 1.0
    if theta == 0:
        success = _guessing_success(prior, minimax, within, budget)
        return success, success
    if is_solvable(steps, within):
        _, lower, upper = certified_table(theta, prior, minimax, budget, within)
        return lower, upper
    return closed_lower(theta, prior, minimax, criterion), closed_upper(theta, prior, criterion)


def closed_lower(theta: float, prior: Array, minimax: bool, criterion: Criterion) -> float:
    """The success of the online tester's blocks, which needs no program for the whole window."""
    lower = best_arcs(theta, prior, minimax, criterion.within).success(prior, minimax)
    if criterion.never_wrong:
        return lower
    return max(lower, best_coarse(theta, prior, minimax, criterion).success)


def within_confusion(theta: float, prior: Array, minimax: bool, criterion: Criterion) -> Array:
    """What the optimal tester answers: an array [change point, answer], with "none" as the last."""
    steps, within, budget = len(prior) - 1, criterion.within, criterion.wrong_allowed
    if is_certain(theta, steps, within):
        # Between two checkpoints the state turns at an even pace from one answer to the next.
        arcs = best_arcs(theta, prior, minimax, within)
        numbers = np.arange(len(arcs.checkpoints))
        progress = np.interp(np.arange(steps + 1), arcs.checkpoints, numbers)
        nearness = np.maximum(1 - np.abs(progress[:, None] - numbers), 0)
        return np.sin(math.pi / 2 * nearness) ** 2 @ np.eye(steps + 2)[arcs.answers]
    if theta == 0:
        return np.tile(_guesses(prior, minimax, within, budget), (steps + 1, 1))
    return confusion_of(certified_table(theta, prior, minimax, budget, within).table)


def closed_upper(theta: float, prior: Array, criterion: Criterion) -> float:
    """An average success that no tester exceeds, found in linear time with no solver."""
    within, budget = criterion.within, criterion.wrong_allowed
    if len(prior) <= 2 * within + 1:
        return 1.0
    if theta == 0:
        return _guessing_success(prior, False, within, budget)
    if criterion.never_wrong:
        return min(_smoothness_bound(theta, prior, within), 1.0)
    return min(_sparse_bound(theta, prior, within, budget), 1.0)


def separate_uses_upper(theta: float, prior: Array, criterion: Criterion) -> float:
    """Likewise with errors allowed, for testers that measure after each use and keep no qubit.

    The fidelities of separate uses multiply. So change points 2w + 1 apart keep the root fidelity
    cos(θ)^(2w + 1), where a tester that lets the angles add up brings it down to cos((2w + 1)θ).
    """
    width = 2 * criterion.within + 1
    return closed_upper(math.acos(math.cos(theta) ** width) / width, prior, criterion)


def is_certain(theta: float, steps: int, within: int) -> bool:
    """Whether one window covers all change points, or a block of uses can turn by a right angle."""
    # Two windows that cover all change points are told apart on the uses that only one of them has.
    longest_block = max(within + 1, 4 * within + 2 - steps)
    return steps <= 2 * within or longest_block * theta >= math.pi / 2 - PHASE_TOLERANCE


def _guesses(prior: Array, minimax: bool, within: int, budget: float) -> Array:
    """For equal channels, the best probabilities of the answers 0..N and of none.

    Name the heaviest window, or for minimax one of the fewest that cover all change points, and do
    so as often as the budget allows.
    """
    steps, weights = len(prior) - 1, window_weights(prior, within)
    if minimax:
        named = np.minimum(np.arange(within, steps + within + 1, 2 * within + 1), steps - within)
    else:
        named = np.array([weights.argmax()])
    answered = budget / max(1 - weights.max(), budget) if budget else 0.0
    guesses = np.zeros(steps + 2)
    guesses[named], guesses[-1] = answered / len(named), 1 - answered
    return guesses


def _guessing_success(prior: Array, minimax: bool, within: int, budget: float) -> float:
    answers = _guesses(prior, minimax, within, budget)[:-1]
    return overall(window_weights(answers, within), prior, minimax)


def _smoothness_bound(theta: float, prior: Array, within: int) -> float:
    """With no wrong answer: an answer's amplitude has to rise from 0 and fall back in its window.

    That takes a squared distance of at least `costs` for each unit of success, and less where the
    window reaches an end. See docs/theory/within.md#an-endless-sequence.
    """
    from scipy.ndimage import maximum_filter1d

    width = 2 * within + 1
    costs = np.full(len(prior), chord_of(math.pi / (width + 1)) ** 2)
    costs[: within + 1] = costs[-within - 1 :] = chord_of(math.pi / (2 * width + 1)) ** 2
    yields = maximum_filter1d(maximum_filter1d(prior, width) / costs, width)
    return chord_of(theta) ** 2 * float(np.maximum(yields[:-1], yields[1:]).sum())


def _sparse_bound(theta: float, prior: Array, within: int, budget: float) -> float:
    """With errors: of change points 2w + 1 apart, an answer is right for at most one.

    So each such chain is a problem with no window, at 2w + 1 times the angle.
    """
    width = 2 * within + 1
    angle, chains = min(width * theta, math.pi / 2), [prior[i::width] for i in range(width)]
    always = sum(min_error_optimum(angle, chain).upper for chain in chains)
    # The chains share the budget, so they are joined into one by links that constrain nothing.
    joined, chord = np.concatenate(chains), chord_of(angle)
    dual = endless_multipliers(chord, joined, budget)
    dual.distances[np.cumsum([len(chain) for chain in chains])[:-1] - 1] = 0
    return min(always, dual_bound(chord, joined, budget, dual))
