"""Judge counts that were measured elsewhere against the manifest of an export."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike

from qcp.analysis.measured import CountsByPoint, Measured, matched_counts
from qcp.analysis.order import from_the
from qcp.common.files import as_path
from qcp.common.messages import note
from qcp.devices.sample import Counts
from qcp.errors import InputError
from qcp.experiment.report import Report
from qcp.experiment.run_options import checked_change_points
from qcp.exports.manifest import Manifest, read_manifest
from qcp.shots.shots import ShotOptions

# On a noisy device, another order of bits is suggested if it would gain this many standard errors.
_CLEAR_GAIN = 5


def analyze(
    directory: str | PathLike[str],
    counts: object,
    *,
    bit_order: str | None = None,
    noisy: bool = False,
    decoder: str | None = None,
    confidence: float | None = None,
    register: str | None = None,
    array: str | None = None,
    column: str | None = None,
    encoding: str | None = None,
) -> Report:
    """The report that `run` would give, for counts of exported circuits from any source.

    Args:
        directory: The folder that `export` wrote.
        counts: The results of some or all of the files, as {name: result}, or of all in their
            order, or a folder of files that are named after them. A result is {bits: count}, or
            anything that `scan` reads, or the path of a file with one of these. A change point may
            stand for a name, and must for runs of a template.
        bit_order: For a result that names neither its registers nor its qubits: the side on which
            bit 0 stands, "right" (the default for keys) or "left". "qiskit", "pytket" or "ionq"
            says whose bare counts they are, which also settles the order of the other bits.
        noisy: Whether the counts come from a noisy device, and so get no verdict. This is always
            so if the export was for such a backend.
        decoder: "plain" or "calibrated". By default, what the export asked for.
        confidence: The calibrated decoder's threshold. By default, the export's.
        register, array, column, encoding: Where a file of shots keeps its bits, as for `scan`.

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
    place = as_path(directory, "directory")
    manifest = read_manifest(place)
    options = ShotOptions(register, array, column, encoding=encoding)
    measured = matched_counts(manifest, place, counts, bit_order, options)
    return judge_counts(manifest, measured, noisy, manifest.threshold(decoder, confidence))


def judge_counts(
    manifest: Manifest, measured: Measured, noisy: bool, confidence: float | None
) -> Report:
    """The report on these counts, with a warning if they look better in another order of bits."""
    if None in measured.counts:
        raise InputError(
            "counts: a template's change point is unknown, so there is nothing to judge them by; "
            "give them alone to `locate`, or under their true change point if you know it"
        )
    report = report_on(manifest, _known(measured.counts), noisy, confidence)
    if report.consistent is True:
        return report
    mirror = {from_the(measured.other_side): measured.mirror}
    for what, counts in (mirror | measured.rivals).items():
        if counts is not None:
            other = report_on(manifest, _known(counts), noisy, None)
            gain = other.plain.success - report.plain.success
            error = other.standard_error + report.standard_error
            if other.consistent or gain > _CLEAR_GAIN * error:
                outcome = "fit the prediction" if other.consistent else "do better"
                note(f"these counts would {outcome} if their keys were {what}")
                break
    return report


def _known(counts: CountsByPoint) -> dict[int, Counts]:
    return {point: each for point, each in counts.items() if point is not None}


def report_on(
    manifest: Manifest, counts: Mapping[int, Counts], noisy: bool, confidence: float | None
) -> Report:
    """The report on the change points that have counts."""
    points = checked_change_points(manifest.problem, counts)
    plan = replace(manifest.plan.narrowed(points), noisy=bool(noisy or manifest.plan.noisy))
    rows = [counts[point] for point in points]
    return Report(plan, rows, confidence=confidence, problem=manifest.problem)
