"""What happened after an alarm: the shots cut into steady segments, and the events between them.

A shot is given as its *key*, the integer of its bits. A *cut* is a change point that the scan's
segmentation finds in the shots after the alarm. A piece between two cuts is a *glitch* if it is
short, and otherwise a *segment*. A cut may move as more shots come, but old shots are not kept. So
now and then the older cuts are *settled*: written to the journal for good.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np
from pydantic import Field

from qcp.common.arrays import Array
from qcp.drift.detection.g_test import g_test_rejects
from qcp.drift.monitor.detectors.response import divergence, frequencies, key_bits
from qcp.drift.monitor.findings.alarm import Alarm, locate_change
from qcp.drift.monitor.findings.causes import (
    MISFIT_LEVEL,
    DriftEstimate,
    estimate_drift,
    least_drift,
)
from qcp.drift.monitor.findings.glitches import LONGEST_GLITCH, find_glitches
from qcp.drift.monitor.findings.history import RECENT_SHOTS, Recent
from qcp.drift.monitor.specification import Specification
from qcp.drift.scan.segmentation import segment
from qcp.records.schema import Integers, Stored, Whole
from qcp.shots.shots import Time

# At each multiple of this many shots, the cuts are settled up to between ¾ and ¼ of it ago.
SETTLE_SHOTS = RECENT_SHOTS // 2
# The most segments and glitches that are kept, so that a saved watch stays small.
MOST_EVENTS = 250
# The greatest probability of a false cut in one search, if `false_alarm` allows more.
_MOST_FALSE_CUTS = 0.01
# Wander of a burst's probability by this much makes no cut. Runs of repeated shots make fewer too.
_IGNORED_WANDER = 0.02
# A short piece is compared with so many of the next shots.
_NEXT_SHOTS = 200
# Without a tolerance, a gate is back if its relative entropy from the unchanged shots is below this
# share of that of the faintest drift in the stated range.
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
    """The event for a glitch in the shots start..stop − 1."""
    return WatchEvent(kind="glitch", shot=start, interval=(start, stop - 1), time=time)


def glitches_among(recent: Recent, start: int, stop: int) -> list[WatchEvent]:
    """The glitches in the shots start..stop − 1, which are otherwise steady."""
    start = max(start, recent.first)
    keys = recent.keys[start - recent.first : max(0, stop - recent.first)]
    runs = find_glitches(keys, recent.count_keys(keys))
    return [_glitch(start + a, start + b, recent.time(start + a)) for a, b in runs]


def glitches_until(recent: Recent, stop: int) -> list[WatchEvent]:
    """The glitches up to `stop` that a watch without an alarm has not stored yet.

    It stores the earlier ones when it reads the first shot past each multiple of `SETTLE_SHOTS`.
    """
    return glitches_among(recent, (recent.end - 1) // SETTLE_SHOTS * SETTLE_SHOTS, stop)


def _change(shot: int, interval: tuple[int, int], time: Time, found: DriftEstimate) -> WatchEvent:
    """The event for a change at `shot`, after which the drift is as `found`."""
    return WatchEvent(kind="change", shot=shot, interval=interval, time=time, **vars(found))


class Segment(Stored):
    """Steady shots: the first one, its 95% interval and its time, and the counts of their keys."""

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
        """The journal of an alarm that sounded at the last of these shots."""
        end = recent.end
        first = Segment(start=end, interval=(end, end), counts=np.zeros_like(recent.earlier))
        return cls(at_alarm=recent.model_copy(deep=True), segments=[first], settled=end)


class JournalReader:
    """Keeps a journal up to date, and turns it into events.

    Args:
        monitor: The design.
        journal: The watch's own journal, which `settle` changes.
        rise: The shot from which the statistic rose to a first signal, if the alarm took two.

    Attributes:
        at_alarm: The shots up to the alarm.
        alarm: The alarm, estimated from those shots alone.
    """

    def __init__(self, monitor: Specification, journal: Journal, rise: int | None) -> None:
        self._monitor, self._journal, self._rise = monitor, journal, rise
        self.at_alarm = at_alarm = journal.at_alarm
        self.alarm = locate_change(monitor, at_alarm, np.zeros_like(at_alarm.earlier), rise)
        # The counts of keys from the change point to the alarm, and before the change point.
        self._changed = at_alarm.between(self.alarm.change_point, at_alarm.end)
        self._baseline = at_alarm.counts - self._changed

    def settle(self, recent: Recent) -> None:
        """Settle the older cuts, up to a shot that is far from any, since a cut may still move."""
        earliest, latest = recent.end - SETTLE_SHOTS * 3 // 4, recent.end - SETTLE_SHOTS // 4
        if earliest <= self._journal.settled:
            return
        cuts = self._cuts(recent)
        edges = np.array([earliest, *(at for at in cuts if earliest < at < latest), latest])
        # Stop in the middle of the widest gap between cuts.
        widest = np.diff(edges).argmax()
        self._extend(self._journal, recent, cuts, int(edges[widest : widest + 2].mean()))

    def findings(self, recent: Recent) -> tuple[Alarm, list[WatchEvent], Segment]:
        """From all shots so far: the refined alarm, the events, and the present segment."""
        # The latest shots are added to a copy, since their cuts are not settled.
        journal = self._journal.model_copy()
        journal.segments = [each.model_copy() for each in journal.segments]
        journal.glitches = list(journal.glitches)
        if recent.end > journal.settled:
            self._extend(journal, recent, self._cuts(recent), recent.end)
        first, *later = journal.segments
        refined = self.alarm
        if first.counts.any():
            refined = locate_change(self._monitor, journal.at_alarm, first.counts, self._rise)

        start, events = refined.change_point, self._later_events(first, later)
        if events and events[0].kind == "return" and events[0].shot - start <= LONGEST_GLITCH:
            # The gate was back at once, so a glitch sounded the alarm. One event stands for the
            # change, its return, and any parts of it that were noted as glitches of their own.
            refined = refined.as_glitch()
            parts = [each for each in journal.glitches if each.shot < start + LONGEST_GLITCH]
            del journal.glitches[: len(parts)]
            stop = max([events[0].shot, *(each.interval[1] + 1 for each in parts)])
            events[0] = _glitch(start, stop, refined.change_time)
        else:
            change = _change(start, refined.interval, refined.change_time, refined.estimate)
            events.insert(0, change)
        present = later[-1] if later else first.model_copy(update={"start": start})
        return refined, sorted(events + journal.glitches, key=lambda event: event.shot), present

    def _cuts(self, recent: Recent) -> dict[int, tuple[int, int]]:
        """The change points in the shots that are not settled, each with its 95% interval."""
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
        """Add the shots up to `stop` to the journal, piece by piece between the cuts.

        A piece that is like the last segment joins it. Otherwise a long piece begins a segment, and
        a short one is a glitch, provided that the shots after it are different again.
        """
        edges = sorted({journal.settled, *cuts, stop})
        for start, end in pairwise(edges[: edges.index(stop) + 1]):
            counts, last = recent.between(start, end), journal.segments[-1]
            so_far = last.counts
            if len(journal.segments) == 1:
                # The first segment goes on from the changed shots before the alarm.
                so_far = last.counts + self._changed
            journal.glitches += glitches_among(recent, start, end)
            is_cut = start in cuts or self._may_hide_cut(recent, start, end)
            if not is_cut or _alike(counts, so_far):
                last.counts = last.counts + counts
            elif end - start > LONGEST_GLITCH:
                interval, time = cuts.get(start, (start, start)), recent.time(start)
                new = Segment(start=start, interval=interval, time=time, counts=counts)
                journal.segments.append(new)
            elif end < stop and not _alike(counts, recent.between(end, end + _NEXT_SHOTS)):
                journal.glitches.append(_glitch(start, end, recent.time(start)))
        journal.settled = stop
        # The first two segments stay, as they say what the alarm was and whether it ended.
        del journal.segments[2:-MOST_EVENTS], journal.glitches[:-MOST_EVENTS]

    def _may_hide_cut(self, recent: Recent, start: int, end: int) -> bool:
        """Whether the piece start..end − 1 may begin with a cut that the search cannot find."""
        if start == recent.first:
            # The search has no shots before it, as in a watch that was saved in version 1.
            return True
        if start != self.at_alarm.end or end - start <= LONGEST_GLITCH:
            return False
        # A glitch that sounded the alarm may be too short for the search to find its end. Then the
        # shots right after the alarm look as they did before the change.
        counts = recent.between(start, end)
        is_tolerated = self._monitor.band is not None and self._looks_unchanged(counts)
        return is_tolerated or _alike(counts, self._baseline)

    def _later_events(self, first: Segment, later: list[Segment]) -> list[WatchEvent]:
        """A change or a return for each segment after the alarm's own, unless it is mere wander."""
        band, events = self._monitor.band, list[WatchEvent]()
        baseline = self._baseline if band is None else None
        began_small = self._looks_unchanged(self._changed + first.counts)
        for each in later:
            is_back = self._looks_unchanged(each.counts)
            if is_back and events and events[-1].kind == "return":
                continue
            # After a change that was small itself, only the very same frequencies are a return.
            if is_back and not events and began_small and not _alike(each.counts, self._baseline):
                continue
            found = estimate_drift(self._monitor.response, each.counts[None], baseline)
            if band is not None and least_drift(found.drift_interval) > band.tolerance:
                # The bands are wide enough for tolerated noise, and may hold a drift beyond it.
                is_back = False
            event = _change(each.start, each.interval, each.time, found)
            events.append(replace(event, kind="return") if is_back else event)
        return events

    def _looks_unchanged(self, counts: Array) -> bool:
        """Whether counts of keys fit the tolerance, or else are near the unchanged shots."""
        response, band, shares = self._monitor.response, self._monitor.band, frequencies(counts)
        if band is not None:
            log_ratio = counts.sum() * divergence(shares, band.nearest(shares)).sum()
            return not g_test_rejects(log_ratio, len(shares), MISFIT_LEVEL)
        distance = divergence(shares, frequencies(self._baseline)).sum()
        is_small = distance < _BACK_SHARE * response.divergences[response.in_range].min()
        return bool(is_small) or _alike(counts, self._baseline)


def _alike(first: Array, second: Array) -> bool:
    """Whether two counts of keys pass a G-test for equal probabilities of every bit."""
    pooled = frequencies(first + second)
    log_ratio = sum(n.sum() * divergence(frequencies(n), pooled).sum() for n in (first, second))
    return not g_test_rejects(log_ratio, len(pooled), MISFIT_LEVEL)
