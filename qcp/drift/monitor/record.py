"""A watch as it stands on disk: the design, the detector's state, and where its shots came from."""

from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from qcp.common.files import check_output
from qcp.drift.monitor.detectors.cusums import LearningCusum, ToleranceCusum
from qcp.drift.monitor.findings.events import Journal, WatchEvent
from qcp.drift.monitor.findings.history import Overview, Recent
from qcp.drift.monitor.migration import from_version_1
from qcp.drift.monitor.specification import Specification
from qcp.jobs.job_record import Job
from qcp.records.document import Document
from qcp.records.schema import Whole, expect
from qcp.shots.copies import FilePart


class WatchRecord(Document):
    """The whole state of a `Watch`.

    Attributes:
        seed: That of a rehearsal, or None if the shots were measured.
        job: The job whose shots come next, from before it is sent until they have been read.
        jobs: The latest jobs that have ended.
        files: By its path, how much of each file has been read, so that none counts twice.
        events: Those that came before the present alarm.
        monitor: The design.
        cusum: The detector, which stops at an alarm.
        recent: The latest shots, one by one.
        journal: What has happened since the alarm, or None if there is none.
        overview: The whole run in bins, for figures.
    """

    FORMAT: ClassVar[str] = "qcp-monitor"
    VERSION: ClassVar[int] = 2

    seed: Whole | None = None
    job: Job | None = None
    jobs: list[Job] = Field(default_factory=list)
    files: dict[str, FilePart] = Field(default_factory=dict)
    events: list[WatchEvent] = Field(default_factory=list)
    monitor: Specification
    cusum: LearningCusum | ToleranceCusum
    recent: Recent
    journal: Journal | None = None
    overview: Overview

    @classmethod
    def fresh(cls, monitor: Specification) -> Self:
        """That of a watch which has read no shot."""
        cusum, recent = monitor.bets.detector(), _no_shots(monitor, 0)
        overview = Overview.empty(len(monitor.bursts))
        return cls(versions={}, monitor=monitor, cusum=cusum, recent=recent, overview=overview)

    @classmethod
    def migrated(cls, content: dict[str, Any], version: int) -> dict[str, Any]:
        return from_version_1(content)

    def begin_anew(self) -> None:
        """Let the detector forget its shots. Their numbers run on."""
        end, time = self.recent.end, self.recent.last_time
        self.cusum, self.recent = self.monitor.bets.detector(end), _no_shots(self.monitor, end)
        self.journal, self.recent.time_before = None, time

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        """Refuse a stored watch whose parts are of different monitors or of different shots."""
        monitor, recent, journal = self.monitor, self.recent, self.journal
        # The shape of a count of keys, and the shots that the detector has read.
        keys, read = (2 ** len(monitor.bursts),), recent if journal is None else journal.at_alarm
        for part in (recent, read):
            expect(part.learnt.shape == part.earlier.shape == keys, "of these bursts", "recent")
        expect(self._cusum_fits(read), "the detector of this monitor and these shots", "cusum")
        if journal is not None:
            in_order = max(read.end, recent.first) <= journal.settled <= recent.end
            shaped = all(segment.counts.shape == keys for segment in journal.segments)
            expect(len(read.keys) and in_order and shaped, "that of the recent shots", "journal")
        expect(self.overview.fits(len(monitor.bursts), recent.end), "of the shots read", "overview")
        return self

    def _cusum_fits(self, read: Recent) -> bool:
        """Whether the stored detector is of this monitor's kind, and can have read these shots."""
        cusum, has_band, keys = self.cusum, self.monitor.band is not None, len(read.counts)
        if cusum.sums.shape != self.monitor.hypotheses.weights.shape:
            return False
        if isinstance(cusum, LearningCusum):
            return (
                not has_band and cusum.counts.shape == (keys,) and all(cusum.counts >= read.counts)
            )
        in_the_past = max([cusum.rise, *(cusum.suspect or ())]) <= cusum.shot
        return has_band and cusum.shot == read.end and cusum.last_key < keys and in_the_past


def _no_shots(monitor: Specification, start: int) -> Recent:
    """An empty history that begins at the shot `start`."""
    none = np.zeros(2 ** len(monitor.bursts), int)
    return Recent(start=start, learnt=none, earlier=none)


def check_watch_path(path: Path) -> None:
    """Refuse a path that cannot be written, or that holds anything but a saved watch."""
    check_output(path, WatchRecord.noun(), WatchRecord.is_at)
