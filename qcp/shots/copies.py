"""Have these shots been seen before?

Shots are known by their content, and only where that is too varied to come twice by accident. The
question is asked of the jobs of one call, of a round in a chip's log, and of a file that a watch is
given again. Logs and watches store the digests that are made here, so those must never change.
"""

import hashlib
import os
import zlib
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from mmap import mmap
from typing import NamedTuple

import numpy as np
from pydantic import Field

from qcp.common.arrays import Array
from qcp.common.messages import note
from qcp.common.text import counted
from qcp.records.schema import Stored, Whole
from qcp.shots.shots import Shots

# Two jobs agree by accident in shots with this much entropy, in nats, about twice in a billion.
_DISTINCTIVE = 20
# A job's start is sought at every place of many others, so it needs twice that.
_SOUGHT = 2 * _DISTINCTIVE
_SHORTEST_START = 64
# Fewer bytes are never distinctive, so a copy has at least these in common with its original.
_FIRST_BYTES = 9
# Entropy is estimated from no more bytes than this.
_ENTROPY_BYTES = 1 << 20
# The files whose progress is remembered, so that a saved watch stays small.
_MOST_FILES = 1000
# The shots at each end of a file by which it is known when the rest has changed.
_END_SHOTS = 2048
# Quiet jobs often end as the next one starts. A longer overlap deserves a warning.
_LONG_OVERLAP = 200


def is_distinctive(content: bytes, nats: float = _DISTINCTIVE) -> bool:
    """Whether shots with these bytes are too varied for another job to have them by accident."""
    counts = np.bincount(np.frombuffer(content[:_ENTROPY_BYTES], np.uint8))
    counts = counts[counts > 0]
    entropy = counts @ np.log(counts.sum() / counts)
    return bool(entropy >= nats)


def distinctive_start(content: bytes) -> bytes | None:
    """A short start of these bytes by which they can be found anywhere, if they have one."""
    length = _SHORTEST_START
    while not is_distinctive(content[:length], _SOUGHT):
        if length >= len(content):
            return None
        length *= 2
    return content[:length]


def digest_of(bits: Array) -> str | None:
    """What a log knows bits [shot, bit] by. None if they hardly vary, as in every outage."""
    if not len(bits) or not is_distinctive(np.packbits(bits ^ bits[0]).tobytes()):
        return None
    return _sha256(np.packbits(bits).tobytes())


def without_copies(jobs: list[Shots]) -> list[Shots]:
    """Of two jobs of which one is the start of the other, as of a growing file, only the longer."""
    kept: list[Shots] = []
    # By their first bytes, the bytes of the jobs that are kept, each under its place among those.
    alike: dict[bytes, dict[int, bytes]] = defaultdict(dict)
    for job in jobs:
        keys = job.packed.tobytes()
        rivals = alike[keys[:_FIRST_BYTES]]
        for place, others in rivals.items():
            shorter, longer = sorted((keys, others), key=len)
            is_copy = longer.startswith(shorter) and job.time(0) == kept[place].time(0)
            if is_copy and is_distinctive(shorter):
                note(f"{_name(job)} starts as an earlier job does; those shots count only once")
                kept[place], rivals[place] = max(kept[place], job, key=len), longer
                break
        else:
            rivals[len(kept)] = keys
            kept.append(job)
    return kept


def without_overlaps(jobs: list[Shots]) -> list[Shots]:
    """Neighbouring jobs, of which one begins inside the other, with each of their shots once."""
    kept, last = jobs[:1], jobs[0]
    for job in jobs[1:]:
        shared = _shots_inside(last, job)
        is_last_whole = kept[-1] is last
        if not shared and is_last_whole and (shared := _shots_inside(job, last)):
            # The one that was given first begins inside this one, so it ran later. They swap.
            last, job = job, last
            kept[-1] = last
        if shared:
            repeated = counted(shared, "shot")
            note(f"{_name(job)} begins with {repeated} of {_name(last)}; they count only once")
        if shared < len(job):
            kept.append(job.part(shared, len(job)) if shared else job)
            last = job
    return kept


def _shots_inside(earlier: Shots, later: Shots) -> int:
    """How many of the later job's first shots stand in the earlier one."""
    size = later.packed.shape[1]
    haystack, keys = earlier.packed.tobytes(), later.packed.tobytes()
    if earlier.packed.shape[1] != size or (start := distinctive_start(keys)) is None:
        return 0
    place = haystack.find(start)
    length = min(len(haystack) - place, len(keys))
    if place < 0 or place % size or haystack[place : place + length] != keys[:length]:
        return 0
    return length // size if earlier.time(place // size) == later.time(0) else 0


def _name(job: Shots) -> str:
    return job.jobs[0].name or "a job"


def _sha256(content: bytes | memoryview) -> str:
    return hashlib.sha256(content).hexdigest()


class FilePart(Stored):
    """The shots at the start of a file that a watch has read. For their marks, see `marks_of`.

    Attributes:
        digest: The SHA-256 of their keys.
        head: That of the marks of the first of them.
        tail: The marks of the last of them, kept for the latest file only.
        written, size: When the file had last been written, in nanoseconds, and its bytes.
    """

    shots: Whole
    digest: str
    head: str | None = None
    tail: str = Field(default="", pattern="^([0-9a-f]{2})*$")
    written: int | None = None
    size: Whole | None = None


