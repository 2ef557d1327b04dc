"""The `qcp` command. Its modules import nothing heavy until a command runs, so help is instant."""

import sys
import warnings
from functools import partial
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from qcp.cli.groups import with_groups
from qcp.cli.help import PlainCommand, refuse_mistaken_flags
from qcp.cli.output import BAD_INPUT, NUMERICAL_FAILURE
from qcp.common.progress import logged
from qcp.common.text import printable
from qcp.errors import InputError, NumericalError, QcpWarning
from qcp.version import __version__

# Each is a module here, with a function of the same name.
COMMANDS: tuple[str, ...] = (
    "run",
    "bounds",
    "compare",
    "sweep",
    "export",
    "analyze",
    "submit",
    "collect",
    "scan",
    "monitor",
    "health",
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _name in COMMANDS:
    _command = getattr(import_module(f"qcp.cli.{_name}"), _name)
    # Left to itself, the list of commands cuts each summary off at the width of the terminal.
    _summary = (_command.__doc__ or "").partition("\n")[0]
    app.command(_name, cls=PlainCommand, short_help=_summary)(with_groups(_command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"qcp {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find the moment at which a quantum channel changes. qcp holds two things.

    The paper's testers: a device is used N times in one circuit, and at some use it switches from
    one known channel to another. qcp builds the best circuits that name that use, and checks them
    against proven limits. The first eight commands below are for this.

    Tools for drift: scan, monitor and health look for changes from shot to shot, in data that you
    have, in one gate, or in a whole chip.

    Nothing in qcp has run on a real device yet. All its results are from simulators and from fake
    devices, which simulate a real one's calibration.

    \b
    Try: qcp run --before id --after "rz(0.8*pi)" --steps 7
    """


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and turn the errors that a user can cause into one line and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings(), logged():
        warnings.simplefilter("default", QcpWarning)
        warnings.showwarning = partial(_show_warning, set())
        try:
            typed = sys.argv[1:] if arguments is None else arguments
            refuse_mistaken_flags(typed)
            app(arguments, prog_name="qcp", obj=typed)
        except (InputError, OSError) as error:
            _fail(error, BAD_INPUT)
        except NumericalError as error:
            _fail(error, NUMERICAL_FAILURE)


def _show_warning(shown: set[str], message: Warning | str, *_: object, **__: object) -> None:
    """Print each warning once. Python forgets those it has shown whenever a filter changes."""
    if (text := str(message)) not in shown:
        shown.add(text)
        print(f"warning: {printable(text)}", file=sys.stderr)


def _fail(error: Exception, status: int) -> NoReturn:
    print(f"error: {printable(str(error))}", file=sys.stderr)
    raise SystemExit(status)
