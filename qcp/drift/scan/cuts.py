"""Where one column of a record changed, for plain jobs and for twirled ones.

A twirled job runs random variants of its circuit, and each of these randomizations has
probabilities of its own. Its shots are therefore not alike even if the device is steady. Two things
are: the randomizations, which were drawn independently, and the shots within each. Each is tested
with half of the level. docs/theory/scan.md gives the argument.
"""

import math
from bisect import insort
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.scan.dependence import allowing_for_dependence
from qcp.drift.scan.evidence import changed_span
from qcp.drift.scan.segmentation import ScanCut, column_cuts, differ
from qcp.drift.scan.spans import RunningCounts
from qcp.shots.circuits import turn_order
from qcp.shots.shots import Shots

# Randomizations are marked as above or below each of these quantiles. The median is best for a step
# near the middle, and the outer ones for a few bad jobs among many.
QUANTILES = (1 / 16, 1 / 4, 1 / 2, 3 / 4, 15 / 16)
# A test of such marks needs π/2 times the randomizations that a test of their means would, and
# somewhat more where they are few.
MARKING_LOSS = 2.0


class CutColumn(NamedTuple):
    """A column's counts and cuts, and what its shots are like between the cuts.

    Attributes:
        correlation: That of neighbouring shots.
        inflation: The factor by which their dependence widens the variance of a count.
        step_inflation: That factor for a step at half time, which twirling can make larger.
    """

    counts: RunningCounts
    cuts: list[ScanCut]
    correlation: float
    inflation: float
    step_inflation: float


def plain_cuts(bits: Array, level: float, tolerance: float, job_starts: Array) -> CutColumn:
    """For shots that are all alike if the device is steady."""
    counts, cuts, correlation = allowing_for_dependence(bits, level, job_starts)
    if cuts and tolerance:
        # The promise is proved for this first test, which takes the shots as independent.
        is_out = changed_span(RunningCounts(counts.ones, counts.shots), level, tolerance)
        cuts = column_cuts(counts, level, tolerance, job_starts) if is_out else []
    return CutColumn(counts, cuts, correlation, counts.inflation, counts.inflation)


def twirled_cuts(bits: Array, level: float, tolerance: float, record: Shots) -> CutColumn:
    """For a column of `record`, in which the randomizations of each job take turns."""
    within: list[ScanCut] = []
    by_randomization, edges, jobs = np.empty_like(bits), [0], []
    for job, (start, stop) in zip(record.jobs, pairwise(record.job_edges), strict=True):
        length = stop - start
        by_randomization[start + turn_order(length, job.randomizations)] = bits[start:stop]
        each = math.ceil(length / job.randomizations)
        edges += [*range(start + each, stop, each), stop]
        job_level = level / 2 * length / len(bits)
        jobs.append(plain_cuts(bits[start:stop], job_level, tolerance, np.array([0])))
        within += [_moved(cut, np.arange(start, stop)) for cut in jobs[-1].cuts]
    stored = RunningCounts.of(by_randomization)
    across, scatter = _cuts_across(stored, np.array(edges), level / 2, tolerance, record.job_edges)
    dependent = max(jobs, key=lambda job: job.inflation)

    # A change inside a job shows that its randomizations took turns, and one across them does not.
    counts = RunningCounts.of(bits) if within else stored
    counts = replace(counts, inflation=max(scatter if across else 1, dependent.inflation))
    cuts = sorted(within + across)
    # A step inside a job also sets that job apart from both of its neighbours. Those cuts go.
    for cut in across if within else ():
        cuts.remove(cut)
        if _is_needed(cut, cuts, counts, level):
            insort(cuts, cut)
    step_inflation = dependent.inflation
    if len(jobs) > 1:
        # Half time then lies between two jobs, which only their randomizations can tell apart.
        halves = RunningCounts.of(np.arange(1, len(edges)) > len(edges) / 2)
        are_enough = changed_span(halves, level / 2 / len(QUANTILES))
        step_inflation = MARKING_LOSS * scatter if are_enough else math.inf
    return CutColumn(counts, cuts, dependent.correlation, dependent.inflation, step_inflation)


def _cuts_across(
    stored: RunningCounts, edges: Array, level: float, tolerance: float, job_edges: list[int]
) -> tuple[list[ScanCut], float]:
    """The cuts between randomizations, and the factor by which those scatter more than shots do.

    `stored` counts the shots randomization by randomization, and `edges` are where each begins.
    """
    ones, shots = stored.between(edges[:-1], edges[1:])
    shares, overall = ones / shots, ones.sum() / shots.sum()
    if overall in (0, 1):
        return [], 1.0
    # Differences between neighbours measure the scatter, as a change adds to only one of them.
    variances = overall * (1 - overall) * (1 / shots[1:] + 1 / shots[:-1])
    scatter = max(1.0, float(np.mean(np.diff(shares) ** 2 / variances)))
    # Whatever law the shares follow, all orders of their marks are equally likely.
    marks = (RunningCounts.of(shares > bound) for bound in np.quantile(shares, QUANTILES))
    if not any(changed_span(each, level / len(QUANTILES)) for each in marks):
        return [], scatter
    bins = RunningCounts(stored.ones[edges], edges, scatter)
    cuts = column_cuts(bins, level, tolerance, np.searchsorted(edges, job_edges))
    return [_moved(cut, edges) for cut in cuts], scatter


def _moved(cut: ScanCut, places: Array) -> ScanCut:
    """A cut at the bin k of a part, as one at the shot places[k] of the record."""
    at, low, high = places[[cut.at, *cut.interval]].tolist()
    return ScanCut(at, (low, high))


def _is_needed(cut: ScanCut, others: list[ScanCut], counts: RunningCounts, level: float) -> bool:
    """Whether the shots differ on the two sides of a cut, up to its neighbours among the others."""
    start = max((other.at for other in others if other.at <= cut.at), default=0)
    stop = min((other.at for other in others if other.at > cut.at), default=len(counts))
    sides = counts.between(start, cut.at), counts.between(cut.at, stop)
    return start < cut.at and differ(*sides, counts.inflation, level, 0)
