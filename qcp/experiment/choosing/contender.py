"""A tester with a decoder on some of a device's qubits, and what it will get there."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from qcp.devices.device import Device
from qcp.devices.job_limits import Size
from qcp.devices.service_rules import pause_seconds
from qcp.errors import InputError
from qcp.experiment.compile import CompiledTester
from qcp.experiment.on_device import Predictor
from qcp.experiment.playing.play import chosen_play
from qcp.gates.skeleton import entangling_gates
from qcp.testers.tester import Tester

# A block with more entangling gates takes many seconds to compile, and no device survives it.
_MOST_BLOCK_GATES = 2_000


@dataclass(frozen=True, eq=False)
class Contender:
    """One row of a `Comparison`.

    Attributes:
        tester: The tester, which `run` takes.
        confidence: The calibrated decoder's threshold, or None for the plain decoder.
        success, wrong: The probabilities on the device. For minimax, success is the worst case.
        method: "exact", or which kind of estimate they are.
    """

    tester: Tester
    confidence: float | None
    success: float
    wrong: float
    method: str
    compiled: CompiledTester = field(repr=False)

    @property
    def kind(self) -> str:
        """The tester's kind."""
        return self.tester.kind

    @property
    def decoder(self) -> str:
        """Either "plain" or "calibrated"."""
        return "plain" if self.confidence is None else "calibrated"

    @property
    def qubits(self) -> tuple[int, ...]:
        """The physical qubits."""
        return self.compiled.qubits

    @property
    def two_qubit_gates(self) -> int:
        """The native entangling gates in one circuit, outside the slots."""
        return self.compiled.two_qubit_gates

    @property
    def total_two_qubit_gates(self) -> int:
        """The native entangling gates of the largest circuit, with those in its slots."""
        return self.compiled.total_two_qubit_gates

    @property
    def duration(self) -> float | None:
        """The seconds that the longest circuit takes, if the device states durations."""
        seconds = Size.of_tester(self.compiled).seconds - pause_seconds(self.compiled.device)
        if seconds == 0:
            # The device states no durations, so only the pause between shots was counted.
            return None
        return seconds


class NoCalibrationError(InputError):
    """Nothing is known of the device's noise."""


def is_practical(tester: Tester) -> bool:
    """Whether it is small enough to be compiled without being named."""
    return max(map(entangling_gates, set(tester.skeleton.blocks))) <= _MOST_BLOCK_GATES


def placed(tester: Tester, device: Device, qubits: Sequence[int] | None = None) -> Predictor:
    """A tester on a device, on these qubits or else on those of its request."""
    # Qubits that qcp merely tries do not decide how the channels are played.
    request = tester.request.on(device.name)
    play = chosen_play(tester.problem, device, request.play, request.qubits)
    compiled = CompiledTester(tester, device, qubits, play=play or "auto")
    if compiled.noise is None:
        known = "has no calibration to read" if device.noisy else "has no noise"
        raise NoCalibrationError(f"backend: {device.name} {known}; try fake_marrakesh")
    return Predictor(compiled, tester.problem.prior)


def contender(predictor: Predictor, confidence: float | None = None) -> Contender:
    """What a placed tester gets with the calibrated decoder at `confidence`, or the plain one."""
    tester, found = predictor.compiled.tester, predictor.predict(confidence)
    success, wrong, _ = (found.weights @ found.rows).tolist()
    if tester.problem.minimax:
        success = float(found.rows[:, 0].min())
    return Contender(tester, confidence, success, wrong, found.method, predictor.compiled)
