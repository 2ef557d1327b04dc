"""The detector as a user holds it: it takes shots, gives an alarm, and can be saved."""

from collections.abc import Iterable, Sequence
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from qcp.common.arrays import Array
from qcp.common.files import as_path
from qcp.common.messages import note, shortened
from qcp.devices.device import Device, as_device
from qcp.drift.monitor.detectors.response import LEARNING_SHOTS
from qcp.drift.monitor.findings.alarm import Alarm
from qcp.drift.monitor.findings.causes import DriftEstimate
from qcp.drift.monitor.findings.events import (
    MOST_EVENTS,
    SETTLE_SHOTS,
    Journal,
    JournalReader,
    WatchEvent,
    glitches_until,
)
from qcp.drift.monitor.findings.findings import Findings
from qcp.drift.monitor.record import WatchRecord, check_watch_path
from qcp.drift.monitor.wording import promise_lines, watch_lines
from qcp.errors import InputError
from qcp.records.document import library_versions
from qcp.shots.read import read_shots
from qcp.shots.shots import ShotOptions, Time

__all__ = ["Alarm", "DriftEstimate", "Watch", "WatchEvent", "load_watch", "require_same"]

# Looking up the libraries' versions takes longer than writing a watch.
_versions = cache(library_versions)
_JOB_KEYS = ("id", "state", "started", "finished", "error")


