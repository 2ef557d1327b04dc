"""The states of a part, and how the evidence of one round leads from one to the next.

| before  | this round                                      | after              | event |
| ------- | ----------------------------------------------- | ------------------ | ----- |
| not out | proved beyond, but it ends within tolerance     | unknown            |       |
| not out | proved beyond, and the value's sign is clear    | out                | out   |
| not out | proved beyond, and the sign is not clear        | unknown            |       |
| not out | not proved beyond                               | ok or unknown      |       |
| out     | proved inside, and clearly inside in this round | ok or unknown      | back  |
| out     | anything else                                   | out                |       |

"Proved" rests on the CUSUM of all rounds so far. "Ok" rests on the last round alone.
"""

from typing import NamedTuple

from qcp.common.arrays import Array
from qcp.drift.health.findings import Reason
from qcp.drift.health.parts import BACK, OK, OUT, UNKNOWN


class PartEvidence(NamedTuple):
    """What a round says about one part. The judge first fills it with an array for each field.

    Attributes:
        proved: The CUSUM has reached its threshold: for being inside if the part was out, and
            otherwise for being beyond a limit.
        value_inside: The value after the round's last change is within tolerance.
        clearly_inside: So is its interval of three standard errors.
        clearly_moved: The value's interval shows on which side of the reference it is.
        readable: Its qubits read |0⟩ and |1⟩ differently enough for anything to be called healthy.
    """

    has_signal: bool | Array
    has_reference: bool | Array
    proved: bool | Array
    value_inside: bool | Array
    clearly_inside: bool | Array
    clearly_moved: bool | Array
    readable: bool | Array


class Transition(NamedTuple):
    """The next state, why it is unknown, its event, and whether the CUSUM starts afresh."""

    state: str
    reason: Reason | None = None
    event: str | None = None
    restarts: bool = False


def transition(was_out: bool, evidence: PartEvidence) -> Transition:
    if was_out:
        if evidence.proved and evidence.clearly_inside:
            return _without_event(evidence)._replace(event=BACK, restarts=True)
        return Transition(OUT)
    if not evidence.proved:
        return _without_event(evidence)
    if evidence.value_inside:
        return Transition(UNKNOWN, Reason.RETURNED, restarts=True)
    if evidence.clearly_moved:
        return Transition(OUT, event=OUT, restarts=True)
    return Transition(UNKNOWN, Reason.NOT_YET_PROVED if evidence.has_signal else Reason.NO_SIGNAL)


def _without_event(evidence: PartEvidence) -> Transition:
    """The state of a part that is not out."""
    if not evidence.has_signal:
        return Transition(UNKNOWN, Reason.NO_SIGNAL)
    if not evidence.readable:
        return Transition(UNKNOWN, Reason.POOR_READOUT)
    if not evidence.has_reference:
        return Transition(UNKNOWN, Reason.NO_REFERENCE)
    if evidence.clearly_inside:
        return Transition(OK)
    is_doubtful = evidence.value_inside or not evidence.clearly_moved
    return Transition(UNKNOWN, Reason.NEAR_LIMIT if is_doubtful else Reason.NOT_YET_PROVED)
