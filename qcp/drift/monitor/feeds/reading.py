"""Feeding a watch from a file, of which no shot may count twice, or from a pipe."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from mmap import ACCESS_READ, mmap
from pathlib import Path
from select import select
from tempfile import TemporaryFile
from typing import IO

import numpy as np

from qcp.common.messages import about
from qcp.common.progress import activity
from qcp.common.text import counted
from qcp.drift.monitor.feeds.saving import require_measured, saving
from qcp.drift.monitor.watch import Watch
from qcp.errors import InputError
from qcp.reading.formats.disk import opened
from qcp.shots.copies import FileProgress, marks_of
from qcp.shots.files import check_size
from qcp.shots.layout import ShotLayout
from qcp.shots.order import check_grouping, check_times
from qcp.shots.read import read_batches
from qcp.shots.shots import BLOCK_SHOTS, ShotOptions, Shots

# A writer that is silent for this long has paused.
_PAUSE_SECONDS = 0.25
# The shots of a file that are searched together for a grouping by key.
_GROUPING_SHOTS = 1 << 20
_DEFAULTS = ShotOptions()


def read_pipe(
    watch: Watch, path: Path | None, stream: IO[bytes], name: str, options: ShotOptions = _DEFAULTS
) -> tuple[bool, ShotLayout | None]:
    """Read until the pipe ends or the alarm sounds, since its writer may never stop.

    A watch that holds an alarm already reads to the end, which refines its estimate.

    Returns:
        Whether an interrupt ended the reading, and the layout of the shots if any came. The watch
        is whole and saved after an interrupt too.
    """
    batches = read_batches(stream, _options_for(watch, options), None)
    stops_at_alarm, layout = watch.alarm is None, None
    with saving(watch, path) as save, about(name), activity("Waiting for shots") as task:
        while not (stops_at_alarm and watch.alarm):
            try:
                shots = next(batches)
            except StopIteration:
                break
            except KeyboardInterrupt:
                return True, layout
            layout = shots.layout
            check_grouping(shots)
            watch.update(shots)
            task.what = _progress(watch)
            save(force=path is not None and _is_idle(stream))
    return False, layout


def read_file(
    watch: Watch, path: Path | None, file: Path, options: ShotOptions = _DEFAULTS
) -> ShotLayout:
    """Read a whole file, past its first shots if the watch has read those. Return its layout."""
    options = _options_for(watch, options)
    with (
        saving(watch, path) as save,
        about(str(file)),
        activity("Reading shots") as task,
        ExitStack() as stack,
    ):
        spool, name = _Spool(file, options, stack), str(file.resolve())
        progress = FileProgress(watch.record.files, name, spool.status, spool.keys, spool.marks)
        spool.check_grouping(progress.known)
        for end, shots in spool.batches(progress.known):
            watch.update(shots)
            progress.advance(end)
            task.what = _progress(watch)
            save()
        if spool.fault is not None:
            alarm = "; the shots before that hold an alarm" if watch.alarm else ""
            raise InputError(f"{spool.fault}{alarm}")
    return spool.latest.layout


class _Spool:
    """A file's shots, parsed once and kept in temporary files, so that memory stays flat.

    Attributes:
        keys, marks: A byte for each shot, as `FileProgress` takes them.
        status: The file's size and times when it was opened.
        latest: The last block of shots.
        fault: What was wrong with the line at which they end, if anything.
    """

    def __init__(self, file: Path, options: ShotOptions, stack: ExitStack) -> None:
        keys, marks, self._times = (stack.enter_context(TemporaryFile()) for _ in range(3))  # noqa: SIM115
        self.fault: InputError | None = None
        with opened(file) as stream:
            self.status = os.fstat(stream.fileno())
            check_size(stream, whole=False)
            last = None
            for batch in self._until_fault(read_batches(stream, options, file)):
                check_grouping(batch)
                for start in range(0, len(batch), BLOCK_SHOTS):
                    self.latest = shots = batch.part(start, start + BLOCK_SHOTS)
                    stamps = shots.stamps() if shots.time(0) is not None or shots.times else None
                    check_times(stamps or (), last)
                    last = shots.time(len(shots) - 1)
                    keys.write(shots.packed.tobytes())
                    marks.write(marks_of(shots))
                    self._times.write(json.dumps([len(shots), stamps]).encode() + b"\n")
        if self.fault is not None and not keys.tell():
            raise self.fault
        self.keys, self.marks = (stack.enter_context(_mapped(file)) for file in (keys, marks))

    def check_grouping(self, start: int) -> None:
        """Refuse the shots from `start` on if they are sorted by key, which loses their order."""
        for first in range(start, len(self.keys), _GROUPING_SHOTS):
            check_grouping(self._shots(first, first + _GROUPING_SHOTS))

    def batches(self, start: int) -> Iterator[tuple[int, Shots]]:
        """The shots from `start` on, each batch with the place at which it ends."""
        self._times.seek(0)
        end = 0
        # Each line holds a block's number of shots, and their times or null.
        for count, times in map(json.loads, self._times):
            first, end = max(start, end), end + count
            if first < end:
                stamps = None if times is None else times[count - (end - first) :]
                yield end, replace(self._shots(first, end), times=stamps)

    def _shots(self, start: int, stop: int) -> Shots:
        """The shots start..stop − 1, without their times."""
        packed = np.frombuffer(self.keys[start:stop], np.uint8)[:, None]
        return Shots(packed, self.latest.width, side=self.latest.side)

    def _until_fault(self, batches: Iterator[Shots]) -> Iterator[Shots]:
        """The batches up to any bad line, whose error is kept in `fault`."""
        try:
            yield from batches
        except InputError as error:
            self.fault = error


def _mapped(file: IO[bytes]) -> mmap:
    """A temporary file's content as bytes that stay on disk."""
    file.flush()
    return mmap(file.fileno(), 0, access=ACCESS_READ)


def _progress(watch: Watch) -> str:
    """The state of the watch, for the line that shows progress.

    A watch is ready once its forecast of the delay holds: at once if it has a tolerance, or else
    when it has learnt the unchanged device. It can raise an alarm before that.
    """
    state = "No alarm" if watch.ready else "Not ready"
    if watch.alarm:
        state = "Refining the alarm"
    return f"{state} after {counted(watch.shots, 'shot')}"


def _is_idle(stream: IO[bytes]) -> bool:
    """Whether the writer pauses, so that shots might stay unsaved for long. Windows cannot tell."""
    try:
        return not select([stream], [], [], _PAUSE_SECONDS)[0]
    except (OSError, TypeError):
        return False


def _options_for(watch: Watch, options: ShotOptions) -> ShotOptions:
    """With the width of this watch's keys, if it can take measured shots now."""
    require_measured(watch)
    if watch.record.job is not None:
        raise InputError("this watch is waiting for a job; give --shots again to fetch that first")
    return replace(options, expected_width=len(watch.record.monitor.bursts))
