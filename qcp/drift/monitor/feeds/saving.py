"""Saving a watch, which is a monitor's running detector, while it is being fed shots."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from qcp.drift.monitor.watch import Watch
from qcp.errors import InputError

# A save takes some milliseconds, and a kill loses at most this much reading.
_SAVE_SECONDS = 5.0


@contextmanager
def saving(watch: Watch, path: Path | None) -> Iterator[Callable[..., None]]:
    """Yield a function to call after each batch, which saves now and then, or with `force` at once.

    The block's end saves the watch too. Bad input leaves it consistent, so any shots that it has
    gained are saved. After an interruption it may be halfway through a batch, so the file stays as
    it was. Without a `path` nothing is saved.
    """
    due = time.monotonic()

    def save(*, force: bool = False) -> None:
        nonlocal due
        if path is not None and (force or time.monotonic() >= due):
            watch.save(path)
            due = time.monotonic() + _SAVE_SECONDS

    shots = watch.shots
    try:
        yield save
    except InputError:
        if watch.shots > shots:
            save(force=True)
        raise
    save(force=True)


def require_measured(watch: Watch) -> None:
    """Refuse to add measured shots to a watch that holds simulated ones."""
    if watch.record.seed is not None:
        raise InputError("this watch holds a rehearsal; give measured shots a file of their own")
