"""A saved watch of version 1, as version 2 has it."""

from contextlib import suppress
from typing import Any

from qcp.drift.monitor.design.blind_spots import unread_caution, unread_qubits
from qcp.drift.monitor.specification import Specification

# What the devices of that time played as it was written.
_PULSES = {"sx", "x", "id", "delay", "cx", "cz", "ecr"}
_REWRITTEN = (
    "an earlier qcp may have played this gate as other pulses, in which an error cancels; begin a "
    "new watch"
)


def from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """The content in version 2. What is damaged is left as it is, so that its check names it."""
    with suppress(LookupError, TypeError, ValueError):
        monitor = content["monitor"]
        monitor["gate"] = list(map(_instruction, monitor["gate"]))
        if content.get("alarmed"):
            _open_journal(content)
        monitor["cautions"] = _cautions(Specification.model_validate(monitor))
    return content


def _instruction(gate: dict[str, Any]) -> list[object]:
    """A gate that version 1 kept as an object, as the list that `StoredGate` reads."""
    unit = [gate["unit"]] if gate["name"] == "delay" else []
    return [gate["name"], gate["qubits"], [], [*gate.get("params", ()), *unit], []]


def _open_journal(content: dict[str, Any]) -> None:
    """Give a watch that holds an alarm the journal of its shots since.

    In version 1 the recent shots ended at the alarm. Of the later ones only the counts of keys were
    kept, within those of the detector, so they become one segment.
    """
    recent, counts = content["recent"], content["cusum"]["counts"]
    # The counts of keys up to the alarm, and after it.
    until = [earlier + recent["keys"].count(key) for key, earlier in enumerate(recent["earlier"])]
    later = [total - before for total, before in zip(counts, until, strict=True)]
    segment = {"start": sum(until), "interval": [sum(until)] * 2, "counts": later}
    content["journal"] = {"at_alarm": recent, "segments": [segment], "settled": sum(counts)}
    if any(later):
        content["recent"] = {"learnt": recent["learnt"], "earlier": counts}


def _cautions(monitor: Specification) -> list[str]:
    """Why the shot may be blind, as far as the stored design tells. Version 1 did not check."""
    cautions: list[str] = []
    # With a single {x} there is one drift, and the design has chosen to read the qubit that has it.
    if monitor.after.count("{x}") != 1:
        cautions += map(unread_caution, unread_qubits(monitor.gate_circuit, monitor.bursts))
    names = {gate.name for gate in monitor.gate} - {"rz", "barrier"}
    if monitor.layout is not None and not (names and names <= _PULSES):
        cautions.append(_REWRITTEN)
    return cautions
