"""Writing files so that no reader or interruption finds half of one, and no two writers meet."""

import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from qcp.common.messages import shown
from qcp.errors import InputError

# Long enough for a `collect` to finish its round.
LOCK_SECONDS = 10.0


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


@contextmanager
def locked(path: Path, *, wait: bool = True) -> Iterator[Path]:
    """Keep other commands off a file, by a lock on the hidden file that is yielded.

    The system lifts the lock if its holder is killed.
    """
    home = path.resolve()
    marker = home.with_name(f".{home.name}.lock")
    try:
        home.parent.mkdir(parents=True, exist_ok=True)
        held = FileLock(marker).acquire(LOCK_SECONDS if wait else 0)
    except Timeout:
        raise InputError(
            f"{path} is in use by another qcp command; try again when that has ended"
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error}") from None
    with held:
        yield marker
