"""What commands print, and the one question that they ask."""

import json
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from qcp.errors import InputError

if TYPE_CHECKING:
    from qcp.experiment.report import Report

# The exit statuses, which docs/reference/commands.md explains.
CONTRADICTED, BAD_INPUT, NUMERICAL_FAILURE, JOB_TROUBLE, CHANGED = range(1, 6)


def print_json(content: Mapping[str, object]) -> None:
    print(json.dumps(content, allow_nan=False))


def finish_with(report: "Report", as_json: bool, plot: Path | None = None) -> None:
    """Draw and print a report, and exit with status 1 if its counts contradict the prediction."""
    if plot is not None:
        from qcp.plots.save import save_report_figure

        save_report_figure(report, plot)
    if as_json:
        print_json(report.to_dict())
    else:
        from rich.console import Console

        console = Console()
        # In a pipe or a file, a sentence stays on one line.
        console.width = console.width if console.is_terminal else 1000
        console.print(report)
    if report.consistent is False:
        raise typer.Exit(CONTRADICTED)


def asked_to_pay(reminder: str = "") -> bool:
    """Ask in the terminal whether to send jobs to a real device, after any `reminder`."""
    if sys.stdin is None or not sys.stdin.isatty():
        raise InputError("nothing was submitted: there is no terminal to ask in, so give --yes")
    if reminder:
        print(reminder, file=sys.stderr)
    print("This uses your account's time. Submit? [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


def confirming(yes: bool) -> Callable[[str], bool]:
    """A `confirm` that states the size on standard error, and asks unless `--yes` was given."""

    def confirm(size: str) -> bool:
        print(size, file=sys.stderr, flush=True)
        return yes or asked_to_pay()

    return confirm
