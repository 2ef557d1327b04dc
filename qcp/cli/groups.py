"""Flags that go together. A command takes a group as one argument, and Typer sees its fields."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import qcp
from qcp.cli import options

if TYPE_CHECKING:
    from qcp.problem.problem import Problem
    from qcp.testers.request import Request
    from qcp.testers.tester import Tester


@dataclass(frozen=True)
class ProblemFlags:
    """A problem, as a file or as flags or as both."""

    file: Annotated[
        Path | None,
        Argument(metavar="PROBLEM.toml", help="A problem file. Flags override what it says."),
    ] = None
    before: Annotated[
        str | None, Option(metavar="CHANNEL", help="The channel before the change: id, cz, a file…")
    ] = None
    after: Annotated[
        str | None,
        Option(
            metavar="CHANNEL", help='The channel after it: "rz(0.8*pi)", "amplitude_damping(0.9)"…'
        ),
    ] = None
    steps: Annotated[
        str | None,
        Option(metavar="N", help="How many times the device is used. `qcp bounds` also takes inf."),
    ] = None
    prior: options.Prior = None

    def read(self) -> "Problem":
        from qcp.problem.problem_file import read_problem

        return read_problem(
            self.file, before=self.before, after=self.after, steps=self.steps, prior=self.prior
        )


@dataclass(frozen=True)
class CriterionFlags:
    """What counts as the best tester, and the solver that finds it."""

    criterion: options.Criterion = "unambiguous"
    max_wrong: options.MaxWrong = None
    within: options.Within = 0
    solver: options.Solver = None
    solver_options: options.SolverOptions = None

    @property
    def keywords(self) -> dict[str, Any]:
        """As `bounds` and `design` take them."""
        return vars(self) | {"solver_options": options.solver_settings(self.solver_options)}


@dataclass(frozen=True)
class TesterFlags(CriterionFlags):
    """The arguments of `design` that do not come from the device's flags."""

    kind: options.Kind = "auto"
    reads: Annotated[
        int,
        Option(
            metavar="R", help="How often the online tester reads each flag. 2 helps on hardware."
        ),
    ] = 1
    memory: options.Memory = None
    gates: options.Gates = None
    play: options.Play = "auto"
    device_wrong: Annotated[
        float | None,
        Option(metavar="W", help="Choose all else for at most this share wrong on the --backend."),
    ] = None

    def check(self, problem: "Problem", *sampling: object, **keywords: Any) -> None:
        """Refuse a mistake in these flags, or in the options of a run, before a tester is built."""
        from qcp.experiment.run_options import checked_options

        checked_options(problem, self.request, *sampling, **keywords)

    @property
    def request(self) -> "Request":
        from qcp.experiment.design import checked_request

        return checked_request(**self.keywords)

    def design(self, problem: "Problem", backend: object, qubits: list[int] | None) -> "Tester":
        return qcp.design(problem, backend=backend, qubits=qubits, **self.keywords)


@dataclass(frozen=True)
class DeviceFlags:
    """Where a tester runs on a device, how it waits there, and how its shots are read."""

    qubits: options.Qubits = None
    no_echo: Annotated[bool, Option("--no-echo", help="Put no echo pulses on waiting qubits.")] = (
        False
    )
    no_frame: Annotated[
        bool, Option("--no-frame", help="Do not choose the basis in which the probe waits.")
    ] = False
    decoder: Annotated[
        str | None,
        Option(metavar="NAME", help="plain (default), or calibrated to the backend's noise."),
    ] = None
    confidence: options.Confidence = None

    @property
    def keywords(self) -> dict[str, Any]:
        """As `run`, `export` and `submit` take them."""
        return {
            "qubits": options.whole_numbers(self.qubits, "--qubits"),
            "echo": not self.no_echo,
            "frame": not self.no_frame,
            "decoder": self.decoder,
            "confidence": self.confidence,
        }


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer needs it, with the fields of each dataclass as flags of their own."""
    # For each argument that is a group, its dataclass and the names of that one's fields.
    groups: dict[str, tuple[Any, list[str]]] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(parameter.annotation):
            group: Any = parameter.annotation
            fields = inspect.signature(group).parameters
            groups[name] = group, list(fields)
            flat += fields.values()
        else:
            flat.append(parameter)
    flat = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat]

    @wraps(command)
    def gathered(**given: Any) -> None:
        made = {
            name: group(**{field: given.pop(field) for field in fields})
            for name, (group, fields) in groups.items()
        }
        command(**given, **made)

    gathered.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return gathered
