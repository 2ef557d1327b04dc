"""`qcp compare`."""

from typing import Annotated

from typer import Option

import qcp
from qcp.cli import options
from qcp.cli.groups import ProblemFlags
from qcp.cli.output import print_json


def compare(
    stated: ProblemFlags,
    backend: Annotated[
        str,
        Option(
            metavar="NAME",
            help="A fake device such as fake_marrakesh, a chip.toml, or an IBM device.",
        ),
    ],
    criterion: options.Criterion = "unambiguous",
    max_wrong: options.MaxWrong = None,
    within: options.Within = 0,
    kinds: Annotated[
        str | None,
        Option("--tester", metavar="KIND,...", help="Compare only these, also if slow to build."),
    ] = None,
    memory: options.Memory = None,
    gates: options.Gates = None,
    play: options.Play = "auto",
    qubits: options.Qubits = None,
    confidence: options.Confidence = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Predict how each tester and decoder will do on a device.

    \b
    Examples:
      qcp compare --before id --after "rz(0.8*pi)" --steps 7 --backend fake_boston
    """
    found = qcp.compare(
        stated.read(),
        backend,
        criterion=criterion,
        max_wrong=max_wrong,
        within=within,
        kinds=None if kinds is None else kinds.replace(",", " ").split(),
        qubits=options.whole_numbers(qubits, "--qubits"),
        confidence=confidence,
        memory=memory,
        gates=gates,
        play=play,
    )
    if plot is not None:
        from matplotlib.figure import Figure

        from qcp.plots.compare import comparison
        from qcp.plots.save import save_figure
        from qcp.plots.style import PANEL_INCHES

        figure = Figure(PANEL_INCHES, layout="constrained")
        comparison(found, ax=figure.subplots())
        save_figure(figure, plot)
    if as_json:
        print_json(found.to_dict())
    else:
        print(found)
