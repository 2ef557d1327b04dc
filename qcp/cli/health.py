"""`qcp health`."""

from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from qcp.cli import options, shot_options
from qcp.cli.output import CHANGED, confirming, print_json
from qcp.common.messages import note, shown
from qcp.common.text import counted, printable
from qcp.errors import InputError

if TYPE_CHECKING:
    from qcp.drift.health.findings import HealthEvent
    from qcp.drift.health.health import Health
    from qcp.drift.health.log import HealthLog
    from qcp.drift.health.outputs.overview import ChipOverview


class Task(Enum):
    """What one call does with the log. Each value completes the words "when qcp health"."""

    READ = "only reads the log"
    RECALIBRATE = "only takes a new calibration"
    UPDATE = "adds SHOTS"
    EXPORT = "exports a round"
    REHEARSE = "rehearses"
    RUN = "runs a round on a device"


# The tasks on which each of these flags has an effect.
_TASKS_OF_FLAGS = {
    "shots": (Task.REHEARSE, Task.RUN),
    "max_seconds": (Task.RUN,),
    "yes": (Task.RUN,),
    "give_up": (Task.RUN,),
    "format": (Task.EXPORT,),
}
_JSON_KEYS = ("backend", "rehearsed", "rounds", "time", "tolerances", "false_alarm", "baseline")


def _flag(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text)


@dataclass(frozen=True)
class ChipFlags:
    """What is watched. A log remembers these, so that they need not be given again."""

    backend: Annotated[
        str | None, _flag("NAME", "An IBM device, a fake one, or a chip file (.toml).")
    ] = None
    qubits: Annotated[str | None, _flag("Q,Q,…", "The qubits to watch. Default: all.")] = None
    tolerance: Annotated[
        list[str] | None,
        _flag(
            "NAME=X",
            "Repeatable. Defaults: amplitude=0.005, frequency=5e3, t1=0.3, readout=0.02, "
            "entangler=0.02, t2=0.5, gate_error=1, phase=0.05.",
        ),
    ] = None
    false_alarm: Annotated[
        float | None, _flag("P", "The probability of any false event in a round. Default: 1e-4.")
    ] = None
    baseline: Annotated[bool, Option("--baseline", help="Judge against the first round.")] = False

    def settings(self, fixed: dict[str, Any]) -> dict[str, Any]:
        """The arguments of `qcp.health` but the backend: those `fixed` by a log, and the flags."""
        qubits = options.whole_numbers(self.qubits, "--qubits")
        given = {
            "qubits": None if qubits is None else sorted(set(qubits)),
            "tolerances": fixed.get("tolerances", {}) | self._tolerances(),
            "false_alarm": self.false_alarm,
            "baseline": True if self.baseline else None,
        }
        kept = {name: value for name, value in fixed.items() if name != "backend"}
        return kept | {name: value for name, value in given.items() if value is not None}

    def _tolerances(self) -> dict[str, float]:
        from qcp.drift.health.parts import PARAMETERS, checked_tolerances

        tolerances = {}
        for text in ",".join(self.tolerance).split(",") if self.tolerance else ():
            name, _, number = text.partition("=")
            try:
                tolerances[name.strip()] = float(number)
            except ValueError:
                raise InputError(
                    f"--tolerance: expected NAME=NUMBER such as t1=0.5, got {shown(text)}; the "
                    f"names are {', '.join(PARAMETERS)}"
                ) from None
        return checked_tolerances(tolerances)


@dataclass(frozen=True)
class RehearsalFlags:
    fault: Annotated[
        list[str] | None,
        _flag("FAULT", "Rehearse with amplitude:3=0.02, t1:5=0.5@2, entangler:3-4=0.06@2.5..6…"),
    ] = None
    week: Annotated[bool, Option("--week", help="Rehearse a week of drift.")] = False
    rounds: Annotated[int | None, _flag("N", "Rehearse this many rounds. Default: 1.")] = None
    seed: options.Seed = None


