"""The warning about a tester that is sound, and still not worth a device's time."""

from qcp.common.messages import note
from qcp.testers.tester import Tester

# A predicted chance below this is rounding, and no number of shots would show it.
_NO_PROBABILITY = 1e-14


def warn_of_zero_success(tester: Tester) -> None:
    """Say why, and what would help, if the tester names no change point correctly."""
    if tester.designed_rates.success.max() <= _NO_PROBABILITY:
        why = " ".join(tester.limits.notes) or "Try --criterion min-error, which always answers."
        note(f"this {tester.kind} tester can never succeed, on any device. {why}")
