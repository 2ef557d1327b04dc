"""`qcp.scan`."""

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import shown
from qcp.common.numbers import is_real
from qcp.common.progress import activity
from qcp.drift.scan.columns import ScanColumn, Source, columns
from qcp.drift.scan.dependence import allowing_for_dependence
from qcp.drift.scan.evidence import changed_span, scatter
from qcp.drift.scan.merging import merged, without_echoes
from qcp.drift.scan.result import Scan, Trace
from qcp.drift.scan.segmentation import ScanCut, column_cuts
from qcp.drift.scan.shapes import Shape, shapes
from qcp.drift.scan.spans import RunningCounts
from qcp.drift.shots.read import read_shots
from qcp.drift.shots.shots import ShotOptions
from qcp.errors import InputError

# Choosing among the pairs of more bits would take minutes and gigabytes.
MAX_WIDTH = 2000
# Far below any use, and far above where a single test's share of it would underflow.
LEAST_FALSE_ALARM = 1e-15
# The part of a column's false-alarm chance that goes to the test of scatter.
SCATTER_SHARE = 0.01
# A figure has at most so many bins, of at least so many shots if there are enough.
MOST_BINS, BIN_SHOTS = 400, 100


def scan(
    shots: object,
    times: object = None,
    tolerance: float = 0.0,
    false_alarm: float = 0.01,
    *,
    register: str | None = None,
    array: str | None = None,
    column: str | None = None,
    bit_order: str | None = None,
) -> Scan:
    """Find where the shots of any one circuit changed, or say that they are steady.

    Args:
        shots: Shots in time order: a result, a `BitArray`, an array with bit b in column b, a data
            frame, keys or a path, or a list with one of those for each job.
        times: A time stamp for each shot, or for each job.
        tolerance: Chances that stay within a band of this width count as steady.
        false_alarm: The most chance of naming any change in a steady record of independent shots,
            over all bits, parities and places together.
        register: The classical registers to read, separated by commas. By default all.
        array: The array of a file, or the circuit of a result, that holds the shots.
        column: A table's column of keys, or its columns of bits.
        bit_order: The side on which bit 0 stands, "right" or "left".

    Returns:
        The changes, largest first, or the step that would have been seen.

    Raises:
        InputError: If the shots cannot be read, are not in time order, or are too many.

    Example:
        >>> import numpy as np, qcp
        >>> chances = np.repeat([0.5, 0.6], [12_000, 8_000])
        >>> found = qcp.scan(np.random.default_rng(1).random(20_000) < chances)
        >>> [(change.kind, round(change.shot, -3)) for change in found.changes]
        [('step', 12000)]
    """
    if not (is_real(tolerance) and 0 <= tolerance < 1):
        raise InputError(f"tolerance: expected a chance from 0 to below 1, got {shown(tolerance)}")
    if not (is_real(false_alarm) and LEAST_FALSE_ALARM <= false_alarm <= 0.5):
        raise InputError(
            f"false_alarm: expected a chance from {LEAST_FALSE_ALARM:g} to 0.5, "
            f"got {shown(false_alarm)}"
        )
    tolerance, false_alarm = float(tolerance), float(false_alarm)
    with activity("reading the shots"):
        record = read_shots(shots, times, ShotOptions(register, array, column, bit_order))
    if record.width > MAX_WIDTH:
        raise InputError(
            f"a scan takes at most {MAX_WIDTH:,} bits, got {record.width:,}; choose a register"
        )
    starts = np.array([job.start for job in record.jobs])
    traces: dict[Source, Trace] = {}
    found: list[tuple[Source, Shape]] = []
    with activity("scanning") as task:
        for each in columns(record, tolerance):
            task.what = f"scanning {each.name}"
            traces[each.source], seen = _scanned(each, starts, false_alarm, tolerance)
            found += [(each.source, shape) for shape in without_echoes(each.source, seen, traces)]
    changes = sorted(merged(found, traces, record), key=lambda c: -abs(c.after[0] - c.before[0]))
    return Scan(
        changes=tuple(changes),
        shots=len(record),
        width=record.width,
        job_starts=tuple(starts.tolist()),
        job_names=tuple(job.name for job in record.jobs),
        tolerance=tolerance,
        false_alarm=false_alarm,
        _traces=traces,
    )


def _scanned(
    column: ScanColumn, job_starts: Array, false_alarm: float, tolerance: float
) -> tuple[Trace, list[Shape]]:
    shots, share = len(column.bits), false_alarm * column.share
    level = (1 - SCATTER_SHARE) * share
    counts, cuts, correlation = allowing_for_dependence(column.bits, level, job_starts)
    if cuts and tolerance:
        # The promise is proved for this first test, which takes the shots as independent.
        is_out = changed_span(RunningCounts(counts.ones, counts.shots), level, tolerance)
        cuts = column_cuts(counts, level, tolerance, job_starts) if is_out else []
    found = shapes(counts, cuts, level, tolerance)
    if not (cuts or tolerance) and (deviation := scatter(counts, SCATTER_SHARE * share)):
        low, high = np.clip(
            counts.probability(0, shots) + deviation * np.array([-2, 2]), 0, 1
        ).tolist()
        found = [
            Shape("wander", (ScanCut(0, (0, shots - 1)), ScanCut(shots, (1, shots))), low, high)
        ]

    def shares(edges: Array) -> tuple[Array, Array]:
        return edges, np.divide(*counts.between(edges[:-1], edges[1:]))

    bins = np.linspace(0, shots, 1 + np.clip(shots // BIN_SHOTS, min(shots, 10), MOST_BINS))
    pieces = np.array([0, *(cut.at for cut in cuts), shots])
    drawn = shares(bins.astype(int)), shares(pieces)
    return Trace(column.name, counts.total[0], level, correlation, counts.inflation, *drawn), found
