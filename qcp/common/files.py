"""Writing a file so that no reader or interruption finds half of it, and nothing else is lost."""

import os
import secrets
from collections.abc import Callable
from pathlib import Path

from qcp.common.messages import shown
from qcp.errors import InputError


def as_path(value: object, name: str) -> Path:
    """The path that a user gave as the argument `name`."""
    if not isinstance(value, str | os.PathLike) or "\0" in (text := os.fsdecode(value)):
        raise InputError(f"{name}: expected a path, got {shown(value)}")
    return Path(text)


def write_atomically(path: Path, content: bytes) -> None:
    """Write beside `path`, flush to disk, and rename into place."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".qcp-{secrets.token_hex(6)}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def check_output(path: Path, what: str, is_replaceable: Callable[[Path], bool]) -> None:
    """Refuse, before any work, a path that cannot be written or that holds something else."""
    if path.exists() and not (path.is_file() and is_replaceable(path)):
        raise InputError(
            f"{path} exists and is not {what} that qcp may replace; choose another name, "
            "or remove it first"
        )
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path} cannot be written: {folder} is not a folder that is open to you")
