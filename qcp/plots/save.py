"""The figures that `--plot` writes, drawn without pyplot or a display."""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from qcp.common.files import check_output, write_atomically
from qcp.errors import InputError
from qcp.experiment.report import Report
from qcp.plots import style
from qcp.plots.answers import confusion, success
from qcp.plots.budget import budget
from qcp.plots.limits import bounds
from qcp.plots.one_use import polygon, tradeoff
from qcp.problem.problem import Problem
from qcp.theory.criteria import as_criterion

MARK = "qcp figure 1"
# For each format, the metadata that marks a figure as ours and leaves out the date.
_METADATA: dict[str, dict[str, str | None]] = {
    ".png": {"Software": MARK},
    ".pdf": {"Creator": MARK, "CreationDate": None},
    ".svg": {"Creator": MARK, "Date": None},
}
# No figure of ours comes near this size.
MAX_BYTES = 50_000_000
DOTS_PER_INCH = 200


def check_figure_path(path: Path) -> None:
    """Refuse an unknown format, and a file that is not one of qcp's own figures."""
    if path.suffix.lower() not in _METADATA:
        raise InputError(f"--plot: expected a name that ends in .png, .pdf or .svg, got {path}")
    check_output(path, "a figure", _is_ours)


def save_report_figure(report: Report, path: Path) -> None:
    """Success against its prediction, and the confusion matrix."""
    figure = _figure(panels=2)
    success(report, ax=figure.axes[0])
    confusion(report, ax=figure.axes[1])
    save_figure(figure, path)


def save_bounds_figure(
    problem: Problem,
    path: Path,
    criterion: str = "unambiguous",
    exact: bool = False,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    *,
    tight: bool = False,
    max_wrong: float | None = None,
    within: int = 0,
) -> None:
    """The figure of `qcp bounds --plot`.

    Its panels are the eigenvalue polygon if the channels are unitary, the trade-off curve or the
    success against the budget, and the bounds against the number of uses.
    """
    wanted = as_criterion(criterion, max_wrong, within)
    figure = _figure(panels=3 if problem.is_unitary else 2)
    *_, curve, many_uses = figure.axes
    if problem.is_unitary:
        polygon(problem, ax=figure.axes[0])
    if not wanted.has_budget:
        tradeoff(problem, wanted.name, ax=curve).set_title("one use", fontsize="medium")
    else:
        # A budget is shared among all uses, so one use has no trade-off curve under it.
        budget(problem, tight=tight, within=within, ax=curve)
        curve.set_title(f"$N$ = {problem.steps:,}", size="medium")
        if wanted.wrong_allowed <= curve.get_xlim()[1]:
            curve.axvline(wanted.wrong_allowed, color=style.GREY, linestyle=":", gid="chosen")
    bounds(
        problem,
        criterion=criterion,
        exact_up_to=problem.steps if exact else 0,
        tight=tight,
        max_wrong=max_wrong,
        within=within,
        solver=solver,
        solver_options=solver_options,
        ax=many_uses,
    )
    title = style.settings_label(wanted, problem.prior_label, tight=tight)
    many_uses.set_title(title, fontsize="medium")
    save_figure(figure, path)


def _figure(panels: int) -> Figure:
    width, height = style.PANEL_INCHES
    figure = Figure((panels * width, height), layout="constrained")
    figure.subplots(1, panels)
    return figure


def save_figure(figure: Figure, path: Path) -> None:
    """Write `figure` with qcp's mark, unless that would replace a file without it."""
    check_figure_path(path)
    suffix, content = path.suffix.lower(), io.BytesIO()
    figure.savefig(
        content,
        format=suffix[1:],
        dpi=DOTS_PER_INCH,
        metadata=_METADATA[suffix],
        bbox_inches="tight",
    )
    write_atomically(path, content.getvalue())


def _is_ours(path: Path) -> bool:
    """Only the file's own metadata counts: a paper that includes our figure holds the mark too."""
    if path.stat().st_size > MAX_BYTES:
        return False
    content = path.read_bytes()
    if not content.startswith(b"%PDF"):
        return not content or MARK.encode() in content[:1024]
    # A PDF's trailer gives the number of the object that holds its metadata.
    info = re.search(rb"/Info (\d+) 0 R", content[-1024:])
    found = info and re.search(rb"\n%b 0 obj\n(.*?)endobj" % info[1], content, re.DOTALL)
    return bool(found and f"/Creator ({MARK})".encode() in found[1])
