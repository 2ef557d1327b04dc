"""What a tester is judged by: one of two rules, and one figure of success."""

from qcp.arrays import Array
from qcp.errors import InputError
from qcp.problem.messages import shown, suggestion
from qcp.problem.problem import Problem

CRITERIA = ("unambiguous", "min-error")


def is_unambiguous(criterion: object) -> bool:
    """Check the name of a criterion: True for "unambiguous", False for "min-error"."""
    if not isinstance(criterion, str) or criterion not in CRITERIA:
        hint = suggestion(criterion, CRITERIA) if isinstance(criterion, str) else ""
        raise InputError(
            f"criterion: expected 'unambiguous' or 'min-error', got {shown(criterion)}{hint}"
        )
    return criterion == "unambiguous"


def overall_success(problem: Problem, successes: Array) -> float:
    """The figure that bounds limit: the average over the prior, or for minimax the worst."""
    return float(successes.min() if problem.minimax else problem.prior @ successes)
