"""`qcp monitor`: design a shot, or open a saved watch; feed it shots; and print what it found.

The shots come from a file or a pipe, from a rehearsal on a simulator, or from jobs on a device.
"""

import re
import sys
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import qcp
from qcp.cli import options
from qcp.cli.output import CHANGED, confirming, print_json
from qcp.cli.shot_options import ShotFlags
from qcp.common.messages import note, shown
from qcp.common.numbers import whole_number
from qcp.common.text import printable
from qcp.errors import InputError

if TYPE_CHECKING:
    from qcp.drift.monitor.feeds.rehearsal import Scenario
    from qcp.drift.monitor.watch import Watch
    from qcp.shots.layout import ShotLayout

# As `Monitor.run` has it, which is too slow to import for `--help`.
_JOB_SHOTS = 4096

File = Annotated[
    Path | None,
    Argument(metavar="SHOTS", help="Shots in time order, as for qcp scan. - is a pipe."),
]
Before = Annotated[
    list[str] | None,
    Option(metavar="CHANNEL", help='The gate: sx, "cz then depolarizing(0.01, 2)"…'),
]
After = Annotated[
    list[str] | None, Option(metavar="CHANNEL", help='It with a drift {x}: "rx(pi/2+{x})"…')
]
Drift = Annotated[
    str | None, Option(metavar="LOW,HIGH", help="The range of |x| that matters: 0.005,0.1.")
]
Tolerance = Annotated[
    float | None, Option(metavar="X", help="The |x| up to which no alarm sounds: 0.002.")
]
MaxNoise = Annotated[
    float | None, Option(metavar="P", help="The tolerated noise a use. Default: 3 × the stated.")
]
MaxReadoutError = Annotated[
    float | None, Option(metavar="P", help="The tolerated readout error. Default: 0.05 more.")
]
Acknowledge = Annotated[
    bool, Option("--acknowledge", help="Clear the alarm and go on, as after a recalibration.")
]
ReadoutError = Annotated[
    float | None, Option(metavar="P", help="The probability of a wrong reading. Default: 0.")
]
FalseAlarm = Annotated[
    float | None, Option(metavar="P", help="The most false alarms a shot. Default: 1e-6.")
]
MaxLength = Annotated[
    int | None, Option(metavar="M", help="The most uses in one burst. Default: 1000.")
]
Backend = Annotated[
    str | None,
    Option(metavar="NAME", help="aer (default), a fake device, a chip.toml, or an IBM device."),
]
State = Annotated[
    Path | None,
    Option(
        metavar="WATCH.json", help="Keep the design and the watch here. Give it again to go on."
    ),
]
Export = Annotated[Path | None, Option(metavar="FILE", help="Write the circuit of one shot.")]
Format = Annotated[
    str | None,
    Option(
        "--format", metavar="NAME", help="qasm2, qasm3 or qpy. Default: qasm3, or qpy for .qpy."
    ),
]
Shots = Annotated[
    str | None,
    Option(metavar="N", help="Run until the watch holds N shots: rehearsed, or on an IBM device."),
]
JobShots = Annotated[int, Option(metavar="S", help="The shots in each job on an IBM device.")]
At = Annotated[str | None, Option(metavar="K", help="Rehearse a change after K shots.")]
Jump = Annotated[float | None, Option(metavar="X", help="The drift x after the rehearsed change.")]
Actual = Annotated[
    str | None, Option(metavar="CHANNEL", help="Rehearse with this in place of the stated one.")
]
ActualReadoutError = Annotated[
    float | None, Option(metavar="P", help="Rehearse with this in place of the stated one.")
]


@dataclass(frozen=True)
class DesignFlags:
    """The flags that design a monitor. A saved watch has to agree with those that are given."""

    before: Before = None
    after: After = None
    drift: Drift = None
    tolerance: Tolerance = None
    max_noise: MaxNoise = None
    max_readout_error: MaxReadoutError = None
    readout_error: ReadoutError = None
    false_alarm: FalseAlarm = None
    max_length: MaxLength = None
    backend: Backend = None
    qubits: options.Qubits = None

    @property
    def request(self) -> dict[str, Any]:
        """As `qcp.monitor` takes them, with None for those that are not given."""
        from qcp.devices.device import backend_source

        layout = options.whole_numbers(self.qubits, "--qubits")
        return vars(self) | {
            "before": _only(self.before, "--before"),
            "after": _only(self.after, "--after"),
            "drift": _range(self.drift),
            "backend": None if self.backend is None else backend_source(self.backend),
            "qubits": None if layout is None else tuple(layout),
        }


