"""What a user has to hear beside a result: tiny Kraus weights, and zeros in the prior.

Both can decide a result, because the never-wrong optimum jumps where a weight becomes 0.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qcp.channels.tiny_weights import LIMITS, Cut, cuts, without
from qcp.channels.tolerances import TRACE_TOLERANCE
from qcp.common.messages import note
from qcp.errors import InputError, NumericalError, QcpWarning
from qcp.problem.problem import Problem
from qcp.testers.methods.loop import quick_bounds
from qcp.theory.criteria import Criterion
from qcp.theory.result import ACCURACY, Bounds

# Weights decide a result if the bounds with and without them are this share of it apart. Bounds
# for noisy channels are looser than those for gates, so one that moves alone has to move further.
_DECISIVE_GAP, _DECISIVE_MOVE = 0.1, 0.5
# A weight w moves the probabilities of one use by a few times w, and by less than this many.
_REACH = 10

ZERO_WEIGHTS = (
    "Change points of weight 0 must not get a wrong answer either, which can cost much success. To"
    " leave them out of account, allow a tiny share of wrong answers: --max-wrong 1e-9"
    " (max_wrong=1e-9 in Python)."
)

BoundsOf = Callable[[Problem], Bounds]


def with_caveats(
    found: Bounds, problem: Problem, criterion: Criterion, bounds_of: BoundsOf | None = None
) -> Bounds:
    """`found` with a note on zeros in the prior, after a warning if tiny weights decide it.

    `bounds_of` finds the same kind of result for other channels; by default, the quick bounds.
    """
    note_tiny_weights(problem, criterion, found, bounds_of)
    return with_prior_note(found, problem, criterion)


def with_prior_note(found: Bounds, problem: Problem, criterion: Criterion) -> Bounds:
    """`found` with a note, if change points of weight 0 may be what limits it."""
    if criterion.never_wrong and _has_zeros(problem) and found.lower < 1 - ACCURACY:
        return replace(found, notes=(*found.notes, ZERO_WEIGHTS))
    return found


def note_tiny_weights(
    problem: Problem,
    criterion: Criterion,
    found: Bounds | None = None,
    bounds_of: BoundsOf | None = None,
) -> None:
    """Warn if weights that may be numerical error decide the bounds, and give those without them.

    The arguments are those of `with_caveats`. Nothing is computed if there are no such weights.
    """
    bounds_of = bounds_of or (lambda each: quick_bounds(each, criterion))
    prior = "minimax" if problem.minimax else problem.prior
    tried: list[tuple[str, Cut]] = []
    for limit in LIMITS:
        dropped = [
            (name, cut)
            for name in ("before", "after")
            for cut in cuts(getattr(problem, name), limit)
        ]
        if dropped == tried:
            continue
        tried, largest = dropped, max(cut.largest for _, cut in dropped)
        # The weights alone can cause more wrong answers than the criterion allows.
        is_strict = criterion.wrong_allowed <= _REACH * largest * problem.steps
        try:
            with warnings.catch_warnings(action="ignore", category=QcpWarning):
                found = found or bounds_of(problem)
                before, after = without(problem.before, limit), without(problem.after, limit)
                other = bounds_of(Problem(before, after, problem.steps, prior))
        except (InputError, NumericalError) as error:
            if is_strict:
                note(
                    f"Kraus weights of at most {largest:.1e} may decide this result, and it could"
                    f" not be found without them ({error}). {_advice(dropped)}"
                )
            return
        if _differ(found, other, largest, is_strict):
            note(
                f"Kraus weights of at most {largest:.1e} decide this result: without them the"
                f" optimum is {_optimum(other)}. {_advice(dropped)}"
            )
            found = other


def _has_zeros(problem: Problem) -> bool:
    """Whether the prior has zeros, other than the tail of a geometric one that has underflowed."""
    positive = problem.prior[problem.prior > 0]
    return len(positive) <= problem.steps and positive.min() > np.finfo(float).tiny


def _differ(found: Bounds, other: Bounds, weight: float, is_strict: bool) -> bool:
    """Whether the bounds with the weights, `found`, and those without tell different stories."""
    if max(other.upper, found.lower) <= _REACH * weight and other.lower <= found.upper:
        # Weak noise is all that there is to detect, and the success is as small as it is.
        return False
    scale = max(found.upper, other.upper)
    gap = max(other.lower - found.upper, found.lower - other.upper)
    if gap > max(ACCURACY, _DECISIVE_GAP * scale):
        return True
    move = max(abs(found.lower - other.lower), abs(found.upper - other.upper))
    return is_strict and move > max(ACCURACY, _DECISIVE_MOVE * scale)


def _optimum(found: Bounds) -> str:
    if found.optimum is not None:
        return f"{found.optimum:.7g}"
    return f"between {found.lower:.7g} and {found.upper:.7g}"


def _advice(dropped: list[tuple[str, Cut]]) -> str:
    """The calls that remove the weights, and the one that declares them real."""
    calls = dict.fromkeys(f"{_call(name, cut)} for {name}" for name, cut in dropped)
    ranks = dict.fromkeys(f"rank={cut.rank_with}" for _, cut in dropped)
    miss = max(cut.miss for _, cut in dropped)
    evidence = (
        f"The numbers miss being a channel by {miss:.1e}, so they are at least that far off. "
    )
    return (
        f"{evidence if miss > TRACE_TOLERANCE else ''}If the weights are"
        f" numerical error, as from an ODE solver, write {' and '.join(calls)}. If they are real"
        f" noise, say so with {' and '.join(ranks)} in that place"
    )


def _call(name: str, cut: Cut) -> str:
    if cut.written is None:
        return f"qcp.nearest({name}, rank={cut.rank_without})"
    return f"nearest({cut.written}, rank={cut.rank_without})"
