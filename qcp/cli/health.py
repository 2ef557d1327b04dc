"""`qcp health`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from qcp.cli import options, shot_options
from qcp.cli.output import CHANGED, confirming, print_json
from qcp.common.messages import refusing, shown
from qcp.common.text import counted, printable
from qcp.errors import InputError

if TYPE_CHECKING:
    from qcp.drift.health.findings import HealthEvent, HealthReading
    from qcp.drift.health.health import Health
    from qcp.drift.health.log import HealthLog


def _flag(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text)


@dataclass(frozen=True)
class ChipFlags:
    """What is watched. A log remembers these, so that they need not be given again."""

    backend: Annotated[str | None, _flag("NAME", "An IBM device, or a fake one.")] = None
    qubits: Annotated[str | None, _flag("Q,Q,…", "The qubits to watch. Default: all.")] = None
    tolerance: Annotated[
        list[str] | None,
        _flag("NAME=X", "amplitude=0.005, frequency=5e3, t1=0.3, readout=0.02 or entangler=0.02."),
    ] = None
    false_alarm: Annotated[
        float | None, _flag("P", "The chance of any false event in a round. Default: 1e-4.")
    ] = None
    baseline: Annotated[bool, Option("--baseline", help="Judge against the first round.")] = False

    def request(self, stored: dict[str, Any]) -> dict[str, Any]:
        """The arguments of `qcp.health`: the `stored` ones, with those that are given."""
        from qcp.drift.health.parts import checked_tolerances

        tolerances = {}
        for text in ",".join(self.tolerance).split(",") if self.tolerance else ():
            with refusing(f"--tolerance: expected NAME=NUMBER such as t1=0.5, got {shown(text)}"):
                name, _, number = text.partition("=")
                tolerances[name.strip()] = float(number)
        qubits = options.whole_numbers(self.qubits, "--qubits")
        given = {
            "backend": self.backend and self.backend.strip().lower(),
            "qubits": qubits and sorted(set(qubits)),
            "tolerances": stored.get("tolerances", {}) | checked_tolerances(tolerances),
            "false_alarm": self.false_alarm,
            "baseline": self.baseline or None,
        }
        return stored | {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True)
class RehearsalFlags:
    fault: Annotated[
        list[str] | None,
        _flag("FAULT", "Rehearse with amplitude:3=0.02, t1:5=0.5@2, entangler:3-4=0.06@2.5..6…"),
    ] = None
    week: Annotated[bool, Option("--week", help="Rehearse a week of drift.")] = False
    rounds: Annotated[int | None, _flag("N", "Rehearse this many rounds. Default: 1.")] = None
    seed: options.Seed = None


def health(
    chip: ChipFlags,
    rehearsal: RehearsalFlags,
    form: shot_options.ShotFlags,
    files: Annotated[
        list[Path] | None,
        Argument(metavar="[SHOTS]...", help="A round from elsewhere: one file, or one a circuit."),
    ] = None,
    log: Annotated[Path | None, _flag("FILE", "Keep the rounds in this SQLite file.")] = None,
    shots: Annotated[int, _flag("S", "The shots of each circuit in a round.")] = 1000,
    report: Annotated[Path | None, _flag("FILE.html", "Write the chip's page.")] = None,
    metrics: Annotated[Path | None, _flag("FILE", "Write Prometheus text.")] = None,
    export: Annotated[Path | None, _flag("FOLDER", "Write the circuits, and run none.")] = None,
    format: Annotated[str, _flag("NAME", "qasm3 or qpy.", "--format")] = "qasm3",
    time: Annotated[str | None, _flag("DATE", "When SHOTS were taken, unless they say.")] = None,
    yes: options.Yes = False,
    give_up: options.GiveUp = False,
    as_json: options.Json = False,
) -> None:
    """Watch every qubit and pair of a chip, and name what has drifted.

    With --backend or SHOTS it adds a round, and otherwise it only reads the log. A fake device
    makes it a rehearsal. The exit status is 5 while anything is out of tolerance.

    \b
    Examples:
      qcp health --backend fake_marrakesh --week --seed 1 --report health.html
      qcp health --backend fake_manila --fault amplitude:3=0.02
      qcp health --backend ibm_fez --log fez.db --metrics fez.prom --yes
    """
    from qcp.devices.sample import checked_seed
    from qcp.drift.health.outputs.metrics import check_metrics_path, write_metrics
    from qcp.drift.health.outputs.page import check_page_path, write_page

    staged, runs = rehearsal != RehearsalFlags(), bool(chip.backend and not files and not export)
    if export and (files or not (chip.backend and log)):
        raise InputError("--export takes no SHOTS, and needs --backend and the --log to judge in")
    if staged and not runs:
        raise InputError("a rehearsal needs --backend, and takes neither SHOTS nor --export")
    if time and not files:
        raise InputError("--time: only SHOTS from elsewhere need a time")
    options.require_distinct(log=log, report=report, metrics=metrics)
    outputs = [(report, check_page_path, write_page), (metrics, check_metrics_path, write_metrics)]
    for path, check, _ in outputs:
        if path is not None:
            check(path)

    kept, designed = _opened(chip, log)
    events, seed, exported = [], None, []
    if files:
        events = kept.update(files if len(files) > 1 else files[0], time, **form.keywords)
    elif designed is not None and export is not None:
        exported = list(map(str, designed.export(export, format.strip().lower())))
    elif designed is not None and (staged or designed.simulated):
        rounds, faults = 1 if rehearsal.rounds is None else rehearsal.rounds, rehearsal.fault or ()
        seed = checked_seed(rehearsal.seed)
        events = kept.rehearse(rounds, shots, faults=faults, week=rehearsal.week, seed=seed)
    elif designed is not None:
        events = kept.run(shots, confirm=confirming(yes), give_up=give_up)

    status = list(kept.status().values())
    if as_json:
        print_json(
            {name: getattr(kept, name) for name in _JSON_KEYS}
            | {"events": [event.to_dict() for event in events]}
            | {"status": [reading.to_dict() for reading in status]}
            | {"lost": kept.lost(), "seed": seed, "exported": exported}
        )
    else:
        print(*_lines(kept, events, status, seed, exported), sep="\n")
    for path, _, write in outputs:
        if path is not None:
            write(kept, path)
    if kept.lost() or any(reading.state == "out" for reading in status):
        raise Exit(CHANGED)


_JSON_KEYS = ("backend", "rehearsed", "rounds", "time", "tolerances", "false_alarm", "baseline")


def _opened(flags: ChipFlags, path: Path | None) -> tuple["HealthLog", "Health | None"]:
    """The log, under the present calibration if a backend is given, and else under its last."""
    from qcp.drift.health.health import health, require_same_request, stored_design
    from qcp.drift.health.log import HealthLog
    from qcp.drift.health.store import Store

    stored = None if path is None else stored_design(path)
    request = flags.request({} if stored is None else stored.request)
    if flags.backend:
        designed = health(**request)
        return designed.start(path), designed
    if stored is None:
        raise InputError("give --backend, such as fake_marrakesh, or with --log an existing log")
    require_same_request(stored, request)
    return HealthLog(stored, Store(path)), None


def _lines(
    log: "HealthLog",
    events: list["HealthEvent"],
    status: list["HealthReading"],
    seed: int | None,
    exported: list[str],
) -> list[str]:
    """What changed, what is out, and all that cannot be called healthy."""
    from qcp.drift.health.findings import site_name
    from qcp.drift.health.parts import BROKEN, OUT, PARAMETERS, UNKNOWN

    lines = [repr(log)]
    if seed is not None:
        lines.append(f"This is a rehearsal on a simulator here, with the seed {seed}.")
    lines += map(str, events)
    told = {(event.parameter, event.qubits) for event in events if event.round == log.rounds}
    if still := [r for r in status if r.state == OUT and (r.parameter, r.qubits) not in told]:
        lines += ["Still out:", *(f"  {reading}" for reading in still)]
    if lost := [(qubit,) for qubit in log.lost()]:
        lines.append(f"Lost, of no cause that can be named: {site_name(*lost)}")
    unknown = [reading for reading in status if reading.state == UNKNOWN] if log.rounds else []
    for heading, silent in (("No signal", True), ("Not shown to be healthy", False)):
        found = [reading for reading in unknown if (reading.value is None) == silent]
        lines += [f"{heading}:"] if found else []
        for parameter in PARAMETERS:
            if sites := [reading.qubits for reading in found if reading.parameter == parameter]:
                lines.append(f"  {parameter} of {site_name(*sites)}")
    if broken := sorted({reading.qubits for reading in status if reading.state == BROKEN}):
        lines.append(f"Broken by the calibration, and left out: {site_name(*broken)}")
    if exported:
        wrote = f"Wrote {counted(len(exported), 'circuit')}, {exported[0]} to {exported[-1]}."
        lines.append(printable(wrote))
    return lines
