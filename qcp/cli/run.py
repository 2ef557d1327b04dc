"""`qcp run`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Context, Option

import qcp
from qcp.cli import options
from qcp.cli.groups import DeviceFlags, ProblemFlags, TesterFlags
from qcp.cli.output import finish_with
from qcp.common.text import printable

# Below this success, a run of the default size may well see no answer at all.
NEARLY_NOTHING = 1e-4


def run(
    context: Context,
    stated: ProblemFlags,
    wanted: TesterFlags,
    on_device: DeviceFlags,
    backend: options.Backend = "aer",
    detuning: Annotated[
        float, Option(metavar="HZ", help="Detune all qubits of a simulated device by this much.")
    ] = 0.0,
    shots: options.Shots = 4096,
    seed: options.Seed = None,
    change_points: options.ChangePoints = None,
    actual_before: Annotated[
        str | None, Option(metavar="CHANNEL", help="Run against this channel in place of --before.")
    ] = None,
    actual_after: Annotated[
        str | None, Option(metavar="CHANNEL", help="Run against this channel in place of --after.")
    ] = None,
    output: Annotated[
        Path | None, Option(metavar="RUN.json", help="Save the problem, raw counts and report.")
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Build the best tester, run it, and check it against the bound.

    \b
    Examples:
      qcp run --before id --after "rz(0.8*pi)" --steps 7
      qcp run --before id --after "rz(0.8*pi)" --steps 15 --max-wrong 0.01
    """
    problem, placing = stated.read(), on_device.keywords
    points = options.whole_numbers(change_points, "--change-points")

    from qcp.devices.device import as_device

    wanted.check(problem, shots, seed, change_points=points, detuning=detuning, **placing)
    options.require_distinct(plot=plot, output=output)
    if output is not None:
        from qcp.records.run_record import check_record_path, save_report

        check_record_path(output)
    device = as_device(backend)
    tester = wanted.design(problem, device, placing["qubits"])
    report = qcp.run(
        tester,
        device,
        shots,
        seed,
        change_points=points,
        actual_before=actual_before,
        actual_after=actual_after,
        detuning=detuning,
        **placing,
    )
    if output is not None:
        save_report(report, output)
    if tester.request.criterion.never_wrong and report.plan.overall < NEARLY_NOTHING:
        command = shlex.join(["qcp", *context.obj, "--criterion", "min-error"])
        print(printable(f"note: this tester hardly ever answers; try {command}"), file=sys.stderr)
    finish_with(report, as_json, plot)