@dataclass(frozen=True)
class RoundFlags:
    """Where a round comes from, or where its circuits go. None and False mean "not given"."""

    files: Annotated[
        list[Path] | None,
        Argument(metavar="SHOTS", help="A round from elsewhere: one file, or one a circuit."),
    ] = None
    time: Annotated[str | None, _flag("DATE", "When SHOTS were taken, unless they say.")] = None
    manifest: Annotated[
        Path | None, _flag("FOLDER", "The export that SHOTS come from. Default: the latest to fit.")
    ] = None
    export: Annotated[Path | None, _flag("FOLDER", "Write the circuits, and run none.")] = None
    format: Annotated[str | None, _flag("NAME", "qasm3 (default) or qpy.", "--format")] = None
    shots: Annotated[int | None, _flag("S", "The shots of each circuit. Default: 1000.")] = None
    max_seconds: Annotated[
        float | None, _flag("T", "Refuse a round that takes more device time. Default: 10.")
    ] = None
    yes: options.Yes = False
    give_up: options.GiveUp = False

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these flags that the user gave, with their values."""
        values = {name: getattr(self, name) for name in names}
        return {name: v for name, v in values.items() if v is not None and v is not False}


def health(
    chip: ChipFlags,
    source: RoundFlags,
    rehearsal: RehearsalFlags,
    form: shot_options.ShotFlags,
    log: Annotated[Path | None, _flag("FILE", "Keep the rounds in this SQLite file.")] = None,
    report: Annotated[Path | None, _flag("FILE.html", "Write the chip's page.")] = None,
    metrics: Annotated[Path | None, _flag("FILE", "Write Prometheus text.")] = None,
    as_json: options.Json = False,
) -> None:
    """Watch every qubit and pair of a chip, and name what has drifted.

    With --backend or SHOTS it adds a round, and with --log alone it only reads. A fake device or
    a chip file makes the round a rehearsal. The exit status is 5 while anything is out or lost.

    \b
    Examples:
      qcp health --backend fake_marrakesh --week --seed 1 --report health.html
      qcp health --backend fake_manila --fault amplitude:3=0.02
      qcp health --backend ibm_fez --log fez.db --metrics fez.prom --yes
      qcp health --backend chip.toml --log lab.db --export round
      qcp health shots_0.txt shots_1.txt shots_2.txt shots_3.txt --log lab.db
    """
    from qcp.drift.health.outputs.metrics import check_metrics_path, write_metrics
    from qcp.drift.health.outputs.overview import ChipOverview
    from qcp.drift.health.outputs.page import check_page_path, write_page

    rehearses = rehearsal != RehearsalFlags()
    _check_together(source, log, rehearses=rehearses)
    options.require_distinct(log=log, report=report, metrics=metrics)
    if report is not None:
        check_page_path(report)
    if metrics is not None:
        check_metrics_path(metrics)

    designed, earlier = _opened(chip, log)
    task = Task.REHEARSE if rehearses else _task(chip.backend, source, designed, earlier)
    _warn_of_idle_flags(task, source, form)
    format = "qasm3" if source.format is None else source.format.strip().lower()
    # An export comes first, so that one which is refused leaves the log as it was.
    exported = [] if source.export is None else designed.export(source.export, format)
    kept = earlier if earlier is not None and task is Task.READ else designed.start(log)
    events, seed = _added_rounds(task, kept, source, rehearsal, form)

    overview = ChipOverview(kept)
    if as_json:
        _print_json(kept, overview, events, seed, exported)
    else:
        _print_text(kept, overview, task, events, seed, exported)
    if report is not None:
        write_page(kept, report)
    if metrics is not None:
        write_metrics(kept, metrics)
    if overview.has_fault:
        raise Exit(CHANGED)


def _check_together(source: RoundFlags, log: Path | None, *, rehearses: bool) -> None:
    """Refuse flags that ask for two tasks, or for a task without what it needs."""
    if source.export and (source.files or not log):
        raise InputError("--export takes no SHOTS, and needs the --log to judge in")
    if rehearses and (source.files or source.export):
        raise InputError("a rehearsal takes neither SHOTS nor --export")
    if not source.files and (lonely := source.given("time", "manifest")):
        raise InputError(f"--{next(iter(lonely))}: only SHOTS from elsewhere need this")


def _opened(flags: ChipFlags, path: Path | None) -> tuple["Health", "HealthLog | None"]:
    """The round, and the log as it stands if there is one. Nothing is written yet.

    The round is for the backend's present calibration, or else for the chip that the log holds.
    """
    from qcp.devices.device import as_device
    from qcp.drift.health import designs
    from qcp.drift.health.design.chip import remade
    from qcp.drift.health.design.round import SCHEME
    from qcp.drift.health.health import Health, health
    from qcp.drift.health.log import HealthLog
    from qcp.drift.health.store import Store

    if path is None or (stored := designs.stored_design(Store(path))) is None:
        if not flags.backend:
            raise InputError(
                "give --backend, such as fake_marrakesh, or with --log an existing log"
            )
        return health(flags.backend, **flags.settings({})), None
    design, fixed = designs.design_of(stored), designs.request_of(stored)
    settings, earlier = flags.settings(fixed), HealthLog(design, Store(path))
    if flags.backend:
        device = as_device(flags.backend)
        designs.require_same_request(fixed, {"backend": device.name} | settings)
        return health(device, **settings), earlier
    designs.require_same_request(fixed, settings)
    # A log of version 1 goes on with the present scheme, and may get the tolerances that it lacks.
    tolerances = design.tolerances | settings["tolerances"]
    return Health(remade(design, scheme=SCHEME, tolerances=tolerances), None), earlier


def _task(
    backend: str | None, source: RoundFlags, designed: "Health", earlier: "HealthLog | None"
) -> Task:
    """The task of a call that has no flag of a rehearsal."""
    from qcp.devices.device import is_chip_file

    if source.files:
        return Task.UPDATE
    if source.export:
        return Task.EXPORT
    if not backend:
        return Task.READ
    if not designed.simulated:
        return Task.RUN
    # A rehearsal would spoil a log that is waiting for the shots of the user's own chip.
    if is_chip_file(backend) and earlier is not None and not earlier.rehearsed:
        return Task.RECALIBRATE
    return Task.REHEARSE


def _warn_of_idle_flags(task: Task, source: RoundFlags, form: shot_options.ShotFlags) -> None:
    idle = [name for name in source.given(*_TASKS_OF_FLAGS) if task not in _TASKS_OF_FLAGS[name]]
    if task is not Task.UPDATE:
        idle += form.keywords
    for name in idle:
        note(f"--{name.replace('_', '-')} has no effect when qcp health {task.value}")


def _added_rounds(
    task: Task,
    log: "HealthLog",
    source: RoundFlags,
    rehearsal: RehearsalFlags,
    form: shot_options.ShotFlags,
) -> tuple[list["HealthEvent"], int | None]:
    """The events of the rounds that the task adds, and their seed if they are rehearsed."""
    from qcp.devices.sample import checked_seed

    if source.files:
        shots = source.files if len(source.files) > 1 else source.files[0]
        return log.update(shots, source.time, manifest=source.manifest, **form.keywords), None
    if task is Task.REHEARSE:
        seed = checked_seed(rehearsal.seed)
        events = log.rehearse(
            1 if rehearsal.rounds is None else rehearsal.rounds,
            faults=rehearsal.fault or (),
            week=rehearsal.week,
            seed=seed,
            **source.given("shots"),
        )
        return events, seed
    if task is Task.RUN:
        given = source.given("shots", "max_seconds", "give_up")
        return log.run(confirm=confirming(source.yes), **given), None
    return [], None


def _print_json(
    log: "HealthLog",
    overview: "ChipOverview",
    events: list["HealthEvent"],
    seed: int | None,
    exported: list[Path],
) -> None:
    shifts = overview.shifts.items()
    print_json(
        {name: getattr(log, name) for name in _JSON_KEYS}
        | {
            "events": [event.to_dict() for event in events],
            "status": [reading.to_dict() for reading in overview.status.values()],
            "lost": [qubit for (qubit,) in overview.lost],
            "shifts": {name: [each.qubits for each in readings] for name, readings in shifts},
            "not_watched": log.not_watched(),
            "layout": None if log.layout is None else log.layout._asdict(),
            "seed": seed,
            "exported": list(map(str, exported)),
        }
    )


def _print_text(
    log: "HealthLog",
    overview: "ChipOverview",
    task: Task,
    events: list["HealthEvent"],
    seed: int | None,
    exported: list[Path],
) -> None:
    from qcp.drift.health.outputs.text import report_lines

    print(repr(log))
    if task is Task.REHEARSE:
        print(f"This is a rehearsal on a simulator here, with the seed {seed}.")
    if task is Task.RECALIBRATE:
        print("The log has taken this calibration for its later rounds. No round was added.")
    if log.layout is not None:
        print(log.layout.line())
    print(*report_lines(log, overview, events), sep="\n")
    if exported:
        wrote = f"Wrote {counted(len(exported), 'circuit')}, {exported[0]} to {exported[-1]}"
        print(printable(f"{wrote}, and manifest.json with the meaning of each bit."))
