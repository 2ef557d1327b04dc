"""Problem files: TOML with the keys before, after, steps and prior."""

import re
import tomllib
from pathlib import Path
from typing import Any

from qcp.channels.limits import MAX_PROBLEM_FILE_BYTES
from qcp.common.messages import about, shortened, shown, suggestion
from qcp.errors import InputError
from qcp.problem.problem import Problem
from qcp.reading.formats.disk import PLAIN_QUOTES, Located, decode, read_bytes

VERSION = 1
_REQUIRED = ("before", "after", "steps")
_KEYS = (*_REQUIRED, "prior", "version")
_TITLE = re.compile(r"\s*+([^\W\d]\w*+)[^=\n]*+\n")
# A backslash in a name with an extension is a Windows path, where \n or \t is no escape.
_WINDOWS_PATH = re.compile(r'(?<==)[ \t]*+"([^"\'\n\\]*+(?:\\(?!u[0-9a-fA-F]{4})[^"\'\n\\]++)++)"')


def read_problem(
    path: Path | None,
    *,
    before: object = None,
    after: object = None,
    steps: object = None,
    prior: object = None,
) -> Problem:
    """The problem in the file, if there is one, with the given values in place of its own.

    Paths in the file start from its folder, and those in the arguments from the working directory.
    """
    values = problem_values(path, before=before, after=after, steps=steps, prior=prior)
    return Problem(values["before"], values["after"], values["steps"], values.get("prior"))


def problem_values(path: Path | None, **flags: object) -> dict[str, Any]:
    """The file's values by key, replaced by the flags that are not None. They are not validated."""
    values: dict[str, Any] = {}
    if path is not None:
        with about(shortened(str(path), 200)):
            values = _read_values(Path(path))
    values |= {key: value for key, value in flags.items() if value is not None}
    if missing := [key for key in _REQUIRED if key not in values]:
        where = "in a problem file" if path is None else f"in {shortened(str(path), 200)}"
        raise InputError(
            f"missing {', '.join(missing)}; give {' and '.join(f'--{key}' for key in missing)},"
            f" or set {'it' if len(missing) == 1 else 'them'} {where}"
        )
    return values


def _read_values(path: Path) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for spelling, value in _parse(decode(read_bytes(path, MAX_PROBLEM_FILE_BYTES))).items():
        key = spelling.strip().lower()
        if key not in _KEYS:
            hint = suggestion(key, _KEYS, f"; the keys are {', '.join(_KEYS)}")
            if isinstance(value, dict):
                hint = "; write the keys at the top of the file, under no [heading]"
            raise InputError(f"unknown key {shown(spelling)}{hint}")
        if key in values:
            raise InputError(f"{key} is set twice; keep one")
        is_text = isinstance(value, str) and key in ("before", "after", "prior")
        values[key] = Located(value, path.parent) if is_text else value
    version = values.pop("version", VERSION)
    if isinstance(version, bool) or version not in (VERSION, str(VERSION)):
        raise InputError(
            f"has version {shown(version)}, but this qcp reads version {VERSION}; upgrade qcp"
        )
    return values


def _parse(text: str) -> dict[str, Any]:
    """TOML, also under a title, with Windows paths, or with a word processor's quotes."""
    title = _TITLE.match(text)
    # A first line such as "prior minimax" is a setting gone wrong, and must not pass as a title.
    if title and not suggestion(title[1], _KEYS):
        # Blank lines take the title's place, so that errors keep their line numbers.
        text = "\n" * title[0].count("\n") + text[title.end() :]
    text = _WINDOWS_PATH.sub(r" '\1'", text)
    # The time that tomllib takes grows with the square of the parts of a dotted key.
    if any(line.count(".") > 100 for line in re.findall(r"(?m)^[^=,\n]{200,}", text)):
        raise InputError("has a key of over 100 parts; the keys are " + ", ".join(_KEYS))
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(text.translate(PLAIN_QUOTES))
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.strip().rpartition("\n")[2]
        raise InputError(
            f"not valid TOML at {shown(line)}: {shortened(str(error), 120)}; write one setting a"
            ' line with text in quotes, as in after = "rz(pi/3)"'
        ) from None
    except (RecursionError, ValueError):
        raise InputError("has lists nested too deep or a number too long") from None
