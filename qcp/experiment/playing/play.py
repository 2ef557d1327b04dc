"""The choice between the bare gate and the built channel: docs/reference/devices.md#noisy-uses."""

from collections.abc import Sequence
from functools import lru_cache

from qcp.channels.channel import Channel
from qcp.channels.rank import kraus_from_choi
from qcp.common.arrays import Array
from qcp.common.progress import activity
from qcp.devices.device import Device
from qcp.errors import InputError
from qcp.experiment.playing.bare import (
    bare_gate,
    differ_in_noise,
    differ_only_in_noise,
    has_weak_noise,
    is_noisy,
)
from qcp.experiment.playing.delivered import delivered_chois, distance
from qcp.gates.slots import environment_qubits, slot_kraus, slot_qubits
from qcp.problem.problem import Problem
from qcp.simulation.transfer import MAX_TRANSFER_QUBITS
from qcp.testers.request import Play, Request

Pair = tuple[Channel, Channel]

# What a report, a comparison and a forecast say of each play.
PLAYED: dict[Play, str] = {
    "gate": "Play: gate. The slots hold the bare gates, and their noise is left to the device.",
    "channel": "Play: channel. The slots hold the stated channels, with their noise.",
}


def chosen_play(
    problem: Problem,
    device: Device,
    asked: str,
    qubits: Sequence[int] | None = None,
    actual: Pair | None = None,
) -> Play | None:
    """How both channels are played on a device, or None if they hold no noise.

    Args:
        problem: The channels that the tester was designed for, and the number of uses.
        device: Where they are played.
        asked: "auto", "gate" or "channel".
        qubits: The physical qubits that the user gave.
        actual: What the slots are to hold, if not the problem's channels.
    """
    designed = problem.before, problem.after
    held = actual or designed
    if not any(map(is_noisy, designed + held)):
        return None
    if device.open_slots:
        if asked == "channel":
            raise InputError("play: a template's slots hold your own gates, so no noise is built")
        return "gate"
    # The differences that have to survive: the change, and those of the actual from the designed.
    contrasts = [held, *zip(designed, held, strict=True)]
    if asked == "gate":
        _require_other_gates(contrasts)
        return "gate"
    if asked == "channel" or device.takes_kraus or not device.noisy:
        return "channel"
    if not _gates_can_stand_in(contrasts):
        return "channel"
    noisy = held if any(map(is_noisy, held)) else designed
    return _nearer_play(noisy, device, problem.steps, tuple(qubits or ())[: slot_qubits(held[0])])


def is_noisy_gate(problem: Problem) -> bool:
    """Whether the problem states weak noise beside gates that hold the change."""
    stated = problem.before, problem.after
    return any(map(is_noisy, stated)) and _gates_can_stand_in([stated])


def in_slots(channels: Pair, device: Device, play: Play | None) -> Pair:
    """What the slots hold. In a template, the stated channels stand for the user's own gates."""
    if play != "gate" or device.open_slots:
        return channels
    return bare_gate(channels[0]), bare_gate(channels[1])


def slots_for(problem: Problem, request: Request, device: Device) -> Pair:
    """What the slots will hold, for a request whose qubits are this device's."""
    play = chosen_play(problem, device, request.play, request.qubits)
    return in_slots((problem.before, problem.after), device, play)


def played_kraus(problem: Problem, request: Request, device: Device) -> tuple[Array, Array]:
    """Kraus operators on the slot for both channels as the device plays them, with its errors.

    A slot that is too wide to follow counts as exact.
    """
    held = slots_for(problem, request, device)
    chois = None if _is_wide(held) else delivered_chois(held, device, request.qubits)
    if chois is None:
        return slot_kraus(held[0]), slot_kraus(held[1])
    levels = 1 << slot_qubits(problem.before)
    return kraus_from_choi(chois[0], levels), kraus_from_choi(chois[1], levels)


def _require_other_gates(contrasts: list[Pair]) -> None:
    if any(differ_only_in_noise(*pair) for pair in contrasts):
        raise InputError(
            "play: the channels differ only in their noise, which the bare gates leave out; use "
            "auto or channel"
        )


def _gates_can_stand_in(contrasts: list[Pair]) -> bool:
    """Whether all the noise is weak, and no pair of channels differs mostly in it."""
    weak = all(has_weak_noise(channel) for pair in contrasts for channel in pair)
    return weak and not any(differ_in_noise(*pair) for pair in contrasts)


@lru_cache(maxsize=8)
@activity("Choosing how to play the noise")
def _nearer_play(stated: Pair, device: Device, steps: int, qubits: tuple[int, ...]) -> Play:
    """Whichever way comes nearer to two weakly noisy channels.

    The bare gates also win where the noise cannot be built at all; where that takes so many qubits
    that its hundreds of gates would spoil more than weak noise does; and where nothing is known of
    the device but that it has noise of its own.
    """
    no_room = device.left_for_tester(stated, steps).qubits <= slot_qubits(stated[0])
    if no_room or _is_wide(stated):
        return "gate"
    bare = delivered_chois(in_slots(stated, device, "gate"), device, qubits)
    try:
        built = delivered_chois(stated, device, qubits)
    except InputError:
        # The given qubits have too few neighbours.
        return "gate"
    if bare is None or built is None:
        return "gate"
    built_is_nearer = sum(map(distance, built, stated)) < sum(map(distance, bare, stated))
    return "channel" if built_is_nearer else "gate"


def _is_wide(channels: Pair) -> bool:
    return slot_qubits(channels[0]) + max(map(environment_qubits, channels)) > MAX_TRANSFER_QUBITS
