"""`qcp analyze`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from qcp.cli import options, shot_options
from qcp.cli.output import CONTRADICTED, finish_with, print_json
from qcp.errors import InputError

if TYPE_CHECKING:
    from qcp.analysis.finding import Finding
    from qcp.experiment.report import Report
    from qcp.shots.shots import ShotOptions


def analyze(
    source: Annotated[
        Path, Argument(metavar="DIR", help="The folder of an export. Or, alone, a saved RUN.json.")
    ],
    counts: Annotated[
        list[Path] | None,
        Argument(
            metavar="RESULTS...",
            help="Vendors' results, shots or counts: one file, one for each circuit, or a folder.",
        ),
    ] = None,
    bit_order: Annotated[
        str | None,
        Option(
            metavar="ORDER",
            help="Only for results that do not name their bits: the side of bit 0, right (default"
            " for keys) or left; or whose bare counts they are, qiskit, pytket or ionq.",
        ),
    ] = None,
    register: shot_options.Register = None,
    array: shot_options.Array = None,
    column: shot_options.Column = None,
    encoding: shot_options.Encoding = None,
    noisy: Annotated[
        bool,
        Option("--noisy", help="The counts come from a noisy device: compare, but do not judge."),
    ] = False,
    decoder: Annotated[
        str | None,
        Option(metavar="NAME", help="plain or calibrated. Default: as was exported or run."),
    ] = None,
    confidence: options.Confidence = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Turn the results of exported circuits, from any device, into a report.

    \b
    Examples:
      qcp analyze exported/ result.json --noisy
      qcp analyze exported/ results/
      qcp analyze run.json
    """
    from qcp.analysis.finding import Finding
    from qcp.shots.shots import ShotOptions

    result: Report | Finding
    where = ShotOptions(register, array, column, encoding=encoding)
    if counts:
        result = _from_counts(source, counts, bit_order, where, noisy, decoder, confidence)
    elif source.is_dir():
        raise InputError("the counts are missing; give `qcp analyze DIR COUNTS.json`")
    elif noisy or bit_order or where != ShotOptions():
        raise InputError(
            "--noisy, --bit-order and the like describe a counts file; a run record has its own"
        )
    else:
        result = _from_record(source, decoder, confidence)

    if result.consistent is False and counts:
        hint = "these counts were judged as from an ideal simulator; for a real device give --noisy"
        print(f"note: {hint}", file=sys.stderr)
    if not isinstance(result, Finding):
        finish_with(result, as_json, plot)
    elif plot is not None:
        raise InputError("--plot: the figure needs known change points, and a template has none")
    else:
        if as_json:
            print_json(result.to_dict())
        else:
            print(result)
        raise Exit(CONTRADICTED if result.consistent is False else 0)


def _from_counts(
    folder: Path,
    counts: list[Path],
    bit_order: str | None,
    where: "ShotOptions",
    noisy: bool,
    decoder: str | None,
    confidence: float | None,
) -> "Report | Finding":
    from qcp.analysis.analyze import judge_counts
    from qcp.analysis.locate import finding
    from qcp.analysis.measured import matched_counts
    from qcp.exports.manifest import read_manifest

    manifest, bit_order = read_manifest(folder), bit_order and bit_order.strip().lower()
    confidence = manifest.threshold(decoder, confidence)
    measured = matched_counts(manifest, folder, counts, bit_order, where)
    if list(measured.counts) == [None]:
        return finding(manifest, measured, noisy, confidence)
    return judge_counts(manifest, measured, noisy, confidence)


def _from_record(path: Path, decoder: str | None, confidence: float | None) -> "Report":
    from qcp.experiment.report import Report
    from qcp.experiment.threshold import threshold
    from qcp.records.run_record import load_report

    saved = load_report(path)
    confidence = threshold(decoder, confidence, saved.plan.request.criterion, saved.confidence)
    counts = list(saved.raw_counts.values())
    return Report(saved.plan, counts, seed=saved.seed, confidence=confidence, problem=saved.problem)
