"""Signs of life on standard error, for work that takes more than a moment.

A terminal or a notebook gets a live line, which is gone when the work is done. A command whose
standard error is a pipe or a file gets a plain line now and then. Other programs get nothing.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from importlib import import_module
from typing import TypeVar

from qcp.common.text import printable

# Seconds of silence before the first sign: in a terminal, and in a log or a notebook.
TERMINAL_DELAY, LOG_DELAY = 1.0, 5.0
# Seconds between two updates of the live line, and between two lines in a log.
_REFRESH, _LOG_INTERVAL = 0.2, 15.0

_Item = TypeVar("_Item")


@dataclass
class _Task:
    what: str
    total: int | None
    done: int = 0

    def __str__(self) -> str:
        return self.what if self.total is None else f"{self.what}, {self.done:,} of {self.total:,}"


_tasks: ContextVar[list[_Task] | None] = ContextVar("tasks", default=None)
_logging = ContextVar("logging", default=False)


@contextmanager
def logged() -> Iterator[None]:
    """Let the activities inside write lines even without a terminal, as a command does."""
    token = _logging.set(True)
    try:
        yield
    finally:
        _logging.reset(token)


@contextmanager
def activity(what: str, total: int | None = None) -> Iterator[_Task]:
    """Name the work in a block or a function. Activities nest, and the innermost is shown."""
    task, tasks = _Task(what, total), _tasks.get()
    if tasks is not None:
        # An outer activity already runs the thread that shows the last task of this list.
        tasks.append(task)
        try:
            yield task
        finally:
            tasks[:] = [other for other in tasks if other is not task]
        return
    tasks, finished, start = [task], threading.Event(), time.monotonic()
    token = _tasks.set(tasks)

    def line() -> str:
        return printable(f"{tasks[-1]} ({time.monotonic() - start:.0f} s)")

    # The context tells a notebook's kernel which cell the thread belongs to.
    show = _display_for_stderr()
    display_thread = threading.Thread(
        target=copy_context().run, args=(show, line, finished), daemon=True
    )
    if show is not None:
        display_thread.start()
    try:
        yield task
    finally:
        finished.set()
        if display_thread.is_alive():
            display_thread.join()
        _tasks.reset(token)


def with_progress(items: Iterable[_Item], total: int, what: str) -> Iterator[_Item]:
    """The items, counted in an activity as they are used."""
    with activity(what, total) as task:
        for item in items:
            yield item
            task.done += 1


def _display_for_stderr() -> Callable[[Callable[[], str], threading.Event], None] | None:
    """The function that shows a line until the work has finished, or None to show nothing."""
    if sys.stderr is not None and sys.stderr.isatty():
        return _in_terminal
    if type(sys.stderr).__module__.startswith("ipykernel."):
        return _in_notebook
    return _in_log if _logging.get() else None


def _in_terminal(line: Callable[[], str], finished: threading.Event) -> None:
    if finished.wait(TERMINAL_DELAY):
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status(Text(line())) as status:
        while not finished.wait(_REFRESH):
            status.update(Text(line()))


def _in_notebook(line: Callable[[], str], finished: threading.Event) -> None:
    if finished.wait(LOG_DELAY):
        return
    shown = import_module("IPython.display").display(
        {"text/plain": line()}, raw=True, display_id=True
    )
    while not finished.wait(TERMINAL_DELAY):
        shown.update({"text/plain": line()}, raw=True)
    shown.update({"text/plain": ""}, raw=True)


def _in_log(line: Callable[[], str], finished: threading.Event) -> None:
    wait = LOG_DELAY
    while not finished.wait(wait):
        print(f"working: {line()}", file=sys.stderr, flush=True)
        wait = _LOG_INTERVAL
