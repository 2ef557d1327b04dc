"""What a scan finds."""

import math
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

from qcp.common.arrays import Array
from qcp.drift.scan.columns import Source
from qcp.drift.scan.evidence import visible_step
from qcp.drift.scan.shapes import Kind
from qcp.drift.scan.wording import scan_lines
from qcp.shots.layout import ShotLayout
from qcp.shots.shots import Time


@dataclass(frozen=True)
class Change:
    """One finding of a scan. Shots and jobs count from 0.

    Attributes:
        kind: "step" if it lasts, "stretch" if it returns, or "wander" if it is gradual.
        shot: The first changed shot.
        interval: The first and the last value of `shot` in its 95% interval.
        end: The first shot after a stretch or wander, so that `shots[shot:end]` is what to drop.
        end_interval: The 95% interval of `end`. Both are None for a step.
        job: The job that holds `shot`.
        last_job: The job that holds the last shot before `end`.
        time: The time of `shot` or of its job, as it was given.
        time_interval: The times between which the change began.
        bits: What moved, furthest first: a bit's number, a tuple of them for their parity, or
            "unusual" for the share of unlikely shots.
        names: A name for each of `bits`.
        before: The probability of a 1 in each of `bits` before the change. For wander, its lowest.
        after: That probability after a step, or during a stretch. For wander, its highest.

    Example:
        >>> import qcp
        >>> change = qcp.scan(["01", "00"] * 50 + ["11", "10"] * 50).changes[0]
        >>> change.kind, change.shot, change.bits, change.before, change.after
        ('step', 100, (1,), (0.0,), (1.0,))
    """

    kind: Kind
    shot: int
    interval: tuple[int, int]
    end: int | None
    end_interval: tuple[int, int] | None
    job: int
    last_job: int | None
    time: Time
    time_interval: tuple[Time, Time] | None
    bits: tuple[Source, ...]
    names: tuple[str, ...]
    before: tuple[float, ...]
    after: tuple[float, ...]


class Trace(NamedTuple):
    """What a report and a figure need of one column.

    Attributes:
        ones: The number of its 1s.
        level: The false-alarm probability of its test for a step.
        correlation, inflation, step_inflation: As in `CutColumn`.
        bins: The edges of equal bins of shots, and the share of 1s between each two.
        pieces: The same for the steady pieces between its changes.
    """

    name: str
    ones: int
    level: float
    correlation: float
    inflation: float
    step_inflation: float
    bins: tuple[Array, Array]
    pieces: tuple[Array, Array]


@dataclass(frozen=True, repr=False, eq=False)
class Scan:
    """The answer of `qcp.scan`. Printing it gives the report.

    Attributes:
        changes: Each `Change`, the largest first.
        shots: The number of shots.
        width: The number of bits in a shot.
        job_starts: The first shot of each job.
        job_names: Each job's file or id, where it has one.
        tolerance: As asked for.
        false_alarm: As asked for.
        layout: What was read as bits, times and jobs, and what was left.
        twirled: Whether the scan allowed for randomizations that differ.

    Example:
        >>> import qcp
        >>> found = qcp.scan(["0", "1", "1", "0"] * 5000)
        >>> found.steady, round(found.visible_step, 2)
        (True, 0.04)
    """

    changes: tuple[Change, ...]
    shots: int
    width: int
    job_starts: tuple[int, ...]
    job_names: tuple[str | None, ...]
    tolerance: float
    false_alarm: float
    layout: ShotLayout
    twirled: bool
    _traces: dict[Source, Trace] = field(repr=False)

    @property
    def steady(self) -> bool:
        """Whether no change was found. `visible_step` says how small a one would have been."""
        return not self.changes

    @property
    def verdict(self) -> Literal["changed", "steady", "none"]:
        """Like `steady`, but "none" if the record is too short to show any step."""
        if self.changes:
            return "changed"
        return "none" if self.visible_step is None else "steady"

    @property
    def partial(self) -> bool:
        """Whether something that could be shots was not read. `layout.unread` names it."""
        return bool(self.layout.unread)

    @cached_property
    def visible_step(self) -> float | None:
        """The step in any bit's probability, at half time, that is seen in 95% of records or more.

        It is None if the record is too short for any.
        """
        bits = (self._traces[bit] for bit in range(self.width))
        worst = max(
            visible_step(bit.ones, self.shots, bit.step_inflation, bit.level, self.tolerance)
            for bit in bits
        )
        return worst if math.isfinite(worst) else None

    @property
    def correlation(self) -> float:
        """That of neighbouring shots, apart from the changes, in the most dependent column."""
        return self._most_dependent.correlation

    @property
    def inflation(self) -> float:
        """The largest factor by which a count's variance was widened to allow for dependence."""
        return self._most_dependent.inflation

    @property
    def _most_dependent(self) -> Trace:
        return max(self._traces.values(), key=lambda trace: (trace.inflation, trace.correlation))

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain data, which `--json` prints."""
        names = ("verdict", "steady", "partial", "shots", "width", "tolerance", "false_alarm")
        return {name: getattr(self, name) for name in names} | {
            "visible_step": self.visible_step,
            "dependence": {
                "name": self._most_dependent.name,
                "correlation": self.correlation,
                "inflation": self.inflation,
            },
            "changes": [asdict(change) for change in self.changes],
            "job_starts": self.job_starts,
            "job_names": self.job_names,
            "layout": self.layout._asdict(),
            "twirled": self.twirled,
        }

    def __repr__(self) -> str:
        return "\n".join(scan_lines(self.to_dict()))
