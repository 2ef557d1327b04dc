"""The versioned JSON files that qcp stores. A new format is one subclass of `Document`."""

import json
import platform
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import Field, ValidationError

from qcp.common.files import write_atomically
from qcp.common.messages import shown
from qcp.errors import InputError
from qcp.records.schema import Stored, fault
from qcp.version import __version__

# The bits of the largest run, and as much again for their counts and the problem.
MAX_DOCUMENT_BYTES = 2_000_000_000
_LIBRARIES = ("qiskit", "qiskit-aer", "qiskit-ibm-runtime", "numpy", "scipy", "cvxpy", "clarabel")
# For each format, what to call such a file and the command that reads it.
FORMATS = {
    "qcp-manifest": ("an export's manifest", "qcp analyze DIR COUNTS.json"),
    "qcp-run": ("a run record", "qcp analyze RUN.json"),
    "qcp-jobs": ("a job record", "qcp collect"),
    "qcp-monitor": ("a monitor's record", "qcp monitor"),
    "qcp-round": ("a health round's manifest", "qcp health SHOTS --manifest"),
}


def library_versions() -> dict[str, str]:
    return dict(_installed_versions())


@cache
def _installed_versions() -> dict[str, str]:
    versions = {"qcp": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class Document(Stored):
    """A file whose keys are the fields of a subclass, after `format` and `version`.

    Attributes:
        FORMAT: Its key in `FORMATS`.
        VERSION: The version that is written. Every earlier one opens through `migrated`.
    """

    FORMAT: ClassVar[str]
    VERSION: ClassVar[int] = 1

    versions: dict[str, str] = Field(default_factory=library_versions)

    @classmethod
    def migrated(cls, content: dict[str, Any], version: int) -> dict[str, Any]:
        """The content of a file of that version, not yet checked, as the next version has it."""
        raise NotImplementedError

    @classmethod
    def noun(cls) -> str:
        return FORMATS[cls.FORMAT][0]

    @classmethod
    def read(cls, path: Path) -> Self:
        """The checked file. Whatever is wrong with it is an `InputError` of one sentence."""
        content = cls._content(path)
        for version in range(content["version"], cls.VERSION):
            content = cls.migrated(content, version)
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            raise InputError(f"{path} is damaged: {fault(error)}") from None

    @classmethod
    def is_at(cls, path: Path) -> bool:
        """Whether the file says that it has this format, in a version that this release knows."""
        with suppress(InputError, OSError), path.open("rb") as file:
            # The name comes first, so a large file of another kind need not be read.
            return cls.FORMAT.encode() in file.read(200) and bool(cls._content(path))
        return False

    def encoded(self) -> bytes:
        content = {"format": self.FORMAT, "version": self.VERSION} | self.model_dump(by_alias=True)
        return f"{_layout(content)}\n".encode()

    def write(self, path: Path) -> None:
        write_atomically(path, self.encoded())

    @classmethod
    def _content(cls, path: Path) -> dict[str, Any]:
        content = _parsed(path, cls.noun())
        name = content.get("format") if isinstance(content, dict) else None
        if name != cls.FORMAT:
            what = "from qcp"
            if isinstance(name, str) and name in FORMATS:
                what = "but {}, which `{}` reads".format(*FORMATS[name])
            raise InputError(f"{path} is not {cls.noun()} {what}")
        if type(version := content.get("version")) is not int or version < 1:
            raise InputError(f"{path} is damaged: 'version' is not a whole number from 1")
        if version > cls.VERSION:
            raise InputError(
                f"{path} has version {shown(version)} of its format, and this qcp reads up to "
                f"{cls.VERSION}; upgrade qcp"
            )
        return content


def _parsed(path: Path, noun: str) -> Any:
    if not path.is_file():
        state = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {state}; expected {noun}")
    if path.stat().st_size > MAX_DOCUMENT_BYTES:
        raise InputError(f"{path} is over {MAX_DOCUMENT_BYTES:,} bytes, too large for {noun}")
    try:
        return json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        raise InputError(f"{path} is damaged or is not {noun}: it is not valid JSON") from None


def _layout(value: object, indent: str = "") -> str:
    """JSON with a line for each entry of an object, but arrays of numbers on one line."""
    inner = indent + " "
    if isinstance(value, dict) and value and len(indent) < 4:
        lines = (f"{inner}{json.dumps(str(k))}: {_layout(v, inner)}" for k, v in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(inner + _layout(v, inner) for v in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False, default=lambda array: array.tolist())