class _Match(NamedTuple):
    """How many first shots of a file were read before, and any reason to doubt that."""

    shots: int
    doubt: str = ""


def marks_of(shots: Shots) -> bytes:
    """Each shot's mark, which is one byte that depends on its key and its time."""
    marks = shots.packed[:, 0]
    if any(stamps := shots.stamps()):
        marks = marks ^ np.array([zlib.crc32(ascii(t).encode()) for t in stamps]).astype(np.uint8)
    return marks.tobytes()


class FileProgress:
    """One reading of a file, given a byte for the key and for the mark of each of its shots.

    A file of a quiet gate may have too little content to tell it from the next job's. Then the time
    at which it was written decides, and a warning says so.

    Attributes:
        known: How many of its first shots the watch has counted already.
    """

    def __init__(
        self, parts: dict[str, FilePart], name: str, status: os.stat_result, keys: mmap, marks: mmap
    ) -> None:
        self._parts, self._name, self._status = parts, name, status
        self._keys, self._marks = keys, marks
        self._digest, self._hashed = hashlib.sha256(), 0
        start_digest = cache(lambda count: _sha256(memoryview(keys)[:count]))
        found = [self._shared_start(path, part, start_digest) for path, part in parts.items()]
        found += [self._overlap(path, part) for path, part in parts.items() if part.tail]
        # The longest match, and of equal ones that without a doubt.
        self.known, doubt = max(
            filter(None, found), key=lambda match: (match.shots, not match.doubt), default=_Match(0)
        )
        if self.known:
            skipped = f"its first {counted(self.known, 'shot')} had been read before"
            note(f"{skipped}, and count only once" + (f"; {doubt}" if doubt else ""))
        elif doubt:
            note(f"its shots are counted as a later job's, but {doubt}")
        # What stood under this name may come again under another, as when a log rolls over.
        earlier = parts.get(name)
        self._displaced = earlier and start_digest(earlier.shots) != earlier.digest

    def advance(self, shots: int) -> None:
        """Record that the file has been read up to here."""
        parts = self._parts
        self._digest.update(memoryview(self._keys)[self._hashed : shots])
        self._hashed = shots
        for part in parts.values():
            part.tail = ""
        if (earlier := parts.pop(self._name, None)) and self._displaced:
            parts[f"{self._name}#{earlier.digest[:16]}"], self._displaced = earlier, False
        parts[self._name] = FilePart(
            shots=shots,
            digest=self._digest.hexdigest(),
            head=_sha256(self._head(shots)),
            tail=self._marks[max(0, shots - _END_SHOTS) : shots].hex(),
            written=self._status.st_mtime_ns,
            size=self._status.st_size,
        )
        for oldest in list(parts)[:-_MOST_FILES]:
            del parts[oldest]

    def _head(self, shots: int) -> bytes:
        """The first marks of so many shots. The last is left out, as its time may be cut short."""
        marks = self._marks[: min(max(1, shots - 1), _END_SHOTS)]
        return distinctive_start(marks) or marks

    def _shared_start(
        self, path: str, part: FilePart, start_digest: Callable[[int], str]
    ) -> _Match | None:
        """The shots to skip, and any doubt, if this file starts as that part does."""
        head, status = self._head(part.shots), self._status
        is_here = path == self._name
        is_same_file = is_here and part.written in (None, status.st_mtime_ns)
        # The times of an untouched file do not matter, as other options may have read others.
        if is_same_file and start_digest(part.shots) == part.digest:
            return _Match(part.shots)
        if part.head not in (None, _sha256(head)):
            return None
        if start_digest(part.shots) != part.digest:
            if part.head is None or not is_distinctive(head):
                return None
            doubt = f"they start as {path} did, but then differ or end; was one edited or cut?"
            return _Match(min(part.shots, len(self._keys)), doubt)
        if is_distinctive(self._marks[: min(part.shots, _ENTROPY_BYTES)]):
            return _Match(part.shots)
        doubt = (
            f"they are too uniform to tell a later job from the shots read in {path}; time stamps"
            " would settle that"
        )
        has_grown = is_here and part.size != status.st_size
        return _Match(part.shots if has_grown or _was_moved(part, status) else 0, doubt)

    def _overlap(self, path: str, part: FilePart) -> _Match | None:
        """The same if this file goes on from the end of that part, as a rolling window does."""
        tail, start = bytes.fromhex(part.tail), self._marks[:_END_SHOTS]
        if is_distinctive(tail) and (place := self._marks.find(tail, 0)) >= 0:
            return _Match(place + len(tail))
        if len(start) == len(self._marks) and start in tail and is_distinctive(start):
            return _Match(len(start))
        length = next(n for n in range(len(start), -1, -1) if tail.endswith(start[:n]))
        if is_distinctive(start[:length]):
            return _Match(length)
        if path == self._name and length >= _LONG_OVERLAP:
            return _Match(0, f"the first {length:,} may be the last that were read from this file")
        return None


def _was_moved(part: FilePart, status: os.stat_result) -> bool:
    """Moving a file, or copying it with its time, changes the time of its status alone."""
    return status.st_mtime_ns == part.written and status.st_ctime_ns != status.st_mtime_ns
