"""What a sweep computes at each point, and the row that comes of it."""

import os
import struct
import threading
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qcp.common.messages import shown
from qcp.common.numbers import whole_number
from qcp.common.text import printable
from qcp.errors import InputError, NumericalError, QcpWarning
from qcp.experiment.design import designed
from qcp.experiment.sampling import LISTED
from qcp.problem.problem import Problem
from qcp.sweeps.grid import Case, Value
from qcp.testers.best_bounds import bounds_for
from qcp.testers.request import Request

Row = dict[str, Any]

TASKS = ("bounds", "exact", "run")
# The columns in groups, each with its type.
_POINT: dict[str, type] = {"value": float, "steps": int, "before": str, "after": str, "prior": str}
_BOUNDS: dict[str, type] = {
    "task": str,
    "criterion": str,
    "lower": float,
    "upper": float,
    "optimum": float,
}
METHODS: dict[str, type] = {"lower_method": str, "upper_method": str}
_EXTRAS: dict[str, type] = {
    "max_wrong": float,
    "within": int,
    "bounds": str,
    "memory": int,
    "gates": int,
}
_RUN: dict[str, type] = {
    "tester": str,
    "backend": str,
    "shots": int,
    "seed": int,
    "predicted": float,
}
_OBSERVED: dict[str, type] = dict.fromkeys(
    ("success", "standard_error", "wrong", "inconclusive", "p_value"), float
)
AVERAGES: dict[str, type] = {
    "averaged_over": str,
    "tester_success": float,
    "wrong_standard_error": float,
    "inconclusive_standard_error": float,
}
PLAY: dict[str, type] = {"play": str}
_TROUBLE: dict[str, type] = {"warning": str, "error": str}
MAX_MESSAGE_CHARACTERS = 600

# Catching warnings changes the whole process, so its threads take their points in turn.
_TURN = threading.Lock()


class Point(NamedTuple):
    """A place in the grid. It has no case if the problem at its value could not be read."""

    value: Value
    steps: int
    case: Case | None


@dataclass(frozen=True)
class Study:
    """What all points share. `checked_study` makes one from the arguments of `sweep`.

    Attributes:
        request: What is asked at every point, except for the criterion, which is the case's.
        settings: `Grid.settings`: the prior and the criterion as they were given, with x in them.
        backend: The name of a simulator, or the full path of a chip file.
    """

    task: str
    request: Request
    settings: Mapping[str, Any]
    backend: str = "aer"
    shots: int = 4096
    seed: int = 0

    @property
    def identity(self) -> list[object]:
        """What rows must share to be in one file. A failed point may be given another solver.

        Files hold a digest of this list, so its order and its spelling must not change.
        """
        # A chip file may move, but its rows would be others if it were edited.
        backend = Path(self.backend).read_bytes() if _is_chip_file(self.backend) else self.backend
        asked = [self.task, self.settings["prior"], self.settings["criterion"], self.request.kind]
        play = [] if self.request.play == "auto" else [self.request.play]
        return [*asked, backend, self.shots, self.seed, *self._extras.items(), *play]

    @property
    def columns(self) -> dict[str, type]:
        """The keys of a row in order, and their types. Any of them can be None."""
        found = _RUN | _OBSERVED | AVERAGES | PLAY if self.task == "run" else {"gap": float}
        extras = {name: _EXTRAS[name] for name in self._extras}
        return _POINT | _BOUNDS | extras | found | METHODS | _TROUBLE

    @property
    def _extras(self) -> dict[str, Any]:
        """Settings that have a column, and a part in the identity, only where they are used."""
        used = {
            name: self.settings[name] for name in ("max_wrong", "within") if self.settings[name]
        }
        if self.request.tight:
            used["bounds"] = "tight"
        return used | self.request.sizes

    def evaluate(self, point: Point) -> Row:
        """The row of one point. Whatever goes wrong is told in the row."""
        with _TURN, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", QcpWarning)
            try:
                row = self._blank(point) | self._results(point)
            except Exception as error:
                row = self.failure(point, error)
        ours = dict.fromkeys(str(w.message) for w in caught if w.category is QcpWarning)
        return row | {"warning": _message(" ".join(ours)) or None}

    def failure(self, point: Point, error: BaseException) -> Row:
        expected = isinstance(error, InputError | NumericalError)
        text = str(error) if expected else f"{type(error).__name__}: {error}"
        return self._blank(point) | {"error": _message(text)}

    def _blank(self, point: Point) -> Row:
        """The row without results. Where the case is unknown, so is whatever depends on x."""
        row: Row = dict.fromkeys(self.columns)
        row.update(value=point.value, steps=point.steps, task=self.task)
        row["criterion"] = self.settings["criterion"]
        row |= {
            name: value for name, value in self._extras.items() if isinstance(value, _EXTRAS[name])
        }
        case = point.case
        prior = self.settings["prior"] if case is None else case.prior
        row["prior"] = _message(prior) if isinstance(prior, str) else "custom"
        if case is not None:
            row["before"] = _message(case.before.label) or None
            row["after"] = _message(case.after.label) or None
            rule = {"max_wrong": case.criterion.wrong_allowed, "within": case.criterion.within}
            row |= {name: value for name, value in rule.items() if name in row}
        return row

    def _results(self, point: Point) -> Row:
        case = point.case
        assert case is not None
        prior = case.prior if isinstance(case.prior, str) else list(case.prior)
        problem = Problem(case.before, case.after, point.steps, prior)
        request = replace(self.request, criterion=case.criterion)
        if self.task == "run":
            found = self._simulated(problem, request, _point_seed(self.seed, point))
        else:
            found = asdict(bounds_for(problem, request, exact=self.task == "exact"))
        types = self.columns
        return {name: types[name](found[name]) for name in types if found.get(name) is not None}

    def _simulated(self, problem: Problem, request: Request, seed: int) -> Row:
        # Aer takes a second to import, which a sweep of bounds need not wait for.
        from qcp.devices.device import as_device
        from qcp.experiment.run import run

        device = as_device(self.backend)
        tester = designed(problem, request, device)
        report = run(tester, device, self.shots, seed, progress=False)
        limits = bounds_for(problem, request, exact=False) if request.tight else report.bounds
        errors = report.standard_errors
        return {
            **asdict(limits),
            **asdict(report.observed),
            "tester": tester.kind,
            "backend": device.name if _is_chip_file(self.backend) else self.backend,
            "shots": self.shots,
            "seed": seed,
            "predicted": report.predicted.success,
            "standard_error": errors.success,
            "p_value": None if report.consistent is None else report.p_value,
            "averaged_over": report.averaged_over,
            "play": report.plan.play,
            "tester_success": tester.success,
            "wrong_standard_error": errors.wrong,
            "inconclusive_standard_error": errors.inconclusive,
        }


