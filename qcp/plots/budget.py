"""Success against the budget of wrong answers."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qcp.common.messages import require
from qcp.common.progress import with_progress
from qcp.errors import InputError
from qcp.plots import style
from qcp.plots.limits import draw_limits, finish_quantities
from qcp.problem.problem import Problem
from qcp.testers.best_bounds import bounds as bounds_of
from qcp.theory.bounds import theory_of
from qcp.theory.criteria import as_criterion
from qcp.theory.result import ACCURACY

# The number of budgets by default, and where each of them can take many seconds.
BUDGETS, SLOW_BUDGETS = 25, 9


def budget(
    problem: Problem,
    max_wrong: Iterable[float] | None = None,
    *,
    exact: bool = False,
    tight: bool = False,
    within: int = 0,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw what `qcp.bounds` gives against `max_wrong`: the optimum, or the band in which it lies.

    The curve starts at the unambiguous optimum and ends at the minimum-error one. Draw on
    the same axes again to compare several problems.

    Args:
        problem: The channels, the number of uses and the prior.
        max_wrong: The budgets. By default they run from 0 to the error rate of the best known
            tester that always answers, and lie closer together near 0, where the curve is steep.
        exact: Solve for the optimum where the bounds do not meet.
        tight: Draw the best bounds known in place of the default ones.
        within: Count an answer at most this many uses from the change point as a success.
        solver: The semidefinite solver, as for `qcp.bounds`.
        solver_options: That solver's own settings.
        label: Plain text for the legend, in place of the channels' names.
        ax: Where to draw. By default, a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: For an argument that is not valid, or a program too large to finish.
        NumericalError: If a bound misses its accuracy.

    Example:
        >>> from matplotlib.figure import Figure
        >>> ax = budget(Problem("id", "rz(0.8*pi)", steps=15), [0, 0.01], ax=Figure().subplots())
        >>> ax.lines[-1].get_ydata().round(3).tolist()
        [0.691, 0.816]
    """
    require(problem, Problem, "problem")
    # While this is held, the budgets share all that does not depend on them.
    _shared = theory_of(problem)
    options: dict[str, Any] = {
        "tight": tight,
        "within": within,
        "solver": solver,
        "solver_options": solver_options,
    }
    if max_wrong is None:
        error_rate = 1 - bounds_of(problem, "min-error", **options).lower
        count = SLOW_BUDGETS if (exact or tight or within) and not problem.is_unitary else BUDGETS
        largest = error_rate if error_rate > ACCURACY else 1
        max_wrong = largest * np.linspace(0, 1, count) ** 2
    budgets = _checked(max_wrong)
    found = [
        bounds_of(problem, exact=exact, max_wrong=allowed, **options)
        for allowed in with_progress(budgets, len(budgets), "Finding the bounds to draw")
    ]
    ax = style.axes(ax)
    look = style.next_look(ax, style.series_label(problem, label))
    draw_limits(ax, look, budgets, [(each.lower, each.optimum, each.upper) for each in found])
    return finish_quantities(ax, "budget of wrong answers", minimax=problem.minimax)


def _checked(budgets: Iterable[float]) -> list[float]:
    """A user's budgets as distinct probabilities, in rising order."""
    if isinstance(budgets, str) or not np.iterable(budgets) or not (given := list(budgets)):
        raise InputError("max_wrong: expected one or more budgets, such as [0, 0.001, 0.01]")
    return sorted({as_criterion("max-wrong", allowed).wrong_allowed for allowed in given})
