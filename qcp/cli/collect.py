"""`qcp collect`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from qcp.cli import options
from qcp.cli.output import CONTRADICTED, JOB_TROUBLE, finish_with, print_json

_ADVICE = {
    "To fetch the rest, collect again later or give --wait. To drop them, give --give-up.": {
        "queued",
        "running",
    },
    "To send the rest, run the same `qcp submit` again.": {"unsent", "sending"},
    "To try again, run the same `qcp submit` with --resubmit-failed.": {"failed"},
}


def collect(
    record: Annotated[
        Path, Argument(metavar="JOBS.json", help="The record that `qcp submit` wrote.")
    ],
    wait: Annotated[
        bool, Option("--wait", help="Keep asking until no job is queued or running.")
    ] = False,
    give_up: options.GiveUp = False,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Fetch the jobs that have finished, and report on them.

    It submits nothing, so run it as often as you like.

    \b
    Examples:
      qcp collect jobs.json
      qcp collect jobs.json --wait --plot result.png
    """
    from qcp.jobs import collect as fetching

    submission = fetching.collect(record, wait=wait, give_up=give_up)
    report, states = submission.report, {job.state for job in submission.jobs}
    if plot is not None and report is not None:
        from qcp.plots.save import save_report_figure

        save_report_figure(report, plot)

    if as_json:
        print_json(submission.to_dict())
    else:
        print(submission, *(text for text, when in _ADVICE.items() if when & states), sep="\n")
        if report is not None:
            print()
            finish_with(report, as_json=False)
    if report is not None and report.consistent is False:
        raise Exit(CONTRADICTED)
    if states & {"unsent", "sending"} or any(job.error for job in submission.jobs):
        raise Exit(JOB_TROUBLE)