def monitor(
    design: DesignFlags,
    reading: ShotFlags,
    file: File = None,
    state: State = None,
    acknowledge: Acknowledge = False,
    export: Export = None,
    format: Format = None,
    dialect: options.Dialect = "standard",
    shots: Shots = None,
    job_shots: JobShots = _JOB_SHOTS,
    yes: options.Yes = False,
    give_up: options.GiveUp = False,
    at: At = None,
    jump: Jump = None,
    seed: options.Seed = None,
    actual_before: Actual = None,
    actual_after: Actual = None,
    actual_readout_error: ActualReadoutError = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Watch a gate, shot after shot, for a drift beyond its tolerance.

    With no shots it prints the design and the delays to expect. An alarm gives exit status 5.

    \b
    Examples:
      qcp monitor --before sx --after "rx(pi/2+{x})" --drift 0.01,0.05 \\
          --tolerance 0.004 --at 1200 --jump 0.02
      qcp monitor --before sx --after "rx(pi/2+{x})" --drift 0.01,0.05 \\
          --tolerance 0.004 --state watch.json --export shot.qasm
      qcp monitor shots.csv --state watch.json --plot watch.png
    """
    from qcp.drift.monitor.feeds.rehearsal import Scenario
    from qcp.records.lock import locked

    point = None if at is None else whole_number(at, "--at", 0)
    scenario = Scenario(point, jump, actual_before, actual_after, actual_readout_error)
    total = _total_shots(shots, scenario, seed, file)
    _check_outputs(state, export, plot)

    interrupted, layout = False, None
    with locked(state) if state else nullcontext():
        watch = _open_watch(state, design.request, acknowledge)
        _export(watch, export, format, dialect)
        if give_up:
            _give_up(watch, state)
        if file is not None:
            interrupted, layout = _read(watch, state, file, reading)
        elif total is not None:
            _run(watch, state, total, scenario, seed, job_shots, yes)
        # Feeding saves the watch. Other changes are saved only now, so that a command that is
        # refused can be corrected and given again.
        is_edited = acknowledge or design.tolerance is not None
        if state is not None and (is_edited or not state.exists()):
            watch.save(state)

    _warn_of_unused_flags(watch, file, reading, total, job_shots)
    if plot is not None:
        from qcp.plots.monitor import watch_figure
        from qcp.plots.save import save_figure

        save_figure(watch_figure(watch), plot)
    _print(watch, as_json, export, layout)
    if watch.alarm is not None:
        raise Exit(CHANGED)
    if interrupted:
        raise KeyboardInterrupt


def _total_shots(
    shots: str | None, scenario: "Scenario", seed: int | None, file: Path | None
) -> int | None:
    """How many shots the watch is to hold after a rehearsal or jobs. None if neither is asked for.

    A rehearsed change is followed by a thousand shots, unless `--shots` gives their number.
    """
    from qcp.drift.monitor.feeds.rehearsal import Scenario

    point = scenario.change_point
    if scenario.drift is not None and point is None:
        raise InputError("--at: give the number of shots before the change, such as 1200")
    if shots is None and point is None and (scenario != Scenario() or seed is not None):
        raise InputError("--shots: give the length of the rehearsal, or a change with --at")
    if file is not None and (shots is not None or point is not None):
        raise InputError("give either a file of shots or the flags that run shots, not both")
    if shots is not None:
        return whole_number(shots, "--shots", 1)
    return None if point is None else point + 1000


def _check_outputs(state: Path | None, export: Path | None, plot: Path | None) -> None:
    """Refuse, before any work is done, a file that could not be written or is not qcp's."""
    from qcp.drift.monitor.circuit_file import check_circuit_path

    options.require_distinct(state=state, export=export, plot=plot)
    if export is not None:
        check_circuit_path(export)
    if plot is not None:
        from qcp.plots.save import check_figure_path

        check_figure_path(plot)


def _export(watch: "Watch", export: Path | None, format: str | None, dialect: str) -> None:
    """Write the circuit of one shot, if a file is given for it."""
    from qcp.devices.device import as_device
    from qcp.drift.monitor.circuit_file import write_circuit

    if export is not None:
        format = format or ("qpy" if export.suffix.lower() == ".qpy" else "qasm3")
        design, names = watch.record.monitor, (format.strip().lower(), dialect.strip().lower())
        write_circuit(design, as_device(design.backend), export, *names)
    elif format is not None or dialect != "standard":
        note("--format and --dialect have no effect without --export")


def _give_up(watch: "Watch", state: Path | None) -> None:
    """Cancel the job that an earlier command left under way, and send no other."""
    from qcp.devices.device import as_device
    from qcp.drift.monitor.feeds.live import run_jobs

    if state is None or watch.record.job is None:
        raise InputError("--give-up: this watch is waiting for no job")
    device = as_device(watch.record.monitor.backend)
    run_jobs(watch, state, shots=0, device=device, job_shots=1, confirm=None, give_up=True)


def _run(
    watch: "Watch",
    state: Path | None,
    total: int,
    scenario: "Scenario",
    seed: int | None,
    job_shots: int,
    yes: bool,
) -> None:
    """Feed the watch up to `total` shots. Any flag of a rehearsal keeps jobs from being sent."""
    from qcp.devices.device import as_device
    from qcp.drift.monitor.feeds.live import run_jobs
    from qcp.drift.monitor.feeds.rehearsal import Scenario, rehearse
    from qcp.jobs.service import is_rehearsal

    device = as_device(watch.record.monitor.backend)
    if scenario != Scenario() or seed is not None or is_rehearsal(device):
        channels = watch.record.monitor.family().before, watch.record.monitor.after
        rehearse(watch, state, total, device, channels, scenario, seed)
    elif state is None:
        raise InputError("--state: jobs on a device need a file, so that none is lost")
    else:
        run_jobs(watch, state, total, device, job_shots, confirming(yes))


def _warn_of_unused_flags(
    watch: "Watch", file: Path | None, reading: ShotFlags, total: int | None, job_shots: int
) -> None:
    """Flags for a source of shots that this command did not use. Only a rehearsal has a seed."""
    if file is None and reading != ShotFlags():
        note("--column, --bit-order and the like have no effect without a file of shots")
    if job_shots != _JOB_SHOTS and (total is None or watch.record.seed is not None):
        note("--job-shots has no effect, as no job is sent to a device")


def _range(text: str | None) -> tuple[float, ...] | None:
    """The two ends of `--drift`, such as 0.005,0.1 or 0.005..0.1. One number is both ends."""
    if text is None:
        return None
    try:
        ends = tuple(map(float, re.split(r"\s*(?:\.\.|[,:\s])\s*", text.strip(" []()"))))
    except ValueError:
        ends = ()
    if len(ends) not in (1, 2):
        raise InputError(f"--drift: expected two numbers such as 0.005,0.1, got {shown(text)}")
    return ends[0], ends[-1]


def _only(values: list[str] | None, flag: str) -> str | None:
    """The value of a flag that may be given once. Typer would keep the last one in silence."""
    if values and len(values) > 1:
        raise InputError(
            f"{flag} is given {len(values)} times, but a monitor watches one gate for one cause; "
            "give each its own monitor, or use qcp health"
        )
    return values[0] if values else None


def _open_watch(state: Path | None, request: dict[str, Any], acknowledge: bool) -> "Watch":
    """The saved watch, changed as the flags ask, or else a new one."""
    from qcp.drift.monitor.record import check_watch_path

    if state is not None:
        check_watch_path(state)
        if state.exists():
            return _resume_watch(state, request, acknowledge)
    if acknowledge:
        raise InputError("--acknowledge: give with --state the file of the watch")
    if request["before"] is None or request["after"] is None:
        raise InputError("give --before and --after, or with --state the file of a saved watch")
    given = {name: value for name, value in request.items() if value is not None}
    return qcp.monitor(**given).start()


def _resume_watch(state: Path, request: dict[str, Any], acknowledge: bool) -> "Watch":
    """The saved watch, which has to agree with the flags. One without a tolerance may get one."""
    from qcp.drift.monitor.watch import load_watch, require_same

    watch = load_watch(state)
    limits = {name: request[name] for name in ("tolerance", "max_noise", "max_readout_error")}
    gets_tolerance = request["tolerance"] is not None and watch.record.monitor.band is None
    require_same(watch, state, (request | dict.fromkeys(limits)) if gets_tolerance else request)
    if request["before"] is not None or request["after"] is not None:
        # The same words may name a file that has changed, which reading them again reveals.
        watch.record.monitor.family()
    if acknowledge:
        watch.acknowledge()
    if gets_tolerance:
        watch.set_tolerance(**limits)
        note(f"{state} has this tolerance from now on; its circuit stays as it was")
    return watch


def _read(
    watch: "Watch", state: Path | None, file: Path, flags: ShotFlags
) -> tuple[bool, "ShotLayout | None"]:
    """Feed the watch from a file or a pipe. Return whether Ctrl-C ended that, and the layout."""
    from qcp.drift.monitor.feeds.reading import read_file, read_pipe

    if str(file) == "-":
        return read_pipe(watch, state, sys.stdin.buffer, "standard input", flags.options())
    if file.is_fifo():
        with file.open("rb") as stream:
            return read_pipe(watch, state, stream, str(file), flags.options())
    return False, read_file(watch, state, file, flags.options())


def _print(watch: "Watch", as_json: bool, export: Path | None, layout: "ShotLayout | None") -> None:
    """The design, with its forecast until there are shots, and then the findings."""
    from qcp.drift.monitor.wording import forecast_lines, heading_lines, watch_lines

    record = watch.record
    design = record.monitor.summary()
    if as_json or not watch.shots:
        design |= record.monitor.forecast
    if as_json:
        written = None if export is None else str(export)
        about = {"monitor": design, "seed": record.seed, "exported": written}
        print_json(
            about | {"layout": None if layout is None else layout._asdict()} | watch.to_dict()
        )
        return
    print(*heading_lines(design), sep="\n")
    if layout is not None:
        print(layout.line())
    if record.seed is not None:
        print(f"This is a rehearsal on a simulator here, with the seed {record.seed}.")
    lines = watch_lines(watch.to_dict(), design) if watch.shots else forecast_lines(design)
    print(*lines, sep="\n")
    if export is not None:
        print(printable(f"Wrote the circuit of one shot to {export}."))
