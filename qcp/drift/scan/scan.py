"""`qcp.scan`."""

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import shown
from qcp.common.numbers import is_real
from qcp.common.progress import activity
from qcp.drift.scan.columns import ScanColumn, Source, columns
from qcp.drift.scan.cuts import plain_cuts, twirled_cuts
from qcp.drift.scan.evidence import scatter
from qcp.drift.scan.merging import merged, without_echoes
from qcp.drift.scan.result import Scan, Trace
from qcp.drift.scan.segmentation import ScanCut
from qcp.drift.scan.shapes import ScanShape, shapes
from qcp.errors import InputError
from qcp.shots.read import read_shots
from qcp.shots.shots import ShotOptions, Shots

# Choosing among the pairs of more bits would take minutes and gigabytes.
MAX_WIDTH = 2000
# Far below any use, and far above where a single test's share of it would underflow.
LEAST_FALSE_ALARM = 1e-15
# The part of a column's false-alarm probability that goes to the test of scatter.
SCATTER_SHARE = 0.01
# A figure has between so many bins, each of at least so many shots if there are enough.
LEAST_BINS, MOST_BINS, BIN_SHOTS = 10, 400, 100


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
    width: int | None = None,
    encoding: str | None = None,
    time_column: str | None = None,
    jobs: str | None = None,
    randomizations: int | None = None,
) -> Scan:
    """Find where the shots of any one circuit changed, or say that they are steady.

    Args:
        shots: Shots in time order: a vendor's result, a `BitArray`, an array with bit b in column
            b, a data frame, keys or a path, or a list with one of those for each job. The different
            circuits of one result are scanned side by side.
        times: A time stamp for each shot, or for each job.
        tolerance: Probabilities that stay within a band of this width count as steady.
        false_alarm: The highest probability of naming any change in a steady record of independent
            shots, over all bits, parities and places together.
        register: The classical registers to read, separated by commas. By default all.
        array: The array of a file, or the circuit of a result, that holds the shots. Several, or
            "all", are read as repeats of one circuit.
        column: A table's columns of keys or of bits.
        bit_order: The side on which bit 0 stands, "right" or "left".
        width: The bits in a shot, for a source that does not show them.
        encoding: "signs" for an array of ±1, and "packed-little" or "packed-big" for one of bytes.
        time_column: The column or array of time stamps, or "none".
        jobs: The column or array of job ids; "rows" of a matrix; "circuits" of a result; or "none".
        randomizations: Each job is twirled, and is stored as so many randomizations in a row.

    Returns:
        The changes, largest first, or the step that would have been seen.

    Raises:
        InputError: If the shots cannot be read, are not in time order, or are too many.

    Example:
        >>> import numpy as np, qcp
        >>> probabilities = np.repeat([0.5, 0.6], [12_000, 8_000])
        >>> found = qcp.scan(np.random.default_rng(1).random(20_000) < probabilities)
        >>> [(change.kind, round(change.shot, -3)) for change in found.changes]
        [('step', 12000)]
    """
    if not (is_real(tolerance) and 0 <= tolerance < 1):
        raise InputError(
            f"tolerance: expected a probability from 0 to below 1, got {shown(tolerance)}"
        )
    if not (is_real(false_alarm) and LEAST_FALSE_ALARM <= false_alarm <= 0.5):
        raise InputError(
            f"false_alarm: expected a probability from {LEAST_FALSE_ALARM:g} to 0.5, "
            f"got {shown(false_alarm)}"
        )
    tolerance, false_alarm = float(tolerance), float(false_alarm)
    options = ShotOptions(
        register,
        array,
        column,
        bit_order,
        width=width,
        encoding=encoding,
        time_column=time_column,
        jobs=jobs,
        randomizations=randomizations,
    )
    with activity("reading the shots"):
        record = read_shots(shots, times, options)
    if record.width > MAX_WIDTH:
        raise InputError(
            f"a scan takes at most {MAX_WIDTH:,} bits, got {record.width:,}; choose some with"
            " --register or --array"
        )
    traces: dict[Source, Trace] = {}
    found: list[tuple[Source, ScanShape]] = []
    with activity("scanning") as task:
        for each in columns(record, tolerance):
            task.what = f"scanning {each.name}"
            traces[each.source], seen = _scanned(each, record, false_alarm, tolerance)
            found += [(each.source, shape) for shape in without_echoes(each.source, seen, traces)]
    changes = sorted(merged(found, traces, record), key=lambda c: -abs(c.after[0] - c.before[0]))
    return Scan(
        changes=tuple(changes),
        shots=len(record),
        width=record.width,
        job_starts=tuple(record.job_edges[:-1]),
        job_names=tuple(job.name for job in record.jobs),
        tolerance=tolerance,
        false_alarm=false_alarm,
        layout=record.layout,
        twirled=record.is_twirled,
        _traces=traces,
    )


def _scanned(
    column: ScanColumn, record: Shots, false_alarm: float, tolerance: float
) -> tuple[Trace, list[ScanShape]]:
    """What a figure and a report need of one column, and the changes in it."""
    shots, share = len(record), false_alarm * column.share
    level = (1 - SCATTER_SHARE) * share
    if record.is_twirled:
        cut = twirled_cuts(column.bits, level, tolerance, record)
    else:
        cut = plain_cuts(column.bits, level, tolerance, np.array(record.job_edges))
    counts = cut.counts
    found = shapes(counts, cut.cuts, level, tolerance)
    # Randomizations that differ would pass for scatter.
    tests_scatter = not (cut.cuts or tolerance or record.is_twirled)
    if tests_scatter and (deviation := scatter(counts, SCATTER_SHARE * share)):
        # It is wander over the whole record, by two standard deviations to either side.
        band = counts.probability(0, shots) + deviation * np.array([-2, 2])
        low, high = np.clip(band, 0, 1).tolist()
        ends = ScanCut(0, (0, shots - 1)), ScanCut(shots, (1, shots))
        found = [ScanShape("wander", ends, low, high)]

    def shares(edges: Array) -> tuple[Array, Array]:
        return edges, np.divide(*counts.between(edges[:-1], edges[1:]))

    bins = np.clip(shots // BIN_SHOTS, min(shots, LEAST_BINS), MOST_BINS)
    trace = Trace(
        name=column.name,
        ones=counts.total[0],
        level=level / 2 if record.is_twirled else level,
        correlation=cut.correlation,
        inflation=cut.inflation,
        step_inflation=cut.step_inflation,
        bins=shares(np.linspace(0, shots, 1 + bins).astype(int)),
        pieces=shares(np.array([0, *(each.at for each in cut.cuts), shots])),
    )
    return trace, found
