"""Names of noise to which Braket, Cirq, PennyLane or Stim give other parameters than qcp does.

A name that qcp reads keeps qcp's meaning, with a warning if it is spelled as another stack prints
it. The error for a name that qcp does not read gives the conversion.
"""

import re
from collections.abc import Mapping

from qcp.common.messages import note

_ANY_ERROR = (
    "if its p is the probability of any Pauli error, as in Braket, Cirq, PennyLane and Stim, write"
    " depolarizing(4*p/3), or depolarizing(16*p/15, 2) for two qubits"
)
_CONVERSIONS = {
    r"(?:twoqubit)?depo(?:l(?:ari[sz](?:e[12]?|ing(?:channel)?))?)?": _ANY_ERROR,
    r"generali[sz]edamplitudedamp(?:ingchannel)?": (
        "Cirq's (p, gamma) is generalized_amplitude_damping(gamma, 1 - p) here"
    ),
}


def conversion(spelling: str) -> str | None:
    """How to write another stack's noise, if the name of ours that is nearest would mislead."""
    word = re.sub(r"[\s_-]", "", spelling.lower())
    return next((how for name, how in _CONVERSIONS.items() if re.fullmatch(name, word)), None)


def note_other_meaning(spelling: str, given: Mapping[str, float]) -> None:
    """Warn if another stack prints this very text for another channel.

    `given` has the values under qcp's names. The text must have had no keywords.
    """
    if spelling == "Depolarizing" and given.keys() == {"p"} and given["p"]:
        ours = f"depolarizing({given['p']:.12g})"
        theirs = {"Braket's": f"depolarizing(4/3*{given['p']:.12g})"}
    elif spelling in ("GeneralizedAmplitudeDamping", "GAD"):
        first, second = given["g"], given["excited"]
        ours = _damping(first, second)
        theirs = {"Braket's, and older PennyLane's,": _damping(first, 1 - second)}
        if spelling == "GAD":
            theirs = {
                "Braket's": _damping(first, 1 - second),
                "Cirq's": _damping(second, 1 - first),
            }
    else:
        return
    if others := [f"{whose} is {text}" for whose, text in theirs.items() if text != ours]:
        note(
            f"{spelling} is read in Aer's convention, as {ours}, but {' and '.join(others)}; write"
            " the one that you mean"
        )


def _damping(g: float, excited: float) -> str:
    return f"generalized_amplitude_damping({g:.12g}, {excited:.12g})"
