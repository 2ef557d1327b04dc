"""`qcp bounds`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import qcp
from qcp.cli import options
from qcp.cli.groups import CriterionFlags, ProblemFlags
from qcp.cli.output import print_json
from qcp.common.text import counted, number, printable
from qcp.errors import InputError

if TYPE_CHECKING:
    from qcp.problem.problem import Problem
    from qcp.theory.result import Bounds

# Beside the limit, a figure shows the bounds up to this many uses.
_DRAWN_STEPS = 300

Exact = Annotated[
    bool, Option("--exact", help="Also solve for the optimum where the bounds do not meet.")
]
CertificateFile = Annotated[
    Path | None,
    Option(
        "--certificate",
        metavar="FILE.npz",
        help="Save the proof of the upper bound, which examples/check_certificate.py checks"
        " without qcp. A long sequence needs the uniform prior or minimax.",
    ),
]


def bounds(
    given: ProblemFlags,
    rule: CriterionFlags,
    tight: options.Tight = False,
    exact: Exact = False,
    certificate: CertificateFile = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Give the limits on the success of any tester.

    \b
    Examples:
      qcp bounds --before id --after "amplitude_damping(0.9)" --steps 4 --exact
      qcp bounds --before id --after "rz(0.03)" --steps 1000 --criterion min-error
      qcp bounds --before id --after "rz(0.03)" --steps inf --max-wrong 0.01
    """
    from qcp.common.numbers import is_infinite
    from qcp.problem.problem_file import problem_values

    if plot is not None:
        from qcp.plots.save import check_figure_path

        check_figure_path(plot)
    values = problem_values(
        given.file, before=given.before, after=given.after, steps=given.steps, prior=given.prior
    )
    if is_infinite(values["steps"]):
        problem = _endless_problem(values)
        found = _endless(problem, rule, plot, certificate, tight=tight, exact=exact)
        length, advice = "endless sequence", "The limit lies between the bounds."
    else:
        problem = qcp.Problem(
            values["before"], values["after"], values["steps"], values.get("prior")
        )
        found = qcp.bounds(
            problem, exact=exact, tight=tight, certificate=certificate, **rule.keywords
        )
        if plot is not None:
            from qcp.plots.save import save_bounds_figure

            save_bounds_figure(problem, plot, exact=exact, tight=tight, **rule.keywords)
        length = counted(problem.steps, "use")
        how = "" if exact else "; for small N, --exact finds it"
        advice = f"The optimum lies between the bounds{how}."
    if as_json:
        print_json(asdict(found))
    else:
        channels = f"{problem.before.label} → {problem.after.label}"
        _print(found, f"{channels}, {length}, prior: {problem.prior_label}", advice)


def _endless_problem(values: dict[str, Any]) -> "Problem":
    """The channels and the prior of an endless sequence, as a problem of the length to draw."""
    from qcp.common.messages import about
    from qcp.reading.weights import NamedPrior, read_prior

    with about("prior"):
        prior = read_prior(values.get("prior"))
        if not isinstance(prior, NamedPrior) or prior.name == "geometric":
            raise InputError("an endless sequence takes uniform or minimax; give a number of steps")
    return qcp.Problem(values["before"], values["after"], _DRAWN_STEPS, prior.name)


def _endless(
    problem: "Problem",
    rule: CriterionFlags,
    plot: Path | None,
    certificate: Path | None,
    *,
    tight: bool,
    exact: bool,
) -> "Bounds":
    """The limit of long sequences, and its figure."""
    from qcp.common.messages import note

    if exact or rule.solver is not None or rule.solver_options:
        raise InputError(
            "--exact, --solver and its options need a number of steps, since no program holds an"
            " endless sequence; leave them out"
        )
    if tight and plot is None:
        note("--tight changes nothing here: the limit always has the best bounds known")
    wanted: dict[str, Any] = {
        "criterion": rule.criterion,
        "max_wrong": rule.max_wrong,
        "within": rule.within,
    }
    found = qcp.asymptotic_bounds(problem.before, problem.after, certificate=certificate, **wanted)
    if plot is not None:
        from matplotlib.figure import Figure

        from qcp.plots.save import save_figure

        figure = Figure(layout="constrained")
        qcp.plots.bounds(problem, tight=tight, limit=found, ax=figure.subplots(), **wanted)
        save_figure(figure, plot)
    return found


def _print(found: "Bounds", heading: str, advice: str) -> None:
    """The bounds as a table, and `advice` if they leave the optimum open."""
    from qcp.theory.criteria import as_criterion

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
    print(_how_to_build(found))
    if found.optimum is None:
        print(advice)
    for note in found.notes:
        print(note)


def _how_to_build(found: "Bounds") -> str:
    """The flags of the tester that attains the lower bound."""
    if found.lower_design is None:
        return "qcp has no circuit that attains the lower bound."
    flags = [
        f"--{'tester' if keyword == 'kind' else keyword.replace('_', '-')} {value}"
        for keyword, value in found.lower_design.items()
    ]
    return f"The lower bound is attained by {' '.join(flags)}."
