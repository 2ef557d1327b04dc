"""What happened after an alarm: the shots cut into steady segments, and the events between them."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np
from pydantic import Field
from scipy.special import chdtri

from qcp.common.arrays import Array
from qcp.drift.monitor.detectors.response import divergence, frequencies, key_bits
from qcp.drift.monitor.findings.alarm import Alarm, located
from qcp.drift.monitor.findings.causes import (
    MISFIT_LEVEL,
    DriftEstimate,
    estimated,
    least_drift,
)
from qcp.drift.monitor.findings.glitches import LONGEST_GLITCH, wild_runs
from qcp.drift.monitor.findings.history import RECENT_SHOTS, Recent
from qcp.drift.monitor.specification import Specification
from qcp.drift.scan.segmentation import segment
from qcp.drift.shots.shots import Time
from qcp.records.schema import Integers, Stored, Whole

# At each multiple of this many shots, the cuts are fixed up to between ¾ and ¼ of it ago.
SETTLE_SHOTS = RECENT_SHOTS // 2
# The most segments and glitches that are kept, so that a saved watch stays small.
MOST_EVENTS = 250
# The greatest chance of a false cut in one search, if `false_alarm` allows more.
_MOST_FALSE_CUTS = 0.01
# Wander of a burst's chance by this much makes no cut. Runs of repeated shots make fewer too.
_IGNORED_WANDER = 0.02
# A short piece is compared with so many of the next shots.
_NEXT_SHOTS = 200
# Without a tolerance, a gate is back if it shows under this share of the least stated evidence.
_BACK_SHARE = 0.1


@dataclass(frozen=True, kw_only=True)
class WatchEvent(DriftEstimate):
    """Something that happened to a watched gate, with the `DriftEstimate` of the shots after it.

    Attributes:
        kind: "change", "return", "glitch" or "acknowledged".
        shot: The first shot that it concerns.
        interval: The least and the greatest such shot of a 95% interval. For a glitch, its first
            and its last shot.
        time: The time stamp of `shot`, if the shots had time stamps.

    Example:
        >>> import qcp
        >>> watch = qcp.monitor("id", "x", readout_error=0.01).start()
        >>> alarm = watch.update(["0000"] * 1200 + ["1111"] * 100 + ["0000"] * 100)
        >>> [(event.kind, event.shot) for event in watch.events]
        [('change', 1200), ('return', 1300)]
    """

    kind: Literal["change", "return", "glitch", "acknowledged"]
    shot: int
    interval: tuple[int, int]
    time: Time = None


def _glitch(start: int, stop: int, time: Time) -> WatchEvent:
    return WatchEvent(kind="glitch", shot=start, interval=(start, stop - 1), time=time)


def glitches_among(recent: Recent, start: int, stop: int) -> list[WatchEvent]:
    """Those in the shots start..stop − 1, which are otherwise steady."""
    start = max(start, recent.first)
    keys = recent.keys[start - recent.first : max(0, stop - recent.first)]
    runs = wild_runs(keys, recent.counted(keys))
    return [_glitch(start + a, start + b, recent.time(start + a)) for a, b in runs]


def glitches_until(recent: Recent, stop: int) -> list[WatchEvent]:
    """Before an alarm: those since the shots were last settled."""
    return glitches_among(recent, (recent.end - 1) // SETTLE_SHOTS * SETTLE_SHOTS, stop)


def _change(shot: int, interval: tuple[int, int], time: Time, found: DriftEstimate) -> WatchEvent:
    return WatchEvent(kind="change", shot=shot, interval=interval, time=time, **vars(found))


class Segment(Stored):
    """Steady shots from `start` on, with its 95% interval, and the counts of their keys."""

    start: Whole
    interval: tuple[Whole, Whole]
    time: Time = None
    counts: Integers


class Journal(Stored):
    """The shots around an alarm and since.

    Attributes:
        at_alarm: The recent shots when the alarm sounded.
        segments: The first begins after the alarm's shot, and holds what is left of its change.
        glitches: Short segments, which do not end the one that they interrupt.
        settled: The shots before this one are in `segments` and `glitches` for good.
    """

    at_alarm: Recent
    segments: list[Segment] = Field(min_length=1)
    glitches: list[WatchEvent] = Field(default_factory=list)
    settled: Whole

    @classmethod
    def opened(cls, recent: Recent) -> "Journal":
        end = recent.end
        first = Segment(start=end, interval=(end, end), counts=0 * recent.earlier)
        return cls(at_alarm=recent.model_copy(deep=True), segments=[first], settled=end)


class Aftermath:
    """Reads a journal.

    Attributes:
        at_alarm: The shots up to the alarm.
        alarm: That of those shots.
    """

    def __init__(self, monitor: Specification, journal: Journal, rise: int | None) -> None:
        self._monitor, self._journal, self._rise = monitor, journal, rise
        self.at_alarm = at_alarm = journal.at_alarm
        self.alarm = located(monitor, at_alarm, 0 * at_alarm.earlier, rise)
        self._changed = at_alarm.between(self.alarm.change_point, at_alarm.end)
        self._baseline = at_alarm.counts - self._changed

    def settle(self, recent: Recent) -> None:
        """Fix the older cuts, up to a shot that is far from any, since a cut may still move."""
        earliest, latest = recent.end - SETTLE_SHOTS * 3 // 4, recent.end - SETTLE_SHOTS // 4
        if earliest <= self._journal.settled:
            return
        cuts = self._cuts(recent)
        edges = np.array([earliest, *(at for at in cuts if earliest < at < latest), latest])
        widest = np.diff(edges).argmax()
        self._extend(self._journal, recent, cuts, int(edges[widest : widest + 2].mean()))

    def findings(self, recent: Recent) -> tuple[Alarm, list[WatchEvent], Segment]:
        """From all shots so far: the refined alarm, the events, and the present segment."""
        journal = self._journal.model_copy()
        journal.segments = [each.model_copy() for each in journal.segments]
        journal.glitches = list(journal.glitches)
        if recent.end > journal.settled:
            self._extend(journal, recent, self._cuts(recent), recent.end)
        first, *later = journal.segments
        refined = self.alarm
        if first.counts.any():
            refined = located(self._monitor, journal.at_alarm, first.counts, self._rise)

        start, events = refined.change_point, self._later_events(first, later)
        ended = events[0].shot if events and events[0].kind == "return" else None
        if ended is not None and ended - start <= LONGEST_GLITCH:
            refined = refined.as_glitch()
            rest = [each for each in journal.glitches if each.shot < start + LONGEST_GLITCH]
            del journal.glitches[: len(rest)]
            ended = max([ended, *(each.interval[1] + 1 for each in rest)])
            events[0] = _glitch(start, ended, refined.change_time)
        else:
            change = _change(start, refined.interval, refined.change_time, refined.estimate)
            events.insert(0, change)
        present = later[-1] if later else first.model_copy(update={"start": start})
        return refined, sorted(events + journal.glitches, key=lambda event: event.shot), present

    def _cuts(self, recent: Recent) -> dict[int, tuple[int, int]]:
        """The change points in the shots that are not settled, each with its interval."""
        monitor, settled = self._monitor, self._journal.settled
        # The shots just before are searched too, so that a cut near `settled` has two sides.
        first = max(recent.first, settled - SETTLE_SHOTS // 4)
        bits = key_bits(len(monitor.bursts))[recent.keys[first - recent.first :]]
        probability = min(_MOST_FALSE_CUTS, monitor.false_alarm * SETTLE_SHOTS)
        return {
            first + cut.at: (first + cut.interval[0], first + cut.interval[1])
            for cut in segment(bits, false_alarm=probability, tolerance=_IGNORED_WANDER)
            if first + cut.at >= settled
        }

    def _extend(
        self, journal: Journal, recent: Recent, cuts: dict[int, tuple[int, int]], stop: int
    ) -> None:
        """Add the shots up to `stop` to the journal."""
        edges = sorted({journal.settled, *cuts, stop})
        for start, end in pairwise(edges[: edges.index(stop) + 1]):
            counts, last = recent.between(start, end), journal.segments[-1]
            so_far = last.counts + self._changed * (len(journal.segments) == 1)
            # The search cannot see a cut before its first shot, as after a watch of version 1.
            is_cut, is_short = start in cuts or start == recent.first, end - start <= LONGEST_GLITCH
            if start == journal.at_alarm.end and not is_short:
                # A glitch that sounds the alarm may be too short for the search to find its end.
                is_tolerated = self._monitor.band is not None and self._looks_unchanged(counts)
                is_cut = is_cut or is_tolerated or _alike(counts, self._baseline)
            journal.glitches += glitches_among(recent, start, end)
            if not is_cut or _alike(counts, so_far):
                last.counts = last.counts + counts
            elif not is_short:
                interval, time = cuts.get(start, (start, start)), recent.time(start)
                new = Segment(start=start, interval=interval, time=time, counts=counts)
                journal.segments.append(new)
            elif end < stop and not _alike(counts, recent.between(end, end + _NEXT_SHOTS)):
                journal.glitches.append(_glitch(start, end, recent.time(start)))
        journal.settled = stop
        del journal.segments[2:-MOST_EVENTS], journal.glitches[:-MOST_EVENTS]

    def _later_events(self, first: Segment, later: list[Segment]) -> list[WatchEvent]:
        """One for each segment after the alarm's own, unless the gate only wanders near 0."""
        band, events = self._monitor.band, list[WatchEvent]()
        baseline = self._baseline if band is None else None
        began_small = self._looks_unchanged(self._changed + first.counts)
        for each in later:
            is_back = self._looks_unchanged(each.counts)
            if is_back and events and events[-1].kind == "return":
                continue
            # From a change that was small itself, only the very chances of before are a return.
            if is_back and not events and began_small and not _alike(each.counts, self._baseline):
                continue
            found = estimated(self._monitor.response, each.counts[None], baseline)
            if band is not None and least_drift(found.drift_interval) > band.tolerance:
                is_back = False
            event = _change(each.start, each.interval, each.time, found)
            events.append(replace(event, kind="return") if is_back else event)
        return events

    def _looks_unchanged(self, counts: Array) -> bool:
        response, band, shares = self._monitor.response, self._monitor.band, frequencies(counts)
        if band is not None:
            beyond = counts.sum() * divergence(shares, band.nearest(shares)).sum()
            return _is_probability(beyond, len(shares))
        evidence = divergence(shares, frequencies(self._baseline)).sum()
        small = evidence < _BACK_SHARE * response.evidence[response.in_range].min()
        return bool(small) or _alike(counts, self._baseline)


def _alike(first: Array, second: Array) -> bool:
    """Whether two counts of keys pass a G-test for equal chances of every burst."""
    pooled = frequencies(first + second)
    gain = sum(each.sum() * divergence(frequencies(each), pooled).sum() for each in (first, second))
    return _is_probability(gain, len(pooled))


def _is_probability(log_ratio: float, bursts: int) -> bool:
    return bool(2 * log_ratio < chdtri(bursts, MISFIT_LEVEL))
