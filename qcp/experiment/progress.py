"""A progress bar on standard error, when a person is watching it."""

from collections.abc import Iterable
from typing import TypeVar

from rich.console import Console
from rich.progress import track

_Item = TypeVar("_Item")


def with_progress(items: Iterable[_Item], total: int, what: str) -> Iterable[_Item]:
    console = Console(stderr=True, force_jupyter=False)
    if not console.is_terminal:
        return items
    return track(items, what, total=total, console=console, transient=True)
