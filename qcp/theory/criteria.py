"""The two rules that a tester can be held to."""

from qcp.errors import InputError
from qcp.problem.messages import shown, suggestion

CRITERIA = ("unambiguous", "min-error")


def is_unambiguous(criterion: object) -> bool:
    """Check the name of a criterion: True for "unambiguous", False for "min-error"."""
    if not isinstance(criterion, str) or criterion not in CRITERIA:
        hint = suggestion(criterion, CRITERIA) if isinstance(criterion, str) else ""
        raise InputError(
            f"criterion: expected 'unambiguous' or 'min-error', got {shown(criterion)}{hint}"
        )
    return criterion == "unambiguous"
