"""`qcp export`."""

import re
import shlex
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from qcp.cli import options
from qcp.cli.groups import DeviceFlags, ProblemFlags, TesterFlags
from qcp.cli.output import print_json
from qcp.common.text import counted, printable
from qcp.errors import InputError
from qcp.exports.export_size import check_request

if TYPE_CHECKING:
    from qcp.exports.manifest import Manifest


def export(
    stated: ProblemFlags,
    output: Annotated[
        Path, Option(metavar="DIR", help="The folder for the circuits and manifest.")
    ],
    wanted: TesterFlags,
    on_device: DeviceFlags,
    format: Annotated[
        str, Option("--format", metavar="NAME", help="qasm2, qasm3 or qpy.")
    ] = "qasm3",
    dialect: options.Dialect = "standard",
    no_barriers: Annotated[
        bool, Option("--no-barriers", help="Leave out the barriers around slots.")
    ] = False,
    template: Annotated[
        bool, Option("--template", help="Write one circuit with open slots, for your own device.")
    ] = False,
    uses: Annotated[
        list[str] | None,
        Option(
            metavar="[COUNT:]GATE",
            help="Write one circuit with this gate in every slot. Repeat it to fill them in order.",
        ),
    ] = None,
    change_points: Annotated[
        str | None, Option(metavar="K,K,…", help="The change points to write. Default: all.")
    ] = None,
    backend: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Compile for this device or chip.toml. Default: plain gates, for any device.",
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Write a tester's circuits as OpenQASM or QPY.

    Run them anywhere, and give their results to `qcp analyze`.

    \b
    Examples:
      qcp export --before id --after "rz(0.8*pi)" --steps 7 --format qasm2 --output out
      qcp export --before id --after "rz(0.8*pi)" --steps 7 --template --output mine
      qcp export --before sx --after "rx(1.9)" --steps 7 --uses sx --output flat
    """
    format, dialect = format.strip().lower(), dialect.strip().lower()
    problem, placing = stated.read(), on_device.keywords
    points = options.whole_numbers(change_points, "--change-points")
    check_request(problem.steps, points, template, format, flat=bool(uses))
    own = _listed(uses, problem.steps) if uses else None

    from qcp.experiment.choosing.for_export import design_for_export
    from qcp.exports import export as writing
    from qcp.exports.dialects import spelling
    from qcp.exports.folder import check_folder
    from qcp.exports.manifest import MANIFEST_NAME, read_manifest

    wanted.check(problem, change_points=points, **placing)
    spelling(format, dialect)
    check_folder(output, ())
    device = writing.export_device(backend, template or bool(uses))
    tester, remark = design_for_export(problem, wanted.request, device, placing["qubits"])
    writing.export(
        tester,
        output,
        format,
        backend=device,
        change_points=points,
        template=template,
        uses=own,
        dialect=dialect,
        barriers=not no_barriers,
        **placing,
    )
    manifest = read_manifest(output)
    if as_json:
        plan = manifest.plan
        print_json(
            {
                "tester": tester.kind,
                "format": format,
                "manifest": str(output / MANIFEST_NAME),
                "files": manifest.files,
                "forecast": plan.forecast and asdict(plan.forecast),
                "play": plan.play,
                "total_two_qubit_gates": plan.total_two_qubit_gates,
                "remark": remark,
            }
        )
        return

    what = "a template" if template else counted(len(manifest.files), "circuit")
    print(printable(f"Wrote {what} of the {tester.kind} tester, and {MANIFEST_NAME}, to {output}"))
    protected = device.backend is not None and (placing["echo"] or placing["frame"])
    for line in _explained(manifest, remark, template=template, protected=protected):
        print(printable(line))
    print("  " + printable(f"qcp analyze {shlex.quote(str(output))} RESULTS"))


def _explained(
    manifest: "Manifest", remark: str | None, *, template: bool, protected: bool
) -> Iterator[str]:
    """What to expect of an export, and what to do with it."""
    from qcp.experiment.forecast.foresee import forecast_lines
    from qcp.exports.dialects import spelling

    yield from forecast_lines(manifest.plan, template=manifest.is_template)
    if remark is not None:
        yield remark
    if template:
        yield "Put your device in the slots, which hold the open gates use_1, use_2 and so on."
    if (slot := manifest.slot_qubits) != tuple(range(len(slot))):
        yield f"The device under test is on qubit {' and '.join(map(str, slot))} of the files."
    syntax = spelling(manifest.circuit_format, manifest.dialect)
    if protected and syntax is not None and not syntax.delays:
        yield "This form has no delays, and so no echo or frame; qasm3 and qpy keep them."
    if manifest.dialect == "braket":
        yield "Braket's devices run deferred, gram and sdp testers; its local simulator runs all."
        yield "Only Rigetti's and IQM's take barriers; elsewhere the slots need a verbatim box."
    if len(manifest.files) == 1:
        yield "Save the vendor's result as it comes, and then run"
    else:
        yield "Save the vendor's results in one folder, named like the circuits, and then run"


def _listed(uses: list[str], steps: int) -> list[str]:
    """The gate of each slot. One gate with no count fills them all."""
    runs = []
    for text in uses:
        found = re.fullmatch(r"\s*([0-9]{1,9})\s*:(.*)", text, re.DOTALL)
        runs.append((int(found[1]), found[2]) if found else (steps if len(uses) == 1 else 1, text))
    if (total := sum(count for count, _ in runs)) != steps:
        raise InputError(f"--uses: got {counted(total, 'use')}, but --steps is {steps}")
    return [gate for count, gate in runs for _ in range(count)]
