"""`qcp submit`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from qcp.cli import options
from qcp.cli.groups import DeviceFlags, ProblemFlags, TesterFlags
from qcp.cli.output import asked_to_pay, print_json
from qcp.common.text import printable


def submit(
    stated: ProblemFlags,
    backend: Annotated[
        str,
        Option(
            metavar="NAME",
            help="An IBM device. Or, to rehearse, aer, a fake device or a chip.toml.",
        ),
    ],
    output: Annotated[
        Path, Option(metavar="JOBS.json", help="The record of the jobs. Give it again to continue.")
    ],
    wanted: TesterFlags,
    on_device: DeviceFlags,
    shots: options.Shots = 4096,
    seed: options.Seed = None,
    change_points: options.ChangePoints = None,
    resubmit_failed: Annotated[
        bool, Option("--resubmit-failed", help="Send failed and cancelled jobs again.")
    ] = False,
    yes: options.Yes = False,
    as_json: options.Json = False,
) -> None:
    """Queue a tester's circuits on an IBM device.

    The jobs are recorded for `qcp collect`. On aer or a fake device it is a rehearsal.

    \b
    Examples:
      qcp submit --before id --after "rz(0.8*pi)" --steps 7 --backend aer --output trial.json
      qcp submit problem.toml --backend ibm_marrakesh --shots 1000 --output jobs.json
    """
    from qcp.devices.device import as_device
    from qcp.jobs import submit as sending
    from qcp.jobs.service import is_rehearsal

    problem, placing = stated.read(), on_device.keywords
    points = options.whole_numbers(change_points, "--change-points")
    wanted.check(problem, shots, seed, change_points=points, **placing)
    sending.check_job_path(output)
    device = as_device(backend)
    tester = wanted.design(problem, device, placing["qubits"])
    rehearsal, shown = is_rehearsal(device), []

    def confirm(size: str) -> bool:
        shown.append(size)
        print(size, file=sys.stderr if as_json else sys.stdout, flush=True)
        return yes or rehearsal or asked_to_pay(_forecast_in(size))

    submission = sending.submit(
        tester,
        device,
        output,
        shots,
        seed,
        change_points=points,
        resubmit_failed=resubmit_failed,
        confirm=confirm,
        **placing,
    )
    if as_json:
        print_json(submission.to_dict())
        return
    if not shown:
        print("Every job had been submitted before, so nothing was sent.")
    elif rehearsal:
        print("This was a rehearsal on a simulator here; nothing was sent.")
    print(submission)
    print(printable(f"For the results, run: qcp collect {shlex.quote(str(output))}"))


def _forecast_in(summary: str) -> str:
    """The question repeats this line, since standard output may not be on the screen."""
    return next((line for line in summary.splitlines() if line.startswith("Forecast")), "")
