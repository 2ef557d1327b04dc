"""What a sweep computes at each point, and the row that comes of it."""

import struct
import threading
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qcp.common.messages import shown
from qcp.common.numbers import whole_number
from qcp.common.text import printable
from qcp.errors import InputError, NumericalError, QcpWarning
from qcp.experiment.kinds import checked_kind
from qcp.problem.problem import Problem
from qcp.sweeps.grid import Case, Value
from qcp.testers.best_bounds import bounds
from qcp.theory.solvers.backends import Solver

Row = dict[str, Any]

TASKS = ("bounds", "exact", "run")
_POINT: dict[str, type] = {"value": float, "steps": int, "before": str, "after": str, "prior": str}
_BOUNDS: dict[str, type] = {
    "task": str,
    "criterion": str,
    "lower": float,
    "upper": float,
    "optimum": float,
}
METHODS: dict[str, type] = {"lower_method": str, "upper_method": str}
_EXTRAS: dict[str, type] = {"max_wrong": float, "within": int, "bounds": str}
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
_TROUBLE: dict[str, type] = {"warning": str, "error": str}
MAX_MESSAGE_CHARACTERS = 600

# Catching warnings changes the whole process, so its threads take their points in turn.
_TURN = threading.Lock()


class Point(NamedTuple):
    value: Value
    steps: int
    case: Case | None


@dataclass(frozen=True)
class Study:
    """The settings that all points share; see `sweep`, and `Grid.settings` for four of them."""

    task: str = "bounds"
    prior: Any = None
    criterion: str = "unambiguous"
    kind: str = "auto"
    backend: str = "aer"
    shots: int = 4096
    seed: int = 0
    solver: str | None = None
    solver_options: Mapping[str, Any] | None = None
    max_wrong: float | str | None = None
    within: int | str = 0
    tight: bool = False

    def checked(self) -> "Study":
        """The same in a standard form. A setting that would fail every point is refused here."""
        if self.task not in TASKS:
            raise InputError(f"task: expected bounds, exact or run, got {shown(self.task)}")
        Solver(self.solver, self.solver_options)
        study = replace(
            self,
            tight=bool(self.tight),
            kind=checked_kind(self.kind),
            backend=_simulator(self.backend),
            shots=whole_number(self.shots, "shots", 1),
            seed=whole_number(self.seed, "seed", 0),
        )
        for name in ("kind", "backend", "shots", "seed"):
            if self.task != "run" and getattr(study, name) != getattr(Study, name):
                raise InputError(f"{name}: only the task 'run' takes it, and this is {self.task!r}")
        return study

    @property
    def identity(self) -> list[object]:
        """What rows must share to be in one file. A failed point may be given another solver."""
        names = ("task", "prior", "criterion", "kind", "backend", "shots", "seed")
        return [*(getattr(self, name) for name in names), *self._extras.items()]

    @property
    def columns(self) -> dict[str, type]:
        """The keys of a row in order, and their types. Any of them can be None."""
        found = _RUN | _OBSERVED if self.task == "run" else {"gap": float}
        extras = {name: _EXTRAS[name] for name in self._extras}
        return _POINT | _BOUNDS | extras | found | METHODS | _TROUBLE

    @property
    def _extras(self) -> dict[str, Any]:
        """Settings that have a column, and a part in the identity, only where they are used."""
        used = {
            "max_wrong": self.max_wrong,
            "within": self.within,
            "bounds": self.tight and "tight",
        }
        return {name: value for name, value in used.items() if value}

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
        row.update(value=point.value, steps=point.steps, task=self.task, criterion=self.criterion)
        row |= {
            name: value for name, value in self._extras.items() if isinstance(value, _EXTRAS[name])
        }
        case = point.case
        prior = self.prior if case is None else case.prior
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
        solving: dict[str, Any] = {
            "criterion": case.criterion.name,
            "max_wrong": case.criterion.max_wrong,
            "within": case.criterion.within,
            "solver": self.solver,
            "solver_options": self.solver_options,
        }
        if self.task == "run":
            found = self._simulated(problem, _point_seed(self.seed, point), solving)
        else:
            found = asdict(bounds(problem, exact=self.task == "exact", tight=self.tight, **solving))
        columns = self.columns
        return {k: columns[k](v) for k, v in found.items() if k in columns and v is not None}

    def _simulated(self, problem: Problem, seed: int, solving: Mapping[str, Any]) -> Row:
        from qcp.devices.device import as_device
        from qcp.experiment.design import design
        from qcp.experiment.run import run

        device = as_device(self.backend)
        tester = design(problem, self.kind, backend=device, **solving)
        report = run(tester, device, self.shots, seed, progress=False)
        limits = report.bounds
        if self.tight:
            limits = bounds(problem, tight=True, **solving)
        return {
            **asdict(limits),
            **asdict(report.observed),
            "tester": tester.kind,
            "backend": self.backend,
            "shots": self.shots,
            "seed": seed,
            "predicted": report.predicted.success,
            "standard_error": report.standard_error,
            "p_value": None if report.consistent is None else report.p_value,
        }


def _point_seed(seed: int, point: Point) -> int:
    """A seed that depends on where the point is, and not on which others are in the grid."""
    place = [point.steps, *struct.unpack("<2I", struct.pack("<d", point.value or 0.0))]
    return int(np.random.SeedSequence(seed, spawn_key=place).generate_state(1)[0])


def _simulator(backend: object) -> str:
    name = backend.strip().lower() if isinstance(backend, str) else ""
    if name.startswith("fake"):
        from qcp.devices.ibm import fake_backend

        fake_backend(name)
    elif name != "aer":
        raise InputError(
            f"backend: a sweep simulates, so it takes the name aer or that of a fake device such "
            f"as fake_marrakesh; got {shown(backend)}"
        )
    return name


def _message(text: str) -> str:
    return printable(text)[:MAX_MESSAGE_CHARACTERS]
