"""`qcp export`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

from qcp.cli import options
from qcp.cli.groups import DeviceFlags, ProblemFlags, TesterFlags
from qcp.cli.output import print_json
from qcp.common.text import counted, printable
from qcp.exports.export_size import check_request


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

    Run them anywhere, and give their counts to `qcp analyze`.

    \b
    Examples:
      qcp export --before id --after "rz(0.8*pi)" --steps 7 --format qasm2 --output out
      qcp export --before id --after "rz(0.8*pi)" --steps 7 --template --output mine
    """
    format, dialect = format.strip().lower(), dialect.strip().lower()
    problem, placing = stated.read(), on_device.keywords
    points = options.whole_numbers(change_points, "--change-points")
    check_request(problem.steps, points, template, format)

    from qcp.exports import export as writing
    from qcp.exports.dialects import spelling
    from qcp.exports.folder import check_folder
    from qcp.exports.manifest import MANIFEST_NAME

    wanted.check(problem, change_points=points, **placing)
    words = spelling(format, dialect)
    check_folder(output, ())
    device = writing.export_device(backend)
    tester = wanted.design(problem, device, placing["qubits"])
    paths = writing.export(
        tester,
        output,
        format,
        backend=device,
        change_points=points,
        template=template,
        dialect=dialect,
        barriers=not no_barriers,
        **placing,
    )
    if as_json:
        files = {path.name: point for point, path in paths.items()}
        manifest = str(output / MANIFEST_NAME)
        print_json({"tester": tester.kind, "format": format, "manifest": manifest, "files": files})
        return

    what = "a template" if template else counted(len(paths), "circuit")
    first = next(iter(paths.values())).name
    print(printable(f"Wrote {what} of the {tester.kind} tester, and {MANIFEST_NAME}, to {output}"))
    if template:
        print("Put your device in the slots, which hold the open gates use_1, use_2 and so on.")
    protected = placing["echo"] or placing["frame"]
    if device.backend is not None and words and not words.delays and protected:
        print("This form has no delays, and so no echo or frame; qasm3 and qpy keep them.")
    if dialect == "braket":
        print("Braket's devices run deferred, gram and sdp testers; its local simulator runs all.")
        print("Only Rigetti's and IQM's take barriers; elsewhere the slots need a verbatim box.")
    print(f'Save the counts as {{"{first}": {{"<bits>": count, …}}, …}}, and then run')
    order = "" if dialect == "standard" else " --bit-order left"
    print("  " + printable(f"qcp analyze {shlex.quote(str(output))} COUNTS.json{order}"))