class Watch:
    """A detector that reads shots in time order. `Monitor.start` and `load_watch` make one.

    Its memory does not grow with their number, and no result depends on how they are split into
    batches. It goes on after an alarm, and prints as its findings.

    Example:
        >>> import qcp
        >>> watch = qcp.monitor("id", "x", readout_error=0.01).start()
        >>> watch.update(["0000"] * 400), watch.shots, watch.ready
        (None, 400, False)
    """

    def __init__(self, record: WatchRecord, device: Device | None = None) -> None:
        # A watch from a file has no device at hand, only the name that its record holds.
        self.record, self._device = record, device
        self._reader = self._journal_reader()
        self._cached_findings: Findings | None = None

    @property
    def shots(self) -> int:
        """How many shots it has read."""
        return self.record.recent.end

    @property
    def ready(self) -> bool:
        """Whether the forecast delays hold: with a tolerance at once, or else after 1,000 shots.

        The false-alarm rate holds from the first shot, and a large drift may be seen early.
        """
        learnt = self.shots - self.record.recent.start >= LEARNING_SHOTS
        return learnt or self.record.monitor.band is not None

    @property
    def alarm(self) -> Alarm | None:
        """The first `Alarm` that is not acknowledged, from the shots up to it, or None."""
        return None if self._reader is None else self._reader.alarm

    @property
    def refined(self) -> Alarm | None:
        """The alarm, estimated again with the later shots of the same change and of no other."""
        return self._findings.refined

    @property
    def events(self) -> list[WatchEvent]:
        """What has happened, in time order: changes, returns, glitches and acknowledgements."""
        return self._findings.events

    @property
    def offset(self) -> DriftEstimate | None:
        """How far the gate is from the stated one now, by the latest 1,000 shots since any change.

        It is None with no such shots, and unless `after` holds x and is `before` at x = 0.
        """
        return self._findings.offset

    @property
    def ruled_out(self) -> list[tuple[float, float]]:
        """Ranges of the drift x that the shots exclude at 95%, for a watch without an alarm.

        This holds for a change between shot 1,000 and shot `ruled_out_until`. A known `after`
        counts as x = 1. Nothing is ruled out for a gate that is off or a shot that may be blind.
        """
        return self._findings.ruled_out[0]

    @property
    def ruled_out_until(self) -> int | None:
        """The latest change point for which `ruled_out` holds, or None if that is empty."""
        return self._findings.ruled_out[1] if self.ruled_out else None

    def update(
        self,
        keys: object,
        times: Iterable[object] | None = None,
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
    ) -> Alarm | None:
        """Read the next shots. A batch with anything wrong in it is refused whole.

        Args:
            keys: The shots in time order: keys such as "0110" or "0x6", with burst 0 on the
                right; integers; a sampler's `BitArray`; or an array with a row for each shot and
                the bit of burst b in column b; or anything else that `scan` takes.
            times: A time stamp for each shot: numbers, datetimes or text.
            register, array, column, bit_order, width, encoding, time_column, jobs, randomizations:
                As for `scan`.

        Returns:
            The first alarm, whether it came in this batch or earlier, or None.

        Raises:
            InputError: For counts or sorted shots, which have no order; for keys of another
                circuit; and for time stamps that run backwards.

        Example:
            >>> import qcp
            >>> watch = qcp.monitor("id", "x", readout_error=0.01).start()
            >>> watch.update(["0000"] * 1200 + ["1111"] * 5, times=range(1205)).change_time
            1200.0
        """
        options = ShotOptions(
            register,
            array,
            column,
            bit_order,
            expected_width=len(self.record.monitor.bursts),
            width=width,
            encoding=encoding,
            time_column=time_column,
            jobs=jobs,
            randomizations=randomizations,
        )
        shots = read_shots(keys, times, options, after=self.record.recent.last_time)
        values, stamps, start, earlier_alarm = shots.keys(), shots.stamps(), 0, self.alarm
        # Work that is done now and then falls on fixed shots, so that batches make no difference.
        while start < len(values):
            part = slice(start, start + SETTLE_SHOTS - self.shots % SETTLE_SHOTS)
            self._take(values[part], stamps[part])
            start = part.stop
        if shots.side is not None and self.alarm is not earlier_alarm:
            self._check_order(shots.side)
        return self.alarm

    def acknowledge(self) -> None:
        """Clear the alarm and watch anew, as after a recalibration. The events stay.

        Shots keep their numbers. Without a tolerance, the device is learnt again.

        Raises:
            InputError: If there is no alarm.

        Example:
            >>> import qcp
            >>> watch = qcp.monitor("id", "x", readout_error=0.01).start()
            >>> alarm = watch.update(["0000"] * 1200 + ["1111"] * 50)
            >>> watch.acknowledge()
            >>> watch.alarm, [event.kind for event in watch.events]
            (None, ['change', 'acknowledged'])
        """
        if self.alarm is None:
            raise InputError("this watch holds no alarm to acknowledge")
        shot = self.shots
        mark = WatchEvent(kind="acknowledged", shot=shot, interval=(shot, shot))
        self._begin_anew([*self.events, mark])

    def set_tolerance(
        self,
        tolerance: float,
        *,
        max_noise: float | None = None,
        max_readout_error: float | None = None,
    ) -> None:
        """Judge the next shots by a tolerance, and keep the circuit, which may be in use already.

        A circuit that is designed for the tolerance has shorter delays.

        Args:
            tolerance: As for `monitor`.
            max_noise: As for `monitor`.
            max_readout_error: As for `monitor`.

        Raises:
            InputError: As `monitor` does, if an alarm is not acknowledged, and if the channels were
                not given as text.

        Example:
            >>> import qcp
            >>> watch = qcp.monitor("sx", "rx(pi/2+{x})", (0.2, 0.5)).start()
            >>> watch.set_tolerance(0.05)
            >>> watch.ready
            True
        """
        if self.alarm is not None:
            raise InputError("tolerance: acknowledge this watch's alarm first")
        record, events = self.record, self.events
        device = self._device or as_device(record.monitor.backend)
        record.monitor = record.monitor.with_tolerance(
            device, tolerance, max_noise, max_readout_error
        )
        self._begin_anew(events)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the watch and its monitor's design to a JSON file, for `load_watch`.

        Args:
            path: A new file, or an earlier saved watch, which is replaced in one step.

        Raises:
            InputError: If the file holds anything else, or cannot be written.

        Example:
            >>> import qcp, tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     qcp.monitor("id", "x").start().save(f"{folder}/watch.json")
            ...     qcp.load_watch(f"{folder}/watch.json").shots
            0
        """
        check_watch_path(path := as_path(path, "path"))
        self.record.versions = _versions()
        self.record.write(path)

    def to_dict(self) -> dict[str, Any]:
        """The findings as plain data.

        Returns:
            The keys that `qcp monitor --json` prints about the shots.

        Example:
            >>> import qcp
            >>> watch = qcp.monitor("id", "x", readout_error=0.01).start()
            >>> watch.update(["0000"] * 1200)
            >>> [watch.to_dict()[key] for key in ("shots", "ready", "alarm")]
            [1200, True, None]
        """
        return {
            "shots": self.shots,
            "start": self.record.recent.start,
            "ready": self.ready,
            "alarm": None if self.alarm is None else self.alarm.to_dict(),
            "signal": None if self.alarm else self.record.cusum.signal,
            "refined": None if self.refined is None else self.refined.to_dict(),
            "events": [event.to_dict() for event in self.events],
            "offset": None if self.offset is None else self.offset.to_dict(),
            "is_off": self._findings.is_off,
            "ruled_out": [list(ends) for ends in self.ruled_out],
            "ruled_out_until": self.ruled_out_until,
            "fits_model": self._findings.fits_model,
            "jobs": [{key: getattr(job, key) for key in _JOB_KEYS} for job in self.record.jobs],
        }

    def __repr__(self) -> str:
        design = self.record.monitor.summary()
        return "\n".join([*promise_lines(design), *watch_lines(self.to_dict(), design)])

    @property
    def _findings(self) -> Findings:
        """What follows from the shots so far, worked out once until the next shot comes."""
        if self._cached_findings is None:
            self._cached_findings = Findings(self.record, self._reader)
        return self._cached_findings

    def _begin_anew(self, events: list[WatchEvent]) -> None:
        """Forget the shots and any alarm, and keep these events."""
        self.record.events = events[-MOST_EVENTS:]
        self.record.begin_anew()
        self._reader = self._cached_findings = None

    def _take(self, keys: Array, times: Sequence[Time]) -> None:
        """Read shots that end at or before the next multiple of `SETTLE_SHOTS`."""
        record, self._cached_findings = self.record, None
        if record.journal is None:
            # There is no alarm yet, so the detector reads the shots, up to one that sounds it.
            if self.shots % SETTLE_SHOTS == 0:
                noted = glitches_until(record.recent, self.shots)
                record.events = (record.events + noted)[-MOST_EVENTS:]
            statistic, sounded = record.cusum.read(keys, record.monitor.bets)
            self._keep(keys[: len(statistic)], statistic, times[: len(statistic)])
            keys, times = keys[len(statistic) :], times[len(statistic) :]
            if sounded:
                record.journal = Journal.opened(record.recent)
                self._reader = self._journal_reader()
        if self._reader is not None:
            # After an alarm the detector rests, and the shots are kept for the events.
            self._keep(keys, np.zeros(len(keys)), times)
            if self.shots % SETTLE_SHOTS == 0:
                self._reader.settle(record.recent)

    def _keep(self, keys: Array, statistic: Array, times: Sequence[Time]) -> None:
        """Add shots to the overview and to the recent ones."""
        self.record.overview.extend(self.shots, keys, statistic)
        self.record.recent.extend(keys, statistic, times)

    def _journal_reader(self) -> JournalReader | None:
        """The reader of the shots since the alarm, or None if there is no alarm."""
        record = self.record
        if record.journal is None:
            return None
        return JournalReader(record.monitor, record.journal, record.cusum.signal)

    def _check_order(self, side: str) -> None:
        """Warn if the alarm suggests that bit 0 is not on the `side` on which it was read."""
        if self.refined and self.refined.cause == "bit order" and not self.refined.fits_model:
            other = "left" if side == "right" else "right"
            note(
                f"the other order of bits fits better; if bit 0 is on the {other}, read the shots "
                f"into a fresh watch with --bit-order {other}, or bit_order={other!r}"
            )


def load_watch(path: str | PathLike[str]) -> Watch:
    """Resume a watch that `Watch.save` or `qcp monitor --state` has written.

    Args:
        path: The file.

    Returns:
        A watch that goes on exactly as the saved one would have.

    Raises:
        InputError: If the file is no saved watch, is damaged, or is from a later release.

    Example:
        >>> import qcp, tempfile
        >>> watch = qcp.monitor("id", "x", readout_error=0.01).start()
        >>> watch.update(["0000"] * 400)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     watch.save(f"{folder}/watch.json")
        ...     qcp.load_watch(f"{folder}/watch.json").shots
        400
    """
    return Watch(WatchRecord.read(as_path(path, "path")))


def require_same(watch: Watch, path: Path, request: dict[str, object]) -> None:
    """Refuse a saved watch that does not agree with what is requested."""
    if (name := watch.record.monitor.difference(request)) is not None:
        raise InputError(
            f"{path} belongs to a monitor whose {name} is "
            f"{shortened(str(watch.record.monitor.request[name]))}; repeat that one's settings to "
            "continue it, or choose another file"
        )