def checked_study(
    task: str,
    request: Request,
    settings: Mapping[str, Any],
    backend: object,
    shots: object,
    seed: object,
) -> Study:
    """The study in a standard form. A setting that would fail every point is refused here."""
    if task not in TASKS:
        raise InputError(f"task: expected bounds, exact or run, got {shown(task)}")
    study = Study(
        task,
        request,
        settings,
        backend=_simulator(backend),
        shots=whole_number(shots, "shots", 1),
        seed=whole_number(seed, "seed", 0),
    )
    is_given = {"kind": not request.automatic, "play": request.play != "auto"}
    is_given |= dict.fromkeys(request.sizes, True)
    for name in ("backend", "shots", "seed"):
        is_given[name] = getattr(study, name) != getattr(Study, name)
    for name, given in is_given.items():
        if given and task != "run":
            raise InputError(f"{name}: only the task 'run' takes it, and this is {task!r}")
    return study


def has_old_average(row: Row) -> bool:
    """Whether a simulated row is one of an earlier release that did not average over the prior."""
    return row.get("averaged_over") == LISTED


def _point_seed(seed: int, point: Point) -> int:
    """A seed that depends on where the point is, and not on which others are in the grid."""
    place = [point.steps, *struct.unpack("<2I", struct.pack("<d", point.value or 0.0))]
    return int(np.random.SeedSequence(seed, spawn_key=place).generate_state(1)[0])


def _simulator(backend: object) -> str:
    """The name of a simulator or the path of a chip file, which each worker opens for itself."""
    text = os.fsdecode(backend).strip() if isinstance(backend, str | os.PathLike) else ""
    if text.lower() == "aer":
        return "aer"
    if not (text.lower().startswith("fake") or _is_chip_file(text)):
        raise InputError(
            f"backend: a sweep simulates, so it takes the name aer, that of a fake device such as "
            f"fake_marrakesh, or a chip file; got {shown(backend)}"
        )
    from qcp.devices.device import as_device

    return str(as_device(text).source)


def _is_chip_file(backend: str) -> bool:
    """As `devices.device.is_chip_file`, whose module a sweep of bounds should not have to load."""
    return backend.lower().endswith(".toml")


def _message(text: str) -> str:
    return printable(text)[:MAX_MESSAGE_CHARACTERS]
