"""How a user wants a tester to be run. The checks need no tester, so a command makes them first."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qcp.common.messages import note, shown
from qcp.common.numbers import whole_number
from qcp.devices.layout import checked_qubits
from qcp.devices.sample import checked_seed, checked_shots
from qcp.devices.waiting import Waiting
from qcp.errors import InputError
from qcp.experiment.plan import Plan
from qcp.experiment.threshold import threshold
from qcp.problem.problem import Problem
from qcp.testers.request import Request, checked_play
from qcp.testers.tester import MAX_CONFUSION_ENTRIES


@dataclass(frozen=True)
class RunOptions:
    """The arguments that `run`, `submit` and `export` share, checked. None leaves one to qcp."""

    shots: int
    seed: int | None
    change_points: tuple[int, ...] | None
    qubits: tuple[int, ...] | None
    decoder: str | None
    confidence: float | None
    waiting: Waiting
    play: str

    def warn_of_unused_seed(self, plan: Plan) -> None:
        """For a backend that takes no seed, where it can at most draw the change points."""
        if self.seed is not None and plan.sample is None:
            note("seed: it has no effect on a real device, nor on a sampler, which keeps its own")


def checked_options(
    problem: Problem,
    request: Request,
    shots: object = 1,
    seed: object = None,
    *,
    change_points: Iterable[int] | None = None,
    qubits: object = None,
    decoder: str | None = None,
    confidence: float | None = None,
    echo: bool = True,
    frame: bool = True,
    detuning: float = 0.0,
    play: object = "auto",
) -> RunOptions:
    """The options that these arguments of `run` make, for a tester of this problem and request."""
    # Under `device_wrong`, a confidence alone adjusts the decoder that qcp chooses.
    threshold(decoder, confidence, request.criterion, confidence if request.device_wrong else None)
    points = None if change_points is None else checked_change_points(problem, change_points)
    return RunOptions(
        shots=checked_shots(shots, (problem.steps + 1) * request.reads),
        seed=None if seed is None else checked_seed(seed),
        change_points=points,
        qubits=checked_qubits(qubits),
        decoder=decoder,
        confidence=confidence,
        waiting=Waiting(echo, frame, detuning),
        play=checked_play(play),
    )


def checked_change_points(problem: Problem, given: Iterable[int]) -> tuple[int, ...]:
    """The user's change points, each once and in rising order."""
    if isinstance(given, str) or not np.iterable(given):
        raise InputError(f"change points: expected a list of whole numbers, got {shown(given)}")
    points = {whole_number(point, "change point", 0, problem.steps) for point in given}
    most = MAX_CONFUSION_ENTRIES // (problem.steps + 2)
    if not 0 < len(points) <= most:
        raise InputError(f"change points: expected between 1 and {most:,}, got {len(points):,}")
    return tuple(sorted(points))
