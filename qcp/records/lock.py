"""A lock, so that no two writers of a file meet."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from qcp.errors import InputError

# Long enough for a `collect` to finish its round.
LOCK_SECONDS = 10.0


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
