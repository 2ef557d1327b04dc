"""`qcp bounds`."""

from dataclasses import asdict
from typing import Annotated

from typer import Option

import qcp
from qcp.cli import options
from qcp.cli.groups import CriterionFlags, ProblemFlags
from qcp.cli.output import print_json
from qcp.common.text import counted, number, printable

Exact = Annotated[
    bool, Option("--exact", help="Also solve for the optimum where the bounds do not meet.")
]


def bounds(
    given: ProblemFlags,
    rule: CriterionFlags,
    tight: options.Tight = False,
    exact: Exact = False,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Give the limits on the success of any tester.

    \b
    Examples:
      qcp bounds --before id --after "amplitude_damping(0.9)" --steps 4 --exact
      qcp bounds --before id --after "rz(0.03)" --steps 1000 --criterion min-error
    """
    from qcp.theory.criteria import as_criterion

    if plot is not None:
        from qcp.plots.save import check_figure_path, save_bounds_figure

        check_figure_path(plot)
    problem, keywords = given.read(), rule.keywords
    found = qcp.bounds(problem, exact=exact, tight=tight, **keywords)
    if plot is not None:
        save_bounds_figure(problem, plot, exact=exact, tight=tight, **keywords)
    if as_json:
        print_json(asdict(found))
        return

    channels = f"{problem.before.label} → {problem.after.label}"
    heading = f"{channels}, {counted(problem.steps, 'use')}, prior: {problem.prior_label}"
    criterion = as_criterion(found.criterion, found.max_wrong, found.within)
    print(printable(f"{heading}, {criterion}"))
    rows = [
        ("overlap t", found.overlap, ""),
        ("lower bound", found.lower, found.lower_method),
        ("upper bound", found.upper, found.upper_method),
        ("optimum", found.optimum, ""),
        ("duality gap", found.gap, ""),
    ]
    for name, value, method in rows:
        if value is not None:
            print(f"  {name:<12} {number(value, 7):<12} {method}".rstrip())
    if found.optimum is None:
        print("The optimum lies between the bounds; for small N, --exact finds it.")
    for note in found.notes:
        print(note)
