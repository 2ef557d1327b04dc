"""Problem files: TOML with the keys before, after, steps and prior."""

import tomllib
from pathlib import Path

from qcp.errors import InputError
from qcp.problem.problem import Problem


def read_problem(
    path: Path | None,
    *,
    before: object = None,
    after: object = None,
    steps: object = None,
    prior: object = None,
) -> Problem:
    """The problem in the file, if there is one, with the given values in place of its own."""
    values = tomllib.loads(path.read_text()) if path else {}
    flags = {"before": before, "after": after, "steps": steps, "prior": prior}
    values |= {key: value for key, value in flags.items() if value is not None}
    for key in ("before", "after", "steps"):
        if key not in values:
            raise InputError(f"{key} is missing; give --{key} or a problem file")
    return Problem(values["before"], values["after"], values["steps"], values.get("prior"))
