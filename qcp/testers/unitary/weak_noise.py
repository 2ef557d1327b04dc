"""Adapting the unitary testers to noisy gates: docs/theory/errors.md#gates-with-weak-noise."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qcp.problem.problem import Problem
from qcp.testers.tester import Tester
from qcp.testers.unitary.nearest import infidelity
from qcp.theory.criteria import Criterion, overall
from qcp.theory.unitary.coarse import Design

# This many lengths are tried, in equal ratios from 1 to N.
_LENGTHS = 60


class _Trial(NamedTuple):
    """A design, its success once it keeps the budget, and its wrong answers before it does."""

    design: Design
    success: float
    wrong: float


def noisy_design(
    problem: Problem,
    criterion: Criterion,
    ideal: Callable[[Criterion], Design],
    build: Callable[[Design], Tester],
) -> Design:
    """The best of a few designs for the nearest unitaries, judged on the problem's own channels.

    Under a budget W, noise adds some δ to the wrong answers of a design for the budget b. Then
    b = W − δ just fits. But the success grows as √b, so the most of it for each wrong answer is at
    b = δ. A design that is over the budget withholds enough of its answers to keep it.

    Args:
        problem: The noisy channels, the number of uses and the prior.
        criterion: Minimum error, or the budget W.
        ideal: Makes the design for the nearest unitaries under a criterion.
        build: Makes the tester of a design, for its exact prediction.
    """
    budget = criterion.max_wrong

    def design_for(planned: float | None) -> Design:
        design = ideal(replace(criterion, max_wrong=planned))
        return design._replace(
            batch=_best_batch(problem, design), kept=None if budget is None else 1.0
        )

    if budget is None:
        settling = design_for(None)
        if settling.batch is None:
            return settling
        return max(settling._replace(batch=None), settling, key=lambda each: build(each).success)

    def trial(planned: float) -> _Trial:
        design = design_for(min(planned, 1.0))
        tester = build(design)
        wrong = float(problem.prior @ tester.designed_rates.wrong)
        kept = budget / max(wrong, budget)
        return _Trial(design._replace(kept=kept), tester.success * kept, wrong)

    trials = [trial(budget)]
    if (added := trials[0].wrong - budget) > 0:
        trials += [trial(max(budget - added, added)), trial(1.0)]
    return max(trials, key=lambda found: found.success).design


def _best_batch(problem: Problem, design: Design) -> int | None:
    """The batch of `SettledLastFlag` with the best estimated success, or None to read all flags.

    That rule reads the flags in batches of this length, and stops at the first in which none is
    raised. The change point k loses its success if a batch before it is silent by accident, or if
    an error comes between use k and the end of the next whole batch. While nothing has changed,
    flag k goes up with the probability success/(early + success).
    """
    probabilities, checkpoints = design.probabilities, design.checkpoints
    flags, points = len(checkpoints) - 1, np.arange(len(checkpoints))
    weights = np.add.reduceat(problem.prior, np.append(0, checkpoints[1:]))
    # The probability that the uses between two flags make no error.
    error_free = (1 - infidelity(problem.after)) ** (checkpoints[1] - checkpoints[0])
    up_to = probabilities.early + probabilities.success
    # The probability that each flag stays down while nothing has changed.
    down = np.divide(probabilities.early, up_to, out=np.ones(flags + 1), where=up_to > 0)[1:]
    down += (1 - error_free) * (1 - down)

    def estimate(batch: int) -> float:
        """The success if no earlier batch is silent, and no flag still to be read has an error."""
        silent = np.multiply.reduceat(down, points[:-1:batch])
        earlier = (points - 1) // batch
        reached = np.cumprod(np.append(1, 1 - silent))[np.maximum(earlier, 0)]
        exposed = np.minimum((earlier + 2) * batch, flags) - points
        return overall(
            probabilities.success * reached * error_free**exposed, weights, problem.minimax
        )

    lengths = np.unique(np.geomspace(1, flags, _LENGTHS).round().astype(int)).tolist()
    best: int = max(reversed(lengths), key=estimate)
    return best if best < flags else None
