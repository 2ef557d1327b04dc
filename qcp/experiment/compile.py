"""A tester on a device."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf, prod

from qcp.channels.channel import Channel
from qcp.common.messages import note, require
from qcp.devices.compiled import CompiledSkeleton
from qcp.devices.device import Device, as_device
from qcp.devices.layout import checked_qubits
from qcp.devices.waiting import PROTECTED, Waiting
from qcp.errors import InputError
from qcp.experiment.kinds import require_fit
from qcp.experiment.playing.play import chosen_play, in_slots
from qcp.testers.request import Request, checked_play
from qcp.testers.tester import Tester


class CompiledTester(CompiledSkeleton):
    """A tester in a device's own gates, on its qubits and on its clock. `compile` makes one.

    Attributes:
        tester: The tester, whose `decode` reads these circuits' counts too.
        qubits: The physical qubits in use: the device under test, the tester's flags or memory,
            then any environment of a noisy channel.
        play: What the slots hold of noisy channels, "gate" or "channel". None if there is no noise.

    Example:
        >>> import qcp
        >>> qcp.compile(qcp.design(qcp.Problem("id", "s", 3)), "fake_manila", qubits=[1, 2])
        <online tester on qubits (1, 2) of fake_manila>
    """

    def __init__(
        self,
        tester: Tester,
        device: Device,
        qubits: Sequence[int] | None = None,
        actual: tuple[Channel, Channel] | None = None,
        waiting: Waiting = PROTECTED,
        play: str = "auto",
    ) -> None:
        self.tester, problem = tester, tester.problem
        stated, request = (problem.before, problem.after), tester.request.on(device.name)
        self.given_qubits = checked_qubits(qubits) or request.qubits
        asked = request.play if play == "auto" else play
        self.play = chosen_play(problem, device, asked, self.given_qubits, actual)
        self.stated_actual = actual or stated
        designed = in_slots(stated, device, self.play)
        channels = in_slots(self.stated_actual, device, self.play)
        require_fit(tester, device.left_for_tester(channels, problem.steps))
        needed = qubits_needed(tester, device, channels)
        super().__init__(
            tester.skeleton,
            device,
            designed,
            _fixed_qubits(tester, device, qubits, needed, asked),
            waiting,
            actual=channels,
            prior=problem.prior,
            decoding=tester.decoding,
        )

    def __repr__(self) -> str:
        return f"<{self.tester.kind} tester on qubits {self.qubits} of {self.device.name}>"


def compile(
    tester: Tester,
    backend: object,
    *,
    qubits: Sequence[int] | None = None,
    echo: bool = True,
    frame: bool = True,
    play: str = "auto",
) -> CompiledTester:
    """Compile and schedule `tester` for a backend. Its circuits differ only inside the slots.

    Args:
        tester: From `design`.
        backend: Anything that `run` takes.
        qubits: Physical qubits, the device under test first. By default those from `design`.
            Any that are still missing are chosen from the backend's calibration.
        echo: Whether a qubit that waits long gets an X pulse halfway, against a static detuning.
        frame: Whether such a qubit is turned so that its likely states decay least.
        play: What a slot holds of a noisy channel. "gate" is the bare gate, which leaves the noise
            to the device, and "channel" builds the noise from extra qubits. "auto" takes what was
            given to `design`, or else whichever comes nearer to the channels on this backend.

    Returns:
        The compiled tester, whose `circuit` gives what to send.

    Raises:
        InputError: If the backend is unknown or lacks what the tester needs, or the qubits are not
            connected.

    Example:
        >>> import qcp
        >>> tester = qcp.design(qcp.Problem("id", "s", steps=3))
        >>> compiled = qcp.compile(tester, "fake_manila", qubits=[1, 2], echo=False)
        >>> compiled.qubits, compiled.two_qubit_gates
        ((1, 2), 5)
    """
    require(tester, Tester, "tester")
    waiting, play = Waiting(echo, frame), checked_play(play)
    return CompiledTester(tester, as_device(backend), qubits, waiting=waiting, play=play)


def qubits_needed(tester: Tester, device: Device, channels: tuple[Channel, Channel]) -> int:
    """The tester's own, and those that a noisy slot takes on this device."""
    return tester.qubits + prod(device.environment(channels, tester.problem.steps))


def most_qubits(tester: Tester, device: Device, play: str) -> float:
    """How many qubits a user may give. Who leaves the kind or the play to qcp cannot know more."""
    if tester.request.automatic:
        return inf
    stated = tester.problem.before, tester.problem.after
    return tester.qubits if play == "gate" else qubits_needed(tester, device, stated)


def on_qubits(request: Request, device: Device, qubits: object) -> Request:
    """The request for this device and the user's physical qubits, which it has to have."""
    given = checked_qubits(qubits)
    device.check_qubits(given)
    if given is not None and len(set(given)) < len(given):
        raise InputError(f"qubits: expected different qubits, got {list(given)}")
    return replace(request, backend=device.name, qubits=given)


def _fixed_qubits(
    tester: Tester, device: Device, qubits: object, needed: int, play: str
) -> tuple[int, ...] | None:
    """The qubits given now, continued by those from `design` if the two begin alike."""
    request, given = tester.request, checked_qubits(qubits)
    if given and len(given) <= most_qubits(tester, device, play):
        given = given[:needed]
    if request.backend != device.name:
        if request.qubits and not given and device.has_physical_qubits and tester.choice is None:
            note(
                f"qubits: {list(request.qubits)} were given for {request.backend}, so others are "
                f"chosen on {device.name}"
            )
        return given
    planned = request.qubits if tester.choice is None else tester.choice.qubits
    if planned and (not given or planned[: len(given)] == given):
        return planned[:needed]
    return given
