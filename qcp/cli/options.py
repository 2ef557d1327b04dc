"""The arguments that several commands share, each described once."""

import json
import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from qcp.common.messages import shown
from qcp.errors import InputError


def _checked_figure(path: Path | None) -> Path | None:
    """Refuse a figure that cannot be saved, before the command does any work."""
    if path is not None:
        from qcp.plots.save import check_figure_path

        check_figure_path(path)
    return path


Prior = Annotated[
    str | None,
    Option(metavar="P", help="uniform (default), minimax, geometric(r), N+1 weights, or a file."),
]
Criterion = Annotated[str, Option(metavar="NAME", help="unambiguous or min-error.")]
MaxWrong = Annotated[
    float | None,
    Option(
        metavar="W", help="Allow wrong answers up to this share, such as 0.01, for more success."
    ),
]
Within = Annotated[
    int, Option(metavar="w", help="Count an answer at most w uses from the change point as right.")
]
Tight = Annotated[
    bool, Option("--tight", help="Give the best bounds known, in place of the default ones.")
]
Kind = Annotated[
    str,
    Option(
        "--tester",
        metavar="KIND",
        help="auto, online, deferred, gram, local, relay, variational or sdp.",
    ),
]
Memory = Annotated[
    int | None,
    Option(metavar="M", help="The qubits that the variational tester keeps besides the device's."),
]
Gates = Annotated[
    int | None,
    Option(metavar="G", help="The variational tester's most two-qubit gates between two readings."),
]
Backend = Annotated[
    str,
    Option(
        metavar="NAME",
        help="aer, a fake device such as fake_marrakesh, a chip.toml, or an IBM device.",
    ),
]
Play = Annotated[
    str,
    Option(
        metavar="HOW",
        help="gate leaves stated noise to the device, channel builds it, auto takes the nearer.",
    ),
]
Qubits = Annotated[
    str | None,
    Option(
        metavar="Q,Q,…", help="Physical qubits, the device under test first. Default: the best."
    ),
]
Shots = Annotated[int, Option(metavar="S", help="Shots for each change point.")]
Seed = Annotated[int | None, Option(metavar="S", help="Makes a simulation repeatable.")]
ChangePoints = Annotated[
    str | None,
    Option(
        metavar="K,K,…",
        help="The change points to run. Default: all, or past N = 31 a random sample.",
    ),
]
Confidence = Annotated[
    float | None,
    Option(
        metavar="C",
        help="The calibrated decoder abstains below this posterior: 0.9, or 0 for min-error.",
    ),
]
Solver = Annotated[
    str | None, Option(metavar="NAME", help="A CVXPY solver to use instead of Clarabel.")
]
SolverOptions = Annotated[
    list[str] | None,
    Option("--solver-option", metavar="KEY=VALUE", help="An option for the solver. Repeatable."),
]
Dialect = Annotated[str, Option(metavar="NAME", help="standard, or cirq or braket for those.")]
GiveUp = Annotated[
    bool, Option("--give-up", help="Cancel what is not done, or is lost, and count it as failed.")
]
Yes = Annotated[bool, Option("--yes", "-y", help="Submit to a real device without asking.")]
Plot = Annotated[
    Path | None,
    Option(metavar="FILE", callback=_checked_figure, help="Save a figure: .png, .pdf or .svg."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]


def whole_numbers(text: str | None, flag: str) -> list[int] | None:
    if text is None:
        return None
    parts = re.split(r"\s*[,\s]\s*", text.strip(" []()").rstrip(","))
    if not all(re.fullmatch(r"-?[0-9]{1,18}", part) for part in parts):
        raise InputError(f"{flag}: expected whole numbers such as 0,3,7, got {shown(text)}")
    return [int(part) for part in parts]


def require_distinct(**outputs: Path | None) -> None:
    """Refuse output flags, given by their names, of which two would write one file."""
    written = [path.resolve() for path in outputs.values() if path is not None]
    if len(set(written)) < len(written):
        *others, last = (f"--{name}" for name in outputs)
        raise InputError(f"two of {', '.join(others)} and {last} name one file; give each its own")


def solver_settings(pairs: list[str] | None) -> dict[str, Any] | None:
    """KEY=VALUE pairs. A value is a JSON number or boolean if it reads as one, else text."""
    settings = {}
    for pair in pairs or ():
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise InputError(f"--solver-option: expected KEY=VALUE, got {shown(pair)}")
        try:
            settings[key] = json.loads(value.lower())
        except (ValueError, RecursionError):
            settings[key] = value
    return settings or None
