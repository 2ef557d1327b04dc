"""Read the counts of a template that ran on a device whose change point nobody knows."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from os import PathLike

import numpy as np

from qcp.analysis.analyze import report_on
from qcp.analysis.evidence import ODDS, Evidence, on_ideal_device, on_noisy_device
from qcp.analysis.finding import Finding
from qcp.analysis.measured import CountsByPoint, Measured, matched_counts
from qcp.analysis.order import from_the
from qcp.common.arrays import Array
from qcp.common.files import as_path
from qcp.common.messages import note
from qcp.decoding import Either
from qcp.devices.abilities import UNLIMITED
from qcp.devices.sample import Counts
from qcp.errors import InputError
from qcp.experiment.kinds import build, checked_kind
from qcp.experiment.plan import Plan
from qcp.exports.manifest import Manifest, read_manifest
from qcp.shots.shots import ShotOptions
from qcp.testers.tester import Tester
from qcp.theory.result import EQUAL_CHANNELS

# The change points that are weighed against each other: at most this many, and rows of at most
# this many probabilities in all.
_MAX_CANDIDATES, _MAX_ENTRIES = 400, 10_000_000
# A tester that is built again has to predict what the exported one did, to a solver's accuracy.
_SAME_PREDICTION = 1e-4
_UNKNOWN_LIKELIHOOD = (
    "this export's tester is not the one that qcp now builds for its problem, as after another"
    " release, solver or backend, so the likelihood of its answers is unknown"
)


def locate(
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
) -> Finding:
    """Name the change point from the counts of an exported template, by their likelihood.

    A change point is named only if it is a thousand times likelier than all other explanations
    together, noise included. On an ideal device one shot may be enough. For a tester that was
    designed `within` ±w, it is the window around the answer that has to be so likely. If the shots
    give several answers, the finding's `window` holds only the change points that fit them all.

    Args:
        directory: The folder that `export` wrote with `template=True`.
        counts: The result, in any form that `analyze` reads. Different runs are added.
        bit_order: As for `analyze`. No change point is named if bare counts may have another
            order, in which they would give another answer.
        noisy: Whether the counts come from a noisy device. They are also read as noisy if they
            fit no change point on an ideal one.
        decoder: As for `analyze`.
        confidence: As for `analyze`.
        register, array, column, encoding: As for `analyze`.

    Returns:
        The change point, or None and the reason why it is undetermined.

    Raises:
        InputError: If the folder holds no template, or the counts do not belong to it.

    Example:
        >>> import qcp, tempfile
        >>> tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", steps=3))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = qcp.export(tester, folder, template=True)
        ...     locate(folder, {"0010": 70, "0000": 30}).change_point
        1
    """
    place = as_path(directory, "directory")
    manifest = read_manifest(place)
    if not manifest.is_template:
        raise InputError(f"{directory} holds no template; its change points are known to `analyze`")
    options = ShotOptions(register, array, column, encoding=encoding)
    measured = matched_counts(manifest, place, counts, bit_order, options)
    if list(measured.counts) != [None]:
        raise InputError("counts: some are for a known change point; give those alone to `analyze`")
    return finding(manifest, measured, noisy, manifest.threshold(decoder, confidence))


def finding(
    manifest: Manifest, measured: Measured, noisy: bool, confidence: float | None
) -> Finding:
    """What the counts say, unless that depends on an order of bits that is in doubt."""
    tester = cache(lambda: _built_again(manifest))

    def weighed(counts: CountsByPoint) -> Finding:
        return _weighed(manifest, tester, counts[None], measured.how, noisy, confidence)

    found = weighed(measured.counts)
    for what, counts in measured.rivals.items():
        if counts is None or weighed(counts).window != found.window:
            return _in_doubt(found, what)
    if measured.mirror is None or (measured.is_side_stated and found.consistent is not False):
        return found
    mirror, other_side = weighed(measured.mirror), from_the(measured.other_side)
    if found.consistent is False and mirror.consistent:
        note(f"these counts would fit one change point if their keys were {other_side}")
        return found if measured.is_side_stated else _in_doubt(found, other_side)
    if found.window and not measured.is_side_stated and mirror.window != found.window:
        return replace(found, _caveat=f"This is wrong if the keys are {other_side}.")
    return found


def _in_doubt(found: Finding, rival: str) -> Finding:
    """The finding without its change point and its verdict, which hold in only one order."""
    reason = (
        f"the keys do not show the order of their bits, and may be {rival}; give a result that"
        " names its bits, or state their order (for Qiskit's own counts, --bit-order qiskit)"
    )
    consistent = None if found.consistent else found.consistent
    return replace(
        found,
        change_point=None,
        window=None,
        predicted_success=None,
        reason=reason,
        consistent=consistent,
    )


def _weighed(
    manifest: Manifest,
    tester: Callable[[], Tester | None],
    counts: Counts,
    how: str,
    noisy: bool,
    confidence: float | None,
) -> Finding:
    """Weigh the change points as on an ideal device, or if that does not fit, a noisy one.

    `tester` builds the tester again, which only some criteria need.
    """
    # The answers do not depend on the change point that a report assumes. `tally` counts the
    # answers 0..N, and then inconclusive.
    report = report_on(manifest, {0: counts}, noisy, confidence)
    tally = report.counts[0]
    ranked = np.argsort(-tally[:-1], kind="stable")[: np.count_nonzero(tally[:-1])]
    undetermined = Finding(
        change_point=None,
        window=None,
        reason=_UNKNOWN_LIKELIHOOD,
        answers={answer: int(tally[answer]) for answer in ranked.tolist()},
        inconclusive=int(tally[-1]),
        predicted_success=None,
        consistent=None,
        _report=report,
        _how=how,
    )
    points = _candidates(manifest.plan, tally)
    if (rows := _confusion(manifest, tester, points)) is None:
        return undetermined
    evidence = on_ideal_device(rows, tally)
    report = report_on(manifest, {points[evidence.best]: counts}, noisy, confidence)
    consistent = report.consistent and not evidence.misfit
    if not consistent:
        evidence = on_noisy_device(rows, tally)
    plan = manifest.plan
    point = _centre(evidence, points, plan.within)
    reason = None
    if EQUAL_CHANNELS in plan.bounds.notes:
        reason = "before and after are the same channel"
    elif not tally[:-1].any():
        reason = "no shot gave an answer"
    elif point is None:
        reason = _doubt(evidence, points, plan.within)
    elif point + plan.within >= plan.steps and (evidence.suggests_drift or consistent is False):
        reason = (
            "the counts fit no change point: 'no change' comes closest, but has answers that it"
            " does not explain, as after a drift of another amount or sign"
        )
    window = predicted_success = None
    if point is None or reason is not None:
        point = None
    else:
        first, last = window = _window(evidence, points, tally, point, plan.within)
        point = point if first <= point <= last else (first + last) // 2
        predicted_success = float(plan.predicted[point, 0])
    return replace(
        undetermined,
        change_point=point,
        window=window,
        reason=reason,
        predicted_success=predicted_success,
        consistent=consistent,
        _report=report,
    )


def _window(
    evidence: Evidence, points: list[int], tally: Array, centre: int, within: int
) -> tuple[int, int]:
    """The first and the last change point that the counts leave open, around a sure centre.

    An answer a says that the change point is from a − w to a + w, so several answers allow only
    what their windows share. A wrong answer could cut off the true change point. So the shared part
    is given only if the likelihood singles it out by itself.
    """
    first, last = max(centre - within, 0), min(centre + within, len(tally) - 2)
    answers, candidates = np.flatnonzero(tally[:-1]), np.array(points)
    shared = max(first, int(answers.max()) - within), min(last, int(answers.min()) + within)
    inside = (shared[0] <= candidates) & (candidates <= shared[1])
    return shared if inside.any() and evidence.singles_out(inside) else (first, last)


def _centre(evidence: Evidence, points: list[int], within: int) -> int | None:
    """The change point nearest to the likeliest one whose window is singled out, if any is."""
    candidates = np.array(points)
    distances = np.abs(candidates - points[evidence.best])
    for row in np.argsort(distances, kind="stable")[: np.count_nonzero(distances <= within)]:
        if evidence.singles_out(np.abs(candidates - points[row]) <= within):
            return points[row]
    return None


def _doubt(evidence: Evidence, points: list[int], within: int) -> str:
    """Why no window is singled out."""
    best = points[evidence.best]
    rival = evidence.rival(np.abs(np.array(points) - best) <= within)
    if evidence.misfit > np.log(ODDS):
        return (
            "the counts fit no change point, even with noise; the device's channels may not be"
            " those that the tester was designed for"
        )
    if rival is None:
        return "noise alone could give these answers; take more shots, or amplify the drift"
    return (
        f"the counts do not single out {best} from {points[rival]} and"
        " the other change points; take more shots"
    )


def _candidates(plan: Plan, tally: Array) -> list[int]:
    """The change points that could explain the tally."""
    named = tally[:-1]
    # The rivals of a window lie outside it, and an answer may be a window off on either side.
    # So the candidates reach three windows to either side.
    reach = 6 * plan.within
    most = min(_MAX_CANDIDATES + reach, max(3, _MAX_ENTRIES // len(tally)))
    if most < min(reach + 3, len(named)):
        raise InputError(
            f"a window of ±{plan.within:,} among {plan.steps:,} uses has too many change points to"
            " weigh against each other; `Tester.decode` still reads each shot"
        )
    if _names_only_the_truth(plan):
        # The most frequent answers, and for silence the change points that are hardest to find.
        return sorted(np.lexsort((plan.predicted[:, 0], -named))[:most].tolist())
    # Wrong answers fall on both sides of the change point, ever fewer further from it.
    median = np.searchsorted(np.cumsum(named), named.sum() / 2)
    distances = np.abs(np.arange(len(named)) - median)
    # The most frequent answers are candidates wherever they are.
    distances[named == named.max()] = 0
    return sorted(np.argsort(distances, kind="stable")[:most].tolist())


def _names_only_the_truth(plan: Plan) -> bool:
    return plan.request.criterion.never_wrong and not plan.within


def _confusion(
    manifest: Manifest, tester: Callable[[], Tester | None], points: list[int]
) -> Array | None:
    """The rows of the confusion matrix for these change points, if they can be known."""
    plan = manifest.plan
    if _names_only_the_truth(plan):
        rows = np.zeros((len(points), plan.steps + 2))
        rows[np.arange(len(points)), points], _, rows[:, -1] = plan.predicted[points].T
        return rows
    if manifest.confusion is not None:
        return manifest.confusion[points]
    built = tester()
    return None if built is None else built.confusion(change_points=points)


def _built_again(manifest: Manifest) -> Tester | None:
    """The tester for the manifest's problem, unless it is another than the one exported."""
    plan = manifest.plan
    request = replace(plan.request, may_share_shots=isinstance(plan.decoding, Either))
    tester = build(manifest.problem, checked_kind(plan.tester), request, UNLIMITED)
    difference = np.abs(tester.designed_rates.success - plan.predicted[:, 0]).max()
    return tester if difference <= _SAME_PREDICTION else None
