"""The shapes of all columns, merged into the changes of a record."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qcp.drift.scan.columns import Source
from qcp.drift.scan.result import Change, Trace
from qcp.drift.scan.segmentation import ScanCut, coinciding, joint
from qcp.drift.scan.shapes import ScanShape
from qcp.shots.shots import Shots

# A parity moves whenever one of its bits does. Such a change is called an echo, and is not named.
# It is one if its bits move, at the same place, by this part of it in all.
ECHO = 2 / 3


def without_echoes(
    source: Source, found: list[ScanShape], traces: dict[Source, Trace]
) -> list[ScanShape]:
    """The shapes of a column, without those of a parity or mark that only echo its single bits."""
    if isinstance(source, int):
        return found
    bits = source if isinstance(source, tuple) else [bit for bit in traces if isinstance(bit, int)]

    def move(bit: int, interval: tuple[int, int]) -> float:
        """How far a bit's fitted probability differs on the two sides of an interval."""
        ends, probabilities = traces[bit].pieces
        before, after = probabilities[np.searchsorted(ends[1:-1], np.add(interval, [0, 1]))]
        return abs(after - before)

    def is_echo(shape: ScanShape) -> bool:
        intervals = [edge.interval for edge in shape.edges]
        if shape.kind == "wander":
            # The faint echo of a step can look gradual, so its whole extent is taken as one edge.
            intervals = [(intervals[0][0], intervals[1][1])]
        least = min(sum(move(bit, interval) for bit in bits) for interval in intervals)
        return least >= ECHO * abs(shape.after - shape.before)

    return [shape for shape in found if not is_echo(shape)]


def merged(
    found: list[tuple[Source, ScanShape]], traces: dict[Source, Trace], record: Shots
) -> Iterator[Change]:
    """Shapes of one kind at one place in several columns are one change, placed by the sharpest."""
    numbers = {source: number for number, source in enumerate(traces)}
    for kind in ("step", "stretch", "wander"):
        alike = [(source, shape) for source, shape in found if shape.kind == kind]
        intervals = [[edge.interval for edge in shape.edges] for _, shape in alike]
        for group in coinciding(intervals, [numbers[source] for source, _ in alike]):
            members = [alike[index] for index in group]
            edges = zip(*(shape.edges for _, shape in members), strict=True)
            moved = dict(sorted(members, key=lambda pair: -abs(pair[1].after - pair[1].before)))
            yield Change(
                kind,
                **_place(*map(joint, edges), record=record),
                bits=tuple(moved),
                names=tuple(traces[source].name for source in moved),
                before=tuple(shape.before for shape in moved.values()),
                after=tuple(shape.after for shape in moved.values()),
            )


def _place(start: ScanCut, end: ScanCut | None = None, *, record: Shots) -> dict[str, Any]:
    """The fields of a `Change` that say where it lies."""
    # The change lies between two shots.
    times = record.time(max(0, start.interval[0] - 1)), record.time(start.interval[1])
    return {
        "shot": start.at,
        "interval": start.interval,
        "end": end and end.at,
        "end_interval": end and end.interval,
        "job": record.job(start.at),
        "last_job": end and record.job(end.at - 1),
        "time": record.time(start.at),
        "time_interval": None if times == (None, None) else times,
    }
