"""`qcp scan`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from qcp.cli import options
from qcp.cli.output import CHANGED, print_json
from qcp.cli.shot_options import ShotFlags

Files = Annotated[
    list[Path],
    Argument(
        metavar="FILE...",
        help="Shots in time order. Each file has one or more jobs of the same circuits.",
    ),
]
Tolerance = Annotated[
    float, Option(metavar="P", help="Ignore changes of a probability up to this.")
]
FalseAlarm = Annotated[
    float,
    Option(metavar="P", help="The highest probability of naming any change in a steady record."),
]


def scan(
    files: Files,
    reading: ShotFlags,
    tolerance: Tolerance = 0.0,
    false_alarm: FalseAlarm = 0.01,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Find where the shots of any circuit changed, or say that they are steady.

    A change gives exit status 5.

    \b
    Examples:
      qcp scan examples/shots.csv
      qcp scan monday.csv tuesday.csv --tolerance 0.02 --plot scan.png
    """
    from qcp.drift.scan.scan import scan

    if plot is not None:
        from qcp.plots.save import check_figure_path, save_figure
        from qcp.plots.scan import scan_figure

        check_figure_path(plot)
    found = scan(files, None, tolerance, false_alarm, **reading.keywords)
    if as_json:
        print_json(found.to_dict())
    else:
        print(found)
    if plot is not None:
        save_figure(scan_figure(found), plot)
    if not found.steady:
        raise Exit(CHANGED)
