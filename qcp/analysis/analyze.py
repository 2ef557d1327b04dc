"""Judge counts that were measured elsewhere against the manifest of an export."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike

from qcp.analysis.measured import GivenCounts, matched_counts
from qcp.common.messages import note
from qcp.devices.sample import Counts
from qcp.errors import InputError
from qcp.experiment.report import Report
from qcp.experiment.run_options import checked_change_points
from qcp.exports.manifest import Manifest, read_manifest
from qcp.records.atomic import as_path
from qcp.records.raw_counts import mirrored

# On a noisy device, the other bit order is suggested if it would gain this many standard errors.
_CLEAR_GAIN = 5


def analyze(
    directory: str | PathLike[str],
    counts: GivenCounts,
    *,
    bit_order: str = "right",
    noisy: bool = False,
    decoder: str | None = None,
    confidence: float | None = None,
) -> Report:
    """The report that `run` would give, for counts of exported circuits from any source.

    Args:
        directory: The folder that `export` wrote. Only its manifest is read.
        counts: For some or all of the files, {name: {bits: count}}, or the path of a file with
            that. A change point may stand for a name, and must for runs of a template.
        bit_order: The side of a key on which bit 0 stands. Qiskit has it on the "right".
        noisy: Whether the counts come from a noisy device, and so get no verdict. This is always
            so if the export was for such a backend.
        decoder: "plain" or "calibrated". By default, what the export asked for.
        confidence: The calibrated decoder's threshold. By default, the export's.

    Returns:
        The report on the change points that have counts.

    Raises:
        InputError: If the folder holds no export, or the counts do not belong to it.

    Example:
        >>> import qcp, tempfile
        >>> tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", steps=3))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = qcp.export(tester, folder)
        ...     report = analyze(folder, {"change_point_1.qasm": {"0010": 70, "0000": 30}})
        >>> report.observed.success, report.consistent
        (0.7, True)
    """
    manifest = read_manifest(as_path(directory, "directory"))
    found = matched_counts(manifest, counts, bit_order)
    return judge_counts(manifest, found, bit_order, noisy, manifest.threshold(decoder, confidence))


def judge_counts(
    manifest: Manifest,
    found: Mapping[int | None, Counts],
    bit_order: str,
    noisy: bool,
    confidence: float | None,
) -> Report:
    """The report on these counts, with a warning if they look better in the other bit order."""
    known = {point: counts for point, counts in found.items() if point is not None}
    if len(known) < len(found):
        raise InputError(
            "counts: a template's change point is unknown, so there is nothing to judge them by; "
            "give them alone to `locate`, or under their true change point if you know it"
        )
    report = report_on(manifest, known, noisy, confidence)
    if report.consistent is not True:
        other = report_on(manifest, {k: mirrored(c) for k, c in known.items()}, noisy, None)
        gain = other.plain.success - report.plain.success
        if other.consistent or gain > _CLEAR_GAIN * (other.standard_error + report.standard_error):
            warn_of_bit_order(bit_order, "fit the prediction" if other.consistent else "do better")
    return report


def report_on(
    manifest: Manifest, counts: Mapping[int, Counts], noisy: bool, confidence: float | None
) -> Report:
    """The report on the change points that have counts."""
    points = checked_change_points(manifest.problem, counts)
    plan = replace(manifest.plan.narrowed(points), noisy=bool(noisy or manifest.plan.noisy))
    rows = [counts[point] for point in points]
    return Report(plan, rows, confidence=confidence, problem=manifest.problem)


def warn_of_bit_order(bit_order: str, outcome: str) -> None:
    other = "left" if bit_order == "right" else "right"
    note(
        f"with bit 0 on the {other} of each key, these counts would {outcome}; if that is their "
        f"order, give --bit-order {other}"
    )
