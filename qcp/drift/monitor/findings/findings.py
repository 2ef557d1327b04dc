"""All that a watch concludes from the shots so far, each part worked out when it is asked for."""

from functools import cached_property

from qcp.drift.monitor.detectors.response import LEARNING_SHOTS
from qcp.drift.monitor.findings.alarm import Alarm
from qcp.drift.monitor.findings.causes import (
    DriftEstimate,
    estimate_drift,
    fits_counts,
    least_drift,
)
from qcp.drift.monitor.findings.events import JournalReader, Segment, glitches_until
from qcp.drift.monitor.findings.ruled_out import excluded_drifts
from qcp.drift.monitor.record import WatchRecord

# Without a tolerance, a gate counts as off if |x| is surely above this share of the least drift.
_OFF_SHARE = 0.5


class Findings:
    """The conclusions that the properties of `Watch` hand out, for the shots read so far.

    Args:
        record: The state of the watch.
        reader: The reader of the shots since the alarm, or None if there is no alarm.

    Attributes:
        refined: The alarm, estimated again with the later shots of the same change.
        events: The changes, returns, glitches and acknowledgements, in time order.
    """

    def __init__(self, record: WatchRecord, reader: JournalReader | None) -> None:
        self._monitor, self._response = record.monitor, record.monitor.response
        self._recent = recent = record.recent
        # Shots that have given a first signal may have changed, so the present begins with them.
        self._signal = record.cusum.signal or 0
        self.refined: Alarm | None = None
        self.events = list(record.events)
        # After an alarm, the steady shots that are the latest.
        self._present: Segment | None = None
        if reader is not None:
            self.refined, later, self._present = reader.findings(recent)
            self.events += glitches_until(reader.at_alarm, self.refined.interval[0]) + later
        else:
            self.events += glitches_until(recent, recent.end)

    @cached_property
    def offset(self) -> DriftEstimate | None:
        """The drift from the stated gate, in the latest 1,000 shots since any change."""
        recent, present = self._recent, self._present
        since = max(recent.end - LEARNING_SHOTS, self._signal if present is None else present.start)
        counts = recent.between(since, recent.end)
        if present is not None and not counts.any():
            # A watch of version 1 kept only the counts of the shots after its alarm.
            counts = present.counts
        if self._response.drift_range is None or not self._response.has_zero or not counts.any():
            return None
        return estimate_drift(self._response, counts[None], None)

    @property
    def is_off(self) -> bool:
        """Whether the present offset is surely one that matters, or no x fits at all."""
        band, drift = self._monitor.band, self._response.drift_range
        if self.offset is None or drift is None:
            return False
        allowed = _OFF_SHARE * drift[0] if band is None else band.tolerance
        return not self.offset.fits_model or least_drift(self.offset.drift_interval) > allowed

    @cached_property
    def fits_model(self) -> bool | None:
        """Whether some device near the stated one gives the first 1,000 shots.

        It is None until there are so many, and if the change may have come among them.
        """
        recent = self._recent
        unchanged_until = recent.end if self.refined is None else self.refined.interval[0]
        if unchanged_until < recent.start + LEARNING_SHOTS:
            return None
        return fits_counts(self._response.fit_devices(recent.learnt).unchanged, recent.learnt)

    @cached_property
    def ruled_out(self) -> tuple[list[tuple[float, float]], int | None]:
        """The drifts that did not come, and up to which shot. None are if the model is in doubt."""
        if self.refined or self._monitor.cautions or not self.fits_model or self.is_off:
            return [], None
        return excluded_drifts(self._response, self._recent)
